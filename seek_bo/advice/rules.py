"""What is wanted of an outcome, and what ties inputs or outcomes to each other."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seek_bo.advice.inputs import Value

# Arrays that broadcast together, by the names of inputs and outcomes.
Columns = Mapping[str, np.ndarray]


class CampaignError(ValueError):
    """Something that the user can put right. The command shows it with no traceback."""


class AtMost(NamedTuple):
    """No more than `most` of these inputs are above 0."""

    most: int
    names: tuple[str, ...]


class Linear(NamedTuple):
    """A weighted sum of inputs, which is at most `bound` or, for a mixture, equals it."""

    weights: dict[str, float]
    bound: float

    def excess(self, columns: Columns) -> np.ndarray:
        return weighted_sum(self.weights, -self.bound)(columns)

    def text(self, relation: str) -> str:
        return f"{weighted_sum(self.weights).text} {relation} {self.bound:.10g}"


class Formula(NamedTuple):
    """A value that follows from its `parts`."""

    parts: tuple[str, ...]
    function: Callable[..., np.ndarray]
    text: str

    def __call__(self, columns: Columns) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(self.function(*(columns[name] for name in self.parts)))


def weighted_sum(weights: Mapping[str, float], constant: float = 0.0) -> Formula:
    terms = [name if weight == 1 else f"{weight:g}*{name}" for name, weight in weights.items()]
    return Formula(
        tuple(weights),
        lambda *parts: np.add(constant, sum(map(np.multiply, weights.values(), parts))),
        " + ".join(terms).replace("-1*", "-").replace("+ -", "- "),
    )


class Condition(NamedTuple):
    """While `parent` has one of these values an input does not apply, and models see `filler`."""

    parent: str
    off: frozenset[Value]
    filler: Value


@dataclass(frozen=True)
class Goal:
    sign: int = 0  # 1 to maximise, -1 to minimise
    target: float | None = None
    low: float = -math.inf
    high: float = math.inf

    @property
    def is_objective(self) -> bool:
        return bool(self.sign) or self.target is not None

    @property
    def limits(self) -> list[tuple[int, float]]:
        """Each as a side and a bound, which is met where `side * (y - bound) <= 0`."""
        return [(side, b) for side, b in [(-1, self.low), (1, self.high)] if math.isfinite(b)]

    @property
    def aim(self) -> "Goal":
        """As an objective. For an outcome that is only limited, best is deepest within."""
        if self.is_objective:
            return self
        if len(self.limits) == 2:
            return replace(self, target=(self.low + self.high) / 2)
        return replace(self, sign=-self.limits[0][0] if self.limits else 1)

    def within(self, low: float, high: float) -> "Goal":
        return replace(self, low=max(low, self.low), high=min(high, self.high))

    def merit(self, y: np.ndarray) -> np.ndarray:
        return self.sign * y if self.target is None else -abs(y - self.target)

    def is_met(self, y: np.ndarray) -> np.ndarray:
        return (self.low <= y) & (y <= self.high)
