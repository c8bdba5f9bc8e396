"""Campaigns that ask after each round whether to stop, and how often the answer is right."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch

from benchmarks.contestants import SAMPLES, greedy_batch, one_hot
from benchmarks.models import MODELS, fit_arrays
from benchmarks.problems import PROBLEMS, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.tables import BATCH, ROUNDS, START, make_pool
from benchmarks.tables import TABLES, campaign
from seek_bo import recommend

FUNCTIONS = {
    "hartmann6": ["hartmann6"],
    "many basins": ["shekel", "styblinski-tang", "michalewicz", "levy"],
    "other functions": ["branin", "hartmann3", "cliff", "peak"],
}
# For a table, a share of its deviation. For a function, of the way from its mean to its best.
TABLE_TOLERANCE, FUNCTION_TOLERANCE = 0.1, 0.05
NOISE, FUNCTION_RUNS = 0.05, range(10, 71, 5)
TABLE_RUNS = range(START, START + ROUNDS * BATCH + 1, BATCH)


def on_table(model: str, table: str, seed: int) -> Record:
    """`asked` has the runs, the stated chance and the truth, until the first advice to stop."""
    rows = campaign(table, seed)
    pool, ranks = make_pool(rows, seed)
    truth = np.array([rows.y[(x == rows.X).all(1)].mean() for x in pool.X])
    tolerance = TABLE_TOLERANCE * truth.std()
    is_right, tried = (
        truth >= truth.max() - tolerance,
        np.flatnonzero(ranks > len(ranks) / 10)[:START],
    )
    X, fit = pool.X, partial(MODELS["seek-warped"], cat_dims=list(pool.levels))  # type: ignore[call-arg]
    if model == "stock":
        X, fit = one_hot(pool.X, pool.levels), partial(MODELS["stock"])
    asked = []
    for count in TABLE_RUNS:
        fitted = fit_arrays(fit, X[tried], pool.y[tried], seed)
        advice = recommend(fitted, candidates=X, tolerance=tolerance, seed=seed)
        asked.append(
            [count, advice.chance, bool(is_right[(advice.point.numpy() == X).all(1).argmax()])]
        )
        if advice.should_stop:
            break
        with torch.no_grad():
            samples = (
                fitted.posterior(torch.tensor(X)).rsample(torch.Size([SAMPLES]))[..., 0].numpy()
            )
        left = np.setdiff1d(np.arange(len(X)), tried)
        tried = np.append(
            tried, left[greedy_batch(samples[:, tried], samples[:, left], min(BATCH, len(left)))]
        )
    return {"asked": asked}


def on_function(model: str, name: str, seed: int) -> Record:
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    tolerance = FUNCTION_TOLERANCE * (
        problem.function(sobol(4096, problem.dim, 0)).mean() - problem.minimum
    )

    def measure(X: np.ndarray) -> np.ndarray:
        return NOISE * problem.deviation * rng.normal(size=len(X)) - problem.function(X)

    def is_right(X: np.ndarray) -> np.ndarray:
        return problem.function(X) <= problem.minimum + tolerance

    X, box = sobol(FUNCTION_RUNS[0], problem.dim, seed), [[0] * problem.dim, [1] * problem.dim]
    y, asked = measure(X), []
    for count in FUNCTION_RUNS:
        fitted = fit_arrays(MODELS["seek-warped" if model == "seek" else model], X, y, seed)
        advice = recommend(fitted, box, tolerance=tolerance, seed=seed + count)
        asked.append([count, advice.chance, bool(is_right(advice.point.numpy()[None])[0])])
        if advice.should_stop:
            break
        question, pool = advice._finder.question, advice._shortlist
        samples = question.samples(np.vstack([X, pool])[None], SAMPLES)[:, 0, :, 0]
        batch = pool[greedy_batch(samples[:, :count], samples[:, count:], FUNCTION_RUNS.step)]
        X, y = np.vstack([X, batch]), np.r_[y, measure(batch)]
    return {"asked": asked}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    problems: list[tuple[str, str, Callable[..., Record]]] = [
        (name, "tables", on_table) for name, table in TABLES.items() if table.replay and table.files
    ]
    problems += [(name, group, on_function) for group in FUNCTIONS for name in FUNCTIONS[group]]
    for name, group, run in problems:
        for model in ("seek", "stock"):
            labels = {"group": group, "problem": name, "model": model, "seed": seed}
            yield Task(labels, partial(run, model, name, seed))
