"""What is known and what was inferred about the measurements, as one module."""

from typing import Any

import torch
from torch import Tensor, nn

from seek_bo.model.bounds import UNBOUNDED
from seek_bo.model.outliers import MAX_OUTLIERS
from seek_bo.model.warp import Warp

NO_WARP = (0.0, 0.0, 1.0, 0.0, 1.0)


class Observation(nn.Module):
    """None of its state depends on the number of rows.

    Attributes:
        warp: `batch x 5`, the first fields of a `Warp`, in the units of `train_targets`.
        noise: `batch x 1`, the usual latent noise, over which a true value averages the warp.
        bounds: `batch x 2`, the floor and the ceiling. They are in the outcome's own units, so
            that a prediction can equal them exactly.
        leaks: `batch x 2`, the chance left to a value beyond each: 0 for one that was declared.
        declared: `batch x 2`, the bounds that the user gave. They outlast any state.
        slips: `batch x slots x (d + 1)`, the inputs and the target of each outlier.
        is_slip: `batch x slots`, which slots are in use.
    """

    warp: Tensor
    noise: Tensor
    bounds: Tensor
    leaks: Tensor
    declared: Tensor
    slips: Tensor
    is_slip: Tensor
    batched_buffers = ("warp", "noise", "bounds", "leaks", "declared", "slips", "is_slip")

    def __init__(self, dim: int, shape: torch.Size, declared: Tensor | None = None) -> None:
        super().__init__()
        declared = (torch.tensor(UNBOUNDED) if declared is None else declared).expand(*shape, 2)
        self.register_buffer("warp", torch.tensor(NO_WARP).repeat(*shape, 1))
        self.register_buffer("noise", torch.zeros(*shape, 1))
        self.register_buffer("bounds", declared.clone())
        self.register_buffer("leaks", torch.zeros(*shape, 2))
        self.register_buffer("declared", declared.clone(), persistent=False)
        self.register_buffer("slips", torch.zeros(*shape, MAX_OUTLIERS, dim + 1))
        self.register_buffer("is_slip", torch.zeros(*shape, MAX_OUTLIERS, dtype=torch.bool))

    def blank(self) -> "Observation":
        """As it is before a fit."""
        return Observation(self.slips.shape[-1] - 1, self.warp.shape[:-1], self.declared).to(
            self.warp
        )

    @property
    def is_gaussian(self) -> bool:
        return not (self.warp[..., 0].any() or self.bounds.isfinite().any())

    @property
    def is_inferred(self) -> bool:
        """Whether it has a warp or a bound that the user did not declare."""
        return bool(self.warp[..., 0].any() or (self.bounds != self.declared).any())

    def infer_bounds(self, index: tuple[int, ...], found: list[tuple[int, float, float]]) -> None:
        """Take the ends, values and leaks of `found`, where there is no bound yet."""
        for end, value, leak in found:
            if not self.bounds[index][end].isfinite():
                self.bounds[index][end], self.leaks[index][end] = value, leak

    def discount(self, index: tuple[int, ...], X: Tensor, y: Tensor) -> None:
        self.slips[index][: len(y)] = torch.column_stack([X, y])
        self.is_slip[index][: len(y)] = True

    def to_targets(self, centre: Tensor, scale: Tensor) -> Warp:
        """The outcome is `centre + scale * target`. Fields are `batch x 1`."""
        bounds = (self.bounds.double() - centre) / scale
        return Warp._make([*self.warp.double().split(1, -1), *bounds.split(1, -1), None])

    def matches(self, X: Tensor, y: Tensor) -> Tensor:
        """`batch x slots x n`: the rows that are the outliers."""
        close: dict[str, Any] = {"rtol": 1e-5, "atol": 1e-8}
        same_place = torch.isclose(X.unsqueeze(-3), self.slips[..., None, :-1], **close).all(-1)
        same_value = torch.isclose(y.unsqueeze(-2), self.slips[..., -1:], **close)
        return same_place & same_value & self.is_slip.unsqueeze(-1)

    def _load_from_state_dict(self, *args: Any) -> None:
        super()._load_from_state_dict(*args)
        is_declared = self.declared.isfinite()
        self.bounds[is_declared], self.leaks[is_declared] = self.declared[is_declared], 0
