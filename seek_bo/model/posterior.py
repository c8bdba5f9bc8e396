"""The posterior of an outcome that is a warp of a Gaussian process."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch
from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.posteriors import GPyTorchPosterior
from botorch.posteriors.gpytorch import scalarize_posterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator.operators import (
    BlockDiagLinearOperator,
    DenseLinearOperator,
    DiagLinearOperator,
    KernelLinearOperator,
    LinearOperator,
)
from torch import Tensor

from seek_bo.exceptions import GaussianWarning
from seek_bo.model.warp import Warp, normal_quadrature, not_gaussian

# From this skew on, the warp's slope is five times as steep at one end as at the other.
MISLEADING_SKEW = 1.5


def scaled_covariance(covariance: LinearOperator, factors: Tensor) -> LinearOperator:
    """The covariance of values that were multiplied by `factors`."""
    if isinstance(covariance, DenseLinearOperator):
        return DenseLinearOperator(
            factors.unsqueeze(-1) * covariance.tensor * factors.unsqueeze(-2)
        )
    if isinstance(covariance, KernelLinearOperator):
        # A product of operators would be evaluated whole, even for a few of its rows.
        def scaled(a: Tensor, b: Tensor) -> Tensor:
            return a[..., -1:] * covariance.covar_func(a[..., :-1], b[..., :-1]) * b[..., -1:].mT

        rows = torch.cat([covariance.x1, factors.expand(covariance.shape[:-1]).unsqueeze(-1)], -1)
        return KernelLinearOperator(rows, rows, scaled)
    diagonal = DiagLinearOperator(factors.expand(covariance.shape[:-1]))
    return diagonal @ covariance @ diagonal


def by_output(each: MultivariateNormal, has_outputs: bool) -> MultivariateNormal:
    """Turn the last batch dimension into independent outputs."""
    if not has_outputs:
        return each
    blocks = BlockDiagLinearOperator(each.lazy_covariance_matrix, block_dim=-3)
    return MultitaskMultivariateNormal(each.mean.mT, blocks, interleaved=False)


class _NoGaussian(MultivariateNormal):
    """BoTorch chooses a sampler by this type. Any other use of it raises."""

    def __init__(self) -> None:
        """It has no values."""

    def __repr__(self) -> str:
        return "not Gaussian"

    def __getattribute__(self, name: str) -> Any:
        if name.startswith("__"):
            return super().__getattribute__(name)
        raise not_gaussian(
            "ModelListGP, entropy search and other code that reads a posterior's `distribution` "
            "need one. Use seek_bo.SEEKModelList and an acquisition function that samples"
        )


class DerivedPosterior(GPyTorchPosterior):
    """A function of other posteriors' samples. BoTorch's normal samplers can draw from it.

    `mean` and `variance` are its own. Code that needs a Gaussian `distribution` raises.
    """

    def __init__(self, inner: GPyTorchPosterior, has_outputs: bool) -> None:
        # Not BoTorch's constructor, which wants `distribution`.
        self._inner, self._is_mt = inner, has_outputs

    @property
    def distribution(self) -> MultivariateNormal:  # type: ignore[override]
        return _NoGaussian()

    @cached_property
    def _moments(self) -> tuple[Tensor, Tensor]:
        raise NotImplementedError

    @property
    def mean(self) -> Tensor:
        return self._moments[0]

    @property
    def variance(self) -> Tensor:
        return self._moments[1]

    @property
    def stddev(self) -> Tensor:
        """In the shape that a Gaussian posterior gives it."""
        return self.variance.sqrt() if self._is_mt else self.variance[..., 0].sqrt()

    def __getattr__(self, name: str) -> object:
        is_own = name.startswith("_") or hasattr(type(self), name)
        if is_own or not hasattr(MultivariateNormal, name):
            raise AttributeError(name)
        return getattr(self.distribution, name)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__

    @property
    def device(self) -> torch.device:
        return self._inner.device

    @property
    def dtype(self) -> torch.dtype:
        return self._inner.dtype

    @property
    def batch_shape(self) -> torch.Size:
        return self._inner.batch_shape

    @property
    def batch_range(self) -> tuple[int, int]:
        return 0, len(self.batch_shape) - len(self.base_sample_shape)

    @property
    def base_sample_shape(self) -> torch.Size:
        return self._inner.base_sample_shape

    def _extended_shape(self, sample_shape: torch.Size = torch.Size()) -> torch.Size:  # noqa: B008
        return self._inner._extended_shape(sample_shape)

    def rsample(self, sample_shape: torch.Size | None = None) -> Tensor:
        shape = torch.Size([1] if sample_shape is None else sample_shape)
        normals = torch.randn(shape + self.base_sample_shape, device=self.device, dtype=self.dtype)
        return self.rsample_from_base_samples(shape, normals)


class WarpedPosterior(DerivedPosterior):
    """Samples, quantiles and densities follow the warp.

    Args:
        latent: With a last batch dimension for the outputs, if there are several.
        warp: Broadcasts against `latent.mean`.
        has_outputs: Whether there are several.
    """

    def __init__(self, latent: MultivariateNormal, warp: Warp, has_outputs: bool) -> None:
        super().__init__(GPyTorchPosterior(by_output(latent, has_outputs)), has_outputs)
        self._each, self._warp = latent, warp

    @cached_property
    def _latent_variance(self) -> Tensor:
        """Not GPyTorch's `variance`, whose lower limit ignores the outcome's scale."""
        variance = self._each.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1)
        return variance.clamp_min(1e-14 * self._warp.latent_span.square()).to(self.dtype)

    @cached_property
    def _moments(self) -> tuple[Tensor, Tensor]:
        mean, variance = self._warp.moments(self._each.mean, self._latent_variance)
        return self._columns(mean), self._columns(variance)

    @property
    def variance(self) -> Tensor:
        # Analytic acquisition functions score a batch of single points by their moments.
        is_scoring = self.batch_shape.numel() > 1 and self._each.event_shape == (1,)
        if is_scoring and self._warp.skew.abs().max() > MISLEADING_SKEW:
            warnings.warn(
                "The outcome is skewed, so its variance mostly measures one long tail. An analytic "
                "acquisition function takes that tail for promise: use one that samples, such as "
                "qLogNoisyExpectedImprovement, or leave warp_outcome out.",
                GaussianWarning,
                stacklevel=2,
            )
        return super().variance

    def _columns(self, values: Tensor) -> Tensor:
        return values.mT if self._is_mt else values.unsqueeze(-1)

    def _warped(self, values: Tensor) -> Tensor:
        return self._columns(self._warp(values.mT if self._is_mt else values[..., 0]))

    def rsample(self, sample_shape: torch.Size | None = None) -> Tensor:
        return self._warped(self._inner.rsample(sample_shape))

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        return self._warped(self._inner.rsample_from_base_samples(sample_shape, base_samples))

    def quantile(self, value: Tensor) -> Tensor:
        return self._warped(self._inner.quantile(value))

    def density(self, value: Tensor) -> Tensor:
        """Between the floor and the ceiling, which hold the rest of the probability."""
        if value.numel() > 1:
            return torch.stack([self.density(each) for each in value])
        latent, slope = self._warp.invert(value)
        normal = torch.distributions.Normal(self._each.mean, self._each.stddev)
        is_inside = (self._warp.floor <= value) & (value <= self._warp.ceiling)
        return self._columns((normal.log_prob(latent).exp() / slope * is_inside).to(self.dtype))


class NoisyPosterior(DerivedPosterior):
    """A warped outcome plus Gaussian noise of a stated variance, cut off at the declared bounds.

    `noise`, `low` and `high` broadcast against the latent mean.
    """

    _inner: WarpedPosterior

    def __init__(self, outcome: WarpedPosterior, noise: Tensor, low: Tensor, high: Tensor) -> None:
        super().__init__(outcome, outcome._is_mt)
        self._deviation, self._low, self._high = (
            outcome._columns(each.to(outcome.dtype))
            for each in (noise.clamp_min(1e-30).sqrt(), low, high)
        )

    @cached_property
    def _moments(self) -> tuple[Tensor, Tensor]:
        """By quadrature over the latent value and the noise, since the bounds cut off both."""
        outcome = self._inner
        nodes, weights = normal_quadrature(self._deviation, outcome.mean.dim())
        latent = outcome._columns(outcome._each.mean)
        latent = latent + nodes * outcome._columns(outcome._latent_variance.sqrt())
        noisy = outcome._warped(latent) + nodes[:, None] * self._deviation
        noisy = noisy.clamp(self._low, self._high)
        weights = weights[:, None] * weights
        mean = (weights * noisy).sum((0, 1))
        return mean, (weights * (noisy - mean).square()).sum((0, 1))

    @property
    def base_sample_shape(self) -> torch.Size:
        shape = list(self._inner.base_sample_shape)
        shape[len(self.batch_shape)] *= 2
        return torch.Size(shape)

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        first, second = base_samples.chunk(2, -1 - self._is_mt)
        outcome = self._inner.rsample_from_base_samples(sample_shape, first.contiguous())
        noisy = outcome + self._deviation * second.reshape(outcome.shape)
        return noisy.clamp(self._low, self._high)

    @cached_property
    def _mixture(self) -> torch.distributions.Normal:
        """The noise about equally likely values of the outcome."""
        shares = (torch.arange(400, device=self.device, dtype=self.dtype) + 0.5) / 400
        latent = self._inner._inner
        z = torch.special.ndtri(shares).view(-1, *[1] * latent.mean.dim())
        centres = self._inner._warped(latent.mean + z * latent.variance.sqrt())
        return torch.distributions.Normal(centres, self._deviation)

    def quantile(self, value: Tensor) -> Tensor:
        if value.numel() > 1:
            return torch.stack([self.quantile(each) for each in value])
        low, high = self._mixture.icdf(value)[[0, -1]]
        for _ in range(30):
            middle = (low + high) / 2
            is_below = self._mixture.cdf(middle).mean(0) < value
            low, high = middle.where(is_below, low), high.where(is_below, middle)
        return high.clamp(self._low, self._high)

    def density(self, value: Tensor) -> Tensor:
        if value.numel() > 1:
            return torch.stack([self.density(each) for each in value])
        is_inside = (self._low <= value) & (value <= self._high)
        return self._mixture.log_prob(value).exp().mean(0) * is_inside


class JoinedPosterior(DerivedPosterior):
    """Independent posteriors, with their outputs side by side."""

    def __init__(self, parts: Sequence[GPyTorchPosterior]) -> None:
        super().__init__(parts[0], True)
        self._parts = parts
        self._outputs = [part._extended_shape()[-1] for part in parts]

    @property
    def mean(self) -> Tensor:
        return torch.cat([part.mean for part in self._parts], -1)

    @property
    def variance(self) -> Tensor:
        return torch.cat([part.variance for part in self._parts], -1)

    @property
    def base_sample_shape(self) -> torch.Size:
        rows = max(part.base_sample_shape[len(self.batch_shape)] for part in self._parts)
        return torch.Size([*self.batch_shape, rows, sum(self._outputs)])

    def _extended_shape(self, sample_shape: torch.Size = torch.Size()) -> torch.Size:  # noqa: B008
        return torch.Size([*self._inner._extended_shape(sample_shape)[:-1], sum(self._outputs)])

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        samples = []
        for part, own in zip(self._parts, base_samples.split(self._outputs, -1), strict=True):
            own = own[..., : part.base_sample_shape[len(self.batch_shape)], :].squeeze(-1)
            samples.append(part.rsample_from_base_samples(sample_shape, own.contiguous()))
        return torch.cat(samples, -1)

    def quantile(self, value: Tensor) -> Tensor:
        return torch.cat([part.quantile(value) for part in self._parts], -1)

    def density(self, value: Tensor) -> Tensor:
        return torch.cat([part.density(value) for part in self._parts], -1)


class WeightedPosterior(DerivedPosterior):
    """That of `offset + outcomes @ weights`. BoTorch's own would be Gaussian."""

    def __init__(self, outcomes: DerivedPosterior, weights: Tensor, offset: float) -> None:
        super().__init__(outcomes, False)
        self._weights, self._offset = weights, offset

    @property
    def mean(self) -> Tensor:
        return self._summed(self._inner.mean)

    @property
    def variance(self) -> Tensor:
        return _variance_of_sum(self._inner, self._weights)

    def _extended_shape(self, sample_shape: torch.Size = torch.Size()) -> torch.Size:  # noqa: B008
        return torch.Size([*self._inner._extended_shape(sample_shape)[:-1], 1])

    def _summed(self, outcomes: Tensor) -> Tensor:
        return self._offset + outcomes @ self._weights.unsqueeze(-1)

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        return self._summed(self._inner.rsample_from_base_samples(sample_shape, base_samples))

    def quantile(self, value: Tensor) -> Tensor:
        self._check_one_term("quantile")
        return self._summed(self._inner.quantile(value if self._weights.sum() > 0 else 1 - value))

    def density(self, value: Tensor) -> Tensor:
        self._check_one_term("density")
        weight = self._weights.sum()
        each = self._inner.density((value - self._offset) / weight)
        return each[..., self._weights != 0] / weight.abs()

    def _check_one_term(self, name: str) -> None:
        if self._weights.count_nonzero() != 1:
            raise not_gaussian(f"A sum of several outcomes has no exact {name}. Use its samples")


def _variance_of_sum(posterior: GPyTorchPosterior, weights: Tensor) -> Tensor:
    """Only a Gaussian part, such as a `MultiTaskGP`'s, can have outputs that are correlated."""
    if isinstance(posterior, JoinedPosterior):
        shares = weights.split(posterior._outputs)
        return torch.stack(list(map(_variance_of_sum, posterior._parts, shares))).sum(0)
    if isinstance(posterior, DerivedPosterior):
        return posterior.variance @ weights.square().unsqueeze(-1)
    return scalarize_posterior(posterior, weights).variance


def transformed(posterior: Any, transform: PosteriorTransform | None, X: Tensor) -> Any:
    """Weighted sums, which are also how Ax minimises, keep the shape of the distribution."""
    if type(transform) is ScalarizedPosteriorTransform and isinstance(posterior, DerivedPosterior):
        weights = transform.get_buffer("weights")
        if weights.shape == posterior._extended_shape()[-1:]:
            return WeightedPosterior(posterior, weights, transform.offset)
    return posterior if transform is None else transform(posterior=posterior, X=X)
