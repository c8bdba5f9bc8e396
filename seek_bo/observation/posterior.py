"""The posterior of an outcome that is a warp of a Gaussian process."""

from functools import cached_property

import torch
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator.operators import (
    BlockDiagLinearOperator,
    DenseLinearOperator,
    DiagLinearOperator,
    KernelLinearOperator,
    LinearOperator,
)
from torch import Tensor

from seek_bo.observation.warp import Warp


def rescaled(covariance: LinearOperator, factors: Tensor) -> LinearOperator:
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


def matched(latent: MultivariateNormal, warp: Warp) -> MultivariateNormal:
    """A Gaussian with the outcome's means and variances, and the latent correlations."""
    covariance = latent.lazy_covariance_matrix
    own = (
        covariance.diagonal(dim1=-2, dim2=-1)
        .clamp_min(1e-14 * warp.latent_span.square())
        .to(latent.mean)
    )
    mean, variance = warp.moments(latent.mean, own)
    return MultivariateNormal(mean, rescaled(covariance, (variance / own).sqrt()))


def by_output(each: MultivariateNormal, has_outputs: bool) -> MultivariateNormal:
    """Turn the last batch dimension into independent outputs."""
    if not has_outputs:
        return each
    blocks = BlockDiagLinearOperator(each.lazy_covariance_matrix, block_dim=-3)
    return MultitaskMultivariateNormal(each.mean.mT, blocks, interleaved=False)


class WarpedPosterior(GPyTorchPosterior):
    """Samples, quantiles and densities follow the warp.

    `mean` and `variance` are the outcome's, and `distribution` is a Gaussian that has them.

    Args:
        latent: With a last batch dimension for the outputs, if there are several.
        warp: Broadcasts against `latent.mean`.
        has_outputs: Whether there are several.
    """

    def __init__(self, latent: MultivariateNormal, warp: Warp, has_outputs: bool) -> None:
        # Not BoTorch's constructor, which wants `distribution`: most callers only sample.
        self._each, self._warp, self._is_mt = latent, warp, has_outputs
        self._latent = GPyTorchPosterior(by_output(latent, has_outputs))

    @cached_property
    def distribution(self) -> MultivariateNormal:  # type: ignore[override]
        return by_output(matched(self._each, self._warp), self._is_mt)

    def __getattr__(self, name: str) -> object:
        if name.startswith("_") or name == "distribution":
            raise AttributeError(name)
        return getattr(self.distribution, name)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__

    def _warped(self, values: Tensor) -> Tensor:
        warp = self._warp
        return warp(values.mT).mT if self._is_mt else warp(values[..., 0]).unsqueeze(-1)

    @property
    def device(self) -> torch.device:
        return self._each.loc.device

    @property
    def dtype(self) -> torch.dtype:
        return self._each.loc.dtype

    @property
    def batch_shape(self) -> torch.Size:
        return self._latent.batch_shape

    @property
    def base_sample_shape(self) -> torch.Size:
        return self._latent.base_sample_shape

    def _extended_shape(self, sample_shape: torch.Size = torch.Size()) -> torch.Size:  # noqa: B008
        return self._latent._extended_shape(sample_shape)

    def rsample(self, sample_shape: torch.Size | None = None) -> Tensor:
        return self._warped(self._latent.rsample(sample_shape))

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        samples = self._latent.rsample_from_base_samples(sample_shape, base_samples)
        return self._warped(samples)

    def quantile(self, value: Tensor) -> Tensor:
        value = value if (self._warp.span > 0).all() else 1 - value
        return self._warped(self._latent.quantile(value))

    def density(self, value: Tensor) -> Tensor:
        """Between the floor and the ceiling, which hold the rest of the probability."""
        if value.numel() > 1:
            return torch.stack([self.density(each) for each in value])
        latent, slope = self._warp.invert(value)
        normal = torch.distributions.Normal(self._each.mean, self._each.stddev)
        is_inside = (self._warp.floor <= value) & (value <= self._warp.ceiling)
        density = (normal.log_prob(latent).exp() / slope.abs() * is_inside).to(self.dtype)
        return density.mT if self._is_mt else density.unsqueeze(-1)

    def scaled(self, weight: Tensor, offset: float) -> "WarpedPosterior":
        """That of `offset + weight * outcome`."""
        warp = self._warp
        ends = (offset + weight * warp.floor, offset + weight * warp.ceiling)
        moved = warp._replace(
            low=offset + weight * warp.low,
            span=weight * warp.span,
            floor=torch.minimum(*ends),
            ceiling=torch.maximum(*ends),
        )
        return WarpedPosterior(self._each, moved, self._is_mt)
