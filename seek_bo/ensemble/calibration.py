"""From fitted members to one kernel whose intervals can be trusted."""

from typing import NamedTuple

import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.ensemble.data import Data
from seek_bo.ensemble.evidence import NOISE_FLOOR, OBSERVATION
from seek_bo.ensemble.member import Values
from seek_bo.ensemble.moves import log_lengthscales
from seek_bo.ensemble.search import Fitted


class Average(NamedTuple):
    members: list[Values]  # the last is the nugget
    weights: Tensor
    mean: Tensor
    noise: Tensor


def loo_deviation(fitted: Fitted, data: Data) -> float:
    """How poorly the rows predict each other, from 0 to 1.

    It falls as a campaign homes in, where wide error bars would only postpone the last digits.
    """
    return min(float(fitted.deviations[data.side == 0].log().mean().exp()), 1.0)


def _nugget(best: Fitted, data: Data) -> Values:
    local = log_lengthscales(best.candidate)
    distances = data.distances((-2 * local).exp())
    spacing = distances.masked_fill(distances < 1e-6, 10).amin(1).quantile(0.5)
    length = local + (priors.NUGGET_SCALE * spacing.clamp_min(1e-3)).log()
    nugget = {"matern": {"log_weight": local.new_zeros(1), "log_lengthscale": length}}
    if (tasks := best.candidate.values.get("tasks")) is not None:
        nugget["tasks"] = tasks | {"log_noise": torch.zeros_like(tasks["log_noise"])}
    return nugget


def calibrate(pool: list[Fitted], data: Data, unexplained: float, count: int) -> Average:
    """Weigh up to `count` members, inflate their variance, and add the nugget."""
    chosen = sorted(pool, key=lambda fitted: -fitted.evidence)[:count]
    evidence = data.y.new_tensor([each.evidence for each in chosen])
    weights = (evidence / (1 + priors.TEMPERING * unexplained)).softmax(0)
    weights = weights[weights >= priors.MIN_WEIGHT]
    weights, chosen = weights / weights.sum(), chosen[: len(weights)]
    mean, log_noise = (
        torch.cat([each.candidate.values[OBSERVATION][name] for each in chosen])
        for name in ("mean", "log_noise")
    )

    # A row on a floor says about half as much as one that was measured.
    rows = (len(data) + data.is_measured.sum()) / 2
    per_row = (weights @ weights.new_tensor([each.freedom for each in chosen]) + 3) / rows
    inflation = 1 + priors.INFLATION * unexplained * per_row
    noise = inflation * (weights @ log_noise.exp()) * data.infers_noise
    # Few rows cannot tell noise from detail, so a share of it moves from the one to the other.
    moved = noise * priors.NOT_NOISE / (len(data) + priors.NOT_NOISE)
    nugget = priors.UNSEEN * loo_deviation(chosen[0], data) ** 3 * per_row + moved
    members = [{k: v for k, v in e.candidate.values.items() if k != OBSERVATION} for e in chosen]
    return Average(
        [*members, _nugget(chosen[0], data)],
        torch.cat([inflation * weights, nugget.view(1)]),
        weights @ mean,
        noise - moved + NOISE_FLOOR,
    )
