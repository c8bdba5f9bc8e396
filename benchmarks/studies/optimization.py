"""Whole optimizations in BoTorch, on test functions, with and without noise."""

import logging
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import optuna
import torch
from botorch.acquisition import LogExpectedImprovement, qLogNoisyExpectedImprovement
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from scipy.optimize import minimize

from benchmarks.models import MODELS, Fit, fit_arrays, predict
from benchmarks.problems import PROBLEMS, Problem, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode

Propose = Callable[[np.ndarray, np.ndarray, int], np.ndarray]

REGRET_FLOOR = 1e-3  # of the function's deviation: later digits are more than anyone can measure
NOISY = ("hartmann3", "hartmann6", "branin", "cliff", "gramacy", "ackley")
NOISES = (0.0, 0.05, 0.2)  # of the function's deviation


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


def _recommendation(problem: Problem, x: np.ndarray, steps: int, began: float) -> Record:
    """The true regret of `x`, and whether a local descent from it ends at the global minimum."""
    seconds = (time.process_time() - began) / steps
    regret = max(problem.function(x[None])[0] - problem.minimum, REGRET_FLOOR * problem.deviation)
    # Short steps, since a line search can leap to another basin.
    bottom = x
    for _ in range(50):
        box = np.clip(bottom[:, None] + [-0.03, 0.03], 0, 1)
        bottom = minimize(lambda x: problem.function(x[None])[0], bottom, bounds=box).x
        if np.abs(bottom - box.mean(1)).max() < 0.014:
            break
    gap = problem.function(bottom[None])[0] - problem.minimum
    is_global = bool(gap < 0.01 * problem.deviation)
    return {"regret": float(np.log10(regret)), "basin": is_global, "step": seconds}


def optimize_in_noise(fit: Fit, problem: Problem, noise: float, seed: int) -> Record:
    """qLogNEI, two points a round. The model then recommends the point tried with the best mean."""
    (start, total), rng = budget(problem.dim), np.random.default_rng(seed)
    errors = noise * problem.deviation * rng.normal(size=total + 1)
    X, began = sobol(start, problem.dim, seed), time.process_time()
    bounds = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, problem.dim)
    while True:
        model = fit_arrays(fit, X, -problem.function(X) - errors[: len(X)], seed)
        if len(X) >= total:
            best = X[predict(model, X, noisy=False)[0].argmax()]
            return _recommendation(problem, best, (len(X) - start) // 2, began)
        sampler = SobolQMCNormalSampler(torch.Size([64]))
        acquisition = qLogNoisyExpectedImprovement(model, torch.tensor(X), sampler)
        options: dict[str, Any] = {"maxiter": 25, "sample_around_best": True}
        points, _ = optimize_acqf(
            acquisition, bounds, 2, 4, 128, options, retry_on_optimization_warning=False
        )
        X = np.concatenate([X, points.numpy()])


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
    for name in NOISY:
        for noise in NOISES:
            shared = {"problem": PROBLEMS[name], "noise": noise, "seed": seed}
            for model, fit in MODELS.items():
                own = labels("noisy", f"{name}, noise {noise:g}", model)
                yield Task(own, optimize_in_noise, {"fit": fit, **shared})
