"""Campaigns replayed with rows of related campaigns to start from."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from botorch.fit import fit_gpytorch_mll
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.contestants import SAMPLES, greedy_batch
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.tables import make_pool
from benchmarks.tables import TABLES, Runs, read_table
from seek_bo import SEEKGP

START, ROUNDS, BATCH = 3, 9, 3
EARLIER_TASKS, EARLIER_ROWS = 3, 50
FAMILIES = ("buchwald_hartwig", "reizman_suzuki", "nmt", "graphene", "gpu_conv", "opv_photo")


def tasks_of(family: str) -> list[Runs]:
    """The tables of a family, or the tasks of its one table, all coded alike."""
    names = [name for name, table in TABLES.items() if table.family == family]
    table, frames = TABLES[names[0]], [read_table(name).dropna() for name in names]
    frame = pd.concat(frames, keys=names)
    task = pd.factorize(frame[table.task] if table.task else frame.index.get_level_values(0))[0]
    runs = table.coded(frame.assign(**{table.task: 0}) if table.task else frame)
    return [runs._replace(X=runs.X[task == t], y=runs.y[task == t]) for t in range(task.max() + 1)]


def _model(kind: str, own: Runs, earlier: list[Runs], seed: int) -> Any:
    parts = [own] if kind == "alone" else [own, *earlier]
    Y = torch.tensor(np.concatenate([each.y for each in parts]))[:, None]
    X = torch.tensor(
        np.concatenate([np.c_[e.X, np.full(len(e.X), t)] for t, e in enumerate(parts)])
    )
    if kind == "alone":
        return SEEKGP(X[:, :-1], Y, cat_dims=list(own.levels), seed=seed)
    return SEEKGP(X, Y, cat_dims=list(own.levels), task_feature=-1, output_tasks=[0], seed=seed)


def replay(kind: str, family: str, seed: int) -> Record:
    tasks, rng = tasks_of(family), np.random.default_rng(seed)
    pool, ranks = make_pool(tasks.pop(seed % len(tasks)), seed)
    earlier = []
    for index in rng.permutation(len(tasks))[:EARLIER_TASKS]:
        runs = tasks[index]
        rows = rng.permutation(len(runs.y))[:EARLIER_ROWS]
        shuffled = rng.permutation(rows)
        earlier.append(
            runs._replace(X=runs.X[rows], y=runs.y[shuffled if kind == "shuffled" else rows])
        )
    X = torch.tensor(pool.X)
    tried = np.flatnonzero(ranks > len(ranks) / 10)[:START]
    curve = [np.log2(ranks[tried].min())]
    for _ in range(ROUNDS):
        if curve[-1] > 0:
            model = _model(kind, pool._replace(X=pool.X[tried], y=pool.y[tried]), earlier, seed)
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            with torch.no_grad():
                samples = model.posterior(X).rsample(torch.Size([SAMPLES]))[..., 0].numpy()
            left = np.setdiff1d(np.arange(len(ranks)), tried)
            tried = np.append(tried, left[greedy_batch(samples[:, tried], samples[:, left], BATCH)])
        curve.append(np.log2(ranks[tried].min()))
    return {"score": float(np.mean(curve[1:])), "curve": np.round(curve, 2).tolist()}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for family in FAMILIES:
        for kind in ("alone", "seek", "shuffled"):
            labels = {"problem": family, "model": kind, "seed": seed}
            yield Task(labels, partial(replay, kind), {"family": family, "seed": seed})
