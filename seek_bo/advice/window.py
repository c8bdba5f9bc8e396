"""A large box of settings about a point, all through which the limits hold."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri

from seek_bo.advice.boxes import LEAST_WIDTH, Box, inward, least_ends, ranges
from seek_bo.advice.question import MARGINAL, Question, margin, reach
from seek_bo.advice.search import room, sobol

EDGE, FAILURES, BALANCE = "edge of the search", "runs fail", "the balance"
# Draws of a box's chance, the points that fill it, and the share of them that may break a limit.
DRAWS, PROBES, STRAY = 512, 384, 0.02
# Corners that bound a box at first, rounds in which weak spots join them, and steps in a round.
CORNERS, ROUNDS, ITERATIONS = 32, 4, 20
# A reserve is used up to within this share of its spread.
CLOSE = 0.002
# What is left of each side, when a box does not hold as it is.
SHRINKING = (1.0, 0.93, 0.85, 0.7, 0.5, 0.3)


class Nearness(NamedTuple):
    """The objective stays within `tolerance` of its best, which the point trails by `regrets`."""

    tolerance: float
    regrets: np.ndarray


class Window:
    """Finds a box by sequential quadratic programming, and checks it on joint samples.

    Its weakest points are the constraints. Its `sides` are the shares of each range by which it
    reaches below the point, then above it.
    """

    def __init__(
        self, question: Question, point: np.ndarray, confidence: float, nearness: Nearness | None
    ) -> None:
        self.question, self.space, self.point = question, question.space, point
        self.confidence, self.nearness = confidence, nearness
        self.conditions = [limit.text for limit in question.constraints]
        if nearness is not None:
            name = list(question.campaign.goals)[question.objectives[0]]
            self.conditions.append(f"{name} within {nearness.tolerance:.3g} of its best")
        self.conditions.append(FAILURES)
        # An ingredient that is left out stays out.
        held = [
            *self.space.labels,
            *(i for _, axes in self.space.groups for i in axes if not point[i]),
        ]
        self.free = [i for i in np.flatnonzero(self.space.width).tolist() if i not in held]
        # In each mixture the part with most room makes up the total, and has no sides of its own.
        self.balances: dict[int, np.ndarray] = {}
        spare = np.minimum(point - self.space.low, self.space.high - point) + 1e-6 * point
        for row in self.space.matrix(self.space.mixtures):
            if parts := [i for i in self.free if row[i]]:
                self.balances[part := max(parts, key=lambda i: abs(row[i]) * spare[i])] = row
                self.free.remove(part)

    def _needed(self, box: Box) -> Box:
        """With each balance over all that the other parts ask of it, even beyond its bounds."""
        ends = np.array([box.low, box.high])
        for index, row in reversed(self.balances.items()):
            if ends[0, index] == ends[1, index]:
                others = np.sort(np.delete(ends * row[:-1], index, 1), 0).sum(1)
                ends[:, index] = np.sort((row[-1] - others) / row[index])
        return Box(ends[0], ends[1], box.choices)

    def balanced(self, box: Box) -> Box:
        low, high, parts = *self._needed(box)[:2], list(self.balances)
        for ends in (low, high):
            ends[parts] = ends.clip(self.space.low, self.space.high)[parts]
        return Box(low, high, box.choices)

    def _blends(self, points: np.ndarray, box: Box) -> np.ndarray:
        """The balances make up the totals. Where they cannot, the other parts move too."""
        for index, row in reversed(self.balances.items()):
            lack = (row[-1] - points @ row[:-1]) / row[index]
            points[:, index] = (points[:, index] + lack).clip(box.low[index], box.high[index])
        return self.space.mixed(points, box.low, box.high)

    def _leeway(self, sides: np.ndarray) -> np.ndarray:
        """What the balances have left of their ranges. Below 0, some blends do not exist."""
        space = self.space
        box = self._needed(self._box(sides, {}))
        parts = list(self.balances)
        left = np.array([box.low - space.low, space.high - box.high])
        return np.ravel(left[:, parts] / space.width[parts])

    def _slacks(self, points: np.ndarray, count: int) -> np.ndarray:
        """`count x batch x q x conditions` at `batch x q` points, but for failures."""
        question, near, size = self.question, self.nearness, points.shape[1]
        points = self.space.filled(np.concatenate(points)).reshape(points.shape)
        if near is None:
            return question.slacks(question.samples(points, count))
        samples = question.samples(np.hstack([points, 0 * points[:, :1] + self.point]), count)
        merits = question.merits(samples)
        regrets = np.resize(near.regrets, (count, 1, 1, 1))
        nearness = near.tolerance - regrets + merits[:, :, :size] - merits[:, :, size:]
        return np.concatenate([question.slacks(samples[:, :, :size]), nearness], -1)

    def _log_chances(self, points: np.ndarray) -> np.ndarray:
        """`n x conditions`, which can be told apart far beyond the last sample."""
        margins = margin(self._slacks(points[:, None], MARGINAL)[:, :, 0])
        return np.c_[log_ndtr(margins.clip(-30, 30)), np.log(self.question.works(points) + 1e-100)]

    def risk(self, points: np.ndarray) -> np.ndarray:
        return -np.expm1(self._log_chances(points).sum(1))

    def _reserves(self, points: np.ndarray) -> np.ndarray:
        """`n x conditions`: the slack that is left with the confidence that was asked for."""
        median, deviation = reach(self._slacks(points[:, None], MARGINAL)[:, :, 0], -1)
        works = self.question.works(points) - self.confidence
        return np.c_[median - ndtri(self.confidence) * deviation, works]

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """Each reserve's zero, which the point itself must reach, and its spread nearby."""
        around = self.point + (self._filling[:64] - 0.5) * self.space.width / 2
        around = np.where([bool(axis.choices) for axis in self.space.axes], self.point, around)
        reserves = self._reserves(
            np.vstack([self.point, around.clip(self.space.low, self.space.high)])
        )
        spread = np.median(abs(reserves - reserves[0]), 0) + 1e-6 * abs(reserves).max(0) + 1e-300
        return np.minimum(reserves[0] - spread * CLOSE, 0), spread

    def _safety(self, points: np.ndarray) -> np.ndarray:
        """The least reserve, which is nearly linear where a chance would be flat."""
        zero, spread = self._units
        return ((self._reserves(points) - zero) / spread).min(1)

    def _probes(self, box: Box, unit: np.ndarray) -> np.ndarray:
        """The box's points at `unit`, each moved to where the constraints on the inputs allow."""
        box = self.balanced(box)
        points = self._blends(box.at(unit), box)
        if self.space.inequalities:
            moves = (points - self.point) * [not axis.choices for axis in self.space.axes]
            points -= moves * (1 - room(self.space, points - moves, moves).clip(max=1))
        return points

    @cached_property
    def _filling(self) -> np.ndarray:
        return sobol(PROBES, len(self.point), 0)

    def _filled(self, box: Box) -> np.ndarray:
        unit = sobol(PROBES * (16 if self.space.is_constrained else 1), len(self.point), 0)
        return self._blends(box.at(unit), box)

    def cuts(self, box: Box) -> dict[str, float]:
        """The rules on the inputs that some of it breaks, and the share that does."""
        verdicts = self.space.verdicts(self.space.columns(self._filled(box)), 1e-6)
        return {rule: 1 - float(kept.mean()) for rule, kept in verdicts.items() if not kept.all()}

    def chance(self, box: Box) -> float:
        """That the conditions hold all through it at once, where it can be run."""
        points = self._filled(box)
        points = points[self.space.keeps_rules(self.space.columns(points), 1e-6)][:PROBES]
        if not len(points):
            return 0.0
        luck = (np.random.default_rng(0).permutation(DRAWS)[:, None] + 0.5) / DRAWS
        breaks = (self._slacks(points[None], DRAWS)[:, 0] < 0).any(-1)
        return float(((breaks | (luck > self.question.works(points))).mean(1) <= STRAY).mean())

    def _box(self, sides: np.ndarray, choices: dict[int, np.ndarray]) -> Box:
        ends = np.tile(self.point, (2, 1))
        ends[:, self.free] += sides.reshape(2, -1) * [[-1], [1]] * self.space.width[self.free]
        low, high = ends.clip(self.space.low, self.space.high)
        return Box(low, high, choices)

    def _weak_spots(self, box: Box) -> tuple[np.ndarray, float]:
        """Where in it the conditions are least sure, and how sure they are there."""
        unit = (2 * self._filling - 0.5).clip(0, 1)
        dim = len(self.point)
        safety = self._safety(self._probes(box, unit))
        unit = unit[np.argsort(safety)[:6]]
        # Chance misses most corners. Each input goes to whichever end is worse, if either is.
        tried = np.where(np.eye(dim, dtype=bool), [[[[0]]], [[[1]]]], unit[:, None])
        ends = self._safety(self._probes(box, tried.reshape(-1, dim))).reshape(2, -1, dim)
        corners = np.where(ends.min(0) < np.sort(safety)[:6, None], ends.argmin(0), unit)
        least = min(safety.min(), self._safety(self._probes(box, corners)).min())
        return np.vstack([unit, corners]), float(least)

    def _widest(
        self, choices: dict[int, np.ndarray], least: np.ndarray, start: np.ndarray
    ) -> np.ndarray:
        """The sides of the largest box that is safe enough, none of them under `least`."""
        space, count = self.space, len(self.free)
        to_the_bounds = np.array([self.point - space.low, space.high - self.point])
        most = to_the_bounds / space.width.clip(1e-300)
        bounds = np.c_[least, most[:, self.free].ravel().clip(least)]
        unit = np.unique(self._filling[:CORNERS].round(), axis=0)

        # The least widths may use up more than the point has to spare. That must not cost the rest.
        floor = min(0.0, self._weak_spots(self._box(least, choices))[1] - CLOSE)

        def spare(*each: np.ndarray) -> np.ndarray:
            points = np.vstack([self._probes(self._box(sides, choices), unit) for sides in each])
            leeway = [self._leeway(sides) - np.minimum(self._leeway(least), 0) for sides in each]
            return np.c_[self._safety(points).reshape(len(each), -1) - floor, leeway]

        def slopes(sides: np.ndarray) -> np.ndarray:
            steps = np.where(sides > bounds[:, 1] - 1e-4, -1e-4, 1e-4)
            found = spare(sides, *(sides + np.diag(steps)))
            return (found[1:] - found[0]).T / steps

        def loss(sides: np.ndarray) -> tuple[float, np.ndarray]:
            widths = sides[:count] + sides[count:] + LEAST_WIDTH
            return -np.log(widths).sum() / 50, np.tile(-1 / widths, 2) / 50

        sides, limits = start.clip(*bounds.T), {"type": "ineq", "jac": slopes}
        limits["fun"] = lambda sides: spare(sides)[0]
        for _ in range(ROUNDS):
            options = {"maxiter": ITERATIONS, "ftol": 2e-4}
            sides = minimize(
                loss, sides, (), "SLSQP", True, bounds=bounds, constraints=limits, options=options
            ).x
            spots, safety = self._weak_spots(self._box(sides, choices))
            unit = np.vstack([unit, spots])
            if safety >= floor - 5 * CLOSE:
                return sides
            # Back to where it is safe, since beyond a cliff there is no slope to follow.
            tried = least + (sides - least) * np.linspace(1, 0, 17)[:, None] ** 2
            is_safe = spare(*tried).min(1) >= -5 * CLOSE
            sides = tried[is_safe.argmax() if is_safe.any() else -1]
        return sides

    def _settable(self, box: Box) -> Box:
        """With its ends moved inward to values that can be printed, but not past the point."""
        low, high = box.low.copy(), box.high.copy()
        for index in self.free:
            ends = inward(self.space.axes[index], low[index], high[index])
            low[index] = min(ends[0], self.point[index])
            high[index] = max(ends[1], self.point[index])
        return Box(low, high, box.choices)

    def _least_sides(self, sides: np.ndarray, widths: dict[str, float]) -> np.ndarray:
        """Those that give each input its least width, toward where `sides` reach furthest."""
        least = np.zeros((2, len(self.free)))
        for column, (index, own) in enumerate(zip(self.free, sides.reshape(2, -1).T, strict=True)):
            axis, place, extent = self.space.axes[index], self.point[index], self.space.width[index]
            share = own[0] / own.sum() if own.sum() else 0.5
            ends = least_ends(axis, place, share, widths.get(axis.name, 0.0))
            least[:, column] = np.abs(ends - place) / extent
        return least.ravel()

    def _label_sets(self) -> Iterator[dict[int, np.ndarray]]:
        """The point's own labels, and then all that are safe at the point."""
        own = {index: self.point[[index]] for index in self.space.labels}
        safe = {}
        for index in own:
            points = np.tile(self.point, (len(levels := self.space.levels[index]), 1))
            points[:, index] = levels
            is_safe = self.risk(points) <= 1 - self.confidence
            safe[index] = levels[is_safe & self.space.allows(points) | (levels == own[index])]
        yield from [safe, own] if any(len(each) > 1 for each in safe.values()) else [own]

    def find(self, widths: dict[str, float]) -> tuple[Box | None, np.ndarray]:
        """The box, with at least these `widths`. If there is none, runs that could open one."""
        best = None
        size = -np.inf
        small = np.full(2 * len(self.free), 0.02)
        for choices in self._label_sets():
            sides = self._widest(choices, 0 * small, small) if self.free else small
            if (sides < (least := self._least_sides(sides, widths))).any():
                sides = self._widest(choices, least, sides)
            for share in SHRINKING:
                box = self._settable(self._box(least + share * (sides - least), choices))
                box = self.balanced(box)
                if self.chance(box) >= self.confidence:
                    extents = (box.high - box.low + LEAST_WIDTH * self.space.width)[self.free]
                    own = np.log([*extents, *map(len, choices.values())]).sum()
                    best, size = (box, own) if own > size else (best, size)
                    break
        if best is not None:
            return best, np.zeros((0, len(self.point)))
        box = self._box(least, choices)
        runs = self.space.settled(self._probes(box, self._weak_spots(box)[0][::-1]))
        return None, runs[self.space.allows(runs)]

    def table(self, box: Box) -> pd.DataFrame:
        """`ranges`, with what sets each end, for the inputs that some point of the box uses."""
        space, causes = self.space, []
        probes = self._probes(box, (2 * self._filling[:64] - 0.5).clip(0, 1))
        for index, (low, high) in enumerate(zip(box.low, box.high, strict=True)):
            grid = space.levels.get(index, np.linspace(space.low[index], space.high[index], 21))
            dust = 1e-9 * space.width[index]
            beyond = [grid[grid < low - dust][-2:], grid[grid > high + dust][:2]]
            if index in box.choices:
                beyond = [np.setdiff1d(grid, box.choices[index])] * 2
            is_balance = index in self.balances
            causes.append(
                [BALANCE if is_balance else self._cause(probes, index, p) for p in beyond]
            )
        table = ranges(space.axes, box)
        table[["low set by", "high set by"]] = causes
        return table[space.is_active(probes).any(0) & ~table.index.isin(space.backstage)]

    def _cause(self, probes: np.ndarray, index: int, places: np.ndarray) -> str:
        """The condition that is most at risk when one input leaves the box for these `places`."""
        if not len(places):
            return EDGE
        points = probes.copy()
        points[:, index] = np.resize(places, len(points))
        points = self._blends(points, Box(self.space.low, self.space.high, {}))
        return self.conditions[int((np.expm1(self._log_chances(points)) ** 2).sum(0).argmax())]
