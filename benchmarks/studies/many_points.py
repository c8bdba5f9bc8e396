"""Regression at the paper's sizes, 100 to 1,000 rows: on rough ground, and on other problems."""

from collections.abc import Iterator
from functools import partial

from benchmarks.metrics import score
from benchmarks.models import MODELS, fit_arrays, predict
from benchmarks.problems import Problem
from benchmarks.runner import Record, Task
from benchmarks.studies import FIRST_TUNING_SEED, Mode
from benchmarks.studies.few_points import held_out, sample
from benchmarks.suite import surface
from benchmarks.terrain import KINDS, terrain

TUNING = ("hartmann6", "borehole", "cliff", "absorber")
REPORTING = ("levy", "piston", "shekel", "arm")
# Of the function's deviation.
NOISE = {"terrain": 0.01, "others": 0.03}
# The largest is slow, so every second problem has it.
SIZES, LARGEST = (100, 300), 1000


def predictions(model: str, group: str, name: str, n: int, seed: int) -> Record:
    if name in KINDS:
        problem = terrain(name, seed)
    else:
        problem = Problem(surface(name).function, surface(name).dim, group)
    rows = sample(problem, n, NOISE[group] * problem.deviation, seed)
    X, truth = held_out(problem)
    return score(*predict(fit_arrays(MODELS[model], *rows, seed), X, noisy=False), truth)


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    others = TUNING if seed >= FIRST_TUNING_SEED else REPORTING
    for group, names in [("terrain", tuple(KINDS)), ("others", others)]:
        for index, name in enumerate(names):
            for n in (*SIZES, LARGEST) if index % 2 else SIZES:
                for model in ("seek", "stock"):
                    labels = {"group": group, "problem": name, "model": model, "n": n, "seed": seed}
                    yield Task(labels, partial(predictions, model, group, name, n, seed))
