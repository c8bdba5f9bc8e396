"""What the default model is made of: base kernels and regions, each with named parameters."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.model.points import Points

# Parameters by name, each `batch x 1 x size`.
Theta = dict[str, Tensor]
# The log weight of a base kernel that a member does not have.
ABSENT = -40.0


class Prior(NamedTuple):
    """Independent normals, plus one that all entries share, plus another parameter's deviation."""

    loc: float | Tensor
    scale: float | Tensor
    shared: float = 0.0
    follows: str | None = None


@dataclass(frozen=True)
class Part:
    """Subclasses list their parameters and define `__call__`. `pullback` is optional."""

    name: str
    # Each parameter's size, where None is one for each input.
    sizes: ClassVar[dict[str, int | None]]

    def __call__(self, theta: Theta, inputs: Any) -> tuple[Tensor, Any]:
        """The part's value, and whatever `pullback` should be given."""
        raise NotImplementedError

    def pullback(self, theta: Theta, inputs: Any, saved: Any, grad: Tensor) -> Theta:
        """The gradient in each parameter that `__call__` reads, from that in its value.

        `grad` may have a larger batch than `theta`.
        """
        with torch.inference_mode(False), torch.enable_grad():
            leaves = {k: v.expand(len(grad), -1, -1).clone() for k, v in theta.items()}
            value, _ = self({k: v.requires_grad_() for k, v in leaves.items()}, inputs)
            grads = torch.autograd.grad(
                value, list(leaves.values()), grad.clone(), allow_unused=True
            )
        return {k: g for k, g in zip(leaves, grads, strict=True) if g is not None}

    def absent(self, dim: int) -> dict[str, Tensor]:
        """Values with which the part has no effect."""
        return {
            name: torch.full((size or dim,), ABSENT * (name == "log_weight"), dtype=torch.float64)
            for name, size in self.sizes.items()
        }


class Base(Part):
    """A base kernel `c`. It maps `Pairs` to correlations. The member applies its `log_weight`."""

    def prior(self, start: Theta) -> dict[str, Prior]:
        """For a base that is added to a member, with parameters that begin at `start`."""
        own = {name: Prior(0.0, 1.0) for name in self.sizes}
        return own | {"log_weight": Prior(*priors.EXTRA_LOG_WEIGHT)}


class Region(Part):
    """A bounded function of `Points`, `batch x n x 1`, from which `w`, `b` and `a` are built.

    Its `effects` multiply it into the log weights, the log amplitude, the log noise and the bias.
    """

    sizes: ClassVar = {"effects": 4, "log_sharpness": 1, "centre": None, "shape": None}

    def prior(self, points: Points, relevance: Tensor, centre: Tensor) -> dict[str, Prior]:
        """`relevance` (`d`, mean square 1) favours inputs. Categories keep `centre`'s levels."""
        loc, scale = priors.CENTRE
        fixed = points.is_category
        return {"centre": Prior(torch.where(fixed, centre, loc), scale * ~fixed)}

    @staticmethod
    def stretched(theta: Theta, points: Points) -> tuple[Tensor, Tensor, Tensor]:
        """The offset from the centre, the sharpness, and the slope along each input."""
        sharpness = theta["log_sharpness"].clamp(max=12).exp()
        return points.offset(theta["centre"]), sharpness, sharpness * theta["shape"]
