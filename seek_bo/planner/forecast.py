"""One fit for each outcome, which plans, predicts, recommends and is explained."""

from functools import cached_property

import numpy as np
import pandas as pd
import torch

from seek_bo.decisions.question import Question
from seek_bo.diagnostics import cautions
from seek_bo.diagnostics.comparison import MIN_DESIGNS, Comparison, cross_validate
from seek_bo.diagnostics.explanation import Explanation, describe
from seek_bo.diagnostics.local import LocalView
from seek_bo.diagnostics.predictor import Predictor, Rows
from seek_bo.feasibility.model import SuccessModel
from seek_bo.planner.layout import Layout
from seek_bo.planner.problem import Problem
from seek_bo.planner.tables.messages import UsageError, flag, note
from seek_bo.study.study import Runs, Study


class Forecast:
    def __init__(self, problem: Problem, model: str, seed: int) -> None:
        self.problem, self.kind, self.seed = problem, "SEEK" if model == "seek" else model, seed
        self.levels = {i: len(each.choices) for i, each in enumerate(problem.free) if each.choices}
        self.task = next((i for i, each in enumerate(problem.free) if each.is_task), None)
        self.layout = Layout(problem)
        self._predictors: dict[str, Predictor] = {}

    def _rows(self, outcome: str) -> Rows:
        runs = self.problem.measured(outcome)
        return Rows(
            self.problem.codes(runs).round(12),
            runs[outcome].to_numpy(),
            None,
            self.levels,
            self.task,
            self.problem.model_options.get(outcome, {}),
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

    def _study(self, outcome: str) -> Study:
        problem, fit, goal = self.problem, self.predictor(outcome), self.problem.goals[outcome]
        frame, layout = problem.measured(outcome), self.layout
        labels = np.array([f"row {number}" for number in frame.index])
        is_active = problem.as_printed(frame)[[each.name for each in problem.free]].notna()
        runs = Runs(
            layout.positions(frame), frame[outcome].to_numpy(), labels, is_active.to_numpy()
        )
        study = Study(
            fit.model,
            0,
            layout.axes,
            runs,
            outcome,
            goal.sign >= 0,
            fit.centre,
            fit.scale,
            target=goal.target,
        )
        if self.task is not None:
            task = problem.free[self.task]
            study.held = {self.task: task.code(task.first)}
            study.task_names = dict(enumerate(task.choices))
        if self.success is not None:
            study.learn_failures(self.success)
            study.failed = layout.positions(problem.runs[problem.failed])
        if text := cautions.about_outliers(study):
            note(f"Warning: {text} To trust every row: --no-outliers")
        if text := cautions.about_bounds(study):
            note(f"{text} To say what is certain: {flag('bounds', f'{outcome}=LOW:HIGH')}")
        return study

    @cached_property
    def question(self) -> Question:
        studies = list(map(self._study, self.problem.goals))
        return Question(studies, self.problem.goals, self.layout.region, seed=self.seed)

    def explain(self, outcome: str) -> Explanation:
        study = self.question.studies[list(self.problem.goals).index(outcome)]
        best = study.best(self.problem.meets_requirements(self.problem.measured(outcome)))
        view = LocalView(study.model, 0, study.axes, study.scale)
        return describe(study, best, view, study.runs.points, best, self.question)
