"""The default fit: settle how the outcome is observed, grow members, and average them."""

import warnings
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.exceptions import FallbackWarning
from seek_bo.kernel.optimizer import FitError
from seek_bo.model import moves
from seek_bo.model.calibration import calibrate, loo_deviation
from seek_bo.model.candidates import Candidate
from seek_bo.model.data import Data, unit_box
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.evidence import OBSERVATION, evaluate
from seek_bo.model.networks import Networks, fit_networks
from seek_bo.model.outliers import outlier_loss, suspects
from seek_bo.model.part import Region
from seek_bo.model.parts import GAUSSIAN, MATERN, NETWORK, ROUGH
from seek_bo.model.search import Fitted, Search, best_of
from seek_bo.model.sites import propagate
from seek_bo.model.warp import straighten

NUMERICAL_ERRORS = (FitError, torch.linalg.LinAlgError)
COUNT_LIMITS = {
    "members": (1, 16),
    "regions": (0, 8),
    "restarts": (1, 1000),
    "max_iterations": (1, 100_000),
}


@dataclass(frozen=True)
class Settings:
    max_iterations: int = 60
    seed: int = 0
    may_warp: bool = True
    # Whether rows may have noise of their own: by where they lie, or as outliers.
    may_vary_noise: bool = True
    may_find_outliers: bool = True
    infers_noise: bool = True  # on top of any that is known
    normalised: tuple[int, ...] = ()  # the columns whose box is known to be the unit interval


class Sample(NamedTuple):
    """One output's rows as the model holds them, in double precision."""

    X: Tensor
    y: Tensor
    noise: Tensor | None  # known variances
    side: Tensor  # -1 on a floor, 1 on a ceiling, else 0

    def rows(self, chosen: Tensor) -> "Sample":
        return Sample._make(None if each is None else each[chosen] for each in self)


class Result(NamedTuple):
    """The latent process has the mean and deviation of the outcomes that were kept."""

    kernel: EnsembleKernel
    mean: Tensor
    noise: Tensor
    warp: Tensor | None = None  # the first five fields of a `Warp`
    outliers: tuple[int, ...] = ()
    scales: Tensor | None = None  # each task's centre and scale
    evidence: float = -np.inf  # of the best member, for the outcomes in their own units


class Earlier(NamedTuple):
    """What a model holds from its last fit."""

    kernel: EnsembleKernel
    noise: Tensor
    skew: Tensor


class _Stage(NamedTuple):
    data: Data
    pool: list[Fitted]
    unexplained: float  # that of the best stationary member, which flatters least


def on_device(device: torch.device) -> AbstractContextManager:
    """Make new tensors beside the data. Setting a device slows every call, so only if need be."""
    return nullcontext() if device == torch.get_default_device() else device


def warn_of_fallback(cause: Exception, fallback: str) -> None:
    message = f"The SEEK fit failed: {cause}. Falling back to {fallback}."
    warnings.warn(message, FallbackWarning, stacklevel=2)


def _reconciled(X: Tensor, y: Tensor, noise: Tensor) -> Tensor:
    """Raise the known noise of replicates that disagree beyond it, which no kernel can explain."""
    gap = ((y[:, None] - y).square() / 2 * (torch.cdist(X, X) < 1e-4)).amax(1)
    return torch.where(gap > 25 * noise, gap, noise)


def rescaled(data: Data) -> Data:
    """With outcomes from 0 to 1, rounded so that the units in which they came leave no trace."""
    low, high = data.y.aminmax()
    noise = None if data.known_noise is None else data.known_noise / (high - low) ** 2
    return replace(data, y=((data.y - low) / (high - low)).round(decimals=11), known_noise=noise)


def sample_of(data: Data, seed: int) -> Tensor:
    """Rows for the search: the extremes, those unlike their neighbours, and others at random."""
    count, new = priors.SEARCH_ROWS, data.y.new_tensor
    if len(data) <= count:
        return torch.arange(len(data), device=data.y.device)
    near = data.distances(data.y.new_ones(data.X.shape[-1])).topk(7, largest=False).indices
    odd = (data.y - data.y[near[:, 1:]].quantile(0.5, 1)).abs().topk(count // 25).indices
    priority = new(np.random.default_rng(seed).uniform(size=len(data)))
    if data.tasks is not None:  # as many from a small task as from a large one
        priority = -priority * (data.tasks @ data.tasks.sum(0))
    # The rows are sorted by outcome. An odd one needs its neighbours, to show how narrow it is.
    priority[: count // 32] = priority[-(count // 32) :] = priority[near[odd, :4]] = 2
    return priority.topk(count).indices.sort().values


def with_sites(data: Data, fitted: Fitted) -> Data:
    """Update the sites of the rows on a floor or a ceiling."""
    at = evaluate(fitted.candidate, data)
    noise, residual = at.noise.view(-1) - data.extra_noise, at.residual[0] - data.shift
    sites = propagate(at.K[0], noise, residual, data.side)[0]
    return replace(data, shift=sites.shift, extra_noise=sites.noise)


def _polished(stage: _Stage, data: Data, settings: Settings, count: int) -> _Stage:
    """The best members, adjusted to data that have changed a little."""
    ranked = [each.candidate for each in sorted(stage.pool, key=lambda fitted: -fitted.evidence)]
    # A sample of the rows shows less detail than all of them do, so a rough member gets its chance.
    rough = next(filter(moves.is_rough, ranked), None)
    starts = [each for index, each in enumerate(ranked) if index < count or each is rough]
    starts = starts if data.skew is None else [moves.unwarped(each) for each in starts]
    search = Search(data, settings.max_iterations, settings.seed)
    # What was fitted to a sample of the rows has further to go.
    steps = priors.LONG_POLISH if len(data) > len(stage.data) else priors.POLISH
    pool = search.polish(starts, steps)
    return stage._replace(data=data, pool=pool)


def _begin(data: Data, starts: list[Candidate], settings: Settings) -> _Stage:
    """Fit the first members, and with them the sites for censored rows."""
    stage = _Stage(data, Search(data, settings.max_iterations, settings.seed).fit(starts), 1.0)
    for _ in range(2 if data.side.any() else 0):
        stage = _polished(stage, with_sites(stage.data, best_of(stage.pool)), settings, 3)
    return stage._replace(unexplained=loo_deviation(best_of(stage.pool), data))


def _shared_skew(stage: _Stage, settings: Settings) -> tuple[_Stage, float]:
    """Members can be summed only if they share one warp, so all take the best one's, or none."""
    best, data = best_of(stage.pool), replace(stage.data, skew=0.0)
    search, bar = Search(data, settings.max_iterations, settings.seed), best.loss + priors.WARP_COST
    plain = search.fit([moves.unwarped(best.candidate)], bar)
    if plain and plain[0].loss < bar:
        others = [each for each in stage.pool if each is not best]
        return stage._replace(pool=[replace(plain[0], evidence=np.inf), *others]), 0.0
    skew = best.candidate.values[OBSERVATION]["skew"].clamp(-priors.MAX_SKEW, priors.MAX_SKEW)
    # The likelihood rewards a warp for spreading out near ties, which predicts nothing.
    return stage, float(skew) / (1 + stage.unexplained)


def _finish(stage: _Stage, data: Data, settings: Settings) -> _Stage:
    """The best members under one warp, on all the rows."""
    is_sample, skew = len(stage.data) < len(data), stage.data.skew
    if skew is None:
        stage, skew = _shared_skew(stage, settings)
    elif not is_sample:
        return stage
    data = data if is_sample else stage.data
    if data.side.any():
        data = with_sites(replace(data, skew=stage.data.skew), best_of(stage.pool))
    data = replace(data, skew=skew)
    count = min(priors.FINALISTS, max(1, priors.FINAL_ROWS // len(data)))
    return _polished(stage, data, settings, count)


def _grow(stage: _Stage, regions: int, settings: Settings, is_warm: bool = False) -> _Stage:
    """Add parts to the best member, one a round, for as long as the evidence grows.

    A cliff need not show in the errors of a stationary member, so a fresh search looks for a region
    unasked. Earlier steps have done that for a warm one, which adds one part at most.
    """
    data, pool, _ = stage
    search, parent = Search(data, settings.max_iterations, settings.seed), best_of(pool)
    if parent.candidate.parts == (GAUSSIAN,):
        # It is too stiff for a region to find its place. A later move can bring it back.
        parent = best_of([each for each in pool if MATERN in each.candidate.parts] or pool)
    others = [m for m in moves.MOVES if settings.may_vary_noise or m is not moves.vary_noise]
    rounds = 1 if is_warm else regions + 1
    # A region has two parameters for each input, which fewer rows than inputs cannot place.
    can_place = len(data) > data.X.shape[-1]
    try:
        for _ in range(rounds if can_place else 0):
            has_room = moves.shaping_regions(parent.candidate) < regions
            is_due = not is_warm or moves.errs_unevenly(parent, data)
            tried = [moves.add_region, *others] if has_room and is_due else others
            candidates = [each for move in tried for each in move(parent, data)]
            children = search.fit(candidates, parent.loss) if candidates else []
            children = [each for each in children if not moves.rests_on_few_rows(each, data)]
            pool = pool + children
            if not children or best_of(children).evidence < parent.evidence:
                break
            parent = best_of(children)
    except NUMERICAL_ERRORS as error:
        warn_of_fallback(error, "the stationary member")
        return stage
    return stage._replace(pool=pool)


def _with_rough(stage: _Stage, regions: int, settings: Settings) -> _Stage:
    """Add members that take for fine detail what the others take for noise, if the rows allow.

    They grow apart from the others: a rough member that passes for a cliff would end their search.
    """
    search = Search(stage.data, settings.max_iterations, settings.seed)
    rough = search.fit([moves.believing(stage.data, priors.ROUGH)])
    if rough[0].evidence < best_of(_stationary(stage.pool)).evidence - priors.ROUGH_MARGIN:
        return stage
    settings = replace(settings, may_vary_noise=False)
    grown = _grow(stage._replace(pool=rough), regions, settings)
    return stage._replace(pool=stage.pool + grown.pool)


def _stationary(pool: list[Fitted]) -> list[Fitted]:
    return [m for m in pool if not any(isinstance(part, Region) for part in m.candidate.parts)]


def _network_parents(pool: list[Fitted]) -> list[Candidate]:
    """The best stationary member that is rough, if there is one, and the best that is not."""
    kinds = (
        [m for m in _stationary(pool) if moves.is_rough(m.candidate) == k] for k in (True, False)
    )
    return [moves.unwarped(best_of(each).candidate) for each in kinds if each]


def _with_block_prior(data: Data, settings: Settings) -> Data:
    """A first fit says how much the runs within a block differ."""
    if data.blocks is None:
        return data
    search = Search(data[sample_of(data, settings.seed)], settings.max_iterations, settings.seed)
    best = best_of(search.fit(moves.stationary(search.data)))
    noise = max(
        float(evaluate(best.candidate, search.data).noise.median().log()), priors.LEAST_LOG_NOISE
    )
    return replace(data, block_log_variance=min(noise + priors.BLOCK_RATIO[0], -2))


def _resumed(data: Data, earlier: Earlier) -> list[Candidate]:
    """The last fit's best members."""
    kernel, weights = earlier.kernel, earlier.kernel.member_weights()
    start = {"log_noise": earlier.noise.clamp_min(1e-8).log().view(1)}
    if data.skew is None:
        start["skew"] = earlier.skew.view(1)
    ranked = weights.argsort(descending=True)[: weights.count_nonzero()].tolist()
    # Rough members and networks have stages of their own.
    best = [index for index in ranked if not {ROUGH, NETWORK} & {*kernel.parts_of(index)}]
    return [
        moves.resumed(kernel.parts_of(index), kernel.values(index) | {OBSERVATION: start}, data)
        for index in best[: priors.RESUMED]
    ]


def _search(
    data: Data, regions: int, earlier: Earlier | None, settings: Settings
) -> tuple[_Stage, Tensor]:
    """The members, and a mask of the rows that were not taken for outliers."""
    is_kept = torch.ones_like(data.y, dtype=torch.bool)
    resumed = [] if earlier is None else _resumed(data, earlier)
    # Fresh stationary members race with the last fit's, and can replace them.
    plain = [each for each in resumed if not moves.shaping_regions(each)]
    stage = _begin(data, moves.stationary(data) + plain, settings)
    if shaped := [each for each in resumed if moves.shaping_regions(each)]:
        search = Search(stage.data, settings.max_iterations, settings.seed)
        stage = stage._replace(pool=stage.pool + search.polish(shaped))
    grown = _grow(stage, regions, settings, is_warm=earlier is not None)
    if not (settings.may_vary_noise and settings.may_find_outliers) or data.known_noise is not None:
        return grown, is_kept
    residuals = best_of(stage.pool).loo_residuals * data.is_measured
    is_outlier = suspects(data.points, data.y, residuals)
    if not is_outlier.any() or not (span := data.y[~is_outlier].max() - data.y[~is_outlier].min()):
        return grown, is_kept
    rest = rescaled(data[~is_outlier])
    without = _begin(rest, moves.stationary(rest), settings)
    loss = outlier_loss((data.y[is_outlier] - data.y[~is_outlier].min()) / span)
    loss += float(data.is_measured.sum() * span.log())  # the change of units
    if best_of(without.pool).evidence - loss < best_of(grown.pool).evidence:
        return grown, is_kept
    return _grow(without, regions, settings), ~is_outlier


def fit_ensemble(
    kernel: EnsembleKernel, given: Sample, settings: Settings, earlier: Earlier | None = None
) -> Result:
    """Fit one output. `kernel` is unbatched, and gives the sizes."""
    X, y, noise, side = given
    blank = kernel.blank().to(X)
    if not len(y):
        return Result(blank, y.new_zeros(()), y.new_tensor(1e-4))
    blank.lower, blank.extent = unit_box(X, (*kernel.coded, *settings.normalised))
    spread = y.std(correction=int(len(y) > 1))
    if spread <= 4 * torch.finfo(y.dtype).eps * y.abs().max():
        # Nothing to learn from. The prior sends the next point far from these.
        return Result(blank, y.mean(), y.new_tensor(1e-4))

    points = blank.points(X)
    unit, tasks = points.x[0], None if points.tasks is None else points.tasks[0].round()
    tasks = None if tasks is None else tasks[:, tasks.any(0)]
    blocks = None if points.blocks is None else points.blocks[0]
    places = torch.cat([each for each in (blocks, unit, tasks) if each is not None], 1)
    if noise is not None and not settings.infers_noise:
        noise = _reconciled(places, y, noise)
    # The sign and the order of the rows are made canonical, so that neither can change the fit.
    sign = 1 if (y - y.mean()).pow(3).sum() >= 0 else -1
    shift, extra = sign * side * priors.FIRST_SITE, side.abs() * priors.FIRST_SITE**2
    # Two values can be joined by any curve, and their ties would reward the steepest.
    skew = None if settings.may_warp and len(y.unique()) > 2 else 0.0
    data = Data(
        unit,
        sign * y,
        noise,
        sign * side,
        shift,
        extra,
        tuple(points.categories),
        skew,
        settings.infers_noise,
        tasks,
        kernel.among_columns(kernel.fidelities),
        settings.may_vary_noise,
        blocks,
    )
    data = rescaled(data)
    keys = [*([] if noise is None else [noise]), *places.mT, data.y]
    rows = torch.as_tensor(np.lexsort(torch.stack(keys).cpu().numpy()), device=y.device)
    data = data[rows]
    if earlier is not None:
        earlier = Earlier(
            earlier.kernel, earlier.noise.to(y) / spread**2, sign * earlier.skew.to(y)
        )
    numbers = int((~data.points.is_category).sum())
    try:
        with torch.no_grad():
            data, sample = _with_block_prior(data, settings), sample_of(data, settings.seed)
            stage, is_kept = _search(data[sample], kernel.regions, earlier, settings)
            outliers = sample[~is_kept]
            is_kept = torch.ones_like(y, dtype=torch.bool).index_fill(0, outliers, False)
            has_many = len(data) >= priors.MANY_ROWS and 0 < numbers <= priors.MANY_INPUTS
            if has_many:
                stage = _with_rough(stage, kernel.regions, settings)
            parents, networks = _network_parents(stage.pool), Networks()
            stage = _finish(stage, rescaled(data[is_kept]), settings)
            if has_many and kernel.regions and (count := min(priors.NETWORKS, kernel.members - 1)):
                rival = best_of(stage.pool).candidate
                networks = fit_networks(
                    parents, rival, stage.data, count, settings.max_iterations, settings.seed
                )
            search = Search(stage.data, settings.max_iterations, settings.seed)
            average = calibrate(
                stage.pool, search, stage.unexplained, kernel.members, settings.seed, networks
            )
            kept = y[rows[is_kept]]
            spread, centre = torch.std_mean(kept)
            fitted = blank.with_members(
                average.members, average.weights * spread**2, average.origin
            )
            if noise is not None:
                # The model cannot raise a noise that it was given, so try the factorisation here.
                torch.linalg.cholesky(fitted.forward(X, X) + (noise + 1e-7 * spread**2).diag())
    except NUMERICAL_ERRORS as error:
        warn_of_fallback(error, "a stationary kernel with default lengthscales")
        return Result(blank.reweighed(y.var()), y.mean(), 1e-2 * y.var())

    warp = None
    if skew := sign * (stage.data.skew or 0.0):
        low, span = kept.min(), kept.max() - kept.min()
        v = straighten((kept - low) / span, y.new_tensor(skew))[0]
        scale = spread / v.std()
        warp = torch.stack([y.new_tensor(skew), low, span, centre - scale * v.mean(), scale])
    mean = centre + sign * spread * average.mean
    low, span, discounted = kept.min(), kept.max() - kept.min(), rows[outliers]
    evidence = best_of(stage.pool).evidence - outlier_loss((y[discounted] - low) / span)
    evidence -= float(data.is_measured.sum() * span.log())
    named = tuple(sorted(discounted.tolist()))
    return Result(fitted, mean, spread**2 * average.noise, warp, named, evidence=evidence)
