"""Regions: the few hidden units from which the default weight, bias and amplitude are built.

A region is a *bump*, `exp(-|v * (x - centre)|^2 / 2)`, or a *step*,
`sigmoid(v . (x - centre)) - 1/2`, with `v = exp(sharpness) * shape`. Its parameters are one row,
`[on log weight, on log amplitude, on bias, sharpness, centre (d), shape (d)]`. Both kinds are
bounded, so the kernel is too, however far from the data.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from seek_bo.kernels.parameters import bounded_exp

EFFECTS = 3
SHARPNESS = 3
CENTRE = 4


def region_size(dim: int) -> int:
    return CENTRE + 2 * dim


class Activity(NamedTuple):
    value: Tensor  # batch x regions x n
    offset: Tensor  # batch x regions x n x d: x - centre
    slope: Tensor  # batch x regions x 1 x d: v


def activity(x: Tensor, regions: Tensor, is_bump: Tensor) -> Activity:
    """Evaluate `batch x regions x size` regions at `batch x n x d` points."""
    dim = (regions.shape[-1] - CENTRE) // 2
    rows = regions.unsqueeze(-2)
    offset = x.unsqueeze(-3) - rows[..., CENTRE : CENTRE + dim]
    slope = bounded_exp(rows[..., SHARPNESS:CENTRE]) * rows[..., CENTRE + dim :]
    scaled = slope * offset
    bump = (-0.5 * (scaled * scaled).sum(-1)).exp()
    step = scaled.sum(-1).sigmoid() - 0.5
    return Activity(torch.where(is_bump.unsqueeze(-1), bump, step), offset, slope)


def activity_jacobian(at: Activity, regions: Tensor, is_bump: Tensor) -> Tensor:
    """Derivatives of the value in sharpness, centre and shape: `batch x regions x n x (1 + 2d)`."""
    value, scaled = at.value.unsqueeze(-1), at.slope * at.offset
    d_scaled = torch.where(is_bump[..., None, None], -value * scaled, 0.25 - value.square())
    sharpness = regions[..., SHARPNESS, None, None].exp()
    d_sharpness = (d_scaled * scaled).sum(-1, keepdim=True)
    return torch.cat([d_sharpness, -d_scaled * at.slope, d_scaled * at.offset * sharpness], -1)


def region_prior(is_bump: bool, relevance: Tensor) -> tuple[Tensor, Tensor]:
    """Mean and deviation of a region's row. `relevance` (`d`, mean square 1) favours inputs."""
    dim, new = len(relevance), relevance.new_tensor
    if is_bump:
        loc = [new([0, 0, 0, 1.5 - math.log(dim / 2) / 2] + [0.5] * dim), relevance]
        scale = [new([1.0, 1.5, 1.0, 0.7] + [0.3] * dim), 0.4 * relevance]
    else:
        loc = [new([0, 0, 0, 2.0] + [0.5] * dim), 0 * relevance]
        scale = [new([1.5, 1.5, 1.0, 1.0] + [0.3] * dim), relevance / math.sqrt(dim)]
    return torch.cat(loc), torch.cat(scale)
