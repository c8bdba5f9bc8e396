"""Rows on a floor or a ceiling, which say only that the latent value lies beyond it.

Expectation propagation replaces each by a Gaussian measurement that has the same effect.
"""

import math

import torch
from torch import Tensor

MAX_SWEEPS = 40
DAMPING = 0.6


def sites(K: Tensor, noise: Tensor, residual: Tensor, side: Tensor) -> tuple[Tensor, Tensor]:
    """What to add to each row's value and to its noise. `side` is -1 on a floor, 1 on a ceiling."""
    is_censored = side != 0
    precision = 1 / (noise + 0.1 * residual.var(-1, keepdim=True) * is_censored)
    value, before = residual, None
    for _ in range(MAX_SWEEPS):
        inverse = torch.cholesky_inverse(torch.linalg.cholesky(K + (1 / precision).diag_embed()))
        own = inverse.diagonal(dim1=-2, dim2=-1)
        # What the other rows say of each.
        mean = value - (inverse @ value.unsqueeze(-1))[..., 0] / own
        variance = (1 / own - 1 / precision).clamp_min(0)
        deviation = (variance + noise).sqrt()
        if before is not None and ((mean - before).abs() < 0.02 * deviation).all():
            break
        before = mean
        z = (side * (mean - residual) / deviation).clamp(-30, 4)
        hazard = (-z.square() / 2 - torch.special.log_ndtr(z)).exp() / math.sqrt(2 * math.pi)
        new_precision = 1 / (deviation.square() / (hazard * (hazard + z)) - variance)
        new_value = residual + side * deviation * (z + 1 / (hazard + z))
        weighted = torch.lerp(precision * value, new_precision * new_value, DAMPING)
        precision = torch.where(is_censored, precision.lerp(new_precision, DAMPING), precision)
        value = torch.where(is_censored, weighted / precision, residual)
    return value - residual, (1 / precision - noise).clamp_min(0) * is_censored
