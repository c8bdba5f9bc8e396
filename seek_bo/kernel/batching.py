"""Indexing and expanding the batch dimensions that lead every parameter of a module."""

import math
from collections.abc import Callable
from copy import deepcopy
from typing import Any, Self, TypeVar

import torch
from gpytorch.kernels import Kernel
from torch import Tensor, nn
from torch.distributions import Distribution

M = TypeVar("M", bound=nn.Module)


def set_batch_shape(module: nn.Module, shape: torch.Size) -> None:
    for part in module.modules():
        for name in ("_batch_shape", "batch_shape"):
            if name in vars(part) and not isinstance(part, Distribution):
                vars(part)[name] = shape


def _rebatch(module: M, shape: torch.Size, select: Callable[[Tensor], Tensor]) -> M:
    """Copy `module`, keeping the batch entries that `select` picks from a grid of `shape`."""
    copy = deepcopy(module)
    entries = select(torch.arange(math.prod(shape)).view(shape))
    for part in copy.modules():
        buffers = [part.get_buffer(name) for name in getattr(part, "batched_buffers", ())]
        for tensor in (*part.parameters(recurse=False), *buffers):
            rows = tensor.data.reshape(math.prod(shape), *tensor.shape[len(shape) :])
            tensor.data = rows[entries.to(rows.device)].clone()
            tensor.grad = None
    set_batch_shape(copy, entries.shape)
    return copy


def index_batch(module: M, shape: torch.Size, index: Any) -> M:
    return _rebatch(module, shape, lambda grid: grid[index])


def expand_batch(module: M, shape: torch.Size, new_shape: torch.Size) -> M:
    return _rebatch(module, shape, lambda grid: grid.expand(new_shape))


class BatchedKernel(Kernel):
    """A kernel with nested modules, which GPyTorch's own indexing would miss.

    Buffers that lead with the batch shape are listed in a module's `batched_buffers`.
    """

    def __getattr__(self, name: str) -> Any:
        # An `AttributeError`, since Ax asks for this name to tell whether a kernel is scaled.
        if name == "base_kernel":
            raise AttributeError(
                f"{type(self).__name__} has no base_kernel. Write covar_module.lengthscale for "
                "covar_module.base_kernel.lengthscale."
            )
        return super().__getattr__(name)

    @property
    def batch_shape(self) -> torch.Size:
        return self._batch_shape

    @batch_shape.setter
    def batch_shape(self, shape: torch.Size) -> None:
        set_batch_shape(self, torch.Size(shape))

    def drop_nugget(self) -> None:
        """Take away any part for detail that the rows cannot resolve."""

    def __getitem__(self, index: Any) -> Self:
        return index_batch(self, self.batch_shape, index) if self.batch_shape else self

    def expand_batch(self, *sizes: Any) -> Self:
        shape = torch.Size(sizes if isinstance(sizes[0], int) else sizes[0])
        return self if shape == self.batch_shape else expand_batch(self, self.batch_shape, shape)

    def __call__(
        self, x1: Tensor, x2: Tensor | None = None, diag: bool = False, **params: Any
    ) -> Any:
        if params.get("last_dim_is_batch"):
            raise ValueError(f"last_dim_is_batch must be False for {type(self).__name__}.")
        if diag:
            x1, x2 = broadcast_inputs(self.batch_shape, x1, x1 if x2 is None else x2)
        return super().__call__(x1, x2, diag=diag, **params)


def broadcast_inputs(shape: torch.Size, *inputs: Tensor) -> list[Tensor]:
    """Give inputs the full batch shape, or GPyTorch takes two diagonals of two for a matrix."""
    matrices = [x.unsqueeze(-1) if x.dim() == 1 else x for x in inputs]
    full = torch.broadcast_shapes(shape, *(x.shape[:-2] for x in matrices))
    return [x.expand(*full, *x.shape[-2:]) for x in matrices]
