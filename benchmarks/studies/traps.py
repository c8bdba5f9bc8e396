"""Campaigns whose first runs suggest a bound or an outlier that is not there."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.problems import sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.tables import CHOOSERS
from benchmarks.tables import Runs

POOL, START, ROUNDS, BATCH = 400, 14, 8, 2
# The true values of a pool, their measurements, and the rows that a campaign starts from.
Trap = tuple[Runs, np.ndarray, np.ndarray]


def _gaps(rng: np.random.Generator, X: np.ndarray) -> np.ndarray:
    return np.linalg.norm(X - rng.uniform(0.25, 0.75, X.shape[1]), axis=1)


def count(X: np.ndarray, rng: np.random.Generator) -> Trap:
    """Up to 8, but seen so far only as 0 or 1."""
    y = np.floor(8.9 / (1 + (_gaps(rng, X) / 0.18) ** 2))
    return Runs(X, y, {}), y, np.flatnonzero(y <= 1)[:START]


def profit(X: np.ndarray, rng: np.random.Generator) -> Trap:
    """Positive near its best, but so far a loss that crowds toward 0."""
    y = 5 - np.exp(7 * _gaps(rng, X))
    return Runs(X, y, {}), y + 0.05 * rng.normal(size=POOL), np.flatnonzero(y < -0.2)[:START]


def catalyst(X: np.ndarray, rng: np.random.Generator) -> Trap:
    """The one run with a new catalyst is far better than the rest."""
    X = np.c_[X[:, :2], np.floor(4 * X[:, 2])]
    y = 55 - 12 * _gaps(rng, X[:, :2]) + np.array([0, 1, -1, 28])[X[:, 2].astype(int)]
    start = np.r_[np.flatnonzero(X[:, 2] < 3)[: 2 * START], np.flatnonzero(X[:, 2] == 3)[:1]]
    return Runs(X, y, {2: 4}), y + 0.3 * rng.normal(size=POOL), start


def run(make: Callable[..., Trap], model: str, seed: int) -> Record:
    """The regret of the best run, as a share of that at the start, averaged over the rounds."""
    pool, measured, tried = make(sobol(POOL, 3, seed), np.random.default_rng(seed))
    regrets = [pool.y.max() - pool.y[tried].max()]
    for _ in range(ROUNDS):
        if regrets[-1]:
            left, runs = (
                np.setdiff1d(np.arange(POOL), tried),
                pool._replace(X=pool.X[tried], y=measured[tried]),
            )
            tried = np.append(tried, left[CHOOSERS[model](runs, pool.X[left], BATCH, seed)])
        regrets.append(pool.y.max() - pool.y[tried].max())
    return {"score": float(np.mean(regrets[1:]) / (regrets[0] or 1)), "found": not regrets[-1]}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for make in (count, profit, catalyst):
        for model in ("seek", "stock"):
            labels = {"problem": make.__name__, "model": model, "seed": seed}
            yield Task(labels, partial(run, make, model, seed))
