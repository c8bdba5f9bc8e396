"""The settings that can be run, as positions along a study's axes, and a search over them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from botorch.utils.sampling import find_interior_point
from scipy.stats import qmc

# Neighbours that a climber tries in a round, and its first step as a share of the box.
TRIES, STRIDE = 8, 0.15


@dataclass
class Region:
    """A box, less whatever `rules` and `settle` leave out. With `candidates`, only those.

    Attributes:
        levels: For a discrete input, its sorted positions.
        unordered: The inputs among those whose levels are only labels.
        rules: `k x (d + 1)`: each row's weights on the positions, and the bound on their sum.
        settle: Maps points to those that would be run in their place, or to NaN.
        dependent: The inputs that `settle` gives one value wherever they are not used.
    """

    low: np.ndarray
    high: np.ndarray
    levels: dict[int, np.ndarray] = field(default_factory=dict)
    unordered: tuple[int, ...] = ()
    rules: np.ndarray | None = None
    settle: Callable[[np.ndarray], np.ndarray] | None = None
    candidates: np.ndarray | None = None
    dependent: tuple[int, ...] = ()

    @cached_property
    def width(self) -> np.ndarray:
        return self.high - self.low

    def with_sums(self, sums: np.ndarray) -> "Region":
        """The part in which these rows, written like `rules`, hold with equality."""
        weights, totals = sums[:, :-1], sums[:, -1]
        free = self.width * ~np.isin(np.arange(len(self.low)), list(self.levels))
        back = (np.linalg.pinv(weights * free) * free[:, None]).T

        def settle(points: np.ndarray) -> np.ndarray:
            # Alternating projections, onto the sums and into the box.
            for _ in range(100):
                points = (points + (totals - points @ weights.T) @ back).clip(self.low, self.high)
            is_off = np.abs(points @ weights.T - totals) > 1e-9 * (np.abs(weights) @ self.width)
            return np.where(is_off.any(1, keepdims=True), np.nan, points)

        return replace(self, settle=settle)

    def on_levels(self, points: np.ndarray) -> np.ndarray:
        points = points.clip(self.low, self.high)
        for index, levels in self.levels.items():
            middles = (levels[1:] + levels[:-1]) / 2
            points[:, index] = levels[np.searchsorted(middles, points[:, index])]
        return points

    def snapped(self, points: np.ndarray) -> np.ndarray:
        points = self.on_levels(points)
        return points if self.settle is None else self.settle(points)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """A mask of the snapped points that keep to the rules."""
        kept = np.isfinite(points).all(1)
        if self.rules is None:
            return kept
        weights, bounds = self.rules[:, :-1], self.rules[:, -1]
        slack = 1e-13 * (np.abs(points) @ np.abs(weights.T) + np.abs(bounds))
        return kept & (points @ weights.T <= bounds + slack).all(1)

    def contains(self, points: np.ndarray) -> np.ndarray:
        is_same = np.abs(self.snapped(points) - points) <= 1e-9 * (self.width + np.abs(points))
        return is_same.all(1) & self.holds(points)

    def _reach(self, points: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """How many times its move each point can go before a rule or the box stops it."""
        assert self.rules is not None
        weights, bounds = self.rules[:, :-1], self.rules[:, -1]
        room = np.hstack([bounds - points @ weights.T, self.high - points, points - self.low])
        rates = np.hstack([moves @ weights.T, moves, -moves])
        return np.where(rates > 0, room.clip(0) / rates.clip(1e-150), 1e9).min(1, keepdims=True)

    def _walked(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Hit-and-run chains (Smith 1984), for rules that leave too little of the box to hit."""
        assert self.rules is not None
        free = self.width > 0
        weights, eye = (self.rules[:, :-1] * self.width)[:, free], np.eye(free.sum())
        room = self.rules[:, -1] - self.rules[:, :-1] @ self.low
        used = weights.any(1)
        sizes = np.abs(weights[used]).sum(1)
        A = np.vstack([weights[used] / sizes[:, None], eye, -eye])
        points = np.tile(self.low, (count, 1))
        try:
            start = find_interior_point(A, np.r_[room[used] / sizes, eye.sum(0), 0 * eye[0]])
        except ValueError:
            return points[:0]
        points[:, free] += start * self.width[free]
        for _ in range(10 + 5 * len(eye)):
            moves = rng.normal(size=points.shape) * self.width
            points += moves * rng.uniform(-self._reach(points, -moves), self._reach(points, moves))
        return points

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """About `count` distinct points, spread evenly."""
        if self.candidates is not None:
            return self.candidates[rng.permutation(len(self.candidates))[:count]]
        unit = qmc.Sobol(len(self.low), rng=rng).random_base2(int(np.ceil(np.log2(count))))[:count]
        points = self.low + self.width * unit
        for index, levels in self.levels.items():
            points[:, index] = levels[(unit[:, index] * len(levels)).astype(int)]
        if self.rules is not None and self.holds(self.snapped(points)).mean() < 0.25:
            walked = self._walked(count, rng)
            walked[:, self.unordered] = points[: len(walked), self.unordered]
            points = np.vstack([points, walked])
        points = self.snapped(points)
        return distinct(points[self.holds(points)])

    def near(self, points: np.ndarray, strides: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A neighbour of each point, or the point itself where that cannot be run."""
        is_moved = rng.uniform(size=points.shape) < rng.uniform(0.2, 1, (len(points), 1))
        moves = rng.normal(size=points.shape) * is_moved * strides[:, None] * self.width
        for index, levels in self.levels.items():
            own = np.searchsorted(levels, points[:, index])
            leaps = rng.integers(len(levels), size=len(points))
            if index not in self.unordered:  # a short stride would never leave its level
                leaps = (own + rng.choice([-1, 1], len(points))).clip(0, len(levels) - 1)
            is_leap = rng.uniform(size=len(points)) < 0.5 / len(self.levels) ** 0.5
            moves[:, index] *= index not in self.unordered
            moves[is_leap, index] = (levels[leaps] - points[:, index])[is_leap]
        moves = (points + moves).clip(self.low, self.high) - points
        if self.rules is not None:
            reach = np.minimum(1, self._reach(points, moves) * (1 - 1e-9))
            moves *= np.where(np.isin(np.arange(len(self.low)), self.unordered), 1, reach)
        moved = self.snapped(points + moves)
        return np.where(self.holds(moved)[:, None], moved, points)

    def climb(
        self,
        score: Callable[[np.ndarray], np.ndarray],
        starts: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Each start, moved uphill by random search. `score` takes `tries x starts x d` points."""
        if self.candidates is not None or not len(starts):
            return starts
        points, strides, each = starts, np.full(len(starts), STRIDE), np.arange(len(starts))
        best = score(points[None])[0]
        for _ in range(min(8 + 2 * int(np.count_nonzero(self.width)), 32)):
            sizes = np.tile(strides, TRIES) * rng.lognormal(0, 0.7, TRIES * len(points))
            tried = self.near(np.tile(points, (TRIES, 1)), sizes, rng).reshape(TRIES, *points.shape)
            scores = np.vstack([best, score(tried)])
            winner = scores.argmax(0)
            points, best = np.vstack([points[None], tried])[winner, each], scores[winner, each]
            strides = strides * np.where(winner > 0, 0.85, 0.45)
        return points


def distinct(points: np.ndarray) -> np.ndarray:
    """Without repeats, in the order given."""
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
