"""What a fitted kernel says about the function near each point."""

from copy import deepcopy
from typing import Any

import numpy as np
import torch
from botorch.models.transforms import Standardize
from gpytorch.kernels import Kernel
from linear_operator import to_dense
from torch import Tensor

from seek_bo.advice.inputs import Input
from seek_bo.advice.study import Lookup, Study
from seek_bo.kernel.batching import index_batch
from seek_bo.kernel.lengthscales import LONGEST
from seek_bo.kernel.seek import SEEKKernel
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.parts import NETWORK, is_shaping

STEP = 1e-3  # of an axis's span, for the curvature
STATIONARY = "stationary"


def _kind(kernel: EnsembleKernel, member: int) -> str:
    parts = kernel.parts_of(member)
    if NETWORK in parts:
        return "network"
    count = sum(map(is_shaping, parts))
    return {0: STATIONARY, 1: "1 region"}.get(count, f"{count} regions")


class LocalView:
    """Evaluates one output's kernel at positions along `axes`. The model is not changed."""

    def __init__(self, study: Study, axes: list[Input], encode: Lookup) -> None:
        model: Any = study.model
        output, scale, self.encode = study.output, study.scale or 1, encode
        kernel = getattr(getattr(model, "model", model), "covar_module", None)
        if not isinstance(kernel, Kernel) or model.batch_shape:
            raise ValueError(
                "model must be a Gaussian process with a covar_module and no batch shape."
            )
        if kernel.batch_shape:
            kernel = index_batch(kernel, kernel.batch_shape, output)
        self.kernel, self.axes, self.scale = deepcopy(kernel).double().cpu(), axes, scale
        self.widen = getattr(model, "_completed", lambda x: x)
        transform = getattr(model, "input_transform", None)
        self.transform = None if transform is None else deepcopy(transform).double().cpu().eval()
        outcome = getattr(model, "outcome_transform", None)
        for each in outcome.modules() if outcome is not None else ():
            if isinstance(each, Standardize):
                self.scale *= float(each.stdvs[0, output])
        if isinstance(self.kernel, SEEKKernel) and self.kernel.active_dims is None:
            self.kernel = self.kernel._searched or self.kernel
        if isinstance(self.kernel, EnsembleKernel):
            self.kernel = self.kernel.resolved()
        else:
            for each in list(self.kernel.modules()):
                if isinstance(each, EnsembleKernel):
                    each.weights = each.resolved().weights
                elif isinstance(each, SEEKKernel):
                    each.detail = None

    def _inputs(self, points: np.ndarray) -> Tensor:
        x = self.widen(torch.tensor(self.encode(points)))
        return x if self.transform is None else self.transform.preprocess_transform(x)

    @torch.no_grad()
    def _paired(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return to_dense(self.kernel(self._inputs(a), self._inputs(b), diag=True)).numpy()

    def amplitude(self, points: np.ndarray) -> np.ndarray:
        return self.scale * np.sqrt(self._paired(points, points))

    def covariance(self, points: np.ndarray, point: np.ndarray) -> np.ndarray:
        return self.scale**2 * self._paired(points, np.broadcast_to(point, points.shape))

    def _across(self, points: np.ndarray, index: int) -> np.ndarray:
        """The variances at both ends of a short step along an axis, and their covariance."""
        axis, pair = self.axes[index], np.stack([points, points])
        step = STEP * axis.extent
        # Kept inside the range, since a transform may flatten what lies beyond.
        pair[0, :, index] = np.clip(
            points[:, index] - step / 2, axis.knots[0], axis.knots[-1] - step
        )
        pair[1, :, index] = pair[0, :, index] + step
        a, b = pair
        return self._paired(np.concatenate([a, b, a]), np.concatenate([a, b, b])).reshape(3, -1)

    def lengthscale(self, points: np.ndarray, index: int) -> np.ndarray:
        """That of the Gaussian kernel whose correlation has the same curvature along the axis."""
        variance_a, variance_b, cross = self._across(points, index)
        step = STEP * self.axes[index].extent
        correlation = cross / np.sqrt(variance_a * variance_b)
        length = step / np.sqrt(-2 * np.log(np.clip(correlation, 1e-300, 1 - 1e-14)))
        return np.minimum(length, LONGEST * self.axes[index].extent)

    def lengthscale_label(self, index: int) -> str:
        return f"lengthscale along {self.axes[index].name}" + " (decades)" * self.axes[index].is_log

    def numeric(self) -> list[int]:
        return [index for index, axis in enumerate(self.axes) if not axis.choices]

    def pace(self, points: np.ndarray) -> np.ndarray:
        """How fast the function is expected to vary: its slope, with each input's span as 1."""
        if not self.numeric():
            return self.amplitude(points)
        squared = sum([1, 1, -2] @ self._across(points, i) for i in self.numeric())
        return self.scale * np.sqrt(np.maximum(squared, 1e-300)) / STEP

    def regional_weight(self) -> float:
        """The share of an average's weight that is nonstationary; 1 for any other kernel."""
        if not isinstance(self.kernel, EnsembleKernel):
            return 1.0
        weights = self.kernel.weights
        has_regions = [_kind(self.kernel, index) != STATIONARY for index in range(len(weights))]
        return float(weights[has_regions].sum() / weights.sum())

    @torch.no_grad()
    def parts(self, points: np.ndarray, others: np.ndarray) -> dict[str, np.ndarray]:
        """The kernel's summands at pairs of points: an average's members, or weighted bases."""
        a, b = self._inputs(points), self._inputs(np.broadcast_to(others, points.shape))
        if isinstance(average := self.kernel, EnsembleKernel):
            parts = {}
            for index in average.origin[average.weights > 0].unique().long().tolist():
                value = average.reweighed(average.origin == index)(a, b, diag=True)
                parts[f"member {index + 1} ({_kind(average, index)})"] = (
                    self.scale**2 * value.numpy()
                )
            return parts
        seek = next((each for each in self.kernel.modules() if isinstance(each, SEEKKernel)), None)
        if seek is None:
            return {}
        if seek.active_dims is not None:
            a, b = a[:, seek.active_dims], b[:, seek.active_dims]
        terms = seek._weighted_bases(a, b, diag=True)
        # The bias is left out: it acts as an amplitude, and would dwarf the rest.
        return {
            f"base {index + 1} ({name})": terms[index][:, 0].numpy()
            for index, name in enumerate(seek.base_names)
        }

    @torch.no_grad()
    def network_weights(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The weight `w(x)` that each of an average's networks gives its base kernel."""
        if not isinstance(average := self.kernel, EnsembleKernel):
            return {}
        used, weights = average.weights.nonzero()[:, 0].tolist(), {}
        for index in [each for each in used if _kind(average, each) == "network"]:
            alone = average.reweighed(average.origin == index)
            (side,) = alone.sides(self._inputs(points), alone.groups())
            weights[f"member {index + 1}"] = side.features.weights[0].flatten().numpy()
        return weights

    def shares(self, points: np.ndarray) -> dict[str, np.ndarray]:
        parts = self.parts(points, points)
        return {label: value / sum(parts.values()) for label, value in parts.items()}
