"""A large box of settings, all through which the limits hold."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from typing import NamedTuple

import numpy as np
import pandas as pd

from seek_bo.decisions.question import Question
from seek_bo.decisions.region import Region
from seek_bo.study.words import joined

EDGE, FAILURES = "edge of the search", "runs fail"
# Draws of the chance at a point, points that probe a box, and rounds of probing.
DRAWS, PROBES, ROUNDS = 256, 384, 5
# Times that probes are drawn, where constraints on the inputs leave few of them.
ATTEMPTS = 32
# Boxes tried in a round. One passes if no more than `STRAY` of it breaks a limit.
BOXES, STRAY = 24, 0.02
# What is left of a side's distance from the anchor, when a box does not pass as it is.
SHRINKING = (1.0, 0.93, 0.85, 0.75, 0.6, 0.4)


class Nearness(NamedTuple):
    """The objective must stay within `tolerance` of its best, which `point` trails by `regrets`."""

    point: np.ndarray
    tolerance: float
    regrets: np.ndarray


class Box(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    choices: dict[int, np.ndarray]

    def holds(self, points: np.ndarray) -> np.ndarray:
        inside = np.all((self.low <= points) & (points <= self.high), axis=1)
        for index, levels in self.choices.items():
            inside &= np.isin(points[:, index], levels)
        return inside

    def size(self, region: Region) -> float:
        """The log of its share of the region."""
        shares = (self.high - self.low) / np.where(region.width > 0, region.width, np.inf) + 1e-6
        for index, levels in region.levels.items():
            is_within = (self.low[index] <= levels) & (levels <= self.high[index])
            shares[index] = len(self.choices.get(index, levels[is_within])) / len(levels)
        return float(np.log(shares).sum())

    def shape(self, region: Region) -> np.ndarray:
        """Its sides, as the pace at which a box like it would grow."""
        sides = (self.high - self.low) / np.where(region.width > 0, region.width, 1)
        for index, levels in region.levels.items():
            kept = self.choices.get(index)
            sides[index] = sides[index] + 1 / len(levels) if kept is None else min(len(kept), 2)
        return sides + 0.02

    def cut(self, index: int, place: float, anchor: float, region: Region) -> "Box":
        """Without `place`, along one input."""
        if index in self.choices:
            kept = self.choices[index][self.choices[index] != place]
            return self._replace(choices=self.choices | {index: kept})
        low, high = self.low.copy(), self.high.copy()
        (high if place > anchor else low)[index] = anchor + 0.98 * (place - anchor)
        return Box(low, high, self.choices).on_levels(region)

    def on_levels(self, region: Region) -> "Box":
        low, high = self.low.copy(), self.high.copy()
        for index in region.levels.keys() - self.choices.keys():
            levels, dust = region.levels[index], 1e-9 * region.width[index]
            inside = levels[(low[index] - dust <= levels) & (levels <= high[index] + dust)]
            low[index], high[index] = inside[[0, -1]]
        return Box(low, high, self.choices)


def _whole(region: Region) -> Box:
    return Box(region.low, region.high, {i: region.levels[i] for i in region.unordered})


def _gaps(bad: np.ndarray, anchor: np.ndarray, region: Region) -> np.ndarray:
    gaps = np.abs(bad - anchor) / np.where(region.width > 0, region.width, 1)
    gaps[:, region.unordered] = gaps[:, region.unordered] > 0
    return gaps * (gaps > 1e-6)  # a cut that fine would be lost in rounding


def _trimmed(
    box: Box, bad: np.ndarray, anchor: np.ndarray, region: Region, pace: np.ndarray
) -> Box:
    """As if it grew from `anchor` at this `pace`, each side stopping at the first `bad` point."""
    gaps = _gaps(bad, anchor, region) / pace
    while (inside := box.holds(bad) & gaps.any(1)).any():
        row = int(np.where(inside, gaps.max(1), np.inf).argmin())
        index = int(gaps[row].argmax())
        box = box.cut(index, bad[row, index], anchor[index], region)
        bad, gaps = bad[inside], gaps[inside]
    return box


def _pared(box: Box, bad: np.ndarray, anchor: np.ndarray, region: Region) -> Box:
    """Without the `bad` points, each by the cut that loses least, and the costliest first."""
    gaps = _gaps(bad, anchor, region)
    while (inside := box.holds(bad) & gaps.any(1)).any():
        bad, gaps = bad[inside], gaps[inside]
        cheapest = [
            max(
                (box.cut(i, point[i], anchor[i], region) for i in np.flatnonzero(gap).tolist()),
                key=lambda each: each.size(region),
            )
            for point, gap in zip(bad, gaps, strict=True)
        ]
        box = min(cheapest, key=lambda each: each.size(region))
    return box


def _clear_of(bad: np.ndarray, anchor: np.ndarray, region: Region, pace: np.ndarray) -> Box:
    """A box about `anchor` that holds none of the `bad` points, and that no side can widen."""
    whole, gaps = _whole(region), _gaps(bad, anchor, region)
    box = _trimmed(whole, bad, anchor, region, pace)
    for index in np.argsort(-pace).tolist():
        low, high = box.low.copy(), box.high.copy()
        low[index], high[index] = whole.low[index], whole.high[index]
        box = Box(low, high, box.choices | {i: v for i, v in whole.choices.items() if i == index})
        while (inside := box.holds(bad) & (gaps[:, index] > 0)).any():
            row = int(np.where(inside, gaps[:, index], np.inf).argmin())
            box = box.cut(index, bad[row, index], anchor[index], region)
    return box


class Window:
    """Finds the box. A point's risk is its chance of breaking any condition."""

    def __init__(self, question: Question, confidence: float, nearness: Nearness | None) -> None:
        self.question, self.region = question, question.region
        self.confidence, self.nearness = confidence, nearness
        self.conditions = [limit.text for limit in question.limits]
        if nearness is not None:
            name = list(question.goals)[question.objectives[0]]
            self.conditions.append(f"{name} within {nearness.tolerance:.3g} of its best")
        self.conditions.append(FAILURES)

    def _breaks(self, points: np.ndarray, count: int = DRAWS) -> np.ndarray:
        """`count x batch x q x conditions`, at `batch x q` points."""
        question, near, size = self.question, self.nearness, points.shape[1]
        if self.region.dependent:
            settled = self.region.snapped(np.concatenate(points)).reshape(points.shape)
            points = np.where(np.isnan(settled), points, settled)
        beside = points[:, :0] if near is None else np.tile(near.point, (len(points), 1, 1))
        samples = question.samples(np.hstack([points, beside]), count)
        breaks = [~question.meets(samples[:, :, :size])]
        if near is not None:
            merits = question.merits(samples)
            regrets = np.resize(near.regrets, count)[:, None, None, None]
            breaks.append(merits[:, :, size:] - merits[:, :, :size] + regrets > near.tolerance)
        works = question.works(points.reshape(-1, points.shape[-1])).reshape(-1, size, 1)
        luck = np.random.default_rng(0).permutation(count)[:, None, None, None] + 0.5
        return np.concatenate([*breaks, luck / count > works], -1)

    def risk(self, points: np.ndarray) -> np.ndarray:
        return self._breaks(points[:, None])[:, :, 0].any(-1).mean(0)

    def _inside(self, box: Box, rng: np.random.Generator, overshoot: float = 0.0) -> np.ndarray:
        """Points of the box that can be run. With `overshoot`, many lie on faces and corners."""
        found = np.empty((0, len(box.low)))
        for _ in range(ATTEMPTS):
            unit = rng.uniform(-overshoot, 1 + overshoot, (PROBES, len(box.low))).clip(0, 1)
            points = box.low + (box.high - box.low) * unit
            for index, levels in box.choices.items():
                points[:, index] = rng.choice(levels, PROBES)
            if len(found := np.vstack([found, self._runnable(box, points)])) >= PROBES // 4:
                break
        return found

    def _probes(self, box: Box, bad: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Chance misses most corners, so some lie just inward of the nearest `bad` points."""
        points, centre = self._inside(box, rng, overshoot=0.5), (box.low + box.high) / 2
        if not len(points) or not len(bad):
            return points
        near = bad.clip(box.low, box.high)
        gaps = _gaps(bad, near, self.region).sum(1)
        near = near[np.argsort(gaps)[: PROBES // 8]].repeat(4, 0)
        inward = rng.uniform(-0.2, 0.6, (len(near), 1)).clip(0) * (centre - near)
        inward[:, list(box.choices)] = 0
        # Some inputs are drawn anew, or a cut along one that does not matter would evade them all.
        is_kept = rng.uniform(size=near.shape) < 0.75
        near = np.where(is_kept, near + inward, rng.choice(points, len(near)))
        near = near[box.holds(near)]
        return np.vstack([points, self._runnable(box, near)]) if len(near) else points

    def _runnable(self, box: Box, points: np.ndarray) -> np.ndarray:
        region = self.region
        settled = region.snapped(points)
        can_run = region.holds(settled)
        # A probe stays where it was along an unused input, so that it cuts the box there too.
        settled[:, region.dependent] = region.on_levels(points)[:, region.dependent]
        points = settled.clip(box.low, box.high)
        return points[can_run & (np.abs(points - settled) <= 1e-9 * region.width).all(1)]

    def _passes(self, box: Box, rng: np.random.Generator) -> bool:
        """Whether the conditions hold all through it at once, with the confidence."""
        points = self._inside(box, rng)
        if not len(points):
            return False
        strays = self._breaks(points[None], 2 * DRAWS)[:, 0].any(-1).mean(1)
        return bool((strays <= STRAY).mean() >= self.confidence)

    def _largest(
        self,
        good: np.ndarray,
        bad: np.ndarray,
        anchor: np.ndarray,
        box: Box,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, Box]:
        """A random search over anchors and shapes, half of it near the best so far."""
        region, size = self.region, -np.inf
        for turn in range(BOXES):
            start, pace = good[rng.integers(len(good))], box.shape(region)
            if turn % 2 == 0:
                gaps = _gaps(good, (box.low + box.high) / 2, region) / pace
                gaps[:, region.unordered] = 0
                start = good[(gaps.max(1) + ~box.holds(good)).argmin()]
            pace = pace * rng.lognormal(0, rng.uniform() * bool(turn), len(pace))
            if (tried := _clear_of(bad, start, region, pace)).size(region) > size:
                anchor, box, size = start, tried, tried.size(region)
        return anchor, box

    def find(self, point: np.ndarray, is_anchored: bool = False) -> Box | None:
        """The box holds `point` if it `is_anchored`. Otherwise that is only one place to start."""
        rng, region, most = np.random.default_rng(0), self.region, 1 - self.confidence
        strides = rng.choice([0.02, 0.06, 0.2], PROBES)
        around = region.near(np.tile(point, (PROBES, 1)), strides, rng)
        points = np.vstack([point, around, *(self._inside(_whole(region), rng) for _ in range(3))])
        risks, anchor, box = self.risk(points), point, _whole(region)
        if risks[0] > most if is_anchored else risks.min() > most:
            return None
        for turn in range(4 * ROUNDS):
            bad = points[risks > most]
            # After some rounds it only shrinks, until its corners are clear too.
            if turn < ROUNDS:
                good = points[:1] if is_anchored else points[risks <= most]
                anchor, box = self._largest(good, bad, anchor, box, rng)
            else:
                box = _pared(box, bad, anchor, region)
            if not len(probes := self._probes(box, bad, rng)):
                return None
            points, risks = np.vstack([points, probes]), np.r_[risks, self.risk(probes)]
            if turn and (risks[-len(probes) :] <= most).all():
                break
        if not is_anchored:
            # Shrinking is toward the safest place, which the anchor need not be.
            inside = np.flatnonzero(box.holds(points))
            safest = points[inside[risks[inside] <= risks[inside].min()]]
            anchor = safest[(np.abs(safest - safest.mean(0)) * region.width).sum(1).argmin()]
        for share in SHRINKING:
            # A side on the edge of the search is given up last.
            low, high = (
                np.where((side == edge) & (share > 0.8), side, anchor + share * (side - anchor))
                for side, edge in [(box.low, region.low), (box.high, region.high)]
            )
            for index in box.choices:
                low[index], high[index] = box.low[index], box.high[index]
            smaller = Box(low, high, box.choices).on_levels(region)
            if self._passes(smaller, rng):
                return smaller
        return None

    def _cause(
        self, probes: np.ndarray, index: int, places: np.ndarray, rng: np.random.Generator
    ) -> str:
        """The condition that is most at risk when one input leaves the box for these `places`."""
        if not len(places):
            return EDGE
        points = probes.copy()
        points[:, index] = rng.choice(places, len(points))
        risks = self._breaks(points[:, None])[:, :, 0].mean(0)
        return self.conditions[int((risks**2).sum(0).argmax())]

    def ranges(self, box: Box) -> pd.DataFrame:
        """A row for each input."""
        rows = {
            axis.name: (np.nan, np.nan, tuple(axis.values(box.choices[index])))
            if index in box.choices
            else (*axis.values(np.array([box.low[index], box.high[index]])), ())
            for index, axis in enumerate(self.question.studies[0].axes)
        }
        columns = ["low", "high", "choices"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("input")

    def table(self, box: Box, settings: Callable[[np.ndarray], Iterable[str]]) -> pd.DataFrame:
        """`ranges`, with what sets each end, for the inputs that some point's `settings` name."""
        region, causes, table = self.region, [], self.ranges(box)
        rng = np.random.default_rng(0)
        probes = self._inside(box, rng, overshoot=0.5)[:64]
        for index, (low, high) in enumerate(zip(box.low, box.high, strict=True)):
            grid = region.levels.get(index, np.linspace(region.low[index], region.high[index], 21))
            dust = 1e-9 * region.width[index]
            beyond = [grid[grid < low - dust][-2:], grid[grid > high + dust][:2]]
            if index in box.choices:
                beyond = [np.setdiff1d(grid, box.choices[index])] * 2
            causes.append([self._cause(probes, index, places, deepcopy(rng)) for places in beyond])
        table[["low set by", "high set by"]] = causes
        points, unset = self._inside(box, np.random.default_rng(0)), set(table.index)
        for row in np.unique(points[:, list(region.levels)], axis=0, return_index=True)[1]:
            if not (unset := unset.difference(settings(points[row]))):
                break
        return table.drop(index=list(unset))


def in_words(table: pd.DataFrame) -> list[str]:
    """A phrase for each input, with its ends rounded inward."""
    phrases = []
    for name, (low, high, choices, *_) in table.iterrows():
        if choices:
            phrases.append(f"{name} is {joined(choices, 'or')}")
        elif low == high:
            phrases.append(f"{name} is {low:.6g}")
        else:
            size = min(high - low, *(abs(end) for end in (low, high) if end))
            step = 10.0 ** np.floor(
                np.log10(size / 20 if size > (high - low) / 1e4 else (high - low) / 20)
            )
            low, high = np.ceil(low / step - 1e-6) * step, np.floor(high / step + 1e-6) * step
            phrases.append(f"{name} is from {low + 0:.10g} to {high + 0:.10g}")
    return phrases
