"""What a fitted kernel says about the function near each point."""

import numpy as np

from seek_bo.advice.inputs import Input
from seek_bo.advice.study import Lookup, Study
from seek_bo.kernel.lengthscales import LONGEST

STEP = 1e-3  # of an axis's span, for the curvature


class LocalView:
    """Evaluates one output's kernel at positions along `axes`. The model is not changed."""

    def __init__(self, study: Study, axes: list[Input], encode: Lookup) -> None:
        self.axes = axes
        self.anatomy = study.view.anatomy(encode, study.scale or 1)
        self.scale = self.anatomy.scale

    def amplitude(self, points: np.ndarray) -> np.ndarray:
        return self.scale * np.sqrt(self.anatomy.paired(points, points))

    def covariance(self, points: np.ndarray, point: np.ndarray) -> np.ndarray:
        return self.scale**2 * self.anatomy.paired(points, np.broadcast_to(point, points.shape))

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
        return self.anatomy.paired(np.concatenate([a, b, a]), np.concatenate([a, b, b])).reshape(
            3, -1
        )

    def lengthscale(self, points: np.ndarray, index: int) -> np.ndarray:
        """That of the Gaussian kernel whose correlation has the same curvature along the axis."""
        variance_a, variance_b, cross = self._across(points, index)
        step = STEP * self.axes[index].extent
        correlation = cross / np.sqrt(variance_a * variance_b)
        length = step / np.sqrt(-2 * np.log(np.clip(correlation, 1e-300, 1 - 1e-14)))
        return np.minimum(length, LONGEST * self.axes[index].extent)

    def lengthscale_label(self, index: int) -> str:
        return f"lengthscale along {self.axes[index].name}" + (
            " (decades)" if self.axes[index].is_log else ""
        )

    def numeric(self) -> list[int]:
        return [index for index, axis in enumerate(self.axes) if not axis.choices]

    def pace(self, points: np.ndarray) -> np.ndarray:
        """How fast the function is expected to vary: its slope, with each input's span as 1."""
        if not self.numeric():
            return self.amplitude(points)
        squared = sum([1, 1, -2] @ self._across(points, i) for i in self.numeric())
        return self.scale * np.sqrt(np.maximum(squared, 1e-300)) / STEP

    def parts(self, points: np.ndarray, others: np.ndarray) -> dict[str, np.ndarray]:
        return self.anatomy.parts(points, np.broadcast_to(others, points.shape))

    def shares(self, points: np.ndarray) -> dict[str, np.ndarray]:
        parts = self.parts(points, points)
        return {label: value / sum(parts.values()) for label, value in parts.items()}
