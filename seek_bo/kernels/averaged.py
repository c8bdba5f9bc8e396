"""The default model's kernel: a weighted sum of SEEK members."""

import math

import torch
from torch import Tensor

from seek_bo.kernels.batching import BatchedKernel
from seek_bo.kernels.member import (
    AMPLITUDE,
    LENGTHSCALES,
    WEIGHT,
    Fields,
    covariance,
    fields,
    paired_covariance,
    regions_of,
)
from seek_bo.kernels.regions import region_size
from seek_bo.kernels.seek import SEEKKernel


class AveragedKernel(BatchedKernel):
    """Its state is set by `SEEKGP`'s fit, not by gradients, so it is held in buffers.

    Attributes:
        members: `batch x members x size`, each row laid out as in `seek_bo.kernels.member`.
        weights: `batch x members`. Unused members come last and weigh 0. After a fit, the last
            member in use stands for detail that the data cannot resolve.
        is_bump: `batch x members x regions`.
        lower: `batch x 1 x d`. With `extent`, the box that is mapped to the unit cube.
    """

    members: Tensor
    weights: Tensor
    is_bump: Tensor
    lower: Tensor
    extent: Tensor
    is_fitted: Tensor
    batched_buffers = ("members", "weights", "is_bump", "lower", "extent", "is_fitted")

    def __init__(self, dim: int, batch_shape: torch.Size, members: int, regions: int) -> None:
        super().__init__(ard_num_dims=dim, batch_shape=batch_shape)
        rows = torch.zeros(*batch_shape, members, LENGTHSCALES + dim + regions * region_size(dim))
        rows[..., WEIGHT] = 0.3
        rows[..., LENGTHSCALES : LENGTHSCALES + dim] = math.log(0.35 * math.sqrt(dim))
        self.register_buffer("members", rows)
        self.register_buffer("weights", torch.zeros(*batch_shape, members))
        self.weights[..., 0] = 1
        self.register_buffer(
            "is_bump", torch.zeros(*batch_shape, members, regions, dtype=torch.bool)
        )
        self.register_buffer("lower", torch.zeros(*batch_shape, 1, dim))
        self.register_buffer("extent", torch.ones(*batch_shape, 1, dim))
        self.register_buffer("is_fitted", torch.zeros(batch_shape, dtype=torch.bool))

    @property
    def dtype(self) -> torch.dtype:
        return self.members.dtype

    @property
    def device(self) -> torch.device:
        return self.members.device

    def _groups(self, x1: Tensor, x2: Tensor) -> list[slice]:
        """The members in use: together if their matrices are small, else one by one."""
        used = max(1, int(self.weights.count_nonzero(-1).max()))
        if x1.shape[:-1].numel() * x2.shape[-2] < 200_000:
            return [slice(used)]
        return [slice(index, index + 1) for index in range(used)]

    def _fields(self, x: Tensor, group: slice) -> Fields:
        # Double precision always: the exponent is a small difference of large terms.
        unit = ((x.double() - self.lower) / self.extent).clamp(-1e3, 1e3).unsqueeze(-3)
        return fields(unit, self.members[..., group, :].double(), self.is_bump[..., group, :])

    def _weigh(self, each: Tensor, group: slice) -> Tensor:
        return (self.weights[..., group, None, None] * each).sum(-3).to(self.dtype)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: object) -> Tensor:
        total = x1.new_zeros(())
        for group in self._groups(x1, x2):
            f1 = self._fields(x1, group)
            f2 = f1 if x2 is x1 else self._fields(x2, group)
            each = paired_covariance(f1, f2).unsqueeze(-1) if diag else covariance(f1, f2)
            total = total + self._weigh(each, group)
        return total[..., 0] if diag else total

    def blocks(self, x: Tensor, train: Tensor) -> tuple[Tensor, Tensor]:
        """`k(x, x)` and `k(x, train)`, with the functions evaluated once a point."""
        own = cross = x.new_zeros(())
        for group in self._groups(x, train):
            f = self._fields(x, group)
            own = own + self._weigh(covariance(f, f), group)
            cross = cross + self._weigh(covariance(f, self._fields(train, group)), group)
        return own, cross

    def member(self, index: int) -> SEEKKernel:
        """One member of an unbatched kernel, as a `SEEKKernel` on the unit cube."""
        dim, row = self.ard_num_dims, self.members[index]
        regions = regions_of(row, dim)
        kernel = SEEKKernel(dim, regions=max(1, len(regions)), priors=False).to(row)
        kernel.base_kernels[0].initialize(raw_lengthscale=row[LENGTHSCALES : LENGTHSCALES + dim])
        kernel.functions.make_constant()
        kernel.functions.initialize(log_levels=row[[WEIGHT, AMPLITUDE]])
        if len(regions):
            kernel.functions.initialize(regions=regions, is_bump=self.is_bump[index])
        return kernel
