"""Whole optimizations: on test functions, through Ax's `Client`, and replayed on measured pools."""

import logging
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import optuna
import torch
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.utils.common.logger import set_ax_logger_levels
from botorch.acquisition import LogExpectedImprovement
from botorch.optim import optimize_acqf

from benchmarks.data import LABORATORY, load_table
from benchmarks.models import MODELS, Fit, fit_arrays
from benchmarks.problems import PROBLEMS, Problem, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from seek_bo.ax import get_generation_strategy

Propose = Callable[[np.ndarray, np.ndarray, int], np.ndarray]

REGRET_FLOOR = 1e-6  # of the function's deviation
AX_TRIALS = 50
REPLAY_START, REPLAY_LIMIT = 5, 60


def budget(dim: int) -> tuple[int, int]:
    """Initial points, and evaluations in all."""
    start = min(2 * dim + 2, 20)
    return start, 60 if dim >= 6 else start + 25


def _log_ei(fit: Fit, X: np.ndarray, y: np.ndarray, seed: int) -> LogExpectedImprovement:
    scaled = (y.mean() - y) / (y.std() or 1)
    return LogExpectedImprovement(
        fit_arrays(fit, X, scaled, seed), best_f=torch.tensor(scaled.max())
    )


@torch.no_grad()
def _best_in(pool: np.ndarray, acquisition: LogExpectedImprovement) -> int:
    return int(acquisition(torch.tensor(pool).unsqueeze(-2)).argmax())


def by_log_ei(X: np.ndarray, y: np.ndarray, seed: int, fit: Fit, screen: bool) -> np.ndarray:
    acquisition, dim = _log_ei(fit, X, y, seed), X.shape[1]
    if screen:
        pool = sobol(2048, dim, seed + 10**6)
        pool = pool[~(pool[:, None] == X).all(-1).any(-1)]
        return pool[_best_in(pool, acquisition)]
    bounds = torch.tensor([[0.0] * dim, [1.0] * dim], dtype=torch.float64)
    options = {"maxiter": 30, "sample_around_best": True}
    point, _ = optimize_acqf(
        acquisition,
        bounds,
        1,
        6,
        256,
        options,  # type: ignore[arg-type]
        retry_on_optimization_warning=False,
    )
    return point[0].numpy()


def by_sobol(X: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    return sobol(len(X) + 1, X.shape[1], seed)[-1]


def by_optuna(X: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    optuna.logging.set_verbosity(logging.ERROR)
    space = {f"x{i:02}": optuna.distributions.FloatDistribution(0, 1) for i in range(X.shape[1])}
    sampler = optuna.samplers.GPSampler(seed=seed * 1000 + len(y), n_startup_trials=1)
    study = optuna.create_study(sampler=sampler)
    for row, value in zip(X.tolist(), y.tolist(), strict=True):
        params = dict(zip(space, row, strict=True))
        study.add_trial(
            optuna.trial.create_trial(params=params, distributions=dict(space), value=value)
        )
    params = study.ask(dict(space)).params
    return np.array([params[name] for name in space])


def _outcome(problem: Problem, y: np.ndarray, step_seconds: float) -> Record:
    regret = np.maximum(
        np.minimum.accumulate(y) - problem.minimum, REGRET_FLOOR * problem.deviation
    )
    curve = np.log10(regret)
    return {"regret": float(curve[-1]), "curve": curve.round(2).tolist(), "step": step_seconds}


def optimize(propose: Propose, problem: Problem, seed: int) -> Record:
    start, total = budget(problem.dim)
    X = sobol(start, problem.dim, seed)
    y, began = problem.function(X), time.process_time()
    while len(y) < total:
        x = propose(X, y, seed)[None]
        X, y = np.concatenate([X, x]), np.concatenate([y, problem.function(x)])
    return _outcome(problem, y, (time.process_time() - began) / (total - start))


def optimize_with_ax(configure: Callable[..., None], problem: Problem, seed: int) -> Record:
    set_ax_logger_levels(logging.ERROR)
    client, names = Client(random_seed=seed), [f"x{i}" for i in range(problem.dim)]
    client.configure_experiment([RangeParameterConfig(name, (0.0, 1.0), "float") for name in names])
    client.configure_optimization(objective="-value")
    configure(client, seed)
    y, began = [], time.process_time()
    for _ in range(AX_TRIALS):
        ((index, point),) = client.get_next_trials(1).items()
        y.append(float(problem.function(np.array([[point[name] for name in names]]))[0]))
        client.complete_trial(index, {"value": y[-1]})
    return _outcome(problem, np.array(y), (time.process_time() - began) / AX_TRIALS)


def ax_default(client: Client, seed: int) -> None:
    client.configure_generation_strategy(initialization_random_seed=seed)


def ax_seek(client: Client, seed: int) -> None:
    client.set_generation_strategy(get_generation_strategy(seed=seed))


def replay(fit: Fit | None, table: str, seed: int) -> Record:
    """Experiments until a design in the best 5% by mean. Each returns one measured replicate."""
    rows, outcomes = load_table(table)
    X, design = np.unique(rows, axis=0, return_inverse=True)
    design, rng = design.reshape(-1), np.random.default_rng(seed)
    means = np.bincount(design, outcomes) / np.bincount(design)
    is_top = means <= np.quantile(means, 0.05)
    seen = np.array([rng.choice(outcomes[design == each]) for each in range(len(X))])
    order = rng.permutation(len(X))
    tried = list(order[~is_top[order]][:REPLAY_START])
    while not is_top[tried[-1]] and len(tried) < REPLAY_LIMIT:
        left = rng.permutation(np.setdiff1d(order, tried))
        tried.append(
            left[0 if fit is None else _best_in(X[left], _log_ei(fit, X[tried], seen[tried], seed))]
        )
    return {"experiments": len(tried), "found": bool(is_top[tried[-1]])}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    def labels(group: str, problem: str, model: str) -> Record:
        return {
            "group": group,
            "problem": problem,
            "model": model,
            "seed": seed,
            "screen": mode.screen,
        }

    proposers: dict[str, Propose] = {
        **{name: partial(by_log_ei, fit=fit, screen=mode.screen) for name, fit in MODELS.items()},
        "random": by_sobol,
        "optuna": by_optuna,
    }
    for name, problem in PROBLEMS.items():
        for model, propose in proposers.items():
            arguments = {"propose": propose, "problem": problem, "seed": seed}
            yield Task(labels(problem.group, name, model), optimize, arguments)
    for table in LABORATORY:
        for model, fit in (MODELS | {"random": None}).items():
            yield Task(
                labels("real", table, model), replay, {"fit": fit, "table": table, "seed": seed}
            )
    for model, configure in {"stock": ax_default, "seek": ax_seek}.items():
        arguments = {"configure": configure, "problem": PROBLEMS["hartmann6"], "seed": seed}
        yield Task(labels("ax", "hartmann6-ax", model), optimize_with_ax, arguments)
