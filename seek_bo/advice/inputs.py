"""An input, and the values that it may take."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

Value = float | str | bool
# An input with more steps is searched as a range, and rounded.
MOST_LEVELS = 2000


@dataclass(frozen=True)
class Input:
    """A value's *position* is the value on the input's scale, or the index of its label.

    Attributes:
        low: With `high`, the range to search.
        span: The range that a model covers, which holds the runs too.
        step: If not 0, the values are `low` and whole steps from it.
        digits: Otherwise a new value is rounded to this many digits of the range.
        choices: For a label, all that a model knows of.
        levels: If any, the only labels or numbers to choose from.
        source: For a task or a fidelity, which is held at the one of interest.
        error: The deviation of what is really set in production, about what was meant.
    """

    name: str
    low: float = 0.0
    high: float = 0.0
    span: tuple[float, float] = (0.0, 0.0)
    step: float = 0.0
    scale: Literal["linear", "log", "logit"] = "linear"
    choices: tuple[Value, ...] = ()
    levels: tuple[Value, ...] = ()
    source: Literal["", "task", "fidelity"] = ""
    digits: int = 6
    error: float = 0.0

    @property
    def is_log(self) -> bool:
        return self.scale == "log"

    @property
    def is_constant(self) -> bool:
        """Whether a model has nothing to learn from it."""
        return len(self.choices) == 1 if self.choices else self.span[0] == self.span[1]

    @property
    def is_held(self) -> bool:
        return len(self.levels) == 1 if self.choices else self.low == self.high

    @property
    def is_discrete(self) -> bool:
        return bool(self.step or self.levels)

    @property
    def is_whole(self) -> bool:
        return self.step > 0 and not (self.step % 1 or self.low % 1)

    @property
    def first(self) -> Value:
        return self.levels[0] if self.choices else self.low

    def held_at(self, value: Value) -> "Input":
        if self.choices:
            return replace(self, levels=(self.choices[self.choices.index(value)],))
        return replace(self, low=float(value), high=float(value), levels=(), step=0.0)

    def positions(self, values: Iterable[Value]) -> np.ndarray:
        if self.choices:
            return np.array([self.choices.index(value) for value in values], dtype=float)
        x = np.array(values, dtype=float)
        return x if self.scale == "linear" else np.log10(x) if self.is_log else logit(x)

    def values(self, positions: np.ndarray) -> np.ndarray:
        if self.choices:
            return np.array(self.choices, dtype=object)[positions.astype(int)]
        if self.scale == "linear":
            return positions
        return to_digits(x := 10**positions if self.is_log else expit(positions), 14, x)

    @cached_property
    def knots(self) -> np.ndarray:
        """The positions of all the labels, or of the two ends of the span."""
        return self.positions(self.choices or self.span)

    @property
    def extent(self) -> float:
        return float(self.knots[-1] - self.knots[0])

    def grid(self, count: int) -> np.ndarray:
        return self.knots if self.choices else np.linspace(self.knots[0], self.knots[-1], count)

    @cached_property
    def places(self) -> np.ndarray | None:
        """The sorted positions of all that may be chosen, if they are few."""
        if self.levels:
            return np.sort(self.positions(self.levels))
        if not self.step or (count := round((self.high - self.low) / self.step)) >= MOST_LEVELS:
            return None
        return self.positions(self._on_steps(self.low + self.step * np.arange(count + 1)))

    @cached_property
    def ends(self) -> np.ndarray:
        """The positions between which to search."""
        return (
            self.positions([self.low, self.high]) if self.places is None else self.places[[0, -1]]
        )

    def _on_steps(self, x: np.ndarray) -> np.ndarray:
        x = self.low + self.step * np.round((x - self.low) / self.step)
        return x.round(9 - math.floor(math.log10(self.step))) + 0.0

    def rounded(self, positions: np.ndarray) -> np.ndarray:
        """The positions of the nearest values that can be set."""
        if self.places is not None:
            middles = (self.places[1:] + self.places[:-1]) / 2
            return self.places[np.searchsorted(middles, positions)]
        if self.is_held:
            return np.full_like(positions, self.ends[0])
        x = self.values(positions.clip(*self.ends))
        sizes = {"linear": self.high - self.low, "log": x, "logit": np.minimum(x, 1 - x)}
        x = self._on_steps(x) if self.step else to_digits(x, self.digits, sizes[self.scale])
        return self.positions(x.clip(self.low, self.high))

    def missed(self, positions: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Where it would really be set. An amount stays above 0, and a share below 1."""
        x = self.values(positions) + self.error * normals
        if self.scale == "linear":
            return x.clip(0 if self.span[0] >= 0 else None, None)
        return self.positions(x.clip(self.span[0] / 10, None if self.is_log else 1 - 1e-9))

    def allows(self, values: np.ndarray, is_strict: bool = True) -> np.ndarray:
        """Only if it `is_strict` must a number lie on a step or a level."""
        if self.choices:
            return np.array([value in self.levels for value in values], dtype=bool)
        x = np.asarray(values, dtype=float)
        dust = 1e-12 * np.abs(x) + 1e-9 * self.step
        is_within = (self.low - dust <= x) & (x <= self.high + dust)
        if not (is_strict and self.is_discrete):
            return is_within
        nearest = self.rounded(self.positions(np.where(is_within, x, self.low)))
        return is_within & (np.abs(self.values(nearest) - x) <= dust)

    def text(self, value: Value) -> str:
        """With the digits that tell its values apart."""
        if self.choices or isinstance(value, str):
            return str(value)
        size = abs(value) / ((self.span[1] - self.span[0]) or abs(value) or 1)
        return f"{value + 0:.{min(15, 7 + max(0, math.ceil(math.log10(size or 1))))}g}"


def to_digits(x: np.ndarray, digits: int, size: ArrayLike) -> np.ndarray:
    """To `digits` digits of `size`. A power of ten is exact only when it is above 1."""
    places = digits - np.ceil(np.log10(np.maximum(size, 1e-290)))
    up = 10.0 ** np.maximum(places, 0)
    down = 10.0 ** np.maximum(-places, 0)
    return np.round(x * up / down) / up * down + 0.0
