"""What the table and the flags describe together: runs, goals and the space to search."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from seek_bo.decisions.goals import Goal
from seek_bo.planner.constraints import Linear
from seek_bo.planner.inputs import Input
from seek_bo.planner.structure import Condition, Follower, is_off
from seek_bo.planner.tables.writing import Style

PREDICTION_COLUMNS = ("{} predicted", "{} lower 95%", "{} upper 95%")
CHANCE_COLUMN, LIMITS_COLUMN = "chance of success", "chance of meeting limits"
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
    followers: dict[str, Follower] = field(default_factory=dict)
    conditions: dict[str, Condition] = field(default_factory=dict)
    bounded: tuple[str, ...] = ()  # the followers that must keep to their bounds
    model_options: dict[str, dict[str, Any]] = field(default_factory=dict)  # by outcome

    @property
    def is_mapped(self) -> bool:
        return not any(goal.is_objective for goal in self.goals.values())

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.inputs]

    @property
    def free(self) -> list[Input]:
        """The inputs that a model sees."""
        implied = {*self.mixtures, *self.followers}
        return [each for each in self.inputs if not (each.is_constant or each.name in implied)]

    @property
    def searched(self) -> list[Input]:
        return [each for each in self.free if not each.is_held]

    @property
    def running(self) -> pd.DataFrame:
        return self.runs[self.runs[list(self.goals)].isna().any(axis=1) & ~self.failed]

    def described(self, each: Input) -> str:
        follower = self.followers.get(each.name)
        return (
            str(each) if follower is None else f"{each.name}: {follower.text.removeprefix('is ')}"
        )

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
        goal = self.goals[outcome]
        varies = rows[outcome].nunique() > 1 or (bool(goal.limits) and not goal.is_objective)
        return len(set(self.designs(rows))) >= least_designs and varies

    def allows(self, point: Point, mixture_tolerance: float = 1e-12) -> bool:
        sizes = {each.name: max(abs(each.low), abs(each.high)) for each in self.inputs}

        def relative_excess(rule: Linear) -> float:
            return rule.excess(point) / (
                sum(abs(w) * sizes[k] for k, w in rule.weights.items()) or 1
            )

        return (
            all(
                each.allows(point[each.name])
                if each.name not in self.followers or each.name in self.bounded
                else point[each.name] == point[each.name]  # not NaN, as of a division by 0
                for each in self.inputs
                if not is_off(self.conditions, each.name, point)
            )
            and all(relative_excess(limit) <= 1e-12 for limit in self.limits)
            and all(
                abs(mixture.excess(point)) <= mixture_tolerance * (abs(mixture.bound) or 1)
                for mixture in self.mixtures.values()
            )
        )

    def tidied(self, point: Point, least_digits: int = 4) -> Point | None:
        """The searched inputs' values completed, with the fewest digits that keep to the limits."""
        fixed, searched = {each.name: each.first for each in self.inputs}, self.searched
        for digits in range(least_digits, 13):
            full = fixed | {each.name: each.rounded(point[each.name], digits) for each in searched}
            full |= {
                n: c.filler for n, c in self.conditions.items() if is_off(self.conditions, n, full)
            }
            for name, mixture in self.mixtures.items():
                places = 13 - int(np.log10(abs(mixture.bound) or 1))
                full[name] = round(full[name] - mixture.excess(full), places)
            for name, follower in self.followers.items():
                full[name] = follower.value(*(full[part] for part in follower.parts))
            if self.allows(full):
                return full
        return None

    def as_printed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With a blank for each setting that a run does not have."""
        masks = {n: frame[c.parent].isin(c.off) for n, c in self.conditions.items()}
        return frame.assign(**{name: frame[name].mask(mask) for name, mask in masks.items()})
