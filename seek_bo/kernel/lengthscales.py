"""A kernel's typical lengthscales, for callers that expect a stationary kernel's."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from seek_bo.kernel.batching import BatchedKernel

M = TypeVar("M", bound=torch.nn.Module)
PROBES, STEP = 9, 1e-3
# In widths of the box. Rows cannot tell longer ones apart, and a trust region whose sides follow
# the lengthscales would be a sliver in the inputs that matter.
LONGEST = 4.0


def without_nuggets(module: M) -> M:
    """A copy of a kernel, or of a model."""
    copy = deepcopy(module)
    for each in list(copy.modules()):
        if isinstance(each, BatchedKernel):
            each.drop_nugget()
    return copy


@torch.no_grad()
def typical_lengthscales(
    paired: Callable[[Tensor, Tensor], Tensor],
    lower: Tensor,
    extent: Tensor,
    categories: Sequence[int] = (),
) -> Tensor:
    """The median over a box of those of the Gaussian kernel that has the same curvature.

    `paired` gives covariances row by row. The box and the result are `batch x 1 x d`.
    """
    dim = lower.shape[-1]
    unit = torch.tensor(
        np.random.default_rng(0).uniform(0.1, 0.9, (PROBES, dim)), device=lower.device
    )
    x = lower + extent * unit
    variance, columns = paired(x, x), []
    for column in range(dim):
        step = extent[..., column] * (1.0 if column in categories else STEP)
        moved = x.clone()
        moved[..., column] += step
        correlation = paired(x, moved) / (variance * paired(moved, moved)).sqrt()
        length = (-2 * correlation.clamp(1e-300, 1).log()).abs().rsqrt().median(-1, True).values
        columns.append((step * length).clamp(max=LONGEST * extent[..., column]))
    return torch.stack(columns, -1).to(lower.dtype)
