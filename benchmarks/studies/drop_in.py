"""What a one-word swap gives: loops that take the posterior for Gaussian, and the kernel alone."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.acquisition import (
    LinearMCObjective,
    LogExpectedImprovement,
    UpperConfidenceBound,
    qLogNoisyExpectedImprovement,
)
from botorch.models import ModelListGP
from botorch.sampling import SobolQMCNormalSampler
from torch import Tensor

from benchmarks import loops
from benchmarks.metrics import score
from benchmarks.models import MODELS, fit_arrays, predict
from benchmarks.problems import sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.suite import names_for, surface

RUNS, ROWS = 24, (15, 40)


def _improvement(model: Any, X: Tensor, pending: Tensor | None) -> LogExpectedImprovement:
    return LogExpectedImprovement(model, model.posterior(X).mean.max().detach())


def _upper_bound(model: Any, X: Tensor, pending: Tensor | None) -> UpperConfidenceBound:
    return UpperConfidenceBound(model, beta=2.0)


def _on_a_list(model: Any, X: Tensor, pending: Tensor | None) -> qLogNoisyExpectedImprovement:
    sampler, total = SobolQMCNormalSampler(torch.Size([128])), LinearMCObjective(X.new_ones(2))
    return qLogNoisyExpectedImprovement(model, X, sampler, total, X_pending=pending)


def _fit_list(fit: loops.Fit, X: Tensor, Y: Tensor, seed: int) -> ModelListGP:
    """The outcome in two parts, of which one is a smooth cost."""
    cost = Y.std() * X.square().mean(-1, keepdim=True)
    return ModelListGP(fit(X, Y + cost, seed), fit(X, -cost, seed))


LOOPS = {"LogEI": _improvement, "UCB": _upper_bound, "qLogNEI on a ModelListGP": _on_a_list}


def loop(name: str, kind: str, model: str, seed: int) -> Record:
    is_list = LOOPS[kind] is _on_a_list
    fit = partial(_fit_list, MODELS[model]) if is_list else MODELS[model]
    options: dict[str, Any] = {"acquire": LOOPS[kind], "batch": loops.BATCH if is_list else 1}
    return loops.in_botorch(surface(name), fit, bool(seed % 2), RUNS, seed, False, **options)


def predictions(name: str, model: str, rows: int, seed: int) -> Record:
    """Of the true values, from noisy rows. Labels are one-hot for every model."""
    problem, rng = surface(name), np.random.default_rng(seed)
    X = problem.placed(np.vstack([sobol(rows, problem.dim, seed), rng.random((250, problem.dim))]))
    truth, X = problem.function(X), loops.one_hot(X, problem.labels)
    y = truth[:rows] + loops.NOISE * problem.deviation * rng.normal(size=rows)
    fitted = fit_arrays(MODELS[model], X[:rows], y, seed)
    return score(*predict(fitted, X[rows:], noisy=False), truth[rows:])


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for name in names_for(seed):
        for kind in LOOPS:
            for model in ("seek", "stock"):
                labels = {"group": kind, "problem": name, "model": model, "seed": seed}
                yield Task(labels, partial(loop, name, kind, model, seed))
    for name in names_for(seed):
        for rows in ROWS:
            for model in ("seek", "from-data", "stock"):
                labels = {"group": "predictions", "problem": name, "model": model, "seed": seed}
                yield Task(labels | {"n": rows}, partial(predictions, name, model, rows, seed))
