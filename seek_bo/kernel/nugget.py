"""Detail too fine for the rows to resolve, which a single fit would otherwise take for noise."""

import math
from typing import Any

import torch
from gpytorch import Module
from torch import Tensor, nn

from seek_bo import _priors as priors
from seek_bo.kernel.distances import Gaussian, squared_distance
from seek_bo.kernel.parameters import add_normal_prior

# The raw parameter is this much smaller than the log variance, as the stock optimizer needs.
SCALE = 20.0
# A raw value at which the variance is far below rounding error.
NONE = -3.0


class Nugget(Module):
    """A very short Gaussian kernel. Its prior is wider than that of BoTorch's noise, so it takes
    over what the rest cannot explain, unless replicates show that to be noise.
    """

    def __init__(self) -> None:
        super().__init__()
        loc, scale = (each / SCALE for each in priors.KERNEL_NUGGET)
        self.raw_variance = nn.Parameter(torch.full((1, 1), loc))
        self.restart_spread = scale
        add_normal_prior(self, "raw_variance", loc, scale)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool) -> Tensor:
        rate = 1 / (priors.KERNEL_NUGGET_LENGTH * math.sqrt(2 * x1.shape[-1]))
        a, b = (x1 - 0.5) * rate, (x2 - 0.5) * rate
        squared = (a - b).square().sum(-1, keepdim=True) if diag else squared_distance(a, b)
        return (SCALE * self.raw_variance).clamp(max=5).exp() * Gaussian.apply(squared)

    def absent_state(self, prefix: str) -> dict[str, Any]:
        none = torch.full_like(self.raw_variance, NONE)
        return self.state_dict(prefix=prefix) | {f"{prefix}raw_variance": none}
