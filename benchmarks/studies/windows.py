"""Simulated processes with two limits: whether their windows and recommendations hold."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import differential_evolution

from benchmarks.models import MODELS
from benchmarks.problems import sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.mapping import RUNS, next_batch
from seek_bo import recommend

NOISE, ASKED = 0.03, (20, 40, 60)


class Process(NamedTuple):
    """The first outcome is maximised and must be `least`. The second can be `most`."""

    outcomes: Callable[[np.ndarray], np.ndarray]
    dim: int
    least: float
    most: float

    def is_met(self, X: np.ndarray) -> np.ndarray:
        Y = self.outcomes(X)
        return (Y[:, 0] >= self.least) & (Y[:, 1] <= self.most)


def _reactions(X: np.ndarray) -> np.ndarray:
    """A to B to C in a batch: the yields of B and C by temperature, time and catalyst."""
    first = np.exp(3 * X[:, 0] - 1) * (0.4 + X[:, 2])
    second, time = 0.012 * np.exp(4.5 * X[:, 0] - 1), 0.5 + 3.5 * X[:, 1]
    product = first / (first - second) * (np.exp(-second * time) - np.exp(-first * time))
    return 100 * np.c_[product, 1 - np.exp(-first * time) - product]


def _runaway(X: np.ndarray) -> np.ndarray:
    """A conversion that collapses beyond a curved edge, and a by-product."""
    is_stable = 0.5 + 0.5 * np.tanh(25 * (0.85 - X[:, 0] ** 2 - 0.5 * X[:, 1]))
    conversion = 95 * -np.expm1(-1 - 3 * X[:, 0]) * (0.75 + 0.25 * X[:, 1])
    return np.c_[conversion * is_stable, 1 + 4 * (X[:, 1] - 0.35) ** 2 + X[:, 0] * X[:, 1]]


def _tablets(X: np.ndarray) -> np.ndarray:
    """Hardness and the time to dissolve, by force, binder, lubricant and an idle speed."""
    hardness = 120 * X[:, 0] / (0.3 + X[:, 0]) * (0.7 + 0.5 * X[:, 1]) - 15 * X[:, 2]
    return np.c_[hardness, 5 * np.exp(1.2 * X[:, 0] + 0.8 * X[:, 1] + 0.5 * X[:, 2])]


PROCESSES = {
    "reactions": Process(_reactions, 3, 75, 15),
    "runaway": Process(_runaway, 2, 65, 1.8),
    "tablets": Process(_tablets, 4, 50, 22),
}


@cache
def largest_box(name: str) -> float:
    """The volume of the largest box found whose faces, corners and inside all meet the limits."""
    process = PROCESSES[name]
    unit = (2 * sobol(1024, process.dim, 0) - 0.5).clip(0, 1)

    def loss(ends: np.ndarray) -> float:
        low, high = np.sort(ends.reshape(2, -1), 0)
        return float((~process.is_met(low + (high - low) * unit)).mean() or -np.prod(high - low))

    found = differential_evolution(
        loss, [(0, 1)] * 2 * process.dim, maxiter=200, rng=0, polish=False
    )
    return -float(found.fun)


def run(name: str, model: str, seed: int) -> Record:
    """`asked` has the runs; the point's chance and truth; the window's true share and size."""
    process, asked = PROCESSES[name], []
    dim, limits = process.dim, {0: (process.least, None), 1: (None, process.most)}
    unit, X = sobol(4096, dim, 10**6), sobol(RUNS[0], dim, seed)
    noise = (
        NOISE
        * process.outcomes(unit).std(0)
        * np.random.default_rng(seed).normal(size=(RUNS[-1], 2))
    )
    for count in RUNS:
        fitted = MODELS[model](
            torch.tensor(X), torch.tensor(process.outcomes(X) + noise[:count]), seed
        )
        if count in ASKED:
            advice = recommend(fitted, [[0] * dim, [1] * dim], constraints=limits, seed=seed)
            share, size = None, 0.0
            if advice.window is not None:
                low, high = (advice.window[end].to_numpy(float) for end in ("low", "high"))
                share = float(process.is_met(low + (high - low) * unit).mean())
                size = float(np.prod(high - low)) / largest_box(name)
            is_met = bool(process.is_met(advice.point.numpy()[None])[0])
            asked.append([count, advice.chance, is_met, share, size])
        if count < RUNS[-1]:
            X = np.vstack([X, next_batch(fitted, dim, limits, 100 * seed + count)])
    return {"asked": asked}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for name in PROCESSES:
        for model in ("seek", "stock"):
            yield Task(
                {"problem": name, "model": model, "seed": seed}, partial(run, name, model, seed)
            )
