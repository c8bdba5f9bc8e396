"""What every problem of the suite is: a function to minimise, over numbers, integers and labels."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from benchmarks.problems import sobol

# Of the gap between a random point's median and the best: later digits cannot be measured.
REGRET_FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Surface:
    """Numbers and integers lie in the unit interval, and labels are codes from 0.

    Attributes:
        integers: The number of evenly spaced values in each column that has only those.
        labels: The number of labels in each column that holds them.
        known_minimum: Where there is none, a search finds it.
        constraints: How many of the `outcomes`, after the objectives, must be at most 0.
    """

    function: Callable[[np.ndarray], np.ndarray]
    dim: int
    integers: dict[int, int] = field(default_factory=dict)
    labels: dict[int, int] = field(default_factory=dict)
    known_minimum: float | None = None
    objectives: int = 1
    constraints: int = 0

    def outcomes(self, X: np.ndarray) -> np.ndarray:
        return self.function(X)[:, None]

    @cached_property
    def thresholds(self) -> np.ndarray:
        """With several objectives, the worst value of each that is still of use."""
        return np.empty(0)

    def among(self, dim: int) -> "Surface":
        """The same function of numbers, scattered among idle inputs."""
        used = np.random.default_rng(dim).choice(dim, self.dim, replace=False)
        return Surface(lambda X: self.function(X[:, used]), dim, known_minimum=self.minimum)

    def placed(self, unit: np.ndarray) -> np.ndarray:
        """Points of the unit cube as settings, with an equal share for each value."""
        X = unit.clip(0, 1)
        for column, count in (self.integers | self.labels).items():
            index = np.minimum(np.floor(X[:, column] * count), count - 1)
            X[:, column] = index if column in self.labels else index / (count - 1)
        return X

    def near(
        self, X: np.ndarray, reach: float | np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """A random step from each point. One that passes a bound ends on it."""
        moved = (X + reach * rng.normal(size=X.shape)).clip(0, 1)
        drawn = self.placed(rng.uniform(size=X.shape))
        is_drawn = rng.uniform(size=X.shape) < 1 / self.dim
        for column, count in self.integers.items():
            moved[:, column] = (moved[:, column] * (count - 1)).round() / (count - 1)
        for column in self.labels:
            moved[:, column] = X[:, column]
        discrete = [*self.integers, *self.labels]
        moved[:, discrete] = np.where(is_drawn, drawn, moved)[:, discrete]
        return moved

    @cached_property
    def _sample(self) -> tuple[np.ndarray, np.ndarray]:
        X = self.placed(sobol(2**13, self.dim, 0))
        return X, self.function(X)

    @cached_property
    def gap(self) -> float:
        """From the best value to a random point's median."""
        return float(np.median(self._sample[1])) - self.minimum

    @cached_property
    def deviation(self) -> float:
        """At most the `gap`, since a few wild values can make it far larger."""
        return min(float(self._sample[1].std()), self.gap)

    @cached_property
    def deviations(self) -> np.ndarray:
        """Of each of the `outcomes`."""
        return np.array([self.deviation])

    @cached_property
    def minimum(self) -> float:
        """By a shrinking random search from the best points of a dense sample."""
        if self.known_minimum is not None:
            return self.known_minimum
        rng, (X, y) = np.random.default_rng(0), self._sample
        X, starts = X[y.argsort()[:16]], np.arange(16)
        for reach in np.geomspace(0.2, 1e-4, 120):
            steps = self.near(X.repeat(32, 0), reach, rng).reshape(16, 32, -1)
            tried = np.concatenate([X[:, None], steps], 1)
            X = tried[starts, self.function(tried.reshape(-1, self.dim)).reshape(16, -1).argmin(1)]
        return float(self.function(X).min())

    def regrets(self, X: np.ndarray) -> np.ndarray:
        """After each run, log10 of the best true value's shortfall, over a random point's."""
        shortfall = np.minimum.accumulate(self.function(X)) - self.minimum
        return np.log10(np.maximum(shortfall / self.gap, REGRET_FLOOR))

    def share_on_bounds(self, X: np.ndarray) -> float:
        """Among the settings that are not labels."""
        numbers = np.delete(X, list(self.labels), 1)
        return float(np.mean(abs(numbers - 0.5) > 0.499)) if numbers.size else np.nan
