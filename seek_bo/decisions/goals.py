"""What is wanted of an outcome."""

import math
from dataclasses import dataclass
from typing import Any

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

    def merit(self, y: Any) -> Any:
        return self.sign * y if self.target is None else -abs(y - self.target)

    def is_met(self, y: Any) -> Any:
        return np.logical_and(self.low <= y, y <= self.high)
