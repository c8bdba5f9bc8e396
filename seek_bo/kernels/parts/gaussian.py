"""The Gaussian base: `exp(-|(x - x') / lengthscale|^2 / 2)`. Its gradient is left to autograd."""

from typing import Any, ClassVar

from torch import Tensor

from seek_bo.kernels.parts.inputs import Pairs
from seek_bo.kernels.parts.part import Base, Theta


class Gaussian(Base):
    sizes: ClassVar = {"log_weight": 1, "log_lengthscale": None}

    def __call__(self, theta: Theta, pairs: Pairs) -> tuple[Tensor, Any]:
        squared = pairs.squared((-2 * theta["log_lengthscale"]).exp())
        return (-0.5 * squared).clamp(min=-80).exp(), None
