"""The stages of the default's fit that add no parts: stationary members, outliers and the warp."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.model import moves
from seek_bo.model.acceptance import accepted
from seek_bo.model.calibration import loo_deviation
from seek_bo.model.candidates import Candidate
from seek_bo.model.data import Data, rescaled, sample_of
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.evidence import OBSERVATION, evaluate
from seek_bo.model.outliers import outlier_loss, suspects
from seek_bo.model.parts import NETWORK, ROUGH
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
    """Members, and the search that fitted them to its data."""

    search: Search
    pool: list[Fitted]
    unexplained: float  # that of the best stationary member, which flatters least

    @property
    def data(self) -> Data:
        return self.search.data


def _with_sites(data: Data, fitted: Fitted) -> Data:
    """Update the sites of the rows on a floor or a ceiling."""
    at = evaluate(fitted.candidate, data)
    noise = at.noise.view(-1) - data.extra_noise
    residual = at.residual[0] - data.shift
    sites = propagate(at.K[0], noise, residual, data.side)[0]
    return replace(data, shift=sites.shift, extra_noise=sites.noise)


def ignores_censored_rows(stage: Stage) -> bool:
    """Whether the best member rules out a row that lies on a floor or a ceiling.

    Sites are loose where the member that they came from expects such rows. Another member can then
    win by fitting only the rest, as when runs tie at a penalty far from all other values.
    """
    data, best = stage.data, best_of(stage.pool)
    variance = best.deviations.square()
    # What the other rows say of each: how far beyond its bound it lies, give or take.
    beyond = data.side * (data.shift - best.alpha * variance)
    deviation = (variance - data.extra_noise).clamp_min(0).sqrt()
    return bool((beyond < -priors.RULED_OUT * deviation).any())


def _polished(stage: Stage, data: Data, options: FitOptions, count: int) -> Stage:
    """The best `count` members, adjusted to data that have changed a little."""
    ranked = [each.candidate for each in sorted(stage.pool, key=lambda fitted: -fitted.evidence)]
    # A sample of the rows shows less detail than all of them do, so a rough member gets its chance.
    rough = next(filter(moves.is_rough, ranked), None)
    starts = [each for index, each in enumerate(ranked) if index < count or each is rough]
    starts = starts if data.skew is None else [moves.unwarped(each) for each in starts]
    # What was fitted to a sample of the rows has further to go.
    steps = priors.LONG_POLISH if len(data) > len(stage.data) else priors.POLISH
    search = options.search(data)
    return stage._replace(search=search, pool=search.polish(starts, steps))


def _shared_skew(stage: Stage, options: FitOptions) -> tuple[Stage, float]:
    """Members can be summed only if they share one warp, so all take the best one's, or none."""
    if stage.data.skew is not None:
        return stage, stage.data.skew
    best = best_of(stage.pool)
    bar = best.loss + priors.WARP_COST
    plain = options.search(replace(stage.data, skew=0.0)).fit([moves.unwarped(best.candidate)], bar)
    if plain and plain[0].loss < bar:
        others = [each for each in stage.pool if each is not best]
        return stage._replace(pool=[replace(plain[0], evidence=np.inf), *others]), 0.0
    skew = stage.data.skew_of(best.candidate.values[OBSERVATION]["skew"])
    # The likelihood rewards a warp for spreading out near ties, which predicts nothing.
    return stage, float(skew) / (1 + stage.unexplained)


def fit_stationary(data: Data, resumed: list[Candidate], options: FitOptions) -> Stage:
    """The stationary members, and with them the warp and the sites of censored rows."""
    search = options.search(data)
    stage = Stage(search, search.fit(moves.stationary(data) + resumed), 1.0)
    for _ in range(2 if data.side.any() else 0):
        stage = _polished(stage, _with_sites(stage.data, best_of(stage.pool)), options, 3)
    return stage._replace(unexplained=loo_deviation(best_of(stage.pool), data))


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


def resumed_members(
    data: Data, last_fit: LastFit | None
) -> tuple[list[Candidate], list[Candidate] | None]:
    """The last fit's best members: the stationary ones, and the others. None for a first fit."""
    if last_fit is None:
        return [], None
    kernel, weights = last_fit.kernel, last_fit.kernel.member_weights()
    start = {"log_noise": last_fit.noise.clamp_min(1e-8).log().view(1)}
    if data.skew is None:
        start["skew"] = last_fit.skew.view(1)
    ranked = weights.argsort(descending=True)[: weights.count_nonzero()].tolist()
    # Rough members and networks have stages of their own.
    best = [index for index in ranked if not {ROUGH, NETWORK} & {*kernel.parts_of(index)}]
    members = [
        moves.resumed(kernel.parts_of(index), kernel.values(index) | {OBSERVATION: start}, data)
        for index in best[: priors.RESUMED]
    ]
    plain = list(filter(moves.is_stationary, members))
    return plain, [each for each in members if not moves.is_stationary(each)]


def without_outliers(
    stationary: Stage, data: Data, evidence: float, options: FitOptions
) -> tuple[Stage, Tensor] | None:
    """The stationary members without the suspect rows, and their mask, if that beats `evidence`."""
    if not (options.may_vary_noise and options.may_find_outliers) or data.known_noise is not None:
        return None
    residuals = best_of(stationary.pool).loo_residuals * data.is_measured
    is_outlier = suspects(data.points, data.y, residuals)
    low, high = data.y[~is_outlier].aminmax()
    if not is_outlier.any() or low == high:
        return None
    without = fit_stationary(rescaled(data[~is_outlier]), [], options)
    loss = outlier_loss((data.y[is_outlier] - low) / (high - low))
    loss += float(data.is_measured.sum() * (high - low).log())  # the change of units
    return (without, is_outlier) if best_of(without.pool).evidence - loss > evidence else None


def on_all_rows(stationary: Stage, stage: Stage, data: Data, options: FitOptions) -> Stage:
    """The best members under one warp. Those that saw only a sample must be accepted again."""
    is_sample = len(stage.data) < len(data)
    if not (is_sample or stage.data.skew is None or data.side.any()):
        return stage
    stage, skew = _shared_skew(stage, options)
    data = replace(data, skew=stage.data.skew) if is_sample else stage.data
    data = _with_sites(data, best_of(stage.pool)) if data.side.any() else data
    data = replace(data, skew=skew)
    count = min(priors.FINALISTS, max(1, priors.FINAL_ROWS // len(data)))
    stage = _polished(stage, data, options, count)
    shaped = [each for each in stage.pool if not moves.is_stationary(each.candidate)]
    if not (is_sample and shaped):
        return stage
    plain = [each for each in stage.pool if moves.is_stationary(each.candidate)]
    plain = plain or _polished(stationary, data, options, 1).pool
    return stage._replace(pool=plain + accepted(shaped, best_of(plain), data))
