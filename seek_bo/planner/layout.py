"""A problem's inputs as the axes and the region that decisions work in."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from seek_bo.decisions.region import Region, distinct
from seek_bo.planner.constraints import Linear
from seek_bo.planner.problem import MIXTURE_TOLERANCE, Point, Problem
from seek_bo.study.space import Axis, as_frame, unit_axes

# An input with more steps is searched as a range, and rounded.
MOST_STEPS = 2000


class Layout:
    def __init__(self, problem: Problem) -> None:
        self.problem, axes = problem, []
        for each in problem.free:
            axis = Axis(each.name, np.zeros(0), np.zeros(0), each.is_log, each.choices)
            axes.append(replace(axis, knots=axis.positions(each.choices or each.span)))
        self.axes = unit_axes(axes)

    def positions(self, frame: pd.DataFrame) -> np.ndarray:
        return np.stack([axis.positions(frame[axis.name]) for axis in self.axes], 1)

    def _tidied(self, positions: np.ndarray, digits: int) -> list[Point | None]:
        points = as_frame(self.axes, positions).to_dict("records")
        return [self.problem.tidied(point, digits) for point in points]

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """Those within the limits."""
        frame = self.problem.candidates
        assert frame is not None
        rows = frame.to_dict("records")
        return frame.loc[[self.problem.allows(point, MIXTURE_TOLERANCE) for point in rows]]

    def runs_at(self, positions: np.ndarray) -> pd.DataFrame:
        """With every input, as they can be set. Those that cannot, and repeats, are dropped."""
        if self.problem.candidates is None:
            points = list(filter(None, self._tidied(positions, 4)))
            return pd.DataFrame(points, columns=self.problem.names).drop_duplicates()
        rows = {tuple(p): row for row, p in enumerate(self.positions(self.candidates))}
        return self.candidates.iloc[[rows[tuple(p)] for p in positions]]

    def _settle(self, positions: np.ndarray) -> np.ndarray:
        points, settled = self._tidied(positions, 12), np.full_like(positions, np.nan)
        if kept := [row for row, point in enumerate(points) if point]:
            settled[kept] = self.positions(pd.DataFrame([points[row] for row in kept]))
        return settled

    def _rules(self) -> np.ndarray | None:
        problem, rows = self.problem, []
        limits = [
            each for each in problem.limits if not each.weights.keys() & problem.followers.keys()
        ]
        for each in problem.inputs:
            if each.name in problem.mixtures:
                limits += [Linear({each.name: 1}, each.high), Linear({each.name: -1}, -each.low)]
        origin = {each.name: each.low for each in problem.inputs} | {a.name: 0.0 for a in self.axes}
        for limit in limits:
            for name, mixture in problem.mixtures.items():
                limit = limit.substituted(name, mixture)
            rows.append(
                [*(limit.weights.get(a.name, 0.0) for a in self.axes), -limit.excess(origin)]
            )
        return np.array(rows) if rows else None

    @cached_property
    def region(self) -> Region:
        problem, levels, ends = self.problem, {}, []
        for index, (each, axis) in enumerate(zip(problem.free, self.axes, strict=True)):
            if values := each.values(MOST_STEPS):
                levels[index] = np.sort(axis.positions(values))
            ends.append(levels[index][[0, -1]] if values else axis.positions([each.low, each.high]))
        low, high = np.array(ends).T
        unordered = tuple(index for index, axis in enumerate(self.axes) if axis.choices)
        region = Region(low, high, levels, unordered, self._rules())
        is_stepped = any(e.is_discrete for e in problem.inputs if e.name in problem.mixtures)
        if problem.conditions or problem.followers or is_stepped:
            region.settle = self._settle
        region.dependent = tuple(i for i, a in enumerate(self.axes) if a.name in problem.conditions)
        if problem.candidates is not None:
            region.candidates = distinct(self.positions(self.candidates))
        return region
