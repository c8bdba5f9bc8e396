"""An input, and the values that it may take."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from seek_bo.planner.tables.cells import as_text, without_dust
from seek_bo.planner.tables.messages import listed


@dataclass(frozen=True)
class Input:
    """Models see a number as a *code* from 0 to 1, which covers the runs as well as the bounds.

    Attributes:
        low: With `high`, the range to search.
        span: The range that the codes cover.
        step: If not 0, the values are `low` and whole steps from it.
        choices: For a label, all that the model knows of.
        levels: If any, the only labels or numbers to suggest.
    """

    name: str
    low: float = 0.0
    high: float = 0.0
    span: tuple[float, float] = (0.0, 0.0)
    step: float = 0.0
    is_log: bool = False
    choices: tuple[str, ...] = ()
    levels: tuple[Any, ...] = ()
    is_task: bool = False

    @property
    def is_constant(self) -> bool:
        """Whether a model has nothing to learn from it."""
        return len(self.choices) == 1 if self.choices else self.span[0] == self.span[1]

    @property
    def is_held(self) -> bool:
        return len(self.levels) == 1 if self.choices else self.low == self.high

    @property
    def first(self) -> Any:
        return self.levels[0] if self.choices else self.low

    @property
    def is_discrete(self) -> bool:
        return bool(self.step or self.levels)

    def _scaled(self, value: Any) -> Any:
        return np.log(value) if self.is_log else value

    def code(self, value: Any) -> Any:
        if self.choices:
            return self.choices.index(value)
        start, end = map(self._scaled, self.span)
        return float((self._scaled(value) - start) / (end - start))

    def value(self, code: Any) -> Any:
        if self.choices:
            return self.choices[int(code)]
        start, end = map(self._scaled, self.span)
        return np.exp(start + code * (end - start)) if self.is_log else start + code * (end - start)

    def values(self, most: int) -> list[Any] | None:
        """All that may be suggested, if they are few."""
        if (
            self.step
            and not self.levels
            and (count := round((self.high - self.low) / self.step)) < most
        ):
            return [self.rounded(self.low + index * self.step) for index in range(count + 1)]
        return list(self.levels) or None

    def rounded(self, value: Any, digits: int = 4) -> Any:
        if self.choices or self.is_held:
            return self.first if self.is_held else value
        if self.levels:
            return min(self.levels, key=lambda level: abs(level - value))
        value = min(max(float(value), self.low), self.high)
        if self.step:
            places = 9 - math.floor(math.log10(self.step))
            value = round(self.low + self.step * round((value - self.low) / self.step), places)
        else:
            size = value if self.is_log else self.high - self.low
            value = round(value, digits - math.ceil(math.log10(size)))
        return min(max(without_dust(value), self.low), self.high)

    def allows(self, value: Any) -> bool:
        if self.choices:
            return value in self.levels
        if self.is_discrete:
            return abs(self.rounded(value) - value) <= 1e-9 * (self.step or abs(value))
        return self.low <= value <= self.high

    def __str__(self) -> str:
        if self.is_task:
            others = [each for each in self.choices if each != self.first]
            return f"{self.name}: {self.first}, learning also from {listed(others) or 'no other'}"
        if self.is_held:
            return f"{self.name}: held at {as_text(self.first)}"
        if self.levels:
            return (
                f"{self.name}: one of "
                f"{listed([repr(v) if ',' in str(v) else as_text(v) for v in self.levels])}"
            )
        is_whole = self.step == 1 and not self.low % 1
        kind = (
            "whole numbers"
            if is_whole
            else f"steps of {self.step:g}"
            if self.step
            else "any number"
        )
        scale = ", on a log scale" * self.is_log
        return f"{self.name}: {kind} from {self.low:.10g} to {self.high:.10g}{scale}"
