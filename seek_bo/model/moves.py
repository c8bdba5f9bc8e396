"""The members worth trying: stationary ones first, then a fitted one with a part added."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.model import parts
from seek_bo.model.candidates import Batch, Candidate
from seek_bo.model.data import Data
from seek_bo.model.evidence import OBSERVATION
from seek_bo.model.member import LEVEL, Values
from seek_bo.model.part import Base, Part, Prior, Region
from seek_bo.model.search import Fitted

Move = Callable[[Fitted, Data], list[Candidate]]


def believing(data: Data, belief: priors.Hypothesis, base: Part | None = None) -> Candidate:
    base = base or parts.FIRST_BASES[belief.base]
    dim, new = data.X.shape[-1], data.X.new_tensor
    observation = {
        "mean": Prior(*priors.MEAN),
        "log_noise": Prior(*belief.log_noise),
        "skew": Prior(0.0, priors.SKEW),
    }
    start = {"mean": new([0.0]), "log_noise": new([belief.start_noise]), "skew": new([0.0])}

    def lowered(prior: tuple[float, float], sign: int = 1) -> Prior:
        return Prior(prior[0] - sign * belief.linearity, prior[1])

    amplitude = lowered(priors.LOG_AMPLITUDE, -1)
    candidate = Candidate(
        data.X.new_ones(dim),
        priors={OBSERVATION: observation, LEVEL: {"log_amplitude": amplitude}},
        values={OBSERVATION: start, LEVEL: {"log_amplitude": new([amplitude.loc])}},
        cost=belief.cost,
    )
    common, shared = belief.log_lengthscale
    local = common + math.log(dim) / 2
    # The local lengthscale is the base's over the weight, so the one follows the other.
    loc = local + priors.LOG_WEIGHT[0] + priors.CATEGORY_LENGTH * data.points.is_category.to(data.X)
    loc[list(data.fidelities)] += priors.FIDELITY_LENGTH
    length = Prior(loc, belief.spread if dim > 1 else 0.0, shared, "log_weight")
    shorter = max(1.5, local + math.log(len(data)) / dim) * belief.start_fine
    prior = {"log_weight": lowered(priors.LOG_WEIGHT), "log_lengthscale": length}
    candidate = candidate.plus(base, prior, {"log_lengthscale": loc - shorter})
    if belief.is_additive:
        shares = Prior(0.0, priors.ADDITIVE_SHARES)
        prior = {"log_weight": lowered(priors.EXTRA_LOG_WEIGHT), "log_share": shares}
        candidate = candidate.plus(parts.ADDITIVE, prior, {})
    if data.blocks is not None:
        variance = Prior(data.block_log_variance, priors.BLOCK_RATIO[1])
        candidate = candidate.plus(parts.BLOCKS, {"log_weight": variance}, {})
    return candidate if data.tasks is None else _with_tasks(candidate, data.tasks.sum(0), data)


def _with_tasks(candidate: Candidate, counts: Tensor, data: Data) -> Candidate:
    share = 1 / counts.clamp_min(1)
    prior = {
        "loading": Prior(*priors.TASK_LOADING),
        "contrast": Prior(0.0, priors.TASK_CONTRAST),
        # The deviation of a few rows is uncertain, and tends to be too small.
        "log_scale": Prior(share, (priors.TASK_SCALE**2 + share).sqrt()),
        "log_noise": Prior(0.0, priors.TASK_NOISE * data.varies_noise),
    }
    return candidate.plus(parts.for_tasks(len(counts)), prior, data.task_places)


def stationary(data: Data) -> list[Candidate]:
    dim = data.X.shape[-1]
    beliefs = [b for b in priors.HYPOTHESES if 1 < dim <= priors.MANY_INPUTS or not b.is_additive]
    return [believing(data, b) for b in beliefs if dim <= priors.MANY_INPUTS or not b.start_fine]


def unwarped(candidate: Candidate) -> Candidate:
    """For data that have a skew of their own, where the candidate's has no effect."""
    return candidate.moved({OBSERVATION: {"skew": candidate.ones.new_zeros(1)}})


def log_lengthscales(candidate: Candidate) -> Tensor:
    """Of the first base, as they are away from any region."""
    base = candidate.values[candidate.parts[0].name]
    return base["log_lengthscale"] - base["log_weight"]


def _relevance(candidate: Candidate) -> Tensor:
    inverse = (-log_lengthscales(candidate)).exp()
    return inverse / inverse.square().mean().sqrt()


def shaping_regions(candidate: Candidate) -> int:
    return sum(map(parts.is_shaping, candidate.parts))


def is_stationary(candidate: Candidate) -> bool:
    """Whether it has only the parts of a first hypothesis."""
    return not (shaping_regions(candidate) or parts.PERIODIC in candidate.parts)


def is_rough(candidate: Candidate) -> bool:
    return parts.ROUGH in candidate.parts


def _trend(values: Tensor, data: Data, relevance: Tensor, centre: Tensor) -> Tensor:
    """The direction in which `values` rise, by ridge regression."""
    x = data.points.offset(centre)
    x = (x - x.mean(0)) * relevance
    ridge = x.mT @ x + x.new_full((x.shape[-1],), 0.1).diag()
    direction = torch.linalg.solve(ridge, x.mT @ (values - values.mean())) * relevance
    return direction / direction.norm().clamp_min(1e-9)


def _middle(data: Data, rows: Tensor | list[int], level_of: Tensor | int) -> Tensor:
    return torch.where(data.points.is_category, data.X[level_of], data.X[rows].mean(0))


def _loosened(parent: Candidate, median: Tensor | None) -> Candidate:
    """The stationary fit bent its lengthscales and warp to what a region is about to explain."""
    name, observation = parent.parts[0].name, parent.values[OBSERVATION]
    start = {OBSERVATION: {"log_noise": observation["log_noise"].clamp(-9, priors.LOOSE_NOISE)}}
    if (blocks := parent.values.get(parts.BLOCKS.name)) is not None:
        start[parts.BLOCKS.name] = {
            "log_weight": blocks["log_weight"].clamp(max=priors.LOOSE_NOISE - 2)
        }
    if not shaping_regions(parent):
        base, prior = parent.values[name], parent.priors[name]
        usual = prior["log_lengthscale"].loc - prior["log_weight"].loc
        drift = (log_lengthscales(parent) - usual).mean()
        start[OBSERVATION]["skew"] = torch.zeros_like(observation["skew"])
        # A large weight makes the kernel Gaussian, and so stiff that no region can move.
        excess = (base["log_weight"] - 0.7).clamp_min(0)
        start[name] = {
            "log_weight": base["log_weight"] - excess,
            "log_lengthscale": base["log_lengthscale"] - excess - drift / 2,
        }
        if median is not None:
            start[OBSERVATION]["mean"] = median.view(1)
            start[LEVEL] = {
                "log_amplitude": parent.values[LEVEL]["log_amplitude"].clamp(max=0) - 0.3
            }
    return parent.moved(start)


def _cost(part: Part) -> float:
    return priors.WAVE_COST if part == parts.PERIODIC else priors.PART_COST


def _with_region(
    parent: Candidate, part: Region, data: Data, effects: list[float], centre: Tensor, shape: Tensor
) -> Candidate:
    start = {"effects": centre.new_tensor(effects), "centre": centre, "shape": shape}
    prior = part.prior(data.points, _relevance(parent), centre)
    return parent.plus(part, prior, start, _cost(part))


def add_region(fitted: Fitted, data: Data) -> list[Candidate]:
    parent, y = fitted.candidate, data.settled[0] - data.shift
    slot, relevance = shaping_regions(parent), _relevance(parent)
    heights = (y - y.median()).abs()
    distances = data.distances(relevance.square())
    extreme = heights.argmax()
    residuals = fitted.loo_residuals.abs()
    worst = (residuals if slot else residuals.index_fill(0, extreme, 0)).argmax()
    slopes = (y[:, None] - y).abs() / (distances + 0.05)
    steepest = sorted(divmod(int(slopes.argmax()), len(y)))
    edge = _middle(data, steepest, steepest[1])
    middle = _middle(data, list(range(len(y))), worst)
    main_input = (relevance == relevance.max()).to(y)
    errors = residuals * fitted.deviations

    bump, step = parts.bump(slot), parts.step(slot)
    for_bump = _loosened(parent, y.quantile(0.5))
    for_step = _loosened(parent, None)
    peak = _with_region(for_bump, bump, data, [0, 0.8, 0, 0], data.X[extreme], relevance)
    # Among many rows several may share the error that one peak causes.
    if residuals.max() > (priors.SHOCK if len(y) < priors.SEARCH_ROWS else priors.SUSPECT):
        # It must have fallen by half at the nearest row that shows it has.
        reach = distances[extreme][2 * heights <= heights.max()].min().clamp_min(1e-3)
        sharpness = peak.values[bump.name]["log_sharpness"].maximum(-reach.log())
        peak = peak.moved({bump.name: {"log_sharpness": sharpness}})
    cliffs = [_trend(y, data, relevance, edge), *([main_input] if len(relevance) > 1 else [])]
    rough_side = _trend(errors, data, relevance, middle)
    steps = [_with_region(for_step, step, data, [0, 0, 0, 0.7], edge, each) for each in cliffs]
    # One starts sheer between the steepest pair, or a bump could win the race before it gets there.
    gap = (data.points.offset(data.X[steepest[0]])[steepest[1]] @ cliffs[0]).abs()
    sheer = (priors.SHEER / gap).log().clamp(2, 6).view(1)
    steps.append(steps[0].moved({step.name: {"log_sharpness": sheer}}))
    return [
        peak,
        _with_region(for_bump, bump, data, [0.5, 0.3, 0, 0.2], data.X[worst], relevance),
        _with_region(for_step, step, data, [0.8, 0.5, 0, 0.05], middle, rough_side),
        *steps,
    ]


def with_network(parent: Candidate, data: Data, rng: np.random.Generator) -> Candidate:
    """With hidden units that are drawn from their prior, and outputs near 0."""
    prior = parts.NETWORK.prior(_relevance(parent) * ~data.points.is_category)
    start = {
        name: prior[name].scale * parent.ones.new_tensor(rng.normal(size=size or len(parent.ones)))
        for name, size in parts.NETWORK.sizes.items()
    }
    # Exactly 0 would be a saddle point for the bias.
    start["effects"] *= 0.03
    parent = _loosened(parent, None)
    quiet = parent.values[OBSERVATION]["log_noise"].clamp(max=priors.NETWORK_NOISE)
    return parent.moved({OBSERVATION: {"log_noise": quiet}}).plus(parts.NETWORK, prior, start)


def vary_noise(fitted: Fitted, data: Data) -> list[Candidate]:
    sizes = (fitted.loo_residuals.abs() * data.is_measured + 0.05).log()
    centre = _middle(data, list(range(len(data))), sizes.argmax())
    shape = _trend(sizes, data, fitted.candidate.ones, centre)
    # The stationary fit may have taken the noise for signal.
    start = _loosened(fitted.candidate, None)
    noise = (fitted.alpha * fitted.deviations.square()).square().median().clamp_min(1e-6).log()
    start = start.moved({OBSERVATION: {"log_noise": noise.view(1)}})
    side = _with_region(start, parts.NOISY_SIDE, data, [0, 0, 4, 0], centre, shape)
    ones = fitted.candidate.ones
    near = data.distances(ones).topk(max(1, len(data) // 5), largest=False).indices
    quietest = data.X[sizes[near].mean(1).argmin()]
    start = start.moved({OBSERVATION: {"log_noise": noise.view(1) + 1}})
    return [side, _with_region(start, parts.NOISE_BUMP, data, [0, 0, -3, 0], quietest, ones)]


def add_wave(fitted: Fitted, data: Data) -> list[Candidate]:
    """Where the whitened residuals' spectrum along an input has a peak beyond chance."""
    parent, n = fitted.candidate, len(data)
    if parts.PERIODIC in parent.parts:
        return []
    best = (0.0, 0, 0.0)
    for column in (_relevance(parent) * ~data.points.is_category).argsort()[-2:].tolist():
        x = data.points.numbers[:, column]
        # From three waves across the box to the most that its distinct values can show.
        frequencies = torch.arange(6, max(len(x.unique()), 6), 0.5).to(x) * math.pi
        if len(frequencies):
            waves = torch.cat([f(x[:, None] * frequencies) for f in (torch.cos, torch.sin)], 1)
            power = (fitted.alpha @ waves).square().view(2, -1).sum(0)
            power = power / (waves * (fitted.inverse @ waves)).sum(0).view(2, -1).sum(0)
            best = max(best, (float(power.max()), column, float(frequencies[power.argmax()])))
    peak, column, frequency = best
    if peak < math.log(n) + priors.WAVE_POWER:
        return []
    along = parent.ones * (torch.arange(len(parent.ones), device=x.device) == column)
    start = _loosened(parent, None)
    prior = parts.PERIODIC.prior({"frequency": frequency * along})
    return [start.plus(parts.PERIODIC, prior, {}, _cost(parts.PERIODIC))]


def smoothen(fitted: Fitted, data: Data) -> list[Candidate]:
    """The Gaussian base in place of Matern's, where the rows are precise enough to tell."""
    parent = fitted.candidate
    is_precise = fitted.deviations.median() <= priors.SMOOTH
    # The first hypotheses have a stationary Gaussian base already.
    if is_stationary(parent) or parent.parts[0] != parts.MATERN or not is_precise:
        return []
    rename = {"matern": "gaussian"}
    values = {rename.get(k, k): v for k, v in parent.values.items()}
    # The same curvature at 0.
    length = values["gaussian"]["log_lengthscale"] - math.log(5 / 3) / 2
    beliefs = {rename.get(k, k): v for k, v in parent.priors.items()}
    new = replace(parent, parts=(parts.GAUSSIAN, *parent.parts[1:]), priors=beliefs, values=values)
    return [new.moved({"gaussian": {"log_lengthscale": length}})]


# Tried beside a new region. Each returns nothing unless the rows ask for it.
MOVES: tuple[Move, ...] = (add_wave, smoothen)


def resumed(own: list[Part], values: Values, data: Data) -> Candidate:
    """An earlier fit's member, under the stationary prior that suits it best."""
    # The tasks may have changed slots.
    values = {name: theta for name, theta in values.items() if name != "tasks"}
    beliefs = [b for b in priors.HYPOTHESES if b.is_additive == (parts.ADDITIVE in own)]
    options = [believing(data, belief, own[0]).moved(values) for belief in beliefs]
    batch = Batch(options)
    loss = batch.starts.square().sum(-1) / 2 + torch.linalg.slogdet(batch.root)[1]
    candidate = options[int(loss.argmin())]
    # Uneven noise is looked for afresh, once the other parts are settled.
    added = [each for each in own if each not in parts.UNEVEN_NOISE]
    for part in [each for each in added if each.name in values.keys() - candidate.values.keys()]:
        theta = values[part.name]
        if isinstance(part, Region):
            prior = part.prior(data.points, _relevance(candidate), theta["centre"])
        else:
            prior = cast(Base, part).prior(theta)
        candidate = candidate.plus(part, prior, theta, _cost(part))
    return candidate
