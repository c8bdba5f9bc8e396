"""Learning a whole function, or the region in which it is low, from batches of noisy runs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

from benchmarks.models import MODELS, fit_arrays
from benchmarks.problems import PROBLEMS, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from seek_bo import qMapping

FUNCTIONS = (
    "branin",
    "hartmann3",
    "gp-draw",
    "cliff",
    "peak",
    "gramacy",
    "xiong",
    "michalewicz",
    "volcano",
)
RUNS, POOL, NOISE = range(10, 61, 5), 500, 0.02
LOW = 0.2  # the share of the box that lies within the boundary


def next_batch(model: Any, dim: int, limits: Any, seed: int) -> np.ndarray:
    pool, points = (torch.tensor(sobol(POOL, dim, 2 * seed + offset)) for offset in (0, 1))
    choices = qMapping(model, points, limits)._greedy(pool, torch.ones(POOL), np.ones(POOL, bool))
    return pool[[next(choices) for _ in range(RUNS.step)]].numpy()


def run(name: str, goal: str, model: str, seed: int) -> Record:
    """The error of the map over the function's deviation, or the share on the wrong side."""
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    truth = problem.function(test := sobol(2048, problem.dim, 10**6))
    level, design = float(np.quantile(truth, LOW)), sobol(RUNS[-1] + RUNS.step, problem.dim, seed)
    X, noise, errors = (
        design[: RUNS[0]],
        NOISE * problem.deviation * rng.normal(size=len(design)),
        [],
    )
    for count in RUNS:
        y = problem.function(X) + noise[:count]
        fitted = fit_arrays(MODELS["seek-warped" if model == "seek" else "stock"], X, y, seed)
        with torch.no_grad():
            mean = torch.cat([fitted.posterior(x).mean for x in torch.tensor(test).split(128)])[
                :, 0
            ].numpy()
        wrong = max(np.mean((mean <= level) != (truth <= level)), 1 / len(test))
        errors.append(
            float(np.sqrt(np.mean((mean - truth) ** 2)) / truth.std() if goal == "map" else wrong)
        )
        if model == "sobol" or count == RUNS[-1]:
            batch = design[count : count + RUNS.step]
        else:
            limits = None if goal == "map" else {0: (None, level)}
            batch = next_batch(fitted, problem.dim, limits, 100 * seed + count)
        X = np.vstack([X, batch])
    return {"curve": errors}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for name in FUNCTIONS:
        for goal in ("map", "boundary"):
            for model in ("seek", "stock", "sobol"):
                labels = {"group": PROBLEMS[name].group, "problem": name, "goal": goal}
                yield Task(
                    labels | {"model": model, "seed": seed}, partial(run, name, goal, model, seed)
                )
