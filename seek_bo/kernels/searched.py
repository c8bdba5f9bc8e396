"""The default's average as a covariance module for another model."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from seek_bo.kernels.averaged import AveragedKernel


class SearchedKernel(AveragedKernel):
    """It has no parameters, so that a host's fit cannot undo its structure or its widening.

    A host may scale its inputs, and Ax always does, without telling the kernel how. So the rows
    of the search are kept until the host first passes them, and the box then follows their image.
    """

    _rows: Tensor | None = None

    @classmethod
    def of(cls, average: AveragedKernel, X: Tensor, columns: Sequence[int]) -> "SearchedKernel":
        """`average`, which was fitted to `X`, along some of its inputs."""
        categories = [index for index, each in enumerate(columns) if each in average.categories]
        sizes = (average.weights.shape[-1], average.regions, categories)
        with torch.device(X.device):
            new = cls(len(columns), average.batch_shape, *sizes).to(average.weights)
        for name in new.batched_buffers:
            own, value = new.get_buffer(name), average.get_buffer(name)
            own.copy_(value if own.shape == value.shape else value[..., list(columns)])
        new._rows = new.points(X[..., list(columns)]).x[..., 0, :, :]
        return new

    @torch.no_grad()
    def _follow(self, x: Tensor, rows: Tensor) -> None:
        x = x.double().expand_as(rows)
        centred, own = (each - each.mean(-2, keepdim=True) for each in (x, rows))
        squares = own.square().sum(-2, keepdim=True)
        slope = (centred * own).sum(-2, keepdim=True) / squares
        slope = torch.where(squares > 1e-20, slope, self.extent)
        if (slope > 0).all() and ((centred / slope - own).abs() < 1e-4).all():
            self.extent.copy_(slope)
            self.lower.copy_((x - slope * rows).mean(-2, keepdim=True))
            self._rows = None

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: object) -> Tensor:
        rows = self._rows
        if rows is not None and x1.dim() <= rows.dim() and x1.shape == rows.shape[-x1.dim() :]:
            self._follow(x1, rows.to(x1.device))
        return super().forward(x1, x2, diag)

    def _load_from_state_dict(self, *args: Any) -> None:
        self._rows = None
        super()._load_from_state_dict(*args)
