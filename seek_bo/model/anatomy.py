"""One output's kernel, taken apart for an explanation."""

from collections.abc import Callable

import numpy as np
import torch
from gpytorch.kernels import Kernel
from linear_operator import to_dense
from torch import Tensor

from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.parts import NETWORK, is_shaping
from seek_bo.model.seek_kernel import SEEKKernel

STATIONARY = "stationary"


class Anatomy:
    """`inputs` takes points to the kernel's units, and `scale` its values to the outcome's."""

    def __init__(
        self, kernel: Kernel, inputs: Callable[[np.ndarray], Tensor], scale: float
    ) -> None:
        self.kernel, self.inputs, self.scale = kernel, inputs, scale

    @torch.no_grad()
    def paired(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return to_dense(self.kernel(self.inputs(a), self.inputs(b), diag=True)).numpy()

    def regional_weight(self) -> float:
        """The share of the kernel that may be nonstationary."""
        return 1.0

    def network_weights(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    @torch.no_grad()
    def parts(self, a: np.ndarray, b: np.ndarray) -> dict[str, np.ndarray]:
        """The weighted bases at pairs of points. The bias would dwarf them, and is left out."""
        seek = next((each for each in self.kernel.modules() if isinstance(each, SEEKKernel)), None)
        if seek is None:
            return {}
        columns = slice(None) if seek.active_dims is None else seek.active_dims
        terms = seek.weighted_bases(self.inputs(a)[:, columns], self.inputs(b)[:, columns], True)
        return {
            f"base {index + 1} ({name})": terms[index][:, 0].numpy()
            for index, name in enumerate(seek.base_names)
        }


class EnsembleAnatomy(Anatomy):
    """Its parts are its members, each with its draws."""

    kernel: EnsembleKernel

    def _kind(self, member: int) -> str:
        parts = self.kernel.parts_of(member)
        if NETWORK in parts:
            return "network"
        count = sum(map(is_shaping, parts))
        return {0: STATIONARY, 1: "1 region"}.get(count, f"{count} regions")

    def _members(self) -> dict[int, EnsembleKernel]:
        origin = self.kernel.origin
        used = origin[self.kernel.weights > 0].unique().long().tolist()
        return {index: self.kernel.reweighed(origin == index) for index in used}

    def regional_weight(self) -> float:
        weights = self.kernel.weights
        has_regions = [self._kind(index) != STATIONARY for index in range(len(weights))]
        return float(weights[has_regions].sum() / weights.sum())

    @torch.no_grad()
    def network_weights(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The weight `w(x)` that each network gives its base kernel."""
        weights = {}
        for index, member in self._members().items():
            if self._kind(index) == "network":
                (side,) = member.sides(self.inputs(points), member.groups())
                weights[f"member {index + 1}"] = side.features.weights[0].flatten().numpy()
        return weights

    @torch.no_grad()
    def parts(self, a: np.ndarray, b: np.ndarray) -> dict[str, np.ndarray]:
        parts = {}
        for index, member in self._members().items():
            value = member(self.inputs(a), self.inputs(b), diag=True).numpy()
            parts[f"member {index + 1} ({self._kind(index)})"] = self.scale**2 * value
        return parts
