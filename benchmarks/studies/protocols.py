"""The paper's kernels, trained as its authors do, or stopped by their held-out error."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.models import PEERS, peer, published
from benchmarks.problems import PROBLEMS
from benchmarks.runner import Task
from benchmarks.studies import Mode
from benchmarks.studies.paper import FUNCTIONS, TABLES, on_function, on_table

# Restarts, in place of the paper's 80, which `--full` has.
RESTARTS = {"analytic1": 8, "rom": 4, "elevators": 1}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for name, restarts in RESTARTS.items():
        widths: dict[str, Any] = {"width": TABLES[name][2]} if name in TABLES else {}
        fits = {"published": partial(published, **widths)}
        fits |= {each: partial(peer, name=each) for each in PEERS[: 1 if name in TABLES else None]}
        for protocol in ("stopped", "authors"):
            effort = {"restarts": 80 if mode.full else restarts, "iterations": 2000}
            for model, each in fits.items():
                fit = partial(each, protocol=protocol, **effort)
                if name in TABLES:
                    call = partial(on_table, fit, name, *TABLES[name][:2], seed)
                else:
                    call = partial(on_function, fit, PROBLEMS[name], *FUNCTIONS[name], seed, None)
                labels = {"group": protocol, "problem": name, "model": model, "seed": seed}
                yield Task(labels | {"full": mode.full}, call)
