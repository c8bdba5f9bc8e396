"""Choosing the next experiments: never one that is done, running or already chosen."""

import numpy as np
import pandas as pd
import torch
from scipy.spatial.distance import cdist
from tqdm import trange

from seek_bo.cli.campaign import Campaign
from seek_bo.cli.messages import UsageError, note
from seek_bo.cli.problem import MIXTURE_TOLERANCE, Point, Problem
from seek_bo.cli.space import PREDICTION_COLUMNS
from seek_bo.diagnostics.comparison import MIN_DESIGNS
from seek_bo.diagnostics.metrics import Z95

SCATTERED = 1024


def has_enough_runs(problem: Problem) -> bool:
    return all(problem.can_model(name, MIN_DESIGNS) for name in problem.objectives)


def _new(problem: Problem, pool: list[Point], taken: list[Point]) -> list[Point]:
    if not pool:
        return []
    design = problem.designs(pd.DataFrame(taken + pool))
    first = np.unique(design, return_index=True)[1] - len(taken)
    return [pool[index] for index in sorted(first) if index >= 0]


def _farthest(problem: Problem, pool: list[Point], taken: list[Point]) -> np.ndarray:
    if not taken:
        return np.zeros(len(pool))
    return cdist(*(problem.features(pd.DataFrame(each)) for each in (pool, taken))).min(1)


def choose(campaign: Campaign, count: int) -> pd.DataFrame:
    problem = campaign.problem
    torch.manual_seed(campaign.seed)
    np.random.seed(campaign.seed)
    taken = problem.runs[problem.names].drop_duplicates().to_dict("records")
    running = _new(problem, problem.running.to_dict("records"), [])
    if not (is_modelled := has_enough_runs(problem)):
        note(
            f"A model needs {MIN_DESIGNS} finished designs whose outcomes differ. "
            "These suggestions are a space-filling design, with no predictions."
        )
    pool = None
    if problem.candidates is not None:
        rows = problem.candidates.to_dict("records")
        pool = _new(problem, [p for p in rows if problem.allows(p, MIXTURE_TOLERANCE)], taken)
        note(f"{len(pool)} of {len(rows)} candidates are new and within the limits.")

    chosen: list[Point] = []
    for _ in trange(count, desc="Choosing", disable=None):
        pending, best = running + chosen, []
        if is_modelled and problem.candidates is None:
            best = _new(problem, campaign.generate(pending), taken + chosen)
        if not best:
            pool = campaign.scatter(SCATTERED) if pool is None else pool
            if not (pool := _new(problem, pool, taken + chosen)):
                break
            if is_modelled:
                merit = campaign.promise(pool, pending)
            else:
                merit = _farthest(problem, pool, taken + chosen)
            best = [pool[int(merit.argmax())]]
        chosen += best
    if not chosen:
        raise UsageError("Found nothing new to suggest: every allowed design is in the table.")
    if len(chosen) < count:
        note(f"Found only {len(chosen)} new designs.")

    frame = pd.DataFrame(chosen, columns=problem.names)
    unknown = np.full(len(chosen), np.nan)
    predictions = campaign.predict(chosen) if is_modelled else {}
    for name in problem.objectives:
        mean, deviation = predictions.get(name, (unknown, unknown))
        for form, z in zip(PREDICTION_COLUMNS, (0, -Z95, Z95), strict=True):
            frame[form.format(name)] = list(map(_to_precision, mean + z * deviation, deviation))
    return frame


def _to_precision(value: float, deviation: float) -> float:
    """Three digits of the deviation are as many as mean anything."""
    return round(value, 2 - int(np.floor(np.log10(deviation)))) if deviation > 0 else value
