"""Rows that say only on which side of a level the latent value lies: floors, and failed runs.

Expectation propagation (Minka 2001) replaces each by a site, a Gaussian measurement that has the
same effect. See Rasmussen and Williams (2006), section 3.6.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

MAX_SWEEPS = 40
DAMPING = 0.6


class Sites(NamedTuple):
    """What to add to each row's value and to its noise."""

    shift: Tensor
    noise: Tensor


def propagate(
    K: Tensor, noise: Tensor, residual: Tensor, side: Tensor, luck: Tensor | None = None
) -> tuple[Sites, Tensor]:
    """The sites, and the log probability of all the rows.

    Args:
        K: The prior covariance.
        noise: Each row's variance.
        residual: Each row's value, or its level, less the prior mean.
        side: -1 for a row that lies below its level, 1 above it, and 0 for one that was measured.
        luck: The chance that a row is reported below its level, wherever it lies.
    """
    is_censored = side != 0
    spread = residual.var(-1, correction=int(K.shape[-1] > 1), keepdim=True)
    precision = 1 / (noise + torch.where(spread > 1e-20, 0.1 * spread, 1) * is_censored)
    luck = K.new_zeros(()) if luck is None else luck
    stray = (luck * (side < 0)).log()
    value = residual
    before = None
    for sweep in range(MAX_SWEEPS):
        cholesky = torch.linalg.cholesky(K + (1 / precision).diag_embed())
        inverse = torch.cholesky_inverse(cholesky)
        own = inverse.diagonal(dim1=-2, dim2=-1)
        alpha = (inverse @ value.unsqueeze(-1))[..., 0]
        # The cavity: what the other rows say of each.
        mean = value - alpha / own
        variance = (1 / own - 1 / precision).clamp_min(0)
        deviation = (variance + noise).sqrt()
        z = (side * (mean - residual) / deviation).clamp(-30, 4)
        log_z = torch.logaddexp(stray, (-luck).log1p() + torch.special.log_ndtr(z))
        is_settled = before is not None and ((mean - before).abs() < 0.02 * deviation).all()
        if is_settled or sweep + 1 == MAX_SWEEPS:
            break
        before = mean
        hazard = (1 - luck) * (-z.square() / 2 - log_z).exp() / math.sqrt(2 * math.pi)
        # A row that may be bad luck would widen its cavity, which a site cannot.
        curvature = (hazard * (hazard + z)).clamp(1e-4, 1 - 1e-9)
        new_precision = 1 / (deviation.square() / curvature - variance)
        new_value = residual + side * deviation * (z + hazard / curvature)
        weighted = torch.lerp(precision * value, new_precision * new_value, DAMPING)
        precision = torch.where(is_censored, precision.lerp(new_precision, DAMPING), precision)
        value = torch.where(is_censored, weighted / precision, residual)
    corrections = log_z + (alpha.square() / own - own.log()) / 2
    evidence = torch.where(is_censored, corrections, -math.log(2 * math.pi) / 2)
    evidence = evidence - value * alpha / 2 - cholesky.diagonal(dim1=-2, dim2=-1).log()
    sites = Sites(value - residual, (1 / precision - noise).clamp_min(0) * is_censored)
    return sites, evidence.sum(-1)
