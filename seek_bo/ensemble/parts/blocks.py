"""A random effect for each day, plate or lot: one more covariance among the runs of a block."""

from typing import Any, ClassVar

from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.ensemble.parts.part import ABSENT, Part, Theta
from seek_bo.kernel.inputs import Pairs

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
