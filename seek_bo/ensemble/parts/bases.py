"""The base kernels that a member can have."""

import math
from typing import Any, ClassVar

import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.ensemble.parts.part import Base, Prior, Theta
from seek_bo.kernel.distances import Matern52, matern52
from seek_bo.kernel.inputs import Pairs, Points, inner


class Gaussian(Base):
    """`exp(-|(x - x') / lengthscale|^2 / 2)`."""

    sizes: ClassVar = {"log_weight": 1, "log_lengthscale": None}

    def __call__(self, theta: Theta, pairs: Pairs) -> tuple[Tensor, Any]:
        weights = (-2 * theta["log_lengthscale"]).exp()
        value = (-0.5 * pairs.squared(weights)).clamp(min=-80).exp()
        return value, (weights, value)

    def pullback(self, theta: Theta, pairs: Pairs, saved: Any, grad: Tensor) -> Theta:
        weights, value = saved
        return {"log_lengthscale": pairs.squared_pullback(grad * value) * weights}


class Periodic(Gaussian):
    """A Gaussian base times `cos(frequency . (x - x'))` (Wilson and Adams 2013)."""

    sizes: ClassVar = Gaussian.sizes | {"frequency": None}

    def prior(self, start: Theta) -> dict[str, Prior]:
        frequency = start["frequency"]
        return super().prior(start) | {
            "log_lengthscale": Prior(*priors.WAVE_LENGTH),
            "frequency": Prior(frequency, priors.WAVE_FREQUENCY * (frequency != 0)),
        }

    def __call__(self, theta: Theta, pairs: Pairs) -> tuple[Tensor, Any]:
        a, b = (side.numbers @ theta["frequency"].mT for side in (pairs.left, pairs.right))
        return super().__call__(theta, pairs)[0] * (a - b.mT).cos(), None

    def pullback(self, theta: Theta, pairs: Pairs, saved: Any, grad: Tensor) -> Theta:
        """By autograd."""
        return Base.pullback(self, theta, pairs, saved, grad)


class Matern(Base):
    """Matern-5/2: `(1 + s + s^2 / 3) exp(-s)`, where `s^2 = 5 |(x - x') / lengthscale|^2`."""

    sizes: ClassVar = {"log_weight": 1, "log_lengthscale": None}

    def __call__(self, theta: Theta, pairs: Pairs) -> tuple[Tensor, Any]:
        weights = (-2 * theta["log_lengthscale"]).exp() * 5
        squared = pairs.squared(weights)
        if squared.requires_grad:
            return Matern52.apply(squared), None
        value, slope = matern52(squared)
        return value, (weights, slope)

    def pullback(self, theta: Theta, pairs: Pairs, saved: Any, grad: Tensor) -> Theta:
        weights, slope = saved
        return {"log_lengthscale": pairs.squared_pullback(grad * slope) * weights / 3}


class Rough(Base):
    """Matern-1/2, `exp(-r)`, with its tip rounded so that it has a curvature and a gradient."""

    sizes: ClassVar = {"log_weight": 1, "log_lengthscale": None}
    # In lengthscales. This is part of the stored format.
    TIP: ClassVar = 0.005

    def __call__(self, theta: Theta, pairs: Pairs) -> tuple[Tensor, Any]:
        weights = (-2 * theta["log_lengthscale"]).exp()
        r = (pairs.squared(weights).clamp(0, 1e3) + self.TIP**2).sqrt()
        value = (self.TIP - r).exp()
        return value, (weights, value, r)

    def pullback(self, theta: Theta, pairs: Pairs, saved: Any, grad: Tensor) -> Theta:
        weights, value, r = saved
        return {"log_lengthscale": pairs.squared_pullback(grad * value / r) * weights}


# In half-waves across the box. The powers fall as a Matern-3/2 kernel's of lengthscale 0.4 do.
_FREQUENCIES = (0.6, 1.5, 2.5, 3.7, 5.2)
_POWERS = (0.67, 0.21, 0.075, 0.03, 0.015)


def _waves(points: Points) -> Tensor:
    """`batch x n x d x waves`."""
    if "waves" not in points.memo:
        phase = points.numbers.unsqueeze(-1) * (math.pi * points.x.new_tensor(_FREQUENCIES))
        heights = points.x.new_tensor(2 * _POWERS).sqrt()
        points.memo["waves"] = torch.cat([phase.cos(), phase.sin()], -1) * heights
    return points.memo["waves"]


class Additive(Base):
    """The sum over inputs of `share_j c(x_j, x_j')`, with shares that sum to 1.

    For a category `c` is 1 on equal levels. For a number it is a short cosine series, so that the
    whole sum is one matrix product.
    """

    sizes: ClassVar = {"log_weight": 1, "log_share": None}

    def __call__(self, theta: Theta, pairs: Pairs) -> tuple[Tensor, Any]:
        shares = theta["log_share"].softmax(-1)
        left = (_waves(pairs.left) * shares.unsqueeze(-1)).flatten(-2)
        value = inner(left, _waves(pairs.right).flatten(-2))
        return value - pairs.mismatches(shares) if pairs.left.categories else value, shares

    def pullback(self, theta: Theta, pairs: Pairs, shares: Tensor, grad: Tensor) -> Theta:
        waves = _waves(pairs.left)
        each = ((grad @ waves.flatten(-2)) * waves.flatten(-2)).sum(-2, keepdim=True)
        d_shares = -pairs.mismatches_pullback(grad, -each.unflatten(-1, waves.shape[-2:]).sum(-1))
        d_logs = d_shares * shares
        return {"log_share": d_logs - shares * d_logs.sum(-1, keepdim=True)}
