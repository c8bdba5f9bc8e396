"""Choosing the next runs: never one that is done, failed, under way or already chosen."""

import numpy as np
import pandas as pd
import torch
from scipy.spatial.distance import cdist
from tqdm import trange

from seek_bo.diagnostics.comparison import MIN_DESIGNS
from seek_bo.planner.campaign import Campaign
from seek_bo.planner.forecast import Forecast
from seek_bo.planner.problem import (
    CHANCE_COLUMN,
    MIXTURE_TOLERANCE,
    PREDICTION_COLUMNS,
    Point,
    Problem,
)
from seek_bo.planner.tables.messages import UsageError, note

SCATTERED, NEARBY = 1024, 256
# Without a step, runs are the same if no input differs by this share of its range.
RESOLUTION = 0.03


def has_enough_runs(problem: Problem) -> bool:
    return all(problem.can_model(name, MIN_DESIGNS) for name in problem.goals)


def _places(problem: Problem, points: list[Point], resolution: float) -> np.ndarray:
    """Coordinates in which two runs that differ are at least 1 apart along some input."""
    columns = []
    for each in problem.free:
        values = [point[each.name] for point in points]
        codes = np.array(list(map(each.code, values)), dtype=float)
        if each.step:
            columns.append(np.array(values) / each.step * 2)
        elif each.choices:
            columns.append(2 * codes)
        elif each.levels and not each.is_held:
            columns.append(2 * codes / np.diff(list(map(each.code, each.levels))).min())
        else:
            columns.append(codes / resolution / ((each.code(each.high) - each.code(each.low)) or 1))
    return np.stack(columns, 1)


def _new(problem: Problem, pool: list[Point], taken: list[Point], resolution: float) -> list[Point]:
    if not (pool and taken):
        return pool
    own, others = (_places(problem, each, resolution) for each in (pool, taken))
    gaps = np.concatenate(
        [cdist(part, others, "chebyshev").min(1) for part in np.array_split(own, 20)]
    )
    return [point for point, gap in zip(pool, gaps, strict=True) if gap >= 1]


def _tidied(problem: Problem, points: list[Point]) -> list[Point]:
    tidy = filter(None, map(problem.tidied, points))
    return list({tuple(point.values()): point for point in tidy}.values())


def _nearby(problem: Problem, point: Point, rng: np.random.Generator) -> list[Point]:
    """For when rounding, or a run already there, rules out the best point itself."""
    numbers = [each for each in problem.searched if not each.choices]
    moves = rng.normal(size=(NEARBY, len(numbers))) * rng.uniform(0.01, 0.15, (NEARBY, 1))
    moves *= rng.uniform(size=moves.shape) < 0.7
    return [
        point
        | {
            e.name: e.value(e.code(point[e.name]) + m * (e.code(e.high) - e.code(e.low)))
            for e, m in zip(numbers, row, strict=True)
        }
        for row in moves
    ]


def _spread(problem: Problem, pool: list[Point], taken: list[Point]) -> np.ndarray:
    """Each point's distance from those taken. Labels that have been used least come first."""
    if not taken:
        return np.zeros(len(pool))
    own, others = (problem.codes(pd.DataFrame(each)) for each in (pool, taken))
    is_label = np.array([bool(each.choices) for each in problem.free])
    uses = sum((own[:, [c]] == others[:, c]).sum(1) for c in np.flatnonzero(is_label))
    return cdist(own * ~is_label, others * ~is_label).min(1) / len(is_label) - uses


def _choose(campaign: Campaign, count: int, is_modelled: bool, progress: bool) -> list[Point]:
    problem, rng = campaign.problem, np.random.default_rng(campaign.seed)
    taken = problem.runs[problem.names].drop_duplicates().to_dict("records")
    pending = problem.running[problem.names].drop_duplicates().to_dict("records")
    pool, resolution, first = None, RESOLUTION, len(taken)
    if problem.candidates is not None:
        rows, resolution = problem.candidates.to_dict("records"), 1e-9
        pool = _new(
            problem, [p for p in rows if problem.allows(p, MIXTURE_TOLERANCE)], taken, resolution
        )
        note(f"{len(pool)} of {len(rows)} candidates are new and within the limits.")
    for _ in trange(count, desc="Choosing", disable=None if progress else True):
        wishes = campaign.generate(pending) if is_modelled and problem.candidates is None else []
        if not (options := _new(problem, _tidied(problem, wishes), taken, resolution)):
            pool = _tidied(problem, campaign.scatter(SCATTERED)) if pool is None else pool
            nearby = _tidied(problem, [p for wish in wishes for p in _nearby(problem, wish, rng)])
            # A space of one or two inputs can fill up.
            for finer in (resolution, resolution / 10, resolution / 1000):
                if options := _new(problem, nearby + pool, taken, finer):
                    break
            else:
                break
            merit = (
                campaign.promise(options, pending)
                if is_modelled
                else _spread(problem, options, taken)
            )
            options = [options[int(merit.argmax())]]
        taken, pending = taken + options, pending + options
    return taken[first:]


def plan(forecast: Forecast, model: str, count: int, progress: bool = True) -> pd.DataFrame:
    problem, seed = forecast.problem, forecast.seed
    if not (is_modelled := has_enough_runs(problem)):
        note(
            f"A model needs {MIN_DESIGNS} finished designs whose outcomes differ. "
            "These suggestions are a space-filling design, with no predictions."
        )
    # Ax draws from both global streams, which belong to the caller.
    state = np.random.get_state()
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            np.random.seed(seed)
            chosen = _choose(Campaign(problem, model, seed), count, is_modelled, progress)
    finally:
        np.random.set_state(state)
    if not chosen:
        raise UsageError("Found nothing new to suggest: every allowed design is in the table.")
    if len(chosen) < count:
        note(f"Warning: found only {len(chosen)} new designs.")

    frame = pd.DataFrame(chosen, columns=problem.names)
    for name in problem.goals:
        columns = forecast.predict(name, frame) if is_modelled else np.full((3, len(frame)), np.nan)
        widths = np.maximum(columns[2] - columns[1], abs(columns[0] - columns[1])) / 4
        for form, values in zip(PREDICTION_COLUMNS, columns, strict=True):
            frame[form.format(name)] = list(map(_to_precision, values, widths))
    if forecast.success is not None:
        frame[CHANCE_COLUMN] = (
            forecast.success.probability(torch.tensor(problem.codes(frame))).numpy().round(2)
        )
    return frame


def _to_precision(value: float, deviation: float) -> float:
    """Three digits of the deviation are as many as mean anything."""
    return round(value, 2 - int(np.floor(np.log10(deviation)))) + 0 if deviation > 0 else value
