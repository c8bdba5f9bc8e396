"""Whole campaigns through Ax on a suite that others wrote: BBOB (Hansen et al. 2009), from `ioh`.

The rule was fixed before the first run: the twelve functions with even numbers, in four inputs,
a new instance for each seed, and 30 trials. Nothing may be tuned on these.
"""

from collections.abc import Iterator
from functools import partial

import ioh
import numpy as np

from benchmarks.problems import sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.campaigns import Campaign, box, play

NUMBERS, DIM, TRIALS = range(2, 25, 2), 4, 30
# Of the way from a random point's median value to the best. Some have no useful deviation.
NOISES = {"exact": 0.0, "noisy": 0.02}


def run(number: int, noise: float, model: str, seed: int, is_full: bool) -> Record:
    function = ioh.get_problem(number, seed + 1, DIM)
    best = function.optimum.y
    typical = float(np.median(function((10 * sobol(1024, DIM, 0) - 5).tolist()))) - best
    campaign = Campaign(
        box(DIM, -5.0, 5.0),
        lambda point: {"loss": function([point[name] for name in sorted(point)])},
        best,
        typical,
        TRIALS,
        noise={"loss": noise * typical},
    )
    return play(campaign, model, seed, is_full)


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for number in NUMBERS:
        name = f"f{number:02} {ioh.ProblemClass.BBOB.problems[number]}"
        for group, noise in NOISES.items():
            for model in ("seek", "stock"):
                labels = {"group": group, "problem": name, "model": model, "seed": seed}
                call = partial(run, number, noise, model, seed, mode.full)
                yield Task(labels | {"full": mode.full}, call)
