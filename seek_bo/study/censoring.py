"""Readings such as `>1.5`, which say only on which side of a level the value lies.

The fit sees a likely value for each. The predictions then rest on the levels alone, by expectation
propagation, so they keep their doubt and are bounded by nothing.
"""

import numpy as np
import torch
from linear_operator import to_dense
from scipy.stats import norm, truncnorm

from seek_bo.campaign.campaign import Campaign
from seek_bo.models.latent import LatentGP
from seek_bo.observation.sites import Sites, propagate
from seek_bo.study.study import Study


def likely_values(study: Study, beyond: Campaign, sides: np.ndarray) -> np.ndarray:
    """Draws of what the `study` expects of the runs `beyond`, on those `sides` of their levels."""
    levels = beyond.runs[study.outcome].to_numpy(float)
    ends = study.summary(study.inputs(beyond.points), norm.cdf([-1, 0, 1]), None)[2]
    deviation = np.maximum(np.diff(ends, axis=0).max(0), 1e-3 * abs(levels) + 1e-100)
    options = beyond.policy.options.get(study.outcome, {})
    low, high = np.array(options.get("outcome_bounds", (None, None)), dtype=float)
    if np.isnan(low) and study.y.min() >= 0 < levels.min():
        low = 0.0
    low = np.where(sides > 0, levels, np.nan_to_num(low, nan=-np.inf))
    high = np.where(sides < 0, levels, np.nan_to_num(high, nan=np.inf))
    # Each takes another quantile. Medians would be so smooth that the fit took them for certain.
    shares = (np.random.default_rng(0).permutation(len(levels)) + 0.5) / len(levels)
    limits = ((end - ends[1]) / deviation for end in (low, high))
    return np.clip(truncnorm.ppf(shares, *limits, ends[1], deviation), low, high)


@torch.no_grad()
def censor(model: LatentGP, levels: np.ndarray, sides: np.ndarray) -> None:
    """The rows with a side count only as lying on that side of their level."""
    rows, (centre, scale) = model.eval()._conditioned(), model._units()
    side, level = rows.targets.new_tensor(sides), (rows.targets.new_tensor(levels) - centre) / scale
    if not model.observation.is_gaussian:
        level = model._warp_to_targets(rows.X).invert(level)[0]
    is_beyond, (shift, extra) = side != 0, rows.sites
    values = level.where(is_beyond, rows.targets)
    extra_kept = extra * ~is_beyond
    K, noise = to_dense(rows.kernel(rows.X)).double(), rows.noise - extra + extra_kept
    more, _ = propagate(K, noise, values - model.mean_module(rows.X), side)
    model._inherited = Sites(shift + values + more.shift - rows.targets, extra_kept + more.noise)
    model.prediction_strategy = None
