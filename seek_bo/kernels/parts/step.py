"""A soft step: `sigmoid(slope . (x - centre)) - 1/2`, with `slope = sharpness * shape`."""

import math
from typing import Any

from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernels.parts.inputs import Points
from seek_bo.kernels.parts.part import Prior, Region, Theta


class Step(Region):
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
