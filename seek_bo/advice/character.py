"""What a fitted kernel says near each point, and whether it varies faster in some places."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seek_bo.advice.inputs import Input
from seek_bo.advice.study import Lookup, Study
from seek_bo.advice.words import about, joined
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
        low, high = axis.knots[[0, -1]]
        pair[0, :, index] = np.clip(points[:, index] - step / 2, low, high - step)
        pair[1, :, index] = pair[0, :, index] + step
        a, b = pair
        return self.anatomy.paired(np.vstack([a, b, a]), np.vstack([a, b, b])).reshape(3, -1)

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


# A claim needs both a large effect and, from an average, most of the evidence.
MIN_RATIO = 2.0
MIN_REGIONAL_WEIGHT = 0.8
MIN_DRIVER_SHARE = 0.15
# A stretch that holds more of an input's range than this does not say where.
WIDEST = 0.5


class Character(NamedTuple):
    is_nonstationary: bool
    ratio: float
    drivers: pd.Series
    region: dict[str, tuple[Any, ...]]
    located: dict[str, tuple[Any, ...]]  # the part of `region` that is narrow enough to tell

    def sentence(self, outcome: str, choices: set[str], has_thresholds: bool) -> str:
        if has_thresholds and not self.located:
            return ""
        if not self.region:
            return (
                f"The data give no firm evidence that {outcome} varies faster in one place than "
                "in another (the fit is in effect stationary)."
            )
        text = (
            f"{outcome} varies {about(self.ratio)} times as fast in some places as in others "
            "(the fit is nonstationary)."
        )
        where = [
            f"{name} is {joined(kept, 'or')}"
            if name in choices
            else f"{name} is from {kept[0]:.4g} to {kept[1]:.4g}"
            for name, kept in self.located.items()
        ]
        place = (
            f"It varies fastest where {joined(where)}." if where else "The data cannot say where."
        )
        return f"{text} {place}"


def character(view: LocalView, points: np.ndarray) -> Character:
    axes, rng = view.axes, np.random.default_rng(0)
    # Points between the rows find a cliff that no row lies on, and never leave the data.
    ends = points[rng.integers(len(points), size=(2, 600))]
    is_number = [not axis.choices for axis in axes]
    between = ends[0] + rng.uniform(size=(600, 1)) * (ends[1] - ends[0]) * is_number
    # The fastest rows count several times, or a peak that few rows show would be lost among many.
    fastest = points[np.argsort(view.pace(points))[-2:]].repeat(6, axis=0)
    probes = np.concatenate([rng.permutation(points)[:400], between, fastest])
    pace = np.log(view.pace(probes))
    slow, fast = np.quantile(pace, [0.05, 0.99])
    ratio = float(np.exp(fast - slow))
    is_nonstationary = ratio >= MIN_RATIO and view.anatomy.regional_weight() >= MIN_REGIONAL_WEIGHT

    drivers = pd.Series(0.0, [axis.name for axis in axes], name="share")
    region: dict[str, tuple[Any, ...]] = {}
    located = {}
    if is_nonstationary:
        is_fast = pace >= fast - (fast - slow) / 10
        drivers[:] = _drivers(view, probes, is_fast, rng)
        for index in np.argsort(-drivers.to_numpy()):
            if drivers.iloc[index] >= min(MIN_DRIVER_SHARE, drivers.max()):
                axis, inside = axes[index], probes[is_fast, index]
                kept = np.unique(inside) if axis.choices else np.array([inside.min(), inside.max()])
                region[axis.name] = tuple(axis.values(kept).tolist())
                share = (
                    len(kept) / len(axis.choices) if axis.choices else np.ptp(kept) / axis.extent
                )
                if share <= WIDEST:
                    located[axis.name] = region[axis.name]
    return Character(is_nonstationary, ratio, drivers, region, located)


def _drivers(
    view: LocalView, probes: np.ndarray, is_fast: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Shares of the squared change in log pace when one input is redrawn, as in Sobol's indices."""
    base = np.concatenate([rng.choice(probes[is_fast], 40), rng.choice(probes, 80)])
    before = np.log(view.pace(base))
    changes = []
    for index in range(len(view.axes)):
        moved = base.copy()
        moved[:, index] = rng.choice(probes[:, index], len(base))
        changes.append(np.mean((np.log(view.pace(moved)) - before) ** 2))
    return np.array(changes) / sum(changes)
