"""Seeded samples and moments of any BoTorch posterior."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from botorch.posteriors import Posterior
from botorch.posteriors.fully_bayesian import GaussianMixturePosterior
from botorch.sampling import IIDNormalSampler, SobolQMCNormalSampler
from botorch.sampling.get_sampler import get_sampler
from linear_operator import settings
from linear_operator.utils.warnings import NumericalWarning
from torch import Tensor

from seek_bo import _private
from seek_bo.exceptions import GaussianWarning


@contextmanager
def _jitter_for(posterior: Posterior) -> Iterator[None]:
    """GPyTorch's jitter is absolute: it would swamp a tiny outcome, and be lost on a huge one."""
    while inner := vars(posterior).get("_inner", _private.wrapped_posterior(posterior)):
        posterior = inner
    covariance = getattr(vars(posterior).get("distribution"), "lazy_covariance_matrix", None)
    largest = 0 if covariance is None else covariance.diagonal(dim1=-2, dim2=-1).max()
    size = abs(float(largest)) or 1.0
    with (
        settings.cholesky_jitter(1e-6 * size, 1e-9 * size),
        settings.cholesky_max_tries(12),
        warnings.catch_warnings(action="ignore", category=NumericalWarning),
    ):
        yield


def sampled(posterior: Posterior, count: int, seed: int) -> Tensor:
    """`count x batch x q x m`, from the same normals in each batch entry."""
    sampler = get_sampler(posterior, torch.Size([count]), seed=seed)  # type: ignore[arg-type]
    if isinstance(sampler, SobolQMCNormalSampler) and posterior._extended_shape()[-2] > 2:
        sampler = IIDNormalSampler(torch.Size([count]), seed=seed)
    with _jitter_for(posterior):
        drawn = sampler(posterior)
    if drawn.isnan().any():  # at a row without noise, rounding can leave a variance below 0
        drawn = drawn.where(~drawn.isnan(), posterior.mean)  # type: ignore[attr-defined]
    # Sobol sequences of different seeds rise and fall together, unless they are shuffled.
    order = torch.as_tensor(np.random.default_rng(seed).permutation(count))
    if isinstance(posterior, GaussianMixturePosterior):
        return drawn.movedim(-3, 1)[order, torch.arange(count) % drawn.shape[-3]]
    return drawn[order]


def moment(posterior: Posterior, name: str) -> Tensor:
    """The `mean` or the `variance`, of the whole mixture if it is one."""
    is_mixture = isinstance(posterior, GaussianMixturePosterior)
    # That warning is for acquisition functions, which would choose a run by a skewed variance.
    with warnings.catch_warnings(action="ignore", category=GaussianWarning):
        return getattr(posterior, f"mixture_{name}" if is_mixture else name)
