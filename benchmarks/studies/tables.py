"""Measured tables: campaigns replayed on their designs, and predictions from a few rows."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.stats import rankdata

from benchmarks import contestants
from benchmarks.contestants import Choose, Surrogate, by_samples, gaussian_process
from benchmarks.models import MODELS, mixed
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.few_points import split_by_design
from benchmarks.tables import TABLES, Runs, campaign

POOL, START, ROUNDS, BATCH = 600, 6, 11, 4
SIZES, TESTED = (20, 60), 300

SURROGATES: dict[str, Surrogate] = {
    "seek": partial(gaussian_process, fit=MODELS["seek-warped"], takes_categories=True),
    **{name: partial(gaussian_process, fit=MODELS[name]) for name in ("stock", "tuned")},
    "mixed": partial(gaussian_process, fit=mixed, takes_categories=True),
    "forest": contestants.forest,
}
CHOOSERS: dict[str, Choose] = {
    **{name: partial(by_samples, surrogate=each) for name, each in SURROGATES.items()},
    "random": contestants.by_chance,
    "optuna": contestants.by_optuna,
    "hebo": contestants.by_hebo,
}


def make_pool(runs: Runs, seed: int) -> tuple[Runs, np.ndarray]:
    """Distinct designs in a random order, one measurement of each, and their ranks by mean."""
    X, design = np.unique(runs.X, axis=0, return_inverse=True)
    rng = np.random.default_rng(seed)
    kept = rng.permutation(len(X))[:POOL]
    rows = [runs.y[design.reshape(-1) == each] for each in kept]
    ranks = rankdata([-each.mean() for each in rows], method="min")
    return Runs(X[kept], np.array([rng.choice(each) for each in rows]), runs.levels), ranks


def replay(choose: Choose, table: str, seed: int) -> Record:
    pool, ranks = make_pool(campaign(table, seed), seed)
    tried = np.flatnonzero(ranks > len(ranks) / 10)[:START]
    curve = [np.log2(ranks[tried].min())]
    for _ in range(ROUNDS):
        left = np.setdiff1d(np.arange(len(ranks)), tried)
        if curve[-1] > 0:  # once the best design is found, the score cannot change
            runs = pool._replace(X=pool.X[tried], y=pool.y[tried])
            tried = np.append(tried, left[choose(runs, pool.X[left], BATCH, seed)])
        curve.append(np.log2(ranks[tried].min()))
    return {"score": float(np.mean(curve[1:])), "curve": np.round(curve, 2).tolist()}


def sample_scores(samples: np.ndarray, truth: np.ndarray) -> Record:
    """Coverage of the 95% interval, and three losses in units of the truth's deviation."""
    count, ordered = len(samples), np.sort(samples, axis=0)
    half_gap = (2 * np.arange(count) + 1 - count) @ ordered / (count * (count - 1))
    # With these plotting positions a new draw falls between the two limits 95% of the time.
    low, high = np.quantile(samples, [0.025, 0.975], axis=0, method="weibull")
    miss = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    losses = {
        "rmse": np.sqrt(np.mean((samples.mean(0) - truth) ** 2)),
        "crps": np.mean(np.abs(samples - truth).mean(0) - half_gap),
        "interval": np.mean(high - low + 40 * miss),
    }
    scaled = {name: float(value / truth.std()) for name, value in losses.items()}
    return scaled | {"coverage": float(np.mean(miss == 0))}


def predictions(surrogate: Surrogate, table: str, n: int, seed: int) -> Record:
    runs = campaign(table, seed)
    train, test = split_by_design(runs.X, n, seed)
    draw = surrogate(runs._replace(X=runs.X[train], y=runs.y[train]), seed)
    return sample_scores(draw(runs.X[test[:TESTED]], True), runs.y[test[:TESTED]])


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for name, table in TABLES.items():
        has_categories = bool(set(table.categorical) - {table.task})
        labels = {"group": table.domain, "problem": name, "seed": seed}
        for model, choose in CHOOSERS.items():
            if model == "mixed" and not has_categories:
                continue
            shared = {"table": name, "seed": seed}
            if table.replay:
                yield Task(labels | {"model": model, "n": 0}, replay, {"choose": choose, **shared})
            for n in SIZES if model in SURROGATES else ():
                arguments = {"surrogate": SURROGATES[model], "n": n, **shared}
                yield Task(labels | {"model": model, "n": n}, predictions, arguments)
