"""Whole optimizations in BoTorch, on Hartmann6, with and without noise."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from scipy.optimize import minimize

from benchmarks.models import MODELS, Fit, fit_arrays, predict
from benchmarks.problems import PROBLEMS, Problem, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode

REGRET_FLOOR = 1e-3  # of the function's deviation: later digits are more than anyone can measure
NOISES = (0.0, 0.05, 0.2)  # of the function's deviation
START, TOTAL = 14, 60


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
    rng = np.random.default_rng(seed)
    errors = noise * problem.deviation * rng.normal(size=TOTAL + 1)
    X, began = sobol(START, problem.dim, seed), time.process_time()
    bounds = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, problem.dim)
    while True:
        model = fit_arrays(fit, X, -problem.function(X) - errors[: len(X)], seed)
        if len(X) >= TOTAL:
            best = X[predict(model, X, noisy=False)[0].argmax()]
            return _recommendation(problem, best, (len(X) - START) // 2, began)
        sampler = SobolQMCNormalSampler(torch.Size([64]))
        acquisition = qLogNoisyExpectedImprovement(model, torch.tensor(X), sampler)
        options: dict[str, Any] = {"maxiter": 25, "sample_around_best": True}
        points, _ = optimize_acqf(
            acquisition, bounds, 2, 4, 128, options, retry_on_optimization_warning=False
        )
        X = np.concatenate([X, points.numpy()])


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for noise, model in product(NOISES, ("seek", "kernel-only", "stock")):
        labels = {"problem": f"hartmann6, noise {noise:g}", "model": model, "seed": seed}
        yield Task(
            labels, partial(optimize_in_noise, MODELS[model], PROBLEMS["hartmann6"], noise, seed)
        )
