"""Hartmann3 and Hartmann6, exact and noisy, by each of the three routes and by stock."""

from collections.abc import Iterator
from functools import partial

from benchmarks import loops
from benchmarks.models import MODELS
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.suite import surface

RUNS = {"hartmann3": 20, "hartmann6": 30}
# Each route, and what it is compared with.
ROUTES = {"from-data": "stock", "seek": "stock", "seek in Ax": "stock in Ax"}


def play(name: str, model: str, noisy: bool, seed: int) -> Record:
    if model in MODELS:
        return loops.in_botorch(surface(name), MODELS[model], noisy, RUNS[name], seed)
    return loops.in_ax(surface(name), model in ROUTES, noisy, RUNS[name], seed)


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for name in RUNS:
        for noisy in (False, True):
            for model in dict.fromkeys([*ROUTES, *ROUTES.values()]):
                labels = {"problem": name, "noisy": noisy, "model": model, "seed": seed}
                yield Task(labels, partial(play, name, model, noisy, seed))
