"""The likelihood and outcome transform that the models use when given none."""

from typing import Any

import torch
from botorch.models.transforms import Standardize
from gpytorch.constraints import Positive
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import GaussianLikelihood, Likelihood
from linear_operator.operators import DiagLinearOperator
from torch import Tensor

from seek_bo.kernel.parameters import log_scale


class SearchedLikelihood(GaussianLikelihood):
    """Noise that the search sets, and that may differ from place to place.

    GPyTorch's `likelihood(model(X))` does not pass `X`, so the model's distribution brings the
    factors on the usual noise: see `with_noise_factors`.

    Attributes:
        row_factors: Those of the training rows, or None if the noise is even. As under
            `FixedNoiseGaussianLikelihood`, they serve any other values that are as many.
    """

    row_factors: Tensor | None = None

    def __init__(self, batch_shape: torch.Size) -> None:
        # The noise is never optimized, so it needs no floor.
        super().__init__(batch_shape=batch_shape, noise_constraint=Positive(torch.exp, torch.log))
        self.noise = 1e-3

    def marginal(self, function_dist: MultivariateNormal, *params: Any, **kwargs: Any) -> Any:
        factors = getattr(function_dist, "noise_factors", None)
        return super().marginal(function_dist, *params, factors=factors, **kwargs)

    def _shaped_noise_covar(
        self, base_shape: torch.Size, *params: Any, factors: Any = None, **kwargs: Any
    ) -> Any:
        usual = super()._shaped_noise_covar(base_shape, *params, **kwargs)
        if factors is None and self.row_factors is not None and "noise" not in kwargs:
            if base_shape[-1] != self.row_factors.shape[-1]:
                raise ValueError(
                    "The noise differs from place to place, and these values do not say where "
                    "they lie. Use likelihood(model(X)), or posterior(X, observation_noise=True)."
                )
            factors = self.row_factors
        if not isinstance(factors, Tensor) or "noise" in kwargs:
            return usual
        return DiagLinearOperator(usual.diagonal(dim1=-2, dim2=-1) * factors.to(usual.dtype))


def with_noise_factors(values: MultivariateNormal, factors: Tensor | float) -> MultivariateNormal:
    values.noise_factors = factors
    return values


def silent(mean: Tensor) -> MultivariateNormal:
    """Certain values, to which a likelihood adds its usual noise."""
    certain = MultivariateNormal(mean, DiagLinearOperator(torch.zeros_like(mean)))
    return with_noise_factors(certain, 1.0)


def make_likelihood(batch_shape: torch.Size, floor: float) -> GaussianLikelihood:
    likelihood = GaussianLikelihood(batch_shape=batch_shape, noise_constraint=log_scale(floor))
    likelihood.noise = 1e-3
    return likelihood


def is_set_by_search(likelihood: Likelihood) -> bool:
    return isinstance(likelihood, SearchedLikelihood) and likelihood.raw_noise.requires_grad


def make_standardize(Y: Tensor) -> Standardize | None:
    """BoTorch's default, except that outcomes far below 1e-8 are not taken for constant."""
    if not Y.shape[-2]:
        return None
    limits = torch.finfo(Y.dtype)
    rounding = 4 * limits.eps * float(Y.abs().amax(-2).min())
    return Standardize(
        Y.shape[-1], batch_shape=Y.shape[:-2], min_stdv=max(rounding, limits.tiny**0.4)
    )
