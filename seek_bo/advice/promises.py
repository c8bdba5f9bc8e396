"""What is good for choosing a run is not good for promising: the doubt that a search sets aside."""

import numpy as np
import torch

from seek_bo import _priors as priors
from seek_bo.advice.replicates import pool_replicates
from seek_bo.advice.study import Study
from seek_bo.model.latent import LatentGP
from seek_bo.model.view import training_rows


def detail(study: Study, points: np.ndarray) -> np.ndarray:
    """The deviation of true values that the fit may have put down to noise, or to the days.

    Only replicates or stated errors tell noise from fine detail. And the size of the days' shifts
    is itself read from those few days, so the error of their mean counts once more.
    """
    variance, campaign = np.zeros(len(points)), study.campaign
    if len(study.y) < 2 or not np.isfinite(study.y).all():
        return variance
    is_stated = training_rows(study.model, study.output)[2] is not None
    if not is_stated and pool_replicates(campaign.designs, study.y).variance is None:
        variance += priors.DETAIL_SHARE * study.noise(points) ** 2
    if campaign.blocks is not None:
        variance += study.block_deviations(points) ** 2 / campaign.blocks.nunique()
    return np.sqrt(variance)


@torch.no_grad()
def _unflattened(study: Study, values: np.ndarray, wider: np.ndarray) -> np.ndarray:
    """`wider`, with the warp going on beyond the runs as steeply as it ends, and within bounds."""
    model = study.model
    if not isinstance(model, LatentGP) or model.observation.is_gaussian:
        return wider
    warp = model._warp_to_outcome(model.eval().transform_inputs(study.inputs(study.background[:1])))
    low, high, floor, ceiling = (
        study.centre + study.scale * each.item()
        for each in (warp.low, warp.low + warp.span, warp.floor, warp.ceiling)
    )
    below, above = (max(slope.item() / priors.TAIL_SLOPE - 1, 0) for slope in warp.end_slopes)
    wider += below * np.minimum(values - low, 0) + above * np.maximum(values - high, 0)
    return wider.clip(np.minimum(values, floor), np.maximum(values, ceiling))


def widened(study: Study, points: np.ndarray, draws: np.ndarray, z: np.ndarray) -> np.ndarray:
    """At `batch x q` points, with `z` deviations of detail."""
    sizes = detail(study, points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])
    return _unflattened(study, draws, draws + z * sizes)


def interval(study: Study, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the `2 x n` ends of the true value's 95% interval."""
    X, shares = study.inputs(points), np.array([0.025, 0.975])
    mean, _, ends = study.summary(X, shares)
    return mean, _unflattened(study, ends, study.summary(X, shares, detail(study, points) ** 2)[2])


def kept_positive(values: np.ndarray, least: float) -> np.ndarray:
    """Below the `least` reading they near 0 as a hyperbola, so that a ratio goes on in a line."""
    return np.where(values < least, least**2 / (2 * least - np.minimum(values, least)), values)
