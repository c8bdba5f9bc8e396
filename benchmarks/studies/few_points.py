"""Regression at the sizes that Bayesian optimization has: 5, 10 and 20 points an input."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.data import load_table
from benchmarks.metrics import score
from benchmarks.models import MODELS, Fit, fit_arrays, predict
from benchmarks.problems import PROBLEMS, Problem, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.tables import campaign

NOISE = 0.1  # of the function's deviation
CLIFFS = {1: 15, 2: 25, 4: 40}  # inputs and runs
TABLES = {"rom": 6, "crossed-barrel": 4, "agnp": 5, "perovskite": 3}


def sample(problem: Problem, n: int, noise: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    X = sobol(n, problem.dim, seed)
    return X, problem.function(X) + noise * np.random.default_rng(seed).normal(size=n)


def held_out(problem: Problem, count: int = 1000) -> tuple[np.ndarray, np.ndarray]:
    X = np.random.default_rng(123_456).uniform(size=(count, problem.dim))
    return X, problem.function(X)


def on_function(fit: Fit, problem: Problem, n: int, noisy: bool, seed: int) -> Record:
    model = fit_arrays(fit, *sample(problem, n, noisy * NOISE * problem.deviation, seed), seed)
    X, truth = held_out(problem)
    return score(*predict(model, X, noisy=False), truth)


def beside_a_cliff(fit: Fit, dim: int, n: int, seed: int) -> Record:
    """A new cliff for each seed, with 1% noise. `edge` is the coverage within 0.05 of it."""
    rng = np.random.default_rng(seed)
    normal, centre = rng.normal(size=dim), rng.uniform(0.35, 0.65, dim)
    X = np.vstack([sobol(n, dim, seed), rng.uniform(size=(1000, dim))])
    gap = (X - centre) @ normal / np.linalg.norm(normal)
    y = np.tanh(60 * gap) + ((X - 0.3) ** 2).mean(1)
    model = fit_arrays(fit, X[:n], y[:n] + 0.01 * y.std() * rng.normal(size=n), seed)
    mean, deviation = predict(model, X[n:], noisy=False)
    is_near = abs(gap[n:]) < 0.05
    edge = score(mean[is_near], deviation[is_near], y[n:][is_near])["coverage"]
    return score(mean, deviation, y[n:]) | {"edge": edge}


def split_by_design(X: np.ndarray, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """One row each of `n` designs to train on, and up to 1,000 rows of other designs to test."""
    rng = np.random.default_rng(seed)
    design = np.unique(X, axis=0, return_inverse=True)[1].reshape(-1)
    chosen = rng.permutation(design.max() + 1)[:n]
    train = np.array([rng.choice(np.flatnonzero(design == each)) for each in chosen])
    return train, rng.permutation(np.flatnonzero(~np.isin(design, chosen)))[:1000]


def on_table(fit: Fit, table: str, n: int, seed: int) -> Record:
    X, y = load_table(table) if table == "rom" else campaign(table)[:2]
    y = y if table == "rom" else -y
    train, test = split_by_design(X, n, seed)
    model = fit_arrays(fit, X[train], y[train], seed)
    return score(*predict(model, X[test], noisy=True), y[test])


def _sizes(dim: int) -> list[int]:
    return sorted({max(10, each * dim) for each in (5, 10, 20)})


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for model, fit in MODELS.items():
        for dim, n in CLIFFS.items():
            labels: dict[str, object] = {
                "group": "cliffs",
                "problem": f"{dim} inputs, {n} runs",
                "model": model,
            }
            yield Task(labels | {"seed": seed}, partial(beside_a_cliff, fit, dim, n, seed))
    for model, fit in MODELS.items():
        for name, problem in PROBLEMS.items():
            for n in _sizes(problem.dim):
                for noisy in (False, True):
                    shared = {"n": n, "noisy": noisy, "seed": seed}
                    labels = {"group": problem.group, "problem": name, "model": model, **shared}
                    yield Task(labels, on_function, {"fit": fit, "problem": problem, **shared})
        for name, dim in TABLES.items():
            for n in _sizes(dim):
                labels = {
                    "group": "real",
                    "problem": name,
                    "model": model,
                    "n": n,
                    "noisy": True,
                    "seed": seed,
                }
                yield Task(labels, on_table, {"fit": fit, "table": name, "n": n, "seed": seed})
