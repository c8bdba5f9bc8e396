"""How an outcome follows from the latent Gaussian process: a warp, then a floor and a ceiling.

With both scaled so that the data span 0 to 1, the warp is `(exp(skew v) - 1) / (exp(skew) - 1)`.
Beyond the data it goes on in straight lines of limited slope.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors


def _nonzero(skew: Tensor) -> Tensor:
    return torch.where(skew.abs() < 1e-12, 1e-12, skew)


def straighten(u: Tensor, skew: Tensor) -> tuple[Tensor, Tensor]:
    """From a scaled outcome to `v`, and the slope of the warp there."""
    skew = _nonzero(skew)
    inside = u.clamp(0, 1)
    growth = skew.expm1()
    rise = inside * growth
    slope = (1 + rise) * (skew / growth)
    slope = torch.where(u == inside, slope, slope.clamp(max=priors.TAIL_SLOPE))
    return rise.log1p() / skew + (u - inside) / slope, slope


@cache
def _quadrature() -> np.ndarray:
    nodes, weights = np.polynomial.hermite_e.hermegauss(48)
    is_kept = abs(nodes) < 6
    return np.stack([nodes[is_kept], weights[is_kept] / weights[is_kept].sum()])


def normal_quadrature(like: Tensor, dims: int) -> tuple[Tensor, Tensor]:
    """Gauss-Hermite nodes and weights for a standard normal, to lead `dims` other dimensions."""
    nodes, weights = like.new_tensor(_quadrature()).view(2, -1, *[1] * dims)
    return nodes, weights


def not_gaussian(problem_and_remedy: str) -> ValueError:
    return ValueError(
        f"This SEEKGP's outcome is warped or bounded, and so is no Gaussian process. "
        f"{problem_and_remedy}, or fit the model without warp_outcome and outcome_bounds."
    )


class Leak(NamedTuple):
    """Inferred bounds give way below `lowest` and above `highest`, at `share` of the slope."""

    lowest: Tensor
    highest: Tensor
    share: Tensor


class Warp(NamedTuple):
    """Each field broadcasts against the values. The arithmetic is in double precision."""

    skew: Tensor
    low: Tensor
    span: Tensor
    latent_low: Tensor
    latent_span: Tensor
    floor: Tensor
    ceiling: Tensor
    leak: Leak | None = None

    @property
    def end_slopes(self) -> tuple[Tensor, Tensor]:
        """At the lowest row and the highest, over the average slope between them."""
        skew = _nonzero(self.skew)
        return skew / skew.expm1(), skew / skew.expm1() + skew

    def unbounded(self, latent: Tensor) -> Tensor:
        skew = _nonzero(self.skew)
        value = latent.double() - self.latent_low
        rate = skew / self.latent_span
        growth = skew.expm1()
        unit = self.span / self.latent_span
        below, above = (slope.clamp(max=priors.TAIL_SLOPE) * unit for slope in self.end_slopes)
        inside = value.clamp(torch.zeros_like(rate), self.latent_span)
        outcome = torch.addcmul(self.low, (rate * inside).expm1(), self.span / growth)
        return outcome.addcmul(value - inside, torch.where(value > 0, above, below))

    def __call__(self, latent: Tensor) -> Tensor:
        free = self.unbounded(latent)
        outcome = free.clamp(self.floor, self.ceiling)
        if (leak := self.leak) is not None:
            outcome = outcome.addcmul(free - free.clamp(leak.lowest, leak.highest), leak.share)
        return outcome.to(latent.dtype)

    def averaged(self, noise: Tensor) -> "Warp":
        """The mean over a latent noise of this variance. For an exponential that is a shift."""
        return self._replace(latent_low=self.latent_low - self.skew / self.latent_span * noise / 2)

    def leaking(
        self, chances: Tensor, mean: Tensor, variance: Tensor, censored: Tensor | float
    ) -> "Warp":
        """With at most these `chances` (`batch x 2`) of passing the floor and the ceiling.

        They fade near rows on the bounds, where much of the variance is that of `censored` rows.
        """
        variance = variance.clamp_min(1e-30)
        deviation, share = variance.sqrt(), (1 - censored / variance).clamp(1e-12, 1).sqrt()
        down, up = torch.special.ndtri(chances.double().clamp_min(1e-300)).split(1, -1)
        low, high = self.unbounded(torch.stack([mean + down * deviation, mean - up * deviation]))
        return self._replace(leak=Leak(low.minimum(self.floor), high.maximum(self.ceiling), share))

    def of_outputs(self, index: Any, shape: torch.Size) -> "Warp":
        leak = self.leak and Leak(*(each.expand(shape)[index] for each in self.leak))
        return Warp._make([*(each.expand(shape)[index] for each in self[:7]), leak])

    def invert(self, outcome: Tensor) -> tuple[Tensor, Tensor]:
        """The latent value, and the slope of the outcome in it."""
        v, slope = straighten((outcome.double() - self.low) / self.span, self.skew)
        return self.latent_low + self.latent_span * v, slope * self.span / self.latent_span

    def moments(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """The outcome's mean and variance, from the latent ones."""
        nodes, weights = normal_quadrature(mean.double(), mean.dim())
        values = self(mean + variance.clamp_min(1e-30).sqrt() * nodes)
        centre = (weights * values).sum(0)
        spread = (weights * (values - centre).square()).sum(0)
        # On a floor the variance would be 0, which no acquisition function can divide by.
        spread = spread + (1e-7 * self.span).square()
        return centre.clamp(self.floor, self.ceiling).to(mean.dtype), spread.to(mean.dtype)
