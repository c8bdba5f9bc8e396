"""The regions that a member can have. In each, `slope = sharpness * shape`."""

import math
from typing import Any

from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.ensemble.parts.part import Prior, Region, Theta
from seek_bo.kernel.inputs import Points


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


class NoisySide(Step):
    """Heteroskedastic noise: its logarithm follows a step, which is a ramp when it is soft."""

    def prior(self, points: Points, relevance: Tensor, centre: Tensor) -> dict[str, Prior]:
        # An input that does nothing to the outcome may still drive the noise.
        alike = super().prior(points, relevance.new_ones(len(relevance)), centre)
        return alike | {"effects": Prior(0.0, relevance.new_tensor(priors.NOISE_EFFECTS))}


class NoiseBump(Bump):
    """Likewise with a bump, for noise that grows on every side of a sweet spot."""

    def prior(self, points: Points, relevance: Tensor, centre: Tensor) -> dict[str, Prior]:
        alike = super().prior(points, relevance.new_ones(len(relevance)), centre)
        return alike | {"effects": Prior(0.0, relevance.new_tensor(priors.NOISE_EFFECTS))}
