"""What is good for choosing a run is not good for promising: the doubt that a search sets aside."""

import numpy as np

from seek_bo import _priors as priors
from seek_bo.advice.study import Study, pool_replicates


def detail(study: Study, points: np.ndarray) -> np.ndarray:
    """The deviation of true values that the fit may have put down to noise, or to the days.

    Only replicates or stated errors tell noise from fine detail. And the size of the days' shifts
    is itself read from those few days, so the error of their mean counts once more.
    """
    variance = np.zeros(len(points))
    campaign = study.campaign
    if len(study.y) < 2 or not np.isfinite(study.y).all():
        return variance
    is_stated = study.view.rows.noise is not None
    if not is_stated and pool_replicates(campaign.designs, study.y).variance is None:
        variance += priors.DETAIL_SHARE * study.noise(points) ** 2
    if campaign.blocks is not None:
        variance += study.block_deviations(points) ** 2 / campaign.blocks.nunique()
    return np.sqrt(variance)


def _unflattened(study: Study, values: np.ndarray, wider: np.ndarray) -> np.ndarray:
    """`wider`, with the warp going on beyond the runs as steeply as it ends, and within bounds."""
    if (tails := study.view.tails(study.inputs(study.background[:1]))) is None:
        return wider
    low, high, floor, ceiling = (study.centre + study.scale * each for each in tails[:4])
    below, above = tails.steeper
    wider += below * np.minimum(values - low, 0) + above * np.maximum(values - high, 0)
    return wider.clip(np.minimum(values, floor), np.maximum(values, ceiling))


def widened(study: Study, points: np.ndarray, draws: np.ndarray, z: np.ndarray) -> np.ndarray:
    """At `batch x q` points, with `z` deviations of detail."""
    sizes = detail(study, points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])
    return _unflattened(study, draws, draws + z * sizes)


def interval(study: Study, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the `2 x n` ends of the true value's 95% interval."""
    X = study.inputs(points)
    shares = np.array([0.025, 0.975])
    mean, _, ends = study.summary(X, shares)
    return mean, _unflattened(study, ends, study.summary(X, shares, detail(study, points) ** 2)[2])
