"""Campaigns through Ax that have earlier ones to learn from, on tables of related tasks.

Each proposal moves to the nearest design that has not been run.
"""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from ax.api.client import Client
from ax.core.observation import ObservationFeatures
from botorch.acquisition import LogExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import MultiTaskGP
from botorch.models.transforms.outcome import StratifiedStandardize
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import rankdata

from benchmarks import loops
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.suite.measured import one_hot
from benchmarks.suite.related import FAMILIES, earlier_campaigns, target, tasks_of
from benchmarks.suite.surface import Surface
from benchmarks.tables import Runs
from seek_bo.ax.adapter import units

RUNS, MISLED_RUNS = 20, 25
COUNTS = (1, 3, 10, 30)
# `MultiTaskGP` and the misleading sources have this many earlier campaigns.
FEW, MISLEADING = 3, ("unrelated", "reversed", "noise")
CHECKED_AFTER = (5, 10, 15)


def _point(x: np.ndarray, pool: Runs) -> dict[str, Any]:
    return {f"x{c}": str(int(v)) if c in pool.levels else float(v) for c, v in enumerate(x)}


def _client(pool: Runs, is_seek: bool, seed: int, **options: Any) -> Client:
    return loops.client_for(
        Surface(np.sum, pool.X.shape[1], {}, pool.levels), is_seek, seed, **options
    )


def _report(client: Client, runs: Runs, row: int) -> None:
    client.complete_trial(client.attach_trial(_point(runs.X[row], runs)), {"loss": -runs.y[row]})


def as_client(runs: Runs) -> Client:
    client = _client(runs, False, 0)
    for row in range(len(runs.y)):
        _report(client, runs, row)
    return client


def _ranks(pool: Runs, done: list[int]) -> list[float]:
    """After each run, log2 of the rank of the best so far among all the designs."""
    return np.log2(np.minimum.accumulate(rankdata(-pool.y, "min")[done])).round(3).tolist()


@torch.no_grad()
def _coverage(adapter: Any, pool: Runs, rows: np.ndarray) -> float:
    """The share of those designs' readings that lie within their 95% intervals."""
    features = [ObservationFeatures(_point(x, pool)) for x in pool.X[rows]]
    X = adapter.transform_observation_features(features)
    posterior = adapter.generator.surrogate.model.posterior(X[:, None], observation_noise=True)
    centre, scale = units(adapter, "loss")
    low, high = centre + scale * posterior.quantile(X.new_tensor([0.025, 0.975])).flatten(1).numpy()
    return float(np.mean((low - 1e-9 <= -pool.y[rows]) & (-pool.y[rows] <= high + 1e-9)))


def in_ax(pool: Runs, earlier: list[Runs] | None, runs: int, seed: int) -> Record:
    """With None for `earlier`, by Ax's default."""
    options = {"earlier": list(map(as_client, earlier))} if earlier else {}
    client = _client(pool, earlier is not None, seed, **options)
    strategy, designs = client._generation_strategy, one_hot(pool.X, pool.levels)
    rng, done, seconds, covered = np.random.default_rng(seed), list[int](), [], []
    while len(done) < runs:
        start = time.process_time()
        ((run,),) = strategy.gen(experiment=client._experiment, n=1)
        seconds.append(time.process_time() - start)
        if earlier is not None and len(done) in CHECKED_AFTER:
            rows = rng.permutation(np.delete(np.arange(len(designs)), done))[:64]
            covered.append(_coverage(strategy.adapter, pool, rows))
        wish = [[float(run.arms[0].parameters[f"x{c}"]) for c in range(pool.X.shape[1])]]  # type: ignore[arg-type]
        distances = np.square(designs - one_hot(np.array(wish), pool.levels)).sum(1)
        distances[done] = np.inf
        done.append(int(distances.argmin()))
        _report(client, pool, done[-1])
    record = {"curve": _ranks(pool, done), "step": float(np.mean(seconds[5:RUNS]))}
    return record | ({"coverage": float(np.mean(covered))} if covered else {})


def multitask(pool: Runs, earlier: list[Runs], seed: int) -> Record:
    """It begins with the best runs of two earlier campaigns, and scales each task apart."""
    designs, done = one_hot(pool.X, pool.levels), list[int]()
    rows = [
        np.c_[one_hot(e.X, e.levels), np.full(len(e.y), t), e.y] for t, e in enumerate(earlier, 1)
    ]
    last: dict[str, Any] = {}
    while len(done) < RUNS:
        if len(done) < 2:
            own = rows[len(done)]
            scores = -np.square(designs - own[own[:, -1].argmax(), :-2]).sum(1)
        else:
            new = np.c_[designs[done], np.zeros(len(done)), pool.y[done]]
            X, Y = torch.tensor(np.vstack([new, *rows])).split([designs.shape[1] + 1, 1], 1)
            apart = StratifiedStandardize(
                stratification_idx=-1, all_task_values=X[:, -1].unique().long()
            )
            model = MultiTaskGP(X, Y, -1, output_tasks=[0], outcome_transform=apart)
            torch.nn.Module.load_state_dict(model, last, strict=False)  # to start from the last fit
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            last = {name: each.detach() for name, each in model.named_parameters()}
            acquisition = LogExpectedImprovement(model, pool.y[done].max())
            scores = acquisition(torch.tensor(designs)[:, None]).detach().numpy()
        scores[done] = -np.inf
        done.append(int(scores.argmax()))
    return {"curve": _ranks(pool, done)}


def play(family: str, model: str, seed: int) -> Record:
    pool = target(family, seed)[1]
    if model in ("stock", "seek"):
        return in_ax(pool, None if model == "stock" else [], RUNS, seed)
    if model == "multitask":
        return multitask(pool, earlier_campaigns(family, seed, FEW), seed)
    if model in MISLEADING:
        return in_ax(pool, earlier_campaigns(family, seed, FEW, model), MISLED_RUNS, seed)
    return in_ax(pool, earlier_campaigns(family, seed, int(model)), RUNS, seed)


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for family in FAMILIES:
        # Nine earlier campaigns stand for ten, where a family has no more.
        counts = [str(count) for count in COUNTS if count <= len(tasks_of(family))]
        for model in ("seek", "stock", *counts, "multitask", *MISLEADING):
            yield Task(
                {"problem": family, "model": model, "seed": seed},
                partial(play, family, model, seed),
            )
