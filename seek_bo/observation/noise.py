"""The likelihood and outcome transform that the models use when given none."""

import torch
from botorch.models.transforms import Standardize
from gpytorch.constraints import Positive
from gpytorch.likelihoods import GaussianLikelihood, Likelihood
from torch import Tensor

from seek_bo.kernel.parameters import log_scale


def make_likelihood(batch_shape: torch.Size, floor: float) -> GaussianLikelihood:
    """A floor of 0 is for noise that is set, never optimized, and so needs no bounds at all."""
    constraint = log_scale(floor) if floor else Positive(torch.exp, torch.log)
    likelihood = GaussianLikelihood(batch_shape=batch_shape, noise_constraint=constraint)
    likelihood.noise = 1e-3
    likelihood._has_no_floor = not floor
    return likelihood


def is_set_by_search(likelihood: Likelihood) -> bool:
    return getattr(likelihood, "_has_no_floor", False) and likelihood.raw_noise.requires_grad


def make_standardize(Y: Tensor) -> Standardize | None:
    """BoTorch's default, except that outcomes far below 1e-8 are not taken for constant."""
    if not Y.shape[-2]:
        return None
    limits = torch.finfo(Y.dtype)
    rounding = 4 * limits.eps * float(Y.abs().amax(-2).min())
    return Standardize(
        Y.shape[-1], batch_shape=Y.shape[:-2], min_stdv=max(rounding, limits.tiny**0.4)
    )
