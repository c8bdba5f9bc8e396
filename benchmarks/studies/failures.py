"""Campaigns in which runs fail: beyond an edge, by chance, or as the tables recorded."""

import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.utils.common.logger import set_ax_logger_levels
from scipy.stats import rankdata

from benchmarks.contestants import gaussian_process
from benchmarks.models import MODELS
from benchmarks.problems import PROBLEMS, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.tables import TABLES, Runs, read_table
from seek_bo import SuccessModel
from seek_bo.ax import get_generation_strategy

TRIALS, BY_CHANCE = 25, 0.2
POOL, START, ROUNDS, BATCH = 600, 6, 12, 2
# The outcome that a table records for a run that failed, if it is not blank.
RECORDED = {"gpu_conv_a100": np.nan, "graphene_pi": 0.12}


class Fragile(NamedTuple):
    """A loss, and where it cannot be had. Without `fails`, runs fail by chance."""

    dim: int
    loss: Callable[[np.ndarray], np.ndarray]
    fails: Callable[[np.ndarray], np.ndarray] | None
    minimum: float


def _bowl(X: np.ndarray) -> np.ndarray:
    return ((X - 0.8) ** 2).sum(1)


FRAGILE = {
    "slanted edge": Fragile(2, lambda X: -X.sum(1), lambda X: X.sum(1) > 1.3, -1.3),
    "curved edge": Fragile(2, _bowl, lambda X: _bowl(X) < 0.3**2, 0.3**2),
    "one input's limit": Fragile(3, _bowl, lambda X: X[:, 0] > 0.6, 0.2**2),
    **{
        f"{name}, by chance": Fragile(p.dim, p.function, None, p.minimum)
        for name, p in PROBLEMS.items()
        if name in ("branin", "hartmann3")
    },
}


def campaign(problem: str, kind: str, seed: int) -> Record:
    set_ax_logger_levels(logging.ERROR)
    dim, loss, fails, minimum = FRAGILE[problem]
    client, names = Client(random_seed=seed), [f"x{i}" for i in range(dim)]
    client.configure_experiment([RangeParameterConfig(name, (0.0, 1.0), "float") for name in names])
    client.configure_optimization(objective="-loss")
    if kind == "stock":
        client.configure_generation_strategy(initialization_random_seed=seed)
    else:
        strategy = get_generation_strategy(seed=seed, learn_from_failures=kind == "seek")
        client.set_generation_strategy(strategy)
    best, failed = np.inf, []
    for is_unlucky in np.random.default_rng(seed).uniform(size=TRIALS) < BY_CHANCE:
        ((index, point),) = client.get_next_trials(1).items()
        x = np.array([[point[name] for name in names]])
        has_failed = is_unlucky if fails is None else fails(x)[0]
        if client._experiment.trials[index].generator_runs[0]._generation_node_name == "MBM":
            failed.append(has_failed)
        if has_failed:
            client.mark_trial_failed(index)
        else:
            best = min(best, loss(x)[0])
            client.complete_trial(index, {"loss": float(loss(x)[0])})
    regret = (best - minimum) / loss(sobol(1024, dim, 0)).std()
    return {"regret": float(np.log10(max(regret, 1e-3))), "failed": float(np.mean(failed))}


def replay(table: str, kind: str, seed: int) -> Record:
    """As the `tables` study, but a design that failed gives no outcome."""
    X, y, levels = TABLES[table].coded(read_table(table))
    rows = np.random.default_rng(seed).permutation(len(y))[:POOL]
    X, y = X[rows], y[rows]
    works = ~np.isnan(y) & (y != RECORDED[table])
    ranks = rankdata(np.where(works, -y, np.inf), method="min")
    tried, curve = list(np.flatnonzero(works & (ranks > len(y) / 10))[:START]), []
    for _ in range(ROUNDS):
        good = [row for row in tried if works[row]]
        fit = MODELS["stock" if kind == "stock" else "seek"]
        samples = gaussian_process(Runs(X[good], y[good], levels), seed, fit, kind != "stock")(
            X, False
        )
        weight = np.ones(len(y))
        if kind == "seek" and len(good) < len(tried):
            model = SuccessModel(
                torch.tensor(X[tried]), works[tried].tolist(), cat_dims=list(levels)
            )
            weight = model._log_weight(torch.tensor(X)).exp().numpy()
        best = samples[:, good].max(1, keepdims=True)
        for _ in range(BATCH):
            gain = (np.maximum(samples - best, 0).mean(0) + 1e-12) * weight
            gain[tried] = -1
            tried.append(gain.argmax())
            best = np.maximum(best, samples[:, tried[-1:]])
        curve.append(np.log2(ranks[tried].min()))
    return {"score": float(np.mean(curve)), "failed": float(1 - works[tried[START:]].mean())}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for kind in ("seek", "ignoring", "stock"):
        for name, problem in FRAGILE.items():
            group = "chance" if problem.fails is None else "edge"
            if (group, kind) != ("edge", "ignoring") and (group, kind) != ("chance", "stock"):
                labels = {"group": group, "problem": name, "model": kind, "seed": seed}
                yield Task(labels, campaign, {"problem": name, "kind": kind, "seed": seed})
        for name in RECORDED:
            labels = {"group": "recorded", "problem": name, "model": kind, "seed": seed}
            yield Task(labels, replay, {"table": name, "kind": kind, "seed": seed})
