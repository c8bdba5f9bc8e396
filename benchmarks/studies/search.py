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
# These say where the gain comes from.
ABLATIONS = ("seek-unwarped", "seek-stationary", "stock-unbent")
# Its eleven constraints cost as much as all the other designs, so only the main arms play it.
SLOW = "speed reducer"


def in_ax(name: str, model: str, seed: int) -> Record:
    problem, runs = surface(name), EARLY_RUNS if model in (*ABLATIONS, "quality") else RUNS
    if model == "optuna":
        return loops.in_optuna(problem, bool(seed % 2), runs, seed)
    client = loops.client_for(problem, model.startswith("seek"), seed, **STRATEGIES[model])
    client = loops.unbent(client) if model == "stock-unbent" else client
    return loops.play(client, problem, bool(seed % 2), runs, seed)


def in_botorch(name: str, model: str, seed: int) -> Record:
    problem = surface(name)
    fit = partial(each_output, model=model) if problem.constraints else MODELS[model]
    return loops.in_botorch(problem, fit, bool(seed % 2), RUNS, seed, model != "stock")


def swapped(name: str, model: str, seed: int) -> Record:
    """A short loop that takes the posterior for Gaussian, and gives every model one-hot labels."""
    options: dict[str, Any] = {"acquire": loops.analytic_improvement, "batch": 1}
    fit, noisy = MODELS[model], bool(seed % 2)
    return loops.in_botorch(surface(name), fit, noisy, EARLY_RUNS, seed, False, **options)


ROUTES = {"ax": in_ax, "botorch": in_botorch, "analytic": swapped}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    def task(route: str, name: str, model: str) -> Task:
        labels = {"group": route, "kind": FAMILIES[name], "problem": name, "model": model}
        return Task(labels | {"seed": seed}, partial(ROUTES[route], name, model, seed))

    plain, constrained = names_for(seed), names_for(seed, ["constrained"])
    several = names_for(seed, ["several objectives"])
    for name in plain + constrained + several + names_for(seed, ["many inputs"]):
        yield from (task("ax", name, model) for model in ("seek", "stock", "optuna"))
    constrained = [name for name in constrained if name != SLOW]
    for name in plain[::2] + constrained + several:
        yield from (task("ax", name, model) for model in ABLATIONS)
    for family in PLAIN:
        yield task("ax", names_for(seed, [family])[0], "quality")
    for name in plain:
        yield task("botorch", name, "seek")
        yield from (task("analytic", name, model) for model in ("seek", "stock"))
    for name in plain + constrained:
        yield from (task("botorch", name, model) for model in ("seek-warped", "stock"))
