"""What the table and the flags describe together: runs, goals and the space to search."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from seek_bo.decisions.goals import Goal
from seek_bo.planner.constraints import Linear
from seek_bo.planner.inputs import Input
from seek_bo.planner.tables.writing import Style

PREDICTION_COLUMNS = ("{} predicted", "{} lower 95%", "{} upper 95%")
CHANCE_COLUMN = "chance of success"
# Recorded parts are rounded, so their sum may be off by this share of the total.
MIXTURE_TOLERANCE = 0.025

Point = dict[str, Any]


@dataclass
class Problem:
    inputs: list[Input]
    goals: dict[str, Goal]
    limits: list[Linear]
    mixtures: dict[str, Linear]
    runs: pd.DataFrame  # indexed by row number
    failed: np.ndarray
    candidates: pd.DataFrame | None
    style: Style

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.inputs]

    @property
    def free(self) -> list[Input]:
        """The inputs that a model sees."""
        return [e for e in self.inputs if not (e.is_constant or e.name in self.mixtures)]

    @property
    def searched(self) -> list[Input]:
        return [each for each in self.free if not each.is_held]

    @property
    def running(self) -> pd.DataFrame:
        return self.runs[self.runs[list(self.goals)].isna().any(axis=1) & ~self.failed]

    def measured(self, outcome: str) -> pd.DataFrame:
        return self.runs.dropna(subset=[outcome])

    def is_of_task(self, frame: pd.DataFrame) -> np.ndarray:
        same = [frame[each.name] == each.first for each in self.inputs if each.is_task]
        return np.all([np.ones(len(frame), dtype=bool), *same], axis=0)

    def meets_requirements(self, frame: pd.DataFrame) -> np.ndarray:
        """As far as is known."""
        met = [goal.is_met(frame[name]) | frame[name].isna() for name, goal in self.goals.items()]
        return np.all(met, axis=0)

    def codes(self, frame: pd.DataFrame) -> np.ndarray:
        columns = [list(map(each.code, frame[each.name])) for each in self.free]
        return np.array(columns, dtype=float).T

    def designs(self, frame: pd.DataFrame) -> np.ndarray:
        """A label for each row, which replicates share."""
        return np.unique(self.codes(frame).round(12), axis=0, return_inverse=True)[1].ravel()

    def can_model(self, outcome: str, least_designs: int) -> bool:
        rows = self.measured(outcome)
        # A limit that every run meets alike is no reason to do without a model.
        varies = rows[outcome].nunique() > 1 or not self.goals[outcome].is_objective
        return len(set(self.designs(rows))) >= least_designs and varies

    def allows(self, point: Point, mixture_tolerance: float = 1e-12) -> bool:
        sizes = {each.name: max(abs(each.low), abs(each.high)) for each in self.inputs}

        def relative_excess(rule: Linear) -> float:
            return rule.excess(point) / (
                sum(abs(w) * sizes[k] for k, w in rule.weights.items()) or 1
            )

        return (
            all(each.allows(point[each.name]) for each in self.inputs)
            and all(relative_excess(limit) <= 1e-12 for limit in self.limits)
            and all(
                abs(mixture.excess(point)) <= mixture_tolerance * (abs(mixture.bound) or 1)
                for mixture in self.mixtures.values()
            )
        )

    def tidied(self, point: Point) -> Point | None:
        """The searched inputs' values completed, with the fewest digits that keep to the limits."""
        fixed, searched = {each.name: each.first for each in self.inputs}, self.searched
        for digits in range(4, 13):
            full = fixed | {each.name: each.rounded(point[each.name], digits) for each in searched}
            for name, mixture in self.mixtures.items():
                places = 13 - int(np.log10(abs(mixture.bound) or 1))
                full[name] = round(full[name] - mixture.excess(full), places)
            if self.allows(full):
                return full
        return None
