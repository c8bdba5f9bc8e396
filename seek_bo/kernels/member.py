"""A member of the default model: a normalised SEEK kernel held as one flat vector.

The vector is `[log amplitude, log weight, log lengthscales (d), regions...]`. The kernel has one
Matern-5/2 base and the `exp` activation. `AveragedKernel.member` builds the equal `SEEKKernel`.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from seek_bo.kernels.distances import Matern52, squared_distance
from seek_bo.kernels.parameters import bounded_exp
from seek_bo.kernels.regions import Activity, activity, region_size

AMPLITUDE, WEIGHT, LENGTHSCALES = 0, 1, 2


class Fields(NamedTuple):
    """All that a member computes once a point."""

    scaled: Tensor  # batch x n x d: sqrt(5) (x - 1/2) / lengthscale
    weight: Tensor  # batch x n
    bias: Tensor  # batch x regions x n
    log_amplitude: Tensor  # batch x n
    activity: Activity

    @property
    def normaliser(self) -> Tensor:
        """`log a(x) - z(x, x) / 2`, as a column."""
        own = self.weight.square() + self.bias.square().sum(-2)
        return (self.log_amplitude - own / 2).unsqueeze(-1)


def regions_of(member: Tensor, dim: int) -> Tensor:
    rows = member[..., LENGTHSCALES + dim :]
    return rows.unflatten(-1, (rows.shape[-1] // region_size(dim), region_size(dim)))


def fields(x: Tensor, member: Tensor, is_bump: Tensor) -> Fields:
    dim = x.shape[-1]
    regions = regions_of(member, dim)
    hidden = activity(x, regions, is_bump)
    log_weight, log_amplitude = (regions[..., :2].mT @ hidden.value).unbind(-2)
    lengthscale = bounded_exp(member[..., None, LENGTHSCALES : LENGTHSCALES + dim])
    return Fields(
        (x - 0.5) * (math.sqrt(5) / lengthscale),
        bounded_exp(member[..., WEIGHT, None] + log_weight),
        regions[..., 2:3] * hidden.value,
        member[..., AMPLITUDE, None] + log_amplitude,
        hidden,
    )


def covariance(f1: Fields, f2: Fields) -> Tensor:
    base = Matern52.apply(squared_distance(f1.scaled, f2.scaled))
    rest = (f1.bias.mT @ f2.bias).add_(f1.normaliser).add_(f2.normaliser.mT)
    return torch.addcmul(rest, f1.weight.unsqueeze(-1) * f2.weight.unsqueeze(-2), base).exp_()


def paired_covariance(f1: Fields, f2: Fields) -> Tensor:
    """The diagonal of `covariance`."""
    base = Matern52.apply((f1.scaled - f2.scaled).square().sum(-1))
    z = f1.weight * f2.weight * base + (f1.bias * f2.bias).sum(-2)
    return (z + (f1.normaliser + f2.normaliser)[..., 0]).exp()
