"""Campaigns that ask after each round whether to stop, and how often the answer is right."""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import optuna
import torch
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.global_stopping.strategies.improvement import ImprovementGlobalStoppingStrategy
from ax.utils.common.logger import set_ax_logger_levels
from optuna.terminator import RegretBoundEvaluator, StaticErrorEvaluator, Terminator

from benchmarks.contestants import SAMPLES, greedy_batch, one_hot
from benchmarks.models import MODELS, fit_arrays
from benchmarks.problems import PROBLEMS, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.tables import BATCH, ROUNDS, START, make_pool
from benchmarks.tables import TABLES, Runs, campaign
from seek_bo import recommend

FUNCTIONS = ("branin", "hartmann3", "hartmann6", "cliff", "peak", "gramacy")
# For a table, a share of its deviation. For a function, of the way from its mean to its best.
TABLE_TOLERANCE, FUNCTION_TOLERANCE = 0.1, 0.05
NOISE, FUNCTION_RUNS = 0.05, range(10, 71, 5)
TABLE_RUNS = range(START, START + ROUNDS * BATCH + 1, BATCH)


def _by_improvement(runs: Runs, tolerance: float) -> Callable[[int], bool]:
    """Ax's rule, with its defaults. It reads the outcomes alone."""
    set_ax_logger_levels(logging.ERROR)
    client, rule = Client(), ImprovementGlobalStoppingStrategy(min_trials=10)
    client.configure_experiment([RangeParameterConfig("run", (0.0, 100.0), "float")])
    client.configure_optimization("value")

    def stops(count: int) -> bool:
        for index in range(len(client._experiment.trials), count):
            client.complete_trial(
                client.attach_trial({"run": float(index)}), {"value": runs.y[index]}
            )
        return rule.should_stop_optimization(client._experiment)[0]

    return stops


def _by_regret_bound(runs: Runs, tolerance: float) -> Callable[[int], bool]:
    """Optuna's terminator, with the same tolerance."""
    optuna.logging.set_verbosity(logging.ERROR)
    study, X = optuna.create_study(direction="maximize"), one_hot(runs.X, runs.levels)
    space: Any = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(X.shape[1])}
    rule = Terminator(RegretBoundEvaluator(seed=0), StaticErrorEvaluator(tolerance))

    def stops(count: int) -> bool:
        for index in range(len(study.trials), count):
            params = dict(zip(space, X[index].tolist(), strict=True))
            study.add_trial(
                optuna.create_trial(params=params, distributions=space, value=runs.y[index])
            )
        return rule.should_terminate(study)

    return stops


def _peers(runs: Runs, is_right: np.ndarray, counts: range, tolerance: float) -> Record:
    """When each would have stopped these runs, and whether the best measured one was then right."""
    found = {}
    for name, rule in {"ax": _by_improvement, "optuna": _by_regret_bound}.items():
        stop = next(filter(rule(runs, tolerance), counts), None)
        count = stop or counts[-1]
        found[name] = [count, bool(stop), bool(is_right[runs.y[:count].argmax()])]
    return {"peers": found}


def on_table(model: str, table: str, seed: int, with_peers: bool) -> Record:
    """`asked` has the runs, the stated chance and the truth, until the first advice to stop."""
    rows = campaign(table, seed)
    pool, ranks = make_pool(rows, seed)
    truth = np.array([rows.y[(x == rows.X).all(1)].mean() for x in pool.X])
    tolerance = TABLE_TOLERANCE * truth.std()
    is_right, tried = (
        truth >= truth.max() - tolerance,
        np.flatnonzero(ranks > len(ranks) / 10)[:START],
    )
    X, fit = pool.X, partial(MODELS["seek"], cat_dims=list(pool.levels))  # type: ignore[call-arg]
    if model == "stock":
        X, fit = one_hot(pool.X, pool.levels), partial(MODELS["stock"])
    asked, has_stopped = [], False
    for count in TABLE_RUNS:
        fitted = fit_arrays(fit, X[tried], pool.y[tried], seed)
        if not has_stopped or count == TABLE_RUNS[-1]:
            advice = recommend(fitted, candidates=X, tolerance=tolerance, seed=seed)
            right = bool(is_right[(advice.point.numpy() == X).all(1).argmax()])
            asked += [[count, advice.chance, right]] * (not has_stopped)
            has_stopped = has_stopped or bool(advice.should_stop)
        with torch.no_grad():
            samples = (
                fitted.posterior(torch.tensor(X)).rsample(torch.Size([SAMPLES]))[..., 0].numpy()
            )
        left = np.setdiff1d(np.arange(len(X)), tried)
        tried = np.append(
            tried, left[greedy_batch(samples[:, tried], samples[:, left], min(BATCH, len(left)))]
        )
    runs = pool._replace(X=pool.X[tried], y=pool.y[tried])
    peers = _peers(runs, is_right[tried], TABLE_RUNS, tolerance) if with_peers else {}
    return {"asked": asked, "at the cap": right, **peers}


def on_function(model: str, name: str, seed: int, with_peers: bool) -> Record:
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    tolerance = FUNCTION_TOLERANCE * (
        problem.function(sobol(4096, problem.dim, 0)).mean() - problem.minimum
    )

    def measure(X: np.ndarray) -> np.ndarray:
        return NOISE * problem.deviation * rng.normal(size=len(X)) - problem.function(X)

    def is_right(X: np.ndarray) -> np.ndarray:
        return problem.function(X) <= problem.minimum + tolerance

    X, box = sobol(FUNCTION_RUNS[0], problem.dim, seed), [[0] * problem.dim, [1] * problem.dim]
    y, asked, has_stopped = measure(X), [], False
    for count in FUNCTION_RUNS:
        fitted = fit_arrays(MODELS[model], X, y, seed)
        advice = recommend(fitted, box, tolerance=tolerance, seed=seed + count)
        asked += [[count, advice.chance, bool(is_right(advice.point.numpy()[None])[0])]] * (
            not has_stopped
        )
        if (has_stopped := has_stopped or bool(advice.should_stop)) and not with_peers:
            break
        question, pool = advice._finder.question, advice._shortlist
        samples = question.samples(np.vstack([X, pool])[None], SAMPLES)[:, 0, :, 0]
        batch = pool[greedy_batch(samples[:, :count], samples[:, count:], FUNCTION_RUNS.step)]
        X, y = np.vstack([X, batch]), np.r_[y, measure(batch)]
    peers = _peers(Runs(X, y, {}), is_right(X), FUNCTION_RUNS, tolerance) if with_peers else {}
    return {"asked": asked, **peers}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    problems: list[tuple[str, str, Callable[..., Record]]] = [
        (name, "tables", on_table) for name, table in TABLES.items() if table.replay and table.files
    ]
    problems += [(name, PROBLEMS[name].group, on_function) for name in FUNCTIONS]
    for name, group, run in problems:
        for model in ("seek", "stock"):
            labels = {"group": group, "problem": name, "model": model, "seed": seed}
            # The peers judge the stock model's runs, on a few seeds: Optuna's is slow.
            yield Task(
                labels, partial(run, model, name, seed, model == "stock" and seed % 1000 < 3)
            )
