"""Predictions, checks and explanations, all from one model of the runs as they were measured."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch

from seek_bo.diagnostics.comparison import MIN_DESIGNS, Comparison, cross_validate
from seek_bo.diagnostics.explanation import Explanation, describe
from seek_bo.diagnostics.local import LocalView
from seek_bo.diagnostics.predictor import Predictor, Rows
from seek_bo.feasibility.model import SuccessModel
from seek_bo.planner.problem import Problem
from seek_bo.planner.tables.messages import UsageError
from seek_bo.study.space import Axis, encode, unit_axes
from seek_bo.study.study import Runs, Study


class Forecast:
    def __init__(self, problem: Problem, model: str, seed: int) -> None:
        self.problem, self.kind, self.seed = problem, "SEEK" if model == "seek" else model, seed
        self.levels = {i: len(each.choices) for i, each in enumerate(problem.free) if each.choices}
        self.task = next((i for i, each in enumerate(problem.free) if each.is_task), None)
        self._predictors: dict[str, Predictor] = {}

    def _rows(self, outcome: str) -> Rows:
        runs = self.problem.measured(outcome)
        return Rows(
            self.problem.codes(runs).round(12),
            runs[outcome].to_numpy(),
            None,
            self.levels,
            self.task,
        )

    def predictor(self, outcome: str) -> Predictor:
        if outcome not in self._predictors:
            self._predictors[outcome] = Predictor(self.kind, self._rows(outcome), self.seed)
        return self._predictors[outcome]

    def predict(self, outcome: str, frame: pd.DataFrame) -> np.ndarray:
        """The mean of the true value, and the ends of its 95% interval."""
        mean, _, ends = self.predictor(outcome).predict(
            self.problem.codes(frame), np.array([0.025, 0.975])
        )
        # On a floor, a remote chance of a high value can lift the mean out of the interval.
        return np.vstack([mean, np.minimum(ends[0], mean), np.maximum(ends[1], mean)])

    @cached_property
    def success(self) -> SuccessModel | None:
        problem = self.problem
        if not problem.failed.any():
            return None
        is_over = problem.failed | problem.runs[list(problem.goals)].notna().any(axis=1).to_numpy()
        X = torch.tensor(problem.codes(problem.runs[is_over]))
        bounds = torch.stack([torch.zeros_like(X[0]), torch.ones_like(X[0])])
        return SuccessModel(
            X, (~problem.failed[is_over]).tolist(), bounds=bounds, cat_dims=list(self.levels)
        )

    def check(self, outcome: str, progress: bool) -> Comparison:
        """On the task of interest, if it has runs enough."""
        rows, runs = self._rows(outcome), self.problem.measured(outcome)
        for scored in (np.flatnonzero(self.problem.is_of_task(runs)), np.arange(len(runs))):
            if len(set(rows.designs[scored])) >= MIN_DESIGNS and np.ptp(rows.y[scored]):
                return cross_validate(
                    rows, scored, 5, self.seed, progress, self.kind, runs.index[scored]
                )
        raise UsageError(f"A check needs {MIN_DESIGNS} finished designs whose {outcome!r} differs.")

    def explain(self, outcome: str) -> Explanation:
        problem, predictor, goal, axes = (
            self.problem,
            self.predictor(outcome),
            self.problem.goals[outcome],
            [],
        )
        for each in problem.free:
            axis = Axis(each.name, np.zeros(0), np.zeros(0), each.is_log, each.choices)
            axes.append(replace(axis, knots=axis.positions(each.choices or each.span)))
        axes = unit_axes(axes)

        def positions(frame: pd.DataFrame) -> np.ndarray:
            return np.stack([axis.positions(frame[axis.name]) for axis in axes], 1)

        frame = problem.measured(outcome)
        labels = np.array([f"row {number}" for number in frame.index])
        points = positions(frame)
        runs = Runs(points, frame[outcome].to_numpy(), labels, np.ones(points.shape, dtype=bool))
        study = Study(
            predictor.model,
            0,
            axes,
            runs,
            outcome,
            goal.sign >= 0,
            predictor.centre,
            predictor.scale,
            target=goal.target,
        )
        if self.task is not None:
            task = problem.free[self.task]
            study.held, study.task_names = (
                {self.task: task.code(task.first)},
                dict(enumerate(task.choices)),
            )
        success: Any = self.success
        if success is not None:
            study.chance = lambda points: success.probability(encode(axes, points))
            study.failed = positions(problem.runs[problem.failed])
        best = study.best(problem.meets_requirements(frame))
        return describe(
            study, best, LocalView(predictor.model, 0, axes, predictor.scale), points, best
        )
