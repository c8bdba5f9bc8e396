"""What a table's model says of given settings, and which settings it recommends."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from seek_bo.decisions.advice import Recommendation, advise
from seek_bo.decisions.goals import Goal
from seek_bo.decisions.question import JOINT
from seek_bo.diagnostics import safety
from seek_bo.diagnostics.comparison import MIN_DESIGNS
from seek_bo.planner.forecast import Forecast
from seek_bo.planner.problem import CHANCE_COLUMN, LIMITS_COLUMN, PREDICTION_COLUMNS, Problem
from seek_bo.planner.tables.messages import UsageError, note
from seek_bo.study.words import about


def has_enough_runs(problem: Problem) -> bool:
    return all(problem.can_model(name, MIN_DESIGNS) for name in problem.goals)


def _need_runs(problem: Problem) -> None:
    if not has_enough_runs(problem):
        raise UsageError(f"A model needs {MIN_DESIGNS} finished designs whose outcomes differ.")


def _to_precision(value: float, deviation: float) -> float:
    """Three digits of the deviation are as many as mean anything."""
    return round(value, 2 - int(np.floor(np.log10(deviation)))) + 0 if deviation > 0 else value


def with_predictions(forecast: Forecast, runs: pd.DataFrame) -> pd.DataFrame:
    problem, runs = forecast.problem, runs.reset_index(drop=True)
    frame, is_modelled = problem.as_printed(runs), has_enough_runs(problem)
    for name in problem.goals:
        columns = forecast.predict(name, runs) if is_modelled else np.full((3, len(runs)), np.nan)
        widths = np.maximum(columns[2] - columns[1], abs(columns[0] - columns[1])) / 4
        for form, values in zip(PREDICTION_COLUMNS, columns, strict=True):
            frame[form.format(name)] = list(map(_to_precision, values, widths))
    if forecast.success is not None:
        chance = forecast.success.probability(torch.tensor(problem.codes(runs)))
        frame[CHANCE_COLUMN] = chance.numpy().round(2)
    if any(goal.limits for goal in problem.goals.values()):
        frame[LIMITS_COLUMN] = np.nan
        if is_modelled:
            question, points = forecast.question, forecast.layout.positions(runs)
            parts = np.array_split(points, -(-len(points) // 1000))
            met = [question.meets(question.marginals(p, JOINT)).all(-1).mean(0) for p in parts]
            frame[LIMITS_COLUMN] = np.concatenate(met).round(2)
    return frame


def predictions(forecast: Forecast) -> pd.DataFrame:
    """For every candidate, in their order."""
    problem = forecast.problem
    if problem.candidates is None or not len(problem.candidates):
        raise UsageError("--candidates: give a table with a row for each setting to predict.")
    _need_runs(problem)
    runs = forecast.layout.positions(problem.runs)
    points = forecast.layout.positions(problem.candidates)
    if (is_new := ((points < runs.min(0)) | (points > runs.max(0))).any(1)).any():
        note(f"Warning: {is_new.sum()} of the candidates lie beyond the range of the runs.")
    forecast.question  # noqa: B018 (it says what the fits inferred)
    return with_predictions(forecast, problem.candidates)


def _as_objective(goal: Goal) -> Goal:
    """For a map, the best run is the one that lies deepest within its first limit."""
    if len(goal.limits) == 2:
        return replace(goal, target=(goal.low + goal.high) / 2)
    return replace(goal, sign=-goal.limits[0][0])


def recommendation(
    forecast: Forecast, tolerance: float | None, confidence: float
) -> Recommendation:
    problem, layout = forecast.problem, forecast.layout
    _need_runs(problem)
    question, is_given, picked = forecast.question, tolerance is not None, ""
    if is_given and len(question.objectives) != 1:
        raise UsageError("--tolerance needs one objective, to be near the best of.")
    if problem.is_mapped:
        if not question.limits:
            raise UsageError("With --map there is something to recommend only under a --require.")
        name = list(problem.goals)[question.limits[0].goal]
        question = replace(
            question, goals=problem.goals | {name: _as_objective(problem.goals[name])}
        )
    elif not is_given and len(question.objectives) == 1:
        study = question.studies[question.objectives[0]]
        tolerance = float(about(safety.tolerance(study) / 2, 1))
        picked = (
            f"\nThe tolerance of {tolerance:g} is about a twentieth of the range of "
            f"{study.outcome}, since none was given."
        )
    if not len(question.scattered):
        raise UsageError("No setting, or no candidate, is within the limits on the inputs.")

    def settings(point: np.ndarray) -> dict[str, Any]:
        is_same = np.isclose(layout.positions(problem.runs), point, rtol=1e-12, atol=0).all(1)
        runs = (
            problem.runs[problem.names][is_same] if is_same.any() else layout.runs_at(point[None])
        )
        (row,) = problem.as_printed(runs[:1]).to_dict("records")
        return {name: value for name, value in row.items() if not pd.isna(value)}

    advice = advise(question, tolerance, confidence, settings, is_given or not question.limits)
    advice.summary += picked
    return advice
