"""Families of tasks on one space, each a table of designs, and campaigns that were played on them.

Every second task of a family is for tuning. Any other task of the family may be an earlier one.
"""

import tomllib
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pooch
import torch
from botorch.acquisition import LogExpectedImprovement

from benchmarks.data import verified
from benchmarks.models import fit_arrays, seek
from benchmarks.problems import sobol
from benchmarks.studies import FIRST_TUNING_SEED
from benchmarks.tables import TABLES, Runs, Table, read_table

FAMILIES = ("lcbench", "aryl_amination", "amidation", "reizman_suzuki", "decades")
EARLIER_RUNS, FIRST_RUNS = 30, 5
# With this many designs, the earlier campaigns have one half of them and the new one the other.
MANY_DESIGNS = 1000
_LCBENCH = "ltiao/LCBenchLite/42ea3c2f1138920d62a089fefd793490a801233e"
_AMIDATION = (
    "doyle-lab-ucla/ochem-data/e739f4d4d2002218fd225de5e8b2e6c235cabd6b/deebo/amidation.csv",
    "e77f6a498387888eec63423265d6feb9d8b1ff9299b8afbc3bcc1218a7e5857a",
)


def _split(table: Table, frame: pd.DataFrame) -> list[Runs]:
    """Coded together, so that the tasks share their codes and their bounds."""
    whole = table.coded(frame)
    masks = [(frame[table.task] == task).to_numpy() for task in frame[table.task].unique()]
    return [Runs(whole.X[mask], whole.y[mask], whole.levels) for mask in masks]


def _lcbench() -> list[Runs]:
    checksums = tomllib.loads(Path(__file__).with_name("lcbench.toml").read_text("utf-8"))

    def read(name: str, path: str) -> pd.DataFrame:
        return pd.read_parquet(verified(f"{name}.parquet", f"{_LCBENCH}/{path}", checksums[name]))

    designs, logs = (
        read("config", "adult/config.parquet.gzip"),
        ["batch_size", "max_units", "learning_rate"],
    )
    columns = [*logs, "max_dropout", "num_layers", "momentum", "weight_decay", "final_val_accuracy"]
    table = Table("lcbench", "tuning", "maximize", columns, log=logs)
    return [
        table.coded(designs.join(read(task, f"{task}/results.parquet.gzip")))
        for task in checksums
        if task != "config"
    ]


def _decades(task: int) -> Runs:
    """A loss that spans about five decades, in a tilted valley that moves from task to task."""
    shared, own = np.random.default_rng(0), np.random.default_rng([1, task])
    X = sobol(2 * MANY_DESIGNS, 5, 0)
    centre = shared.uniform(0.2, 0.8, 5) + own.normal(0, 0.12, 5)
    tilt = shared.normal(size=(5, 5)) + own.normal(0, 0.4, (5, 5))
    distance = np.linalg.norm((X - centre) @ tilt, axis=1)
    exponent = 5 * distance / distance.max() + own.normal(0, 1) + own.normal(0, 0.03, len(X))
    return Runs(X, -(10**exponent), {})


@cache
def tasks_of(family: str) -> list[Runs]:
    match family:
        case "lcbench":
            return _lcbench()
        case "decades":
            return list(map(_decades, range(32)))
        case "amidation":
            labels = ["activator_name", "base_name", "solvent_name"]
            columns = [*labels, "yield"]
            table = Table(
                family, "chemistry", "maximize", columns, categorical=labels, task="nucleophile_id"
            )
            return _split(table, pd.read_csv(verified("amidation.csv", *_AMIDATION)))
        case _:
            table = TABLES[family]
            inputs = replace(table, columns=table.columns[1:])
            return _split(inputs, read_table(family).dropna())


def _half(runs: Runs, half: int) -> Runs:
    rows = slice(half, None, 2) if len(runs.y) >= MANY_DESIGNS else slice(None)
    return Runs(runs.X[rows], runs.y[rows], runs.levels)


def target(family: str, seed: int) -> tuple[int, Runs]:
    """A task of the seed's half, and its designs."""
    tasks = tasks_of(family)
    half = range(int(seed < FIRST_TUNING_SEED), len(tasks), 2)
    return (index := half[seed % len(half)]), _half(tasks[index], 0)


@joblib.Memory(pooch.os_cache("seek-bo"), verbose=0).cache
def _campaign(pool: Runs, seed: int) -> Runs:
    """Random runs, and then SEEK's by expected improvement."""
    X, fit = pool.X, partial(seek, cat_dims=list(pool.levels), regions=0)
    done = np.random.default_rng(seed).choice(len(X), FIRST_RUNS, replace=False).tolist()
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        while len(done) < EARLIER_RUNS:
            model = fit_arrays(fit, X[done], pool.y[done], seed)
            acquisition = LogExpectedImprovement(model, pool.y[done].max())
            scores = acquisition(torch.tensor(X)[:, None]).detach().numpy()
            scores[done] = -np.inf
            done.append(int(scores.argmax()))
    return Runs(pool.X[done], pool.y[done], pool.levels)


def earlier_campaigns(family: str, seed: int, count: int, kind: str = "related") -> list[Runs]:
    """On up to `count` other tasks. They may be `reversed`, `unrelated` or `noise`.

    An unrelated one has its numbers swapped and mirrored, and its labels shuffled.
    """
    rng, tasks = np.random.default_rng(seed), tasks_of(family)
    others = rng.permutation(np.delete(np.arange(len(tasks)), target(family, seed)[0]))
    found = []
    for index in others[:count].tolist():
        X, y, levels = _campaign(_half(tasks[index], 1), index)
        if kind == "reversed":
            y = y.max() + y.min() - y
        elif kind == "noise":
            y = rng.permutation(y)
        elif kind == "unrelated":
            X, numbers = X.copy(), [c for c in range(X.shape[1]) if c not in levels]
            X[:, numbers] = abs(
                rng.integers(2, size=len(numbers)) - X[:, rng.permutation(numbers).tolist()]
            )
            for column, size in levels.items():
                X[:, column] = rng.permutation(size)[X[:, column].astype(int)]
        found.append(Runs(X, y, levels))
    return found
