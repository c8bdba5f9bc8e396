"""Outcomes that laboratories meet every day, with and without the part that each calls for."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.contestants import Surrogate, gaussian_process
from benchmarks.models import MODELS, mixed, seek_without
from benchmarks.problems import analytic1, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.tables import sample_scores
from benchmarks.tables import Runs, campaign


class Case(NamedTuple):
    runs: Runs
    X: np.ndarray  # where the true values are
    truth: np.ndarray
    is_covered: np.ndarray | None = None  # the points whose coverage counts, if not all


def _case(
    function: Callable[[np.ndarray], np.ndarray], n: int, dim: int, seed: int, levels: int = 0
) -> tuple[Case, np.ndarray]:
    """Exact values, and standard normal draws for their noise. Any category comes last."""
    X, test = sobol(n, dim, seed), sobol(300, dim, 10**6)
    if levels:
        X[:, -1], test[:, -1] = (np.floor(levels * each[:, -1]) for each in (X, test))
    runs = Runs(X, function(X), {dim - 1: levels} if levels else {})
    return Case(runs, test, function(test)), np.random.default_rng(seed).normal(size=n)


def _with(case: Case, y: np.ndarray) -> Case:
    return case._replace(runs=case.runs._replace(y=y))


def floor(seed: int) -> Case:
    """Zero on about 70% of the rows."""
    case, _ = _case(
        lambda X: np.maximum(np.sin(4 * X[:, 0]) * X[:, 1] + X[:, 2] ** 2 - 0.8, 0), 40, 3, seed
    )
    return case._replace(is_covered=case.truth > 0)


def uneven_noise(seed: int) -> Case:
    case, draws = _case(lambda X: np.sin(4 * X[:, 1]), 60, 2, seed)
    return _with(case, case.runs.y + np.where(case.runs.X[:, 0] > 0.6, 0.8, 0.02) * draws)


def no_outlier(seed: int) -> Case:
    case, draws = _case(lambda X: 50 + 20 * np.sin(4 * X[:, 0]) * np.cos(2 * X[:, 1]), 30, 2, seed)
    return _with(case, case.runs.y + 0.5 * draws)


def outlier(seed: int) -> Case:
    case = no_outlier(seed)
    return _with(case, case.runs.y * np.where(np.arange(30) == seed % 30, 10, 1))


def four_decades(seed: int) -> Case:
    case, draws = _case(
        lambda X: 10 ** (2.4 * X[:, 0] + 1.6 * np.sin(3 * X[:, 1]) * X[:, 2]), 30, 3, seed
    )
    return _with(case, case.runs.y * np.exp(0.1 * draws))


def category(seed: int) -> Case:
    def function(X: np.ndarray) -> np.ndarray:
        offset, slope = np.array([[0, 2, -1, 1.5, 0.3], [1, -1, 0.5, 0, 2]])[:, X[:, 2].astype(int)]
        return np.sin(4 * X[:, 0]) + offset + slope * X[:, 1]

    case, draws = _case(function, 40, 3, seed, levels=5)
    return _with(case, case.runs.y + 0.05 * draws)


def fast_wave(seed: int) -> Case:
    case, draws = _case(analytic1, 55, 1, seed)
    return _with(case, case.runs.y + 0.01 * draws)


# Each case, and the part that it calls for.
CASES = {
    floor: "floors",
    uneven_noise: "varying noise",
    no_outlier: "gaussian base",
    outlier: "outliers",
    four_decades: "warp",
    category: "additive base",
    fast_wave: "periodic base",
}


def scores(surrogate: Surrogate, make: Callable[[int], Case], seed: int) -> Record:
    case = make(seed)
    samples = surrogate(case.runs, seed)(case.X, False)
    result = sample_scores(samples, case.truth)
    if (rows := case.is_covered) is not None:
        result["coverage"] = sample_scores(samples[:, rows], case.truth[rows])["coverage"]
    return result | {"lowest": float(samples.mean(0).min())}


def leap(surrogate: Surrogate, seed: int) -> Record:
    """The highest prediction and lower limit from the first 40 Suzuki runs, whose best is 91%."""
    runs, X = campaign("reizman_suzuki", 0), sobol(600, 4, seed)
    X[:, 0], X[:, 1:] = np.floor(8 * X[:, 0]), (1.4 * X[:, 1:] - 0.2).clip(0, 1)
    samples = surrogate(runs._replace(X=runs.X[:40], y=runs.y[:40]), seed)(X, False)
    highest, limit = samples.mean(0).max(), np.quantile(samples, 0.025, axis=0).max()
    return {"highest": float(highest), "limit": float(limit)}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    process = partial(partial, gaussian_process, takes_categories=True)
    both = {
        "seek": process(fit=MODELS["seek"]),
        "stock": partial(gaussian_process, fit=MODELS["stock"]),
    }
    for make, part in CASES.items():
        models = both | {"without": process(fit=partial(seek_without, part=part))}
        for model, surrogate in (
            models | ({"mixed": process(fit=mixed)} if make is category else {})
        ).items():
            labels = {"problem": make.__name__.replace("_", " "), "model": model, "seed": seed}
            yield Task(labels, scores, {"surrogate": surrogate, "make": make, "seed": seed})
    for model, surrogate in both.items():
        labels = {"problem": "suzuki", "model": model, "seed": seed}
        yield Task(labels, leap, {"surrogate": surrogate, "seed": seed})
