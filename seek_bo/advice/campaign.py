"""The one form that every question takes, whether it came from tensors, from Ax or from a table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from seek_bo.advice.inputs import Value
from seek_bo.advice.poles import positive_parts
from seek_bo.advice.rules import Columns, Formula, Goal
from seek_bo.advice.space import Space

Settings = dict[str, Value]
# With fewer, there is no model.
MIN_DESIGNS = 5


@dataclass(frozen=True)
class Policy:
    """How a campaign is modelled, and how far its answers may go.

    Attributes:
        model: `SEEK` or `stock`.
        options: Those of `SEEKGP`, for each outcome.
        kernel: Those of a `SEEKKernel`, if the user chose one.
        doubts: What is still a guess, each with its remedy. Any holds back the advice to stop.
        vet: Puts settings in the source's own types, and raises if they break its rules.
    """

    model: str = "SEEK"
    options: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    kernel: Mapping[str, object] | None = None
    doubts: tuple[str, ...] = ()
    vet: Callable[[Settings], Settings] = dict

    def takes_codes(self, outcome: str) -> bool:
        """Whether the model is the default, which alone knows of labels, tasks and blocks."""
        is_published = self.options.get(outcome, {}).get("configuration") == "published"
        return self.model == "SEEK" and self.kernel is None and not is_published


@dataclass(frozen=True, eq=False)
class Campaign:
    """A space, the runs made in it, and what is wanted.

    Attributes:
        runs: Every input and outcome, with NaN for no final reading. The index names the runs.
        goals: Each is about an outcome, or about one of the `formulas`.
        formulas: Of outcomes and inputs.
        noise: Known variances, with the rows of `runs` and a column for each outcome that has them.
        failed: A mask of the runs, as is `running`.
        blocks: The code of each run's day, plate or lot, under the name for one of those.
        beyond: Like `noise`: 1 where the value is above its reading, -1 below it, and otherwise 0.
    """

    space: Space
    runs: pd.DataFrame
    goals: dict[str, Goal]
    failed: np.ndarray
    running: np.ndarray
    formulas: dict[str, Formula] = field(default_factory=dict)
    noise: pd.DataFrame | None = None
    policy: Policy = field(default_factory=Policy)
    blocks: pd.Series | None = None
    beyond: pd.DataFrame | None = None

    def rows(self, chosen: np.ndarray) -> "Campaign":
        """With only some runs, by mask or by position."""
        return replace(
            self,
            runs=self.runs.iloc[chosen],
            failed=self.failed[chosen],
            running=self.running[chosen],
            noise=None if self.noise is None else self.noise.iloc[chosen],
            blocks=None if self.blocks is None else self.blocks.iloc[chosen],
            beyond=None if self.beyond is None else self.beyond.iloc[chosen],
        )

    def measured(self, outcome: str) -> "Campaign":
        return self.rows(self.runs[outcome].notna().to_numpy())

    def sides(self, outcome: str) -> np.ndarray:
        if self.beyond is None:
            return np.zeros(len(self.runs))
        return self.beyond[outcome].fillna(0).to_numpy(float)

    def outcomes_in(self, name: str) -> list[str]:
        """The measurements that a goal rests on."""
        parts = self.formulas[name].parts if name in self.formulas else [name]
        return [part for part in parts if part not in self.space.names]

    @cached_property
    def outcomes(self) -> list[str]:
        return list(dict.fromkeys(each for name in self.goals for each in self.outcomes_in(name)))

    @property
    def aimed_at(self) -> list[str]:
        """The measurements that the objectives rest on."""
        aims = [name for name, goal in self.goals.items() if goal.is_objective]
        return list(dict.fromkeys(each for name in aims for each in self.outcomes_in(name)))

    @cached_property
    def points(self) -> np.ndarray:
        return self.space.positions(self.runs)

    @cached_property
    def designs(self) -> np.ndarray:
        """A label for each run, which replicates share."""
        return np.unique(self.space.encode(self.points), axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def is_peer(self) -> np.ndarray:
        """A mask of the runs of the task and the fidelity of interest."""
        sources = self.space.sources
        return np.isclose(self.points[:, sources], self.space.low[sources], 1e-9, 0).all(1)

    @property
    def is_mapped(self) -> bool:
        return not any(goal.is_objective for goal in self.goals.values())

    @cached_property
    def can_be_modelled(self) -> bool:
        # A limit that every run meets alike is no reason to do without a model.
        limited = [name for name, g in self.goals.items() if g.limits and not g.is_objective]
        return all(
            len(set(self.measured(name).designs)) >= MIN_DESIGNS
            and (self.runs[name].nunique() > 1 or name in limited or name not in self.goals)
            for name in self.outcomes
        )

    @cached_property
    def positive(self) -> dict[str, float]:
        """The least reading of each outcome that a formula needs above 0, if all are so."""
        found = dict[str, float]()
        for formula in self.formulas.values() if len(self.runs) else ():
            measured = [name for name in formula.parts if name in self.outcomes]
            readings = {name: self.runs[name].dropna().to_numpy(float) for name in measured}
            inputs = self.space.applied(self.space.columns(self.points))
            found |= positive_parts(formula, readings, inputs)
        return found

    def evaluated(
        self,
        points: np.ndarray,
        outcomes: Columns,
        derive: Callable[[str, Columns], np.ndarray] | None = None,
    ) -> np.ndarray:
        """The goals' values, along a last dimension, from outcomes at `... x axes` points.

        `derive` stands in for the formulas of goals, by name.
        """
        columns = dict(outcomes)
        if self.formulas or self.goals.keys() - columns.keys():
            columns |= self.space.applied(self.space.columns(points))
        for name, formula in self.formulas.items():
            columns[name] = (
                derive(name, columns) if derive and name in self.goals else formula(columns)
            )
        return np.stack(np.broadcast_arrays(*(columns[name] for name in self.goals)), -1)

    @cached_property
    def results(self) -> np.ndarray:
        """`runs x goals`, as measured. A reading beyond a level is just past it."""
        outcomes = {name: self.runs[name].to_numpy(float) for name in self.outcomes}
        outcomes = {n: y + 1e-12 * self.sides(n) * (abs(y) + 1e-100) for n, y in outcomes.items()}
        return self.evaluated(self.points, outcomes).astype(float)

    def extent(self, name: str) -> float:
        """From a goal's best result to the worst but a few, which may be far out."""
        y = self.results[:, list(self.goals).index(name)]
        own = y[np.isfinite(y) & self.is_peer]
        y = own if len(own) > 1 else y[np.isfinite(y)]
        return float(np.ptp(np.quantile(self.goals[name].aim.merit(y), [0.1, 1])) or np.ptp(y))

    @property
    def meets_limits(self) -> np.ndarray:
        """A mask of the runs that do, as far as is known."""
        pairs = zip(self.goals.values(), self.results.T, strict=True)
        return np.all([goal.is_met(y) | np.isnan(y) for goal, y in pairs], axis=0)

    def frame(self, points: np.ndarray) -> pd.DataFrame:
        """Every input's values. Those of a run or of a candidate come back to the last digit."""
        space, stock = self.space, self.space.stock
        frame = pd.DataFrame(space.columns(points))[[each.name for each in space.inputs]]
        known = self.runs if stock is None else stock
        names = [axis.name for axis in space.axes] if stock is None else list(frame)
        rows = {tuple(point): row for row, point in enumerate(space.positions(known))}
        found = np.array([rows.get(tuple(point), -1) for point in points], dtype=int)
        for name in names if len(known) else ():
            frame[name] = np.where(found < 0, frame[name], known[name].to_numpy()[found])
        return frame.infer_objects()

    def settings(self, point: np.ndarray) -> Settings:
        """What the user is to set."""
        (row,) = self.space.shown(self.frame(point[None])).to_dict("records")
        return self.policy.vet(
            {
                name: int(value) if self.space[name].is_whole and not value % 1 else value
                for name, value in row.items()
                if not pd.isna(value)
            }
        )

    def in_words(self, point: np.ndarray) -> list[str]:
        return [f"{k} = {self.space[k].text(v)}" for k, v in self.settings(point).items()]
