"""Loops under a laboratory's noise, on functions that no default was tuned on, and Hartmann6."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch

from benchmarks.contestants import SAMPLES, greedy_batch
from benchmarks.models import MODELS, fit_arrays
from benchmarks.problems import PROBLEMS, names, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from seek_bo import recommend

FUNCTIONS = [*names("unseen"), "hartmann6", "hartmann6-warped", "xiong", "analytic1"]
NOISE, REGRET_FLOOR = 0.2, 1e-3  # of the function's deviation
START, BATCH, TOTAL = 10, 4, 50


def pool_about(best: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Points all over the box, and more at several distances from the `best` runs."""
    steps = rng.normal(size=(350, best.shape[1])) * rng.choice([0.02, 0.07, 0.2], (350, 1))
    return np.vstack(
        [rng.uniform(size=(250, best.shape[1])), (rng.choice(best, 350) + steps).clip(0, 1)]
    )


def run(name: str, model: str, seed: int) -> Record:
    """Greedy noisy expected improvement, and then the point that `recommend` gives."""
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    errors, X = NOISE * problem.deviation * rng.normal(size=TOTAL), sobol(START, problem.dim, seed)
    while True:
        fitted = fit_arrays(MODELS[model], X, errors[: len(X)] - problem.function(X), seed)
        if len(X) == TOTAL:
            break
        with torch.no_grad():
            pool = pool_about(X[fitted.posterior(torch.tensor(X)).mean[:, 0].topk(5).indices], rng)
            posterior = fitted.posterior(torch.tensor(np.vstack([X, pool])))
            samples = posterior.rsample(torch.Size([SAMPLES]))[..., 0].numpy()
        X = np.vstack([X, pool[greedy_batch(samples[:, : len(X)], samples[:, len(X) :], BATCH)]])
    advice = recommend(fitted, [[0] * problem.dim, [1] * problem.dim], seed=seed)
    truth, (_, low, high, _) = (
        problem.function(advice.point.numpy()[None])[0],
        advice.predictions.iloc[0],
    )
    regret = max(truth - problem.minimum, REGRET_FLOOR * problem.deviation)
    return {"regret": float(np.log10(regret)), "holds": bool(low <= -truth <= high)}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for name in FUNCTIONS:
        for model in ("seek", "stock"):
            yield Task(
                {"problem": name, "model": model, "seed": seed}, partial(run, name, model, seed)
            )
