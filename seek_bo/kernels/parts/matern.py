"""The Matern-5/2 base: `(1 + s + s^2 / 3) exp(-s)`, where `s^2 = 5 |(x - x') / lengthscale|^2`."""

from typing import Any, ClassVar

from torch import Tensor

from seek_bo.kernels.distances import Matern52, matern52
from seek_bo.kernels.parts.inputs import Pairs
from seek_bo.kernels.parts.part import Base, Theta


class Matern(Base):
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
