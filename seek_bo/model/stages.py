"""The stages of the default's search: stationary members, added parts, outliers and the warp."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernel.optimizer import NUMERICAL_ERRORS, warn_of_fallback
from seek_bo.model import moves
from seek_bo.model.calibration import loo_deviation
from seek_bo.model.candidates import Candidate
from seek_bo.model.data import Data, rescaled, sample_of
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.evidence import OBSERVATION, evaluate
from seek_bo.model.outliers import outlier_loss, suspects
from seek_bo.model.part import Region
from seek_bo.model.parts import GAUSSIAN, MATERN, NETWORK, ROUGH
from seek_bo.model.search import Fitted, Search, best_of
from seek_bo.model.sites import propagate


@dataclass(frozen=True)
class FitOptions:
    max_iterations: int = 60
    seed: int = 0
    may_warp: bool = True
    # Whether rows may have noise of their own: by where they lie, or as outliers.
    may_vary_noise: bool = True
    may_find_outliers: bool = True
    infers_noise: bool = True  # on top of any that is known
    normalised: tuple[int, ...] = ()  # the columns whose box is known to be the unit interval

    def search(self, data: Data) -> Search:
        return Search(data, self.max_iterations, self.seed)


class LastFit(NamedTuple):
    """What a model holds from its last fit."""

    kernel: EnsembleKernel
    noise: Tensor
    skew: Tensor


class Stage(NamedTuple):
    data: Data
    pool: list[Fitted]
    unexplained: float  # that of the best stationary member, which flatters least


def with_sites(data: Data, fitted: Fitted) -> Data:
    """Update the sites of the rows on a floor or a ceiling."""
    at = evaluate(fitted.candidate, data)
    noise = at.noise.view(-1) - data.extra_noise
    residual = at.residual[0] - data.shift
    sites = propagate(at.K[0], noise, residual, data.side)[0]
    return replace(data, shift=sites.shift, extra_noise=sites.noise)


def ignores_censored_rows(stage: Stage) -> bool:
    """Whether the best member rules out a row that lies on a floor or a ceiling.

    Sites are loose where the member that they came from expects such rows. Another member can then
    win by fitting only the rest.
    """
    data, best = stage.data, best_of(stage.pool).candidate
    if not data.side.any():
        return False
    at = evaluate(best, data)
    precision = at.solved.inverse[0].diagonal()
    # What the other rows say of each: how far beyond its bound it lies, give or take.
    beyond = data.side * (data.shift - at.solved.alpha.view(-1) / precision)
    # Noise that stands in for a cliff is no excuse for falling short.
    noise = at.noise.view(-1) if moves.takes_signal_for_noise(best, data) else data.extra_noise
    deviation = (1 / precision - noise).clamp_min(0).sqrt()
    return bool((beyond < -priors.RULED_OUT * deviation).any())


def _polished(stage: Stage, data: Data, options: FitOptions, count: int) -> Stage:
    """The best members, adjusted to data that have changed a little."""
    ranked = [each.candidate for each in sorted(stage.pool, key=lambda fitted: -fitted.evidence)]
    # A sample of the rows shows less detail than all of them do, so a rough member gets its chance.
    rough = next(filter(moves.is_rough, ranked), None)
    starts = [each for index, each in enumerate(ranked) if index < count or each is rough]
    starts = starts if data.skew is None else [moves.unwarped(each) for each in starts]
    search = options.search(data)
    # What was fitted to a sample of the rows has further to go.
    steps = priors.LONG_POLISH if len(data) > len(stage.data) else priors.POLISH
    pool = search.polish(starts, steps)
    return stage._replace(data=data, pool=pool)


def _begin(data: Data, starts: list[Candidate], options: FitOptions) -> Stage:
    """Fit the first members, and with them the sites for censored rows."""
    stage = Stage(data, options.search(data).fit(starts), 1.0)
    for _ in range(2 if data.side.any() else 0):
        stage = _polished(stage, with_sites(stage.data, best_of(stage.pool)), options, 3)
    return stage._replace(unexplained=loo_deviation(best_of(stage.pool), data))


def _shared_skew(stage: Stage, options: FitOptions) -> tuple[Stage, float]:
    """Members can be summed only if they share one warp, so all take the best one's, or none."""
    best = best_of(stage.pool)
    data = replace(stage.data, skew=0.0)
    search = options.search(data)
    bar = best.loss + priors.WARP_COST
    plain = search.fit([moves.unwarped(best.candidate)], bar)
    if plain and plain[0].loss < bar:
        others = [each for each in stage.pool if each is not best]
        return stage._replace(pool=[replace(plain[0], evidence=np.inf), *others]), 0.0
    skew = best.candidate.values[OBSERVATION]["skew"].clamp(-priors.MAX_SKEW, priors.MAX_SKEW)
    # The likelihood rewards a warp for spreading out near ties, which predicts nothing.
    return stage, float(skew) / (1 + stage.unexplained)


def finish(stage: Stage, data: Data, options: FitOptions) -> Stage:
    """The best members under one warp, on all the rows."""
    is_sample = len(stage.data) < len(data)
    skew = stage.data.skew
    if skew is None:
        stage, skew = _shared_skew(stage, options)
    elif not is_sample:
        return stage
    data = data if is_sample else stage.data
    if data.side.any():
        data = with_sites(replace(data, skew=stage.data.skew), best_of(stage.pool))
    data = replace(data, skew=skew)
    count = min(priors.FINALISTS, max(1, priors.FINAL_ROWS // len(data)))
    return _polished(stage, data, options, count)


def _children(search: Search, starts: list[Candidate], rival: float, regions: int) -> list[Fitted]:
    """Those that end near the `rival` loss, but none whose noise stands in for something else."""
    data, found = search.data, search.fit(starts, rival)
    mistaken = [each for each in found if moves.takes_signal_for_noise(each.candidate, data)]
    if mistaken:
        # They may have put the right members out of the race, so those with even noise run again.
        again = [each for each in starts if not moves.has_uneven_noise(each)]
        for each in mistaken:
            if moves.shaping_regions(each.candidate) < regions:
                again += moves.step_for_noise(each.candidate, data)
        noisy = [each for each in found if moves.has_uneven_noise(each.candidate)]
        found = [each for each in noisy if not any(each is other for other in mistaken)]
        found += search.fit(again, rival) if again else []
    return [each for each in found if not moves.rests_on_few_rows(each, data)]


def _grow(stage: Stage, regions: int, options: FitOptions, is_warm: bool = False) -> Stage:
    """Add parts to the best member, one a round, for as long as the evidence grows.

    A cliff need not show in the errors of a stationary member, so a fresh search looks for a region
    unasked. Earlier steps have done that for a warm one, which adds one part at most.
    """
    data, pool, _ = stage
    search = options.search(data)
    parent = best_of(pool)
    if parent.candidate.parts == (GAUSSIAN,):
        # It is too stiff for a region to find its place. A later move can bring it back.
        parent = best_of([each for each in pool if MATERN in each.candidate.parts] or pool)
    others = [m for m in moves.MOVES if options.may_vary_noise or m is not moves.vary_noise]
    rounds = 1 if is_warm else regions + 1
    # A region has two parameters for each input, which fewer rows than inputs cannot place.
    can_place = len(data) > data.X.shape[-1]
    try:
        for _ in range(rounds if can_place else 0):
            has_room = moves.shaping_regions(parent.candidate) < regions
            is_due = not is_warm or moves.errs_unevenly(parent, data)
            tried = [moves.add_region, *others] if has_room and is_due else others
            candidates = [each for move in tried for each in move(parent, data)]
            children = _children(search, candidates, parent.loss, regions) if candidates else []
            pool = pool + children
            if not children or best_of(children).evidence < parent.evidence:
                break
            parent = best_of(children)
    except NUMERICAL_ERRORS as error:
        warn_of_fallback(error, "the stationary member")
        return stage
    return stage._replace(pool=pool)


def with_rough(stage: Stage, regions: int, options: FitOptions) -> Stage:
    """Add members that take for fine detail what the others take for noise, if the rows allow.

    They grow apart from the others: a rough member that passes for a cliff would end their search.
    """
    search = options.search(stage.data)
    rough = search.fit([moves.believing(stage.data, priors.ROUGH)])
    # In a warm start, a member with uneven noise can leave every stationary one behind.
    rival = max((each.evidence for each in _stationary(stage.pool)), default=-np.inf)
    if rough[0].evidence < rival - priors.ROUGH_MARGIN:
        return stage
    options = replace(options, may_vary_noise=False)
    grown = _grow(stage._replace(pool=rough), regions, options)
    return stage._replace(pool=stage.pool + grown.pool)


def _stationary(pool: list[Fitted]) -> list[Fitted]:
    return [m for m in pool if not any(isinstance(part, Region) for part in m.candidate.parts)]


def network_parents(pool: list[Fitted]) -> list[Candidate]:
    """The best stationary member that is rough, if there is one, and the best that is not."""
    kinds = (
        [m for m in _stationary(pool) if moves.is_rough(m.candidate) == k] for k in (True, False)
    )
    return [moves.unwarped(best_of(each).candidate) for each in kinds if each]


def with_block_prior(data: Data, options: FitOptions) -> Data:
    """A first fit says how much the runs within a block differ."""
    if data.blocks is None:
        return data
    search = options.search(data[sample_of(data, options.seed)])
    best = best_of(search.fit(moves.stationary(search.data)))
    noise = max(
        float(evaluate(best.candidate, search.data).noise.median().log()), priors.LEAST_LOG_NOISE
    )
    return replace(data, block_log_variance=min(noise + priors.BLOCK_RATIO[0], -2))


def _resumed(data: Data, last_fit: LastFit) -> list[Candidate]:
    """The last fit's best members."""
    kernel, weights = last_fit.kernel, last_fit.kernel.member_weights()
    start = {"log_noise": last_fit.noise.clamp_min(1e-8).log().view(1)}
    if data.skew is None:
        start["skew"] = last_fit.skew.view(1)
    ranked = weights.argsort(descending=True)[: weights.count_nonzero()].tolist()
    # Rough members and networks have stages of their own.
    best = [index for index in ranked if not {ROUGH, NETWORK} & {*kernel.parts_of(index)}]
    return [
        moves.resumed(kernel.parts_of(index), kernel.values(index) | {OBSERVATION: start}, data)
        for index in best[: priors.RESUMED]
    ]


def search_members(
    data: Data, regions: int, last_fit: LastFit | None, options: FitOptions
) -> tuple[Stage, Tensor]:
    """The members, and a mask of the rows that were not taken for outliers."""
    is_kept = torch.ones_like(data.y, dtype=torch.bool)
    resumed = [] if last_fit is None else _resumed(data, last_fit)
    resumed = [each for each in resumed if not moves.takes_signal_for_noise(each, data)]
    # Fresh stationary members race with the last fit's, and can replace them.
    plain = [each for each in resumed if not moves.shaping_regions(each)]
    stage = _begin(data, moves.stationary(data) + plain, options)
    if shaped := [each for each in resumed if moves.shaping_regions(each)]:
        search = options.search(stage.data)
        stage = stage._replace(pool=stage.pool + search.polish(shaped))
    grown = _grow(stage, regions, options, is_warm=last_fit is not None)
    if not (options.may_vary_noise and options.may_find_outliers) or data.known_noise is not None:
        return grown, is_kept
    residuals = best_of(stage.pool).loo_residuals * data.is_measured
    is_outlier = suspects(data.points, data.y, residuals)
    if not is_outlier.any() or not (span := data.y[~is_outlier].max() - data.y[~is_outlier].min()):
        return grown, is_kept
    rest = rescaled(data[~is_outlier])
    without = _begin(rest, moves.stationary(rest), options)
    loss = outlier_loss((data.y[is_outlier] - data.y[~is_outlier].min()) / span)
    loss += float(data.is_measured.sum() * span.log())  # the change of units
    if best_of(without.pool).evidence - loss < best_of(grown.pool).evidence:
        return grown, is_kept
    return _grow(without, regions, options), ~is_outlier
