"""Choosing the next runs: never one that is done, failed, under way or already chosen."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
import torch
from botorch.models import ModelList
from botorch.models.model import Model
from scipy.spatial.distance import cdist

from seek_bo.decisions.batch import by_improvement
from seek_bo.decisions.mapping import MAPPED, qMapping
from seek_bo.decisions.question import WORKS
from seek_bo.diagnostics.comparison import MIN_DESIGNS
from seek_bo.planner.answers import has_enough_runs, with_predictions
from seek_bo.planner.forecast import Forecast
from seek_bo.planner.problem import Problem
from seek_bo.planner.tables.messages import UsageError, note

SCATTERED, POOL, MOST_KNOWN = 4096, 900, 200
# Without a step, runs are the same if no input differs by this share of its range. A space of
# one or two inputs can fill up, and then the finer ones apply.
RESOLUTIONS = (0.03, 0.003, 3e-5)


def _gaps(problem: Problem, pool: pd.DataFrame, taken: pd.DataFrame) -> np.ndarray:
    """How far each run is from the nearest taken, along the input in which they differ most."""
    if not (len(pool) and len(taken)):
        return np.ones(len(pool))
    sizes = [
        1e9 if e.choices or e.is_discrete else 1 / ((e.code(e.high) - e.code(e.low)) or 1)
        for e in problem.free
    ]
    own, others = (problem.codes(each).round(12) * sizes for each in (pool, taken))
    return np.concatenate([cdist(p, others, "chebyshev").min(1) for p in np.array_split(own, 20)])


def _by_distance(problem: Problem, pool: pd.DataFrame, is_open: np.ndarray) -> Iterator[int]:
    """Each as far as it can be from those taken. Labels that have been used least come first."""
    own, taken = problem.codes(pool), problem.codes(problem.runs[problem.names].drop_duplicates())
    is_label = np.array([bool(each.choices) for each in problem.free])
    while is_open.any():
        uses = sum((own[:, [c]] == taken[:, c]).sum(1) for c in np.flatnonzero(is_label))
        gaps = cdist(own * ~is_label, taken * ~is_label).min(1, initial=1e3) / len(is_label)
        chosen = int(np.where(is_open, gaps - uses, -np.inf).argmax())
        taken = np.vstack([taken, own[chosen]])
        yield chosen


def _by_mapping(forecast: Forecast, pool: np.ndarray, is_open: np.ndarray) -> Iterator[int]:
    question, first = forecast.question, forecast.question.studies[0]
    points = question.region.scatter(MAPPED, np.random.default_rng(forecast.seed + 1))
    works = question.works(points)
    limits = {
        index: [(end - study.centre) / study.scale for end in (goal.low, goal.high)]
        for index, (goal, study) in enumerate(
            zip(question.goals.values(), question.studies, strict=True)
        )
    }
    running = forecast.layout.positions(forecast.problem.running)[-MOST_KNOWN:]
    acquisition = qMapping(
        ModelList(*(cast(Model, study.model) for study in question.studies)),
        first.inputs(points[works >= WORKS * works.max()]),
        limits,
        first.inputs(running) if len(running) else None,
    )
    weight = torch.as_tensor(np.exp(question.log_works(pool)))
    return acquisition._greedy(first.inputs(pool), weight, is_open)


def _by_improvement(forecast: Forecast, pool: np.ndarray, is_open: np.ndarray) -> Iterator[int]:
    question = forecast.question
    done = question.runs[question.region.contains(question.runs)]
    if len(done) > MOST_KNOWN:
        done = done[np.argsort(-question.promise(done))[:MOST_KNOWN]]
    running = forecast.layout.positions(forecast.problem.running)
    running = running[question.region.contains(running)][-MOST_KNOWN:]
    return by_improvement(question, pool, np.vstack([done, running]), is_open)


def _pool(forecast: Forecast, is_modelled: bool, least: float) -> pd.DataFrame:
    """New runs to choose from."""
    problem, layout = forecast.problem, forecast.layout
    size = SCATTERED if problem.candidates is None else len(problem.candidates)
    pool = layout.runs_at(layout.region.scatter(size, np.random.default_rng(forecast.seed)))
    pool = pool[_gaps(problem, pool, problem.runs) >= least]
    if problem.candidates is not None:
        note(f"{len(pool)} of {size} candidates are new and within the limits.")
    if is_modelled and not problem.is_mapped and len(pool):
        question = forecast.question
        if problem.candidates is not None:
            question = replace(
                question, region=replace(layout.region, candidates=layout.positions(pool))
            )
        best = layout.runs_at(question.shortlist())
        pool = pd.concat([best[_gaps(problem, best, problem.runs) >= least], pool])
    return pool.drop_duplicates()[:POOL]


def plan(forecast: Forecast, count: int) -> pd.DataFrame:
    problem = forecast.problem
    if not (is_modelled := has_enough_runs(problem)):
        note(
            f"A model needs {MIN_DESIGNS} finished designs whose outcomes differ. "
            "These suggestions are a space-filling design, with no predictions."
        )
    resolutions = RESOLUTIONS if problem.candidates is None else (1e-9,)
    if not len(pool := _pool(forecast, is_modelled, resolutions[-1])):
        raise UsageError("Found nothing new to suggest: every allowed design is in the table.")
    gaps, is_open = _gaps(problem, pool, problem.runs), np.ones(len(pool), bool)
    chosen: list[int] = []
    if is_modelled:
        choose = _by_mapping if problem.is_mapped else _by_improvement
        choices = choose(forecast, forecast.layout.positions(pool), is_open)
    else:
        choices = _by_distance(problem, pool, is_open)
    while len(chosen) < count and gaps.max() >= resolutions[-1]:
        is_open[:] = gaps >= next(each for each in resolutions if gaps.max() >= each)
        chosen.append(next(choices))
        gaps = np.minimum(gaps, _gaps(problem, pool, pool.iloc[chosen[-1:]]))
    if len(chosen) < count:
        note(f"Warning: found only {len(chosen)} new designs.")
    return with_predictions(forecast, pool.iloc[chosen])
