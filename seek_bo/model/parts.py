"""The parts that a member can have. Their names are in stored states, so none may change."""

import math
from typing import Any, ClassVar

import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernel.distances import Matern52, matern52
from seek_bo.kernel.maps import perceptron
from seek_bo.model.coupling import Tasks
from seek_bo.model.part import ABSENT, Base, Part, Prior, Region, Theta
from seek_bo.model.points import Pairs, Points, inner


class GaussianBase(Base):
    """`exp(-|(x - x') / lengthscale|^2 / 2)`."""

    sizes: ClassVar = {"log_weight": 1, "log_lengthscale": None}

    def __call__(self, theta: Theta, pairs: Pairs) -> tuple[Tensor, Any]:
        weights = (-2 * theta["log_lengthscale"]).exp()
        value = (-0.5 * pairs.squared(weights)).clamp(min=-80).exp()
        return value, (weights, value)

    def pullback(self, theta: Theta, pairs: Pairs, saved: Any, grad: Tensor) -> Theta:
        weights, value = saved
        return {"log_lengthscale": pairs.squared_pullback(grad * value) * weights}


class Periodic(GaussianBase):
    """A Gaussian base times `cos(frequency . (x - x'))` (Wilson and Adams 2013)."""

    sizes: ClassVar = GaussianBase.sizes | {"frequency": None}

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


class Bump(Region):
    """`exp(-|slope * (x - centre)|^2 / 2)`."""

    def prior(self, points: Points, relevance: Tensor, centre: Tensor) -> dict[str, Prior]:
        loc, scale = priors.BUMP_SHARPNESS
        return super().prior(points, relevance, centre) | {
            "effects": Prior(0.0, relevance.new_tensor(priors.BUMP_EFFECTS)),
            "log_sharpness": Prior(loc - math.log(len(relevance) / 2) / 2, scale),
            "shape": Prior(relevance, priors.BUMP_SHAPE * relevance),
        }

    def __call__(self, theta: Theta, points: Points) -> tuple[Tensor, Any]:
        offset, sharpness, slope = self.stretched(theta, points)
        scaled = slope * offset
        value = (-0.5 * (scaled * scaled).sum(-1, keepdim=True)).clamp(min=-80).exp()
        return value, (offset, sharpness, slope, scaled, value)

    def pullback(self, theta: Theta, points: Points, saved: Any, grad: Tensor) -> Theta:
        offset, sharpness, slope, scaled, value = saved
        row = (grad * value).mT
        d_slope = -(row @ (scaled * offset))
        return {
            "log_sharpness": d_slope @ slope.mT,
            "centre": (row @ scaled) * slope,
            "shape": d_slope * sharpness,
        }


class Step(Region):
    """`sigmoid(slope . (x - centre)) - 1/2`."""

    def prior(self, points: Points, relevance: Tensor, centre: Tensor) -> dict[str, Prior]:
        return super().prior(points, relevance, centre) | {
            "effects": Prior(0.0, relevance.new_tensor(priors.STEP_EFFECTS)),
            "log_sharpness": Prior(*priors.STEP_SHARPNESS),
            "shape": Prior(0.0, relevance / math.sqrt(len(relevance))),
        }

    def __call__(self, theta: Theta, points: Points) -> tuple[Tensor, Any]:
        offset, sharpness, slope = self.stretched(theta, points)
        value = (offset @ slope.mT).sigmoid() - 0.5
        return value, (offset, sharpness, slope, value)

    def pullback(self, theta: Theta, points: Points, saved: Any, grad: Tensor) -> Theta:
        offset, sharpness, slope, value = saved
        row = (grad * (0.25 - value * value)).mT
        d_slope = row @ offset
        return {
            "log_sharpness": d_slope @ slope.mT,
            "centre": -row.sum(-1, keepdim=True) * slope,
            "shape": d_slope * sharpness,
        }


class _OnTheNoise(Region):
    def prior(self, points: Points, relevance: Tensor, centre: Tensor) -> dict[str, Prior]:
        # An input that does nothing to the outcome may still drive the noise.
        alike = super().prior(points, relevance.new_ones(len(relevance)), centre)
        return alike | {"effects": Prior(0.0, relevance.new_tensor(priors.NOISE_EFFECTS))}


class NoisySide(_OnTheNoise, Step):
    """Heteroskedastic noise: its logarithm follows a step, which is a ramp when it is soft."""


class NoiseBump(_OnTheNoise, Bump):
    """Likewise with a bump, for noise that grows on every side of a sweet spot."""


# Part of the stored format.
UNITS = 8
_INPUT_WEIGHTS = [f"unit{index}" for index in range(UNITS)]


class NetworkPart(Part):
    """One layer of tanh units on the inputs that are numbers. `effects` are the output weights."""

    sizes: ClassVar = {**dict.fromkeys(_INPUT_WEIGHTS), "offsets": UNITS, "effects": 3 * UNITS}

    def prior(self, relevance: Tensor) -> dict[str, Prior]:
        """`relevance` (`d`, mean square 1) favours inputs."""
        inputs, offsets, effects = priors.NETWORK
        own = {"offsets": Prior(0.0, offsets), "effects": Prior(0.0, effects)}
        return dict.fromkeys(_INPUT_WEIGHTS, Prior(0.0, inputs * relevance)) | own

    def __call__(self, theta: Theta, points: Points) -> tuple[Tensor, Any]:
        hidden = torch.cat([theta[name] for name in _INPUT_WEIGHTS], -2).mT
        output = theta["effects"].unflatten(-1, (UNITS, 3)).squeeze(-3)
        layers: list[tuple[Tensor, Tensor | float]] = [(hidden, theta["offsets"]), (output, 0.0)]
        return perceptron(points.numbers + 0.5, layers, "tanh"), None


# The code of a typical block, which has no effect. It stays far below any real code when the
# inputs are rescaled.
TYPICAL = -1e12


def is_real(codes: Tensor) -> Tensor:
    return codes > -1e4


class Blocks(Part):
    """`exp(log_weight)` is the variance between blocks.

    A fitted mean would take the average of a few blocks for known, so a constant is added too.
    """

    sizes: ClassVar = {"log_weight": 1}

    def __call__(self, theta: Theta, pairs: Pairs) -> tuple[Tensor, Any]:
        left, right = pairs.left.blocks, pairs.right.blocks
        assert left is not None and right is not None
        is_same = (left == right.mT) & is_real(left)
        return self.covariance(theta, is_same), is_same

    def covariance(self, theta: Theta, is_same: Tensor) -> Tensor:
        level = priors.BLOCK_LEVEL * (theta["log_weight"] > ABSENT)
        return theta["log_weight"].exp() * is_same + level

    def pullback(self, theta: Theta, pairs: Pairs, is_same: Tensor, grad: Tensor) -> Theta:
        total = (grad * is_same).sum((-2, -1), keepdim=True)
        return {"log_weight": total * theta["log_weight"].exp()}


MATERN = Matern("matern")
ROUGH = Rough("rough")
NETWORK = NetworkPart("network")
GAUSSIAN = GaussianBase("gaussian")
FIRST_BASES = {each.name: each for each in (MATERN, GAUSSIAN, ROUGH)}
ADDITIVE = Additive("additive")
PERIODIC = Periodic("periodic")
NOISY_SIDE = NoisySide("noisy_side")
NOISE_BUMP = NoiseBump("noise_bump")
UNEVEN_NOISE = (NOISY_SIDE, NOISE_BUMP)
BLOCKS = Blocks("blocks")


def bump(index: int) -> Bump:
    return Bump(f"bump{index}")


def step(index: int) -> Step:
    return Step(f"step{index}")


def for_tasks(count: int) -> Tasks:
    return Tasks("tasks", count)


def is_shaping(part: Part) -> bool:
    """Whether it is a region where the function itself changes character."""
    return type(part) in (Bump, Step)


def is_uncertain(part: Part) -> bool:
    """Whether its parameters are so hard to pin down that their mode would mislead."""
    return is_shaping(part) or isinstance(part, Tasks | Blocks)


def catalogue(regions: int) -> tuple[Part, ...]:
    slots = [kind(index) for index in range(regions) for kind in (bump, step)]
    return (MATERN, GAUSSIAN, ADDITIVE, PERIODIC, ROUGH, NETWORK, *UNEVEN_NOISE, *slots)
