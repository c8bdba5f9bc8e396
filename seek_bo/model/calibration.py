"""From fitted members to one kernel whose intervals can be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.model import parts
from seek_bo.model.candidates import Candidate
from seek_bo.model.data import Data
from seek_bo.model.ensemble import DRAWS
from seek_bo.model.evidence import NOISE_FLOOR, OBSERVATION, evaluate, noise_factors
from seek_bo.model.member import Values
from seek_bo.model.moves import (
    is_rough,
    log_lengthscales,
    shaping_regions,
)
from seek_bo.model.parts import Step
from seek_bo.model.search import Fitted, Landscape, Search


def _stretch(mode: Candidate) -> float:
    """A short chain reaches few of the cliffs that pass between the rows, and fewer with each input
    along which one can tilt. So its end is taken that many times as far from the mode.
    """
    steps = [mode.values[part.name] for part in mode.parts if type(part) is Step]
    slopes = [each["log_sharpness"].exp() * each["shape"] for each in steps]
    cliffs = [each for each in slopes if each.norm() > priors.CLIFF_SLOPE]
    inputs = [float(each.abs().sum().square() / each.square().sum()) for each in cliffs]
    return min(max(inputs, default=1.0), priors.MOST_STRETCH)


def draw(modes: list[Candidate], search: Search, seed: int) -> list[Candidate]:
    """The end of a short chain from each mode. The chains move side by side."""
    landscape = Landscape(modes, search)
    rng = np.random.default_rng(seed)
    chains = list(range(len(modes)))
    new = landscape.starts.new_tensor
    place = torch.zeros_like(landscape.starts)
    loss, gradient = landscape(place, chains)
    step = new([[priors.FIRST_STEP]] * len(modes))
    for _ in range(priors.MOVES):
        momentum = new(rng.standard_normal(place.shape))
        energy = loss + momentum.square().sum(1) / 2
        end, end_gradient = place, gradient
        for _ in range(priors.LEAPFROG_STEPS):
            momentum = momentum - step / 2 * end_gradient
            end = end + step * momentum
            end_loss, end_gradient = landscape(end, chains)
            momentum = momentum - step / 2 * end_gradient
        gain = energy - end_loss - momentum.square().sum(1) / 2
        is_accepted = gain > new(np.log(rng.uniform(size=len(modes))))  # false for NaN
        loss, is_accepted = end_loss.where(is_accepted, loss), is_accepted[:, None]
        place, gradient = end.where(is_accepted, place), end_gradient.where(is_accepted, gradient)
        step = step * torch.where(is_accepted, priors.STEP_GROWTH, priors.STEP_SHRINKAGE)
    stretched = place * new([[_stretch(mode)] for mode in modes])
    near, far = (landscape.whitened(each) for each in (place, stretched))
    member = landscape.batch.candidate
    return [
        member(index, far[index]).moved(
            {OBSERVATION: member(index, near[index]).values[OBSERVATION]}
        )
        for index in chains
    ]


class Average(NamedTuple):
    members: list[Values]  # the modes, their draws, and last the nugget
    weights: Tensor
    origin: list[int]  # for each mode and draw, the index of the mode
    mean: Tensor
    noise: Tensor
    rounding_share: float  # of that noise
    absorbed_share: float


def loo_deviation(fitted: Fitted, data: Data) -> float:
    """How poorly the rows predict each other, from 0 to 1.

    It falls as a campaign homes in, where wide error bars would only postpone the last digits.
    """
    deviations = fitted.deviations
    if data.same_design is not None:
        deviations = (fitted.inverse * data.same_design).inverse().diagonal().sqrt()
    return min(float(deviations[data.side == 0].log().mean().exp()), 1.0)


def _beyond_noise(deviation: float, best: Fitted, data: Data) -> float:
    """Less the noise, as far as the rows are dense enough to tell that from detail.

    Guarding against noise as if it were detail would make the model believe a lucky run.
    """
    noise = float(evaluate(best.candidate, data).noise.view(-1)[data.side == 0].log().mean().exp())
    share = len(data) / (len(data) + priors.NOISE_ROWS * data.X.shape[-1])
    return deviation * (1 - share * noise / max(noise, deviation**2))


def _nugget(best: Fitted, data: Data) -> Values:
    local = log_lengthscales(best.candidate)
    distances = data.distances((-2 * local).exp())
    spacing = distances.masked_fill(distances < 1e-6, 10).amin(1).quantile(0.5)
    length = local + (priors.NUGGET_SCALE * spacing.clamp_min(1e-3)).log()
    nugget = {"matern": {"log_weight": local.new_zeros(1), "log_lengthscale": length}}
    if (tasks := best.candidate.values.get("tasks")) is not None:
        nugget["tasks"] = tasks | {"log_noise": torch.zeros_like(tasks["log_noise"])}
    return nugget


def _usual_noise(members: list[Candidate], weights: Tensor, data: Data) -> Tensor:
    """The level at which the average's noise is, over the rows, that of the members' mixture.

    The kernel varies it by the members' geometric mean, since it does not hold their levels.
    """
    levels = torch.stack([each.values[OBSERVATION]["log_noise"] for each in members])
    factors = torch.stack([noise_factors(each, data) for each in members])
    mixture = weights @ (levels + factors).exp()
    return (mixture.log() - weights @ factors).mean().exp() * data.infers_noise


def _with_draws(
    modes: list[Candidate], weights: Tensor, search: Search, seed: int
) -> tuple[list[Candidate], Tensor, list[int]]:
    """The modes give most of their weight to draws, as many from each as its weight earns."""
    origin = list(range(len(modes)))
    count = min(DRAWS, priors.DRAWN_ROWS // len(search.data))
    is_unsure = [any(map(parts.is_uncertain, each.parts)) for each in modes]
    shares = weights * weights.new_tensor(is_unsure)
    if count < 3 or shares.sum() < priors.LEAST_DRAWN:
        return modes, weights, origin
    levels = (torch.arange(count).to(shares) + 0.5) / count
    drawn = torch.searchsorted(shares.cumsum(0) / shares.sum(), levels).tolist()
    origin += drawn
    # A mode counts as one more of its draws.
    weights = (weights / weights.new_tensor(np.bincount(origin)))[origin]
    return modes + draw([modes[index] for index in drawn], search, seed), weights, origin


def calibrate(
    pool: list[Fitted],
    search: Search,
    unexplained: float,
    count: int,
    seed: int,
    networks: Sequence[Candidate] = (),
) -> Average:
    """Weigh up to `count` members, draw their parameters, and add the nugget."""
    data = search.data
    chosen = sorted(pool, key=lambda fitted: -fitted.evidence)[: count - len(networks)]
    error = loo_deviation(chosen[0], data)
    evidence = data.y.new_tensor([each.evidence for each in chosen])
    weights = (
        evidence / (1 + priors.TEMPERING * _beyond_noise(unexplained, chosen[0], data))
    ).softmax(0)
    weights = weights[weights >= priors.MIN_WEIGHT]
    weights, chosen = weights / weights.sum(), chosen[: len(weights)]
    # A row on a floor says about half as much as one that was measured.
    rows = (len(data) + data.is_measured.sum()) / 2
    per_row = (weights @ weights.new_tensor([each.freedom for each in chosen]) + 3) / rows

    modes = [each.candidate for each in chosen]
    members, weights, origin = _with_draws(modes, weights, search, seed)
    if networks:
        origin += range(len(members), len(members) + len(networks))
        members = [*members, *networks]
        shares = weights.new_full((len(networks),), priors.NETWORK_SHARE / len(networks))
        weights = torch.cat([(1 - priors.NETWORK_SHARE) * weights, shares])
    mean = torch.cat([each.values[OBSERVATION]["mean"] for each in members])
    found = _usual_noise(members, weights, data)
    absorbed = priors.ABSORBED * per_row * found
    noise = found + absorbed + data.rounding + NOISE_FLOOR
    nugget = priors.UNSEEN * _beyond_noise(error, chosen[0], data) ** 3 * per_row
    nugget = nugget / (1 + nugget / priors.MOST_UNSEEN)
    # A rough member has the fine detail in itself.
    nugget = nugget * (1 - weights @ weights.new_tensor(list(map(is_rough, members)))).clamp_min(0)
    detail = _nugget(chosen[0], data)
    is_shaped = weights.new_tensor([shaping_regions(each) > 0 for each in members])
    inflation = 1 + priors.REGION_INFLATION * unexplained * per_row * is_shaped
    kernels = [{k: v for k, v in each.values.items() if k != OBSERVATION} for each in members]
    return Average(
        [*kernels, detail],
        torch.cat([inflation * weights, nugget.view(1)]),
        origin,
        weights @ mean,
        noise,
        data.rounding / float(noise),
        float(absorbed / noise),
    )
