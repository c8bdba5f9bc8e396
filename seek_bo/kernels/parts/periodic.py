"""A wave whose phase and height may drift: a Gaussian base times `cos(frequency . (x - x'))`."""

from typing import Any, ClassVar

from torch import Tensor

from seek_bo.kernels.parts.gaussian import Gaussian
from seek_bo.kernels.parts.inputs import Pairs
from seek_bo.kernels.parts.part import Theta


class Periodic(Gaussian):
    sizes: ClassVar = Gaussian.sizes | {"frequency": None}

    def __call__(self, theta: Theta, pairs: Pairs) -> tuple[Tensor, Any]:
        a, b = (side.numbers @ theta["frequency"].mT for side in (pairs.left, pairs.right))
        return super().__call__(theta, pairs)[0] * (a - b.mT).cos(), None
