"""How often `explain` finds the edges that a function has, and claims some that it lacks."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.models import MODELS, fit_arrays
from benchmarks.problems import PROBLEMS
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from seek_bo import explain

ROWS, INPUTS, NOISE, TOLERANCE = 50, 4, 0.1, 0.05
SMOOTH = (
    "branin",
    "hartmann3",
    "hartmann6",
    "gp-draw",
    "linear",
    "friedman",
    "camel",
    "rosenbrock",
)


class Sample(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    edges: tuple[float, ...] = ()  # along the first input


def _background(X: np.ndarray) -> np.ndarray:
    return 0.3 * np.sin(3 * X[:, 1]) + 0.3 * X[:, 2] * X[:, 0]


WINDOWS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "window added": lambda X, inside: inside + _background(X),
    "window multiplied": lambda X, inside: inside * (0.7 + 2 * _background(X)),
}


def sample(problem: str, seed: int) -> Sample:
    """Random points. The noise is a tenth of a window's height, or of a function's deviation."""
    rng = np.random.default_rng(seed)
    if problem in SMOOTH:
        X = rng.uniform(size=(ROWS, PROBLEMS[problem].dim))
        y = PROBLEMS[problem].function(X) / PROBLEMS[problem].deviation
        return Sample(X, y + NOISE * rng.normal(size=ROWS))
    X, edges = rng.uniform(size=(ROWS, INPUTS)), (rng.uniform(0.2, 0.4), rng.uniform(0.6, 0.8))
    y = WINDOWS[problem](X, (edges[0] < X[:, 0]) & (X[:, 0] < edges[1]))
    return Sample(X, y + NOISE * rng.normal(size=ROWS), edges)


def rates(problem: str, seed: int) -> Record:
    X, y, edges = sample(problem, seed)
    found = explain(fit_arrays(MODELS["seek"], X, y, seed), X).thresholds
    if not edges:
        return {"claimed": bool(len(found))}
    own = found[found["input"] == "x0"]
    hits = [own[(own["value"] - edge).abs() <= TOLERANCE] for edge in edges]
    inside = [bool(((own["low"] <= edge) & (edge <= own["high"])).any()) for edge in edges]
    return {
        "found": all(map(len, hits)),
        "inside": float(np.mean(inside)),
        "claimed": len(found) > 2,
    }


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    # The smooth functions take turns, two a seed.
    smooth = [SMOOTH[(2 * seed + turn) % len(SMOOTH)] for turn in range(2)]
    for name in [*WINDOWS, *smooth]:
        labels = {
            "group": "smooth" if name in SMOOTH else name,
            "problem": name,
            "model": "seek",
            "seed": seed,
        }
        yield Task(labels, rates, {"problem": name, "seed": seed})
