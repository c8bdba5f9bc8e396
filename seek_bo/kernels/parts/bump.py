"""A bump: `exp(-|slope * (x - centre)|^2 / 2)`, with `slope = sharpness * shape`."""

import math
from typing import Any

from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernels.parts.inputs import Points
from seek_bo.kernels.parts.part import Prior, Region, Theta


class Bump(Region):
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
