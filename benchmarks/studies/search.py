"""Campaigns on the suite, against stock: in a BoTorch loop, and through Ax.

Published seeds play the reporting half, and seeds from 1000 the tuning half. Odd seeds add noise.
Ax is slow, so it plays every second problem unless the mode is full.
"""

from collections.abc import Iterator
from functools import partial

from benchmarks import loops
from benchmarks.models import MODELS, SWITCHES, seek_without
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.suite import FAMILIES, names_for, surface

RUNS, EARLY_RUNS = 40, 24


def play(name: str, route: str, model: str, runs: int, seed: int) -> Record:
    noisy = bool(seed % 2)
    if route == "ax":
        return loops.in_ax(surface(name), model == "seek", noisy, runs, seed)
    fit = MODELS.get(model) or partial(seek_without, part=model.removeprefix("no "))
    return loops.in_botorch(surface(name), fit, noisy, runs, seed, takes_labels=model != "stock")


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    arms = [(route, model, RUNS) for route in ("botorch", "ax") for model in ("seek", "stock")]
    arms += [("botorch", f"no {part}", EARLY_RUNS) for part in SWITCHES]
    for index, name in enumerate(names_for(seed)):
        for route, model, runs in arms:
            if route == "ax" and index % 2 and not mode.full:
                continue
            labels = {"group": route, "kind": FAMILIES[name], "problem": name, "model": model}
            yield Task(labels | {"seed": seed}, partial(play, name, route, model, runs, seed))
