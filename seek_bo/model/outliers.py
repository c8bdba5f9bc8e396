"""Rows that may be mistakes. The search keeps one out only if that raises the evidence."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.model.points import Pairs, Points

MAX_OUTLIERS = 3
# An outlier's noise variance, over the outcome's: so large that the row has no effect.
DISCOUNT = 1e8
# Fewer rows than this do not show what is usual.
ROWS_AN_OUTLIER = 12


def suspects(points: Points, y: Tensor, residuals: Tensor) -> Tensor:
    """A mask of the rows worth a fit without them, from `y` in 0 to 1 and leave-one-out errors."""
    size = residuals.abs()
    # A warp can hide a row that is far out.
    ordered, order = y.sort()
    for end, gap in [(0, ordered[1]), (-1, 1 - ordered[-2])]:
        if gap > 0.5:
            size[order[end]] = size.max() + priors.SUSPECT
    rows = size.topk(min(MAX_OUTLIERS, len(y) // ROWS_AN_OUTLIER)).indices
    is_suspect = torch.zeros_like(y, dtype=torch.bool)
    is_suspect[rows[size[rows] > priors.SUSPECT]] = True
    usual, deviation = y[~is_suspect].quantile(0.5), y[~is_suspect].std()
    for row in is_suspect.nonzero()[:, 0].tolist():
        is_suspect[row] = _is_contradicted(points, y - usual, row, deviation)
    return is_suspect


def _least_width(points: Points) -> float:
    """Of a peak that is more plausible than a mistake. Few runs hit one far under their spacing."""
    dim = points.x.shape[-1]
    squares = Pairs(points, points).squared(points.x.new_ones(1, 1, dim))[0]
    spacing = squares.fill_diagonal_(torch.inf).amin(1).median().clamp_min(0).sqrt()
    return max(priors.PEAK_WIDTH * math.sqrt(dim), priors.PEAK_SPACING * float(spacing))


def _is_contradicted(points: Points, excess: Tensor, row: int, deviation: Tensor) -> bool:
    """Whether the rows near this one leave no room for a peak there, of a plausible width.

    A peak of height `h` and width `w` has fallen to `h exp(-r^2 / 2 w^2)` at the distance `r`.
    """
    distances = points.offset(points.x[row]).norm(dim=1)
    distances[row] = torch.inf
    height, others = excess[row].abs(), excess * excess[row].sign()
    nearest = others[distances.argmin()]
    if nearest > 0.4 * height or height - nearest <= priors.OUTLIER_SIZE * deviation:
        return False
    falls = (height / others.maximum(deviation)).clamp_min(1).log()
    return bool((distances.square() < 2 * _least_width(points) ** 2 * falls).any())


def outlier_loss(y: Tensor) -> float:
    """Minus the log probability of outliers at `y`, where the other rows span 0 to 1."""
    return float((priors.OUTLIER_COST + (math.pi * (1 + (y - 0.5) ** 2)).log()).sum())


class Peaks(NamedTuple):
    """An outlier could be a narrow peak. Its surroundings stay uncertain until a run is there."""

    centres: Points  # batch x 1 x slots x d
    heights: Tensor  # batch x 1 x 1 x slots: a latent deviation, or 0
    weights: Tensor  # 1 x d: the inverse of the squared width

    @classmethod
    def around(cls, centres: Points, rows: Points, is_used: Tensor, height: Tensor) -> "Peaks":
        n, dim = rows.x.shape[-2:]
        numbers = max(1, dim - len(rows.categories))
        width = (priors.OUTLIER_VOLUME / n) ** (1 / numbers) / math.sqrt(2 * math.pi)
        weights = rows.x.new_full((1, dim), width**-2).masked_fill(rows.is_category, 100.0)
        is_alone = (Pairs(centres, rows).squared(weights) < 2**2).sum(-1) < 2
        return cls(centres, (height * (is_alone & is_used.unsqueeze(-2))).unsqueeze(-2), weights)

    def size(self, points: Points) -> Tensor:
        closeness = (-0.5 * Pairs(points, self.centres).squared(self.weights)).exp()
        return (self.heights * closeness).sum(-1, keepdim=True)[..., 0, :, :]

    def covariance(self, left: Points, right: Points) -> Tensor:
        # Rough within the width, or no point near the outlier could improve on it.
        rough = (-2 * Pairs(left, right).squared(self.weights)).exp()[..., 0, :, :]
        return self.size(left) * rough * self.size(right).mT
