"""Short optimizations of random problems, with the faults of real data mixed in."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from seek_bo import SEEKGP, SuccessModel

STEPS = 10
FAULTS = (
    "duplicates",
    "near duplicates",
    "disagreeing replicates",
    "constant outcome",
    "constant input",
    "many inputs",
    "zero variance",
    "tiny",
    "huge",
    "offset",
    "failed run",
    "float32",
    "unscaled",
    "linear",
    "category",
    "task",
    "fidelity",
    "floor",
    "skew",
    "crashes",
)


def _next_point(
    model: SingleTaskGP, pool: Tensor, best: Tensor, success: SuccessModel | None
) -> int:
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    with torch.no_grad():
        posterior = model.posterior(pool)
        sampler = SobolQMCNormalSampler(torch.Size([16]))
        acquisition = qLogExpectedImprovement(model, best, sampler)
        value = (success.steer(acquisition) if success else acquisition)(pool.unsqueeze(-2))
    if not all(each.isfinite().all() for each in (posterior.mean, posterior.variance, value)):
        raise ArithmeticError("the posterior or the acquisition function was not finite")
    return int(value.argmax())


def campaign(model_class: type[SingleTaskGP], seed: int) -> Record:
    """Count failed steps. After one, the campaign goes on from a random point."""
    rng = np.random.default_rng(seed)
    faults = {FAULTS[seed % len(FAULTS)], *map(str, rng.choice(FAULTS, rng.integers(5)))}
    if faults & {"huge", "offset", "failed run"}:
        faults.discard("float32")  # which cannot hold such values or their squares
    dim = 15 if "many inputs" in faults else int(rng.integers(1, 5))
    kinds = [kind for kind in ("category", "task", "fidelity") if kind in faults]
    columns, dim = {kind: dim + index for index, kind in enumerate(kinds)}, dim + len(kinds)
    options: dict[str, Any] = (
        {
            "cat_dims": [columns["category"]] if "category" in columns else None,
            "task_feature": columns.get("task"),
            "data_fidelities": [columns["fidelity"]] if "fidelity" in columns else None,
        }
        if model_class is SEEKGP
        else {}
    )
    slope, waves, edge = rng.normal(size=dim), 4 * rng.normal(size=(dim, 3)), rng.uniform(0, 40)
    scale = 1e-12 if "tiny" in faults else 1e12 if "huge" in faults else 1.0
    dtype = torch.float32 if "float32" in faults else torch.float64

    def measure(X: np.ndarray) -> np.ndarray:
        y = X @ slope
        if "linear" not in faults:
            y = np.sin(X @ waves).sum(1) + np.tanh(edge * (y - slope.sum() / 2))
        y = y + rng.normal(size=len(X)) * ("disagreeing replicates" in faults)
        y = np.exp(3 * y.clip(max=5)) if "skew" in faults else y
        y = np.maximum(y - ("skew" in faults), 0) if "floor" in faults else y
        return y * scale * ("constant outcome" not in faults) + 1e9 * ("offset" in faults)

    def inputs(X: np.ndarray) -> Tensor:
        return torch.tensor(1000 * X - 300 if "unscaled" in faults else X, dtype=dtype)

    def draw(count: int) -> np.ndarray:
        X = rng.uniform(size=(count, dim))
        X[:, 0] = 0.5 if "constant input" in faults else X[:, 0]
        X[:, list(columns.values())] = rng.integers(3, size=(count, len(columns)))
        if "fidelity" in columns:
            X[:, columns["fidelity"]] /= 2
        return X

    X = draw(int(rng.integers(0, 6)))
    y, errors, crashed = measure(X), [], draw(0)
    for step in range(STEPS):
        Y = torch.tensor(y, dtype=dtype).unsqueeze(-1)
        Yvar = torch.zeros_like(Y) if "zero variance" in faults else None
        pool = draw(64)
        try:
            best = Y.max() if len(Y) else Y.new_zeros(())
            success = None
            if len(crashed):
                flags = [True] * len(X) + [False] * len(crashed)
                success = SuccessModel(inputs(np.concatenate([X, crashed])), flags)
            model = model_class(inputs(X), Y, Yvar, **options)
            new = pool[[_next_point(model, inputs(pool), best, success)]]
        except Exception as error:
            errors.append(f"{type(error).__name__}{'' if len(Y) else ' (no rows)'}")
            new = pool[:1]
        if "crashes" in faults and new[0, 0] > rng.uniform(0.3, 1):
            crashed = np.concatenate([crashed, new])
            continue
        if faults & {"duplicates", "near duplicates", "disagreeing replicates"}:
            new = np.concatenate(
                [new, new + 1e-9 * ("near duplicates" in faults) * (np.arange(dim) == 0)]
            )
        X, y = np.concatenate([X, new]), np.concatenate([y, measure(new)])
        if "failed run" in faults and step == 3:
            y[-1] = -1e50
    return {"fits": STEPS, "errors": errors, "faults": sorted(faults)}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for model, model_class in {"seek": SEEKGP, "stock": SingleTaskGP}.items():
        arguments = {"model_class": model_class, "seed": seed}
        yield Task({"model": model, "seed": seed}, campaign, arguments)
