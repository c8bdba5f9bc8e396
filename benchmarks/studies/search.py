"""Campaigns on the suite: through Ax, against its default and Optuna, and in a BoTorch loop.

Published seeds play the reporting half, and seeds from 1000 the tuning half. Odd seeds add noise.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks import loops
from benchmarks.models import MODELS, each_output
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.suite import FAMILIES, PLAIN, names_for, surface

RUNS, EARLY_RUNS = 40, 24
STRATEGIES: dict[str, dict[str, Any]] = {
    "seek": {},
    "seek-unwarped": {"model_options": {"warp_outcome": False}},
    "seek-stationary": {"model_options": {"regions": 0}},
    "stock": {},
    "stock-unbent": {},
    "quality": {"method": "quality"},
}
# These explain the gain, or are very slow, so they stop early.
SHORT = ("seek-unwarped", "seek-stationary", "stock-unbent", "quality")


def in_ax(name: str, model: str, seed: int) -> Record:
    problem, runs = surface(name), EARLY_RUNS if model in SHORT else RUNS
    if model == "optuna":
        return loops.in_optuna(problem, bool(seed % 2), runs, seed)
    client = loops.client_for(problem, model.startswith("seek"), seed, **STRATEGIES[model])
    client = loops.unbent(client) if model == "stock-unbent" else client
    return loops.play(client, problem, bool(seed % 2), runs, seed)


def in_botorch(name: str, model: str, seed: int) -> Record:
    problem = surface(name)
    fit = partial(each_output, model=model) if problem.constraints else MODELS[model]
    return loops.in_botorch(problem, fit, bool(seed % 2), RUNS, seed, model != "stock")


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    def task(route: str, name: str, model: str) -> Task:
        labels = {"group": route, "kind": FAMILIES[name], "problem": name, "model": model}
        play = in_ax if route == "ax" else in_botorch
        return Task(labels | {"seed": seed}, partial(play, name, model, seed))

    for name in names_for(seed, [*PLAIN, "constrained", "several objectives", "many inputs"]):
        yield from (task("ax", name, model) for model in [*STRATEGIES, "optuna"])
    for name in names_for(seed, [*PLAIN, "constrained"]):
        yield from (task("botorch", name, model) for model in ("seek", "seek-warped", "stock"))
