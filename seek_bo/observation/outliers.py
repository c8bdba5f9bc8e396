"""What is odd about the measurements: floors and ceilings, and rows that look like slips."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.ensemble.data import Data
from seek_bo.ensemble.evidence import evaluate
from seek_bo.ensemble.search import Fitted
from seek_bo.observation.sites import sites

MAX_OUTLIERS = 3
# Fewer rows than this do not show what is usual.
ROWS_AN_OUTLIER = 12


def find_bounds(X: Tensor, y: Tensor) -> list[float]:
    """A floor and a ceiling, in the units of `y`: extremes at which many designs tie."""
    values, counts = np.unique(
        np.unique(torch.column_stack([X, y]).cpu().numpy(), axis=0)[:, -1], return_counts=True
    )
    bounds, inner = [-math.inf, math.inf], counts[1:-1]
    for end in (0, -1) if len(values) > 2 else ():
        if abs(values[end]) in (0, 1, 100):
            is_bound = counts[end] >= max(2, priors.NATURAL_TIES * counts.sum())
        else:
            # An outcome on a coarse scale ties everywhere.
            is_coarse = len(inner) < 0.8 * inner.sum()
            is_bound = counts[end] >= max(4, priors.OTHER_TIES * counts.sum()) and not is_coarse
        if is_bound and counts[end] > inner.max():
            bounds[end] = float(values[end])
    return bounds


def with_sites(data: Data, fitted: Fitted) -> Data:
    """Update the Gaussian sites for the rows on a floor or a ceiling."""
    at = evaluate(fitted.candidate, data)
    noise, residual = at.noise.view(-1) - data.extra_noise, at.residual[0] - data.shift
    shift, extra_noise = sites(at.K[0], noise, residual, data.side)
    return replace(data, shift=shift, extra_noise=extra_noise)


def suspects(data: Data, fitted: Fitted) -> Tensor:
    """A mask of the rows that might be slips. One that its nearest neighbour bears out is not."""
    size = fitted.loo_residuals.abs() * data.is_measured
    # A warp can hide a row that is far out.
    ordered, order = data.y.sort()
    for end, gap in [(0, ordered[1]), (-1, 1 - ordered[-2])]:
        if gap > 0.5:
            size[order[end]] = size.max() + priors.SUSPECT
    rows = size.topk(min(MAX_OUTLIERS, len(data) // ROWS_AN_OUTLIER)).indices
    rows = rows[size[rows] > priors.SUSPECT]
    is_suspect = torch.zeros_like(size, dtype=torch.bool).index_fill(0, rows, True)
    usual, deviation = data.y[~is_suspect].quantile(0.5), data.y[~is_suspect].std()
    nearest = data.distances(fitted.candidate.ones).fill_diagonal_(torch.inf).argmin(1)
    off, other = data.y - usual, data.y[nearest] - usual
    is_borne_out = other / off > 0.4
    return is_suspect & ~is_borne_out & ((off - other).abs() > priors.OUTLIER_SIZE * deviation)


def outlier_loss(y: Tensor) -> float:
    """The negative log probability of slips at `y`, on a scale where the other rows span 0 to 1."""
    return float((priors.OUTLIER_COST + (math.pi * (1 + (y - 0.5) ** 2)).log()).sum())
