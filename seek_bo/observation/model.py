"""What a fit decided about the measurements, and what that makes of each row."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from seek_bo import _priors as priors
from seek_bo.kernel.inputs import Pairs, Points
from seek_bo.observation.outliers import MAX_OUTLIERS
from seek_bo.observation.warp import Warp

NO_WARP = (0.0, 0.0, 1.0, 0.0, 1.0)


class Observation(nn.Module):
    """None of its state depends on the number of rows.

    Attributes:
        warp: `batch x 5`, the first fields of a `Warp`, in the units of `train_targets`.
        bounds: `batch x 2`, the floor and the ceiling. They are in the outcome's own units, so
            that a prediction can equal them exactly.
        slips: `batch x slots x (d + 1)`, the inputs and the target of each row that is discounted.
        is_slip: `batch x slots`, which slots are in use.
    """

    warp: Tensor
    bounds: Tensor
    slips: Tensor
    is_slip: Tensor
    batched_buffers = ("warp", "bounds", "slips", "is_slip")

    def __init__(self, dim: int, shape: torch.Size) -> None:
        super().__init__()
        self.register_buffer("warp", torch.tensor(NO_WARP).repeat(*shape, 1))
        self.register_buffer("bounds", torch.tensor([-math.inf, math.inf]).repeat(*shape, 1))
        self.register_buffer("slips", torch.zeros(*shape, MAX_OUTLIERS, dim + 1))
        self.register_buffer("is_slip", torch.zeros(*shape, MAX_OUTLIERS, dtype=torch.bool))

    @property
    def is_gaussian(self) -> bool:
        return not (self.warp[..., 0].any() or self.bounds.isfinite().any())

    def to_targets(self, centre: Tensor, scale: Tensor) -> Warp:
        """The outcome is `centre + scale * target`. Fields are `batch x 1`."""
        bounds = (self.bounds.double() - centre) / scale
        return Warp(*self.warp.double().split(1, -1), *bounds.split(1, -1))

    def matches(self, X: Tensor, y: Tensor) -> Tensor:
        """`batch x slots x n`: the rows that are the slips."""
        close: dict[str, Any] = {"rtol": 1e-5, "atol": 1e-8}
        same_place = torch.isclose(X.unsqueeze(-3), self.slips[..., None, :-1], **close).all(-1)
        same_value = torch.isclose(y.unsqueeze(-2), self.slips[..., -1:], **close)
        return same_place & same_value & self.is_slip.unsqueeze(-1)


class Doubt(NamedTuple):
    """A slip could be a narrow peak. Its surroundings stay uncertain until a run lands there."""

    centres: Points  # batch x 1 x slots x d
    heights: Tensor  # batch x 1 x 1 x slots: a latent deviation, or 0
    weights: Tensor  # 1 x d: the inverse of the squared width

    @classmethod
    def around(cls, centres: Points, rows: Points, is_used: Tensor, height: Tensor) -> "Doubt":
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
        # Rough within the width, or no point near the slip could improve on it.
        rough = (-2 * Pairs(left, right).squared(self.weights)).exp()[..., 0, :, :]
        return self.size(left) * rough * self.size(right).mT
