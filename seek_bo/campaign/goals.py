"""What is wanted of an outcome."""

import math
from dataclasses import dataclass, replace

import numpy as np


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
