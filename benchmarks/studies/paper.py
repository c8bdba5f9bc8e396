"""The experiments of the paper, on its seven data sets."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

from benchmarks.data import load_table
from benchmarks.metrics import score
from benchmarks.models import PEERS, Fit, fit_arrays, peer, predict, published, seek
from benchmarks.problems import PROBLEMS, Problem
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.few_points import held_out, sample

# Training points and noise deviation.
FUNCTIONS = {
    "analytic1": (55, 0.01),
    "analytic2": (140, 0.01),
    "volcano": (400, 1.0),
    "hartmann6": (800, 0.01),
}
# Training rows, test rows, and the widths of the two networks.
TABLES = {
    "rom": (200, 50, (4, 2)),
    "elevators": (1750, 7847, (8, 4)),
    "pumadyn": (2699, 3692, (16, 8)),
}
# The paper drops 8 of the 18 inputs without naming them. These leave out SaTime1-4, which repeat
# Sa, and diffSaTime1-4, which are nearly constant.
ELEVATORS_INPUTS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 17]
# Restarts and iterations of the short pass, which also drops the starts that lag.
EFFORT = {
    "analytic1": (32, 300),
    "analytic2": (8, 200),
    "volcano": (2, 120),
    "hartmann6": (1, 70),
    "rom": (4, 200),
    "elevators": (1, 50),
    "pumadyn": (1, 40),
}
HYBRID = ["gaussian", "periodic", "matern52"]
SMALLER = {"analytic2": (50, 95), "volcano": (100, 200)}
VARIANTS: dict[str, dict[str, Any]] = {
    "G-3": {"base_kernels": ["gaussian"] * 3},
    "G-6": {"base_kernels": ["gaussian"] * 6},
    "PE-1": {"base_kernels": "power_exponential"},
    "H-3": {"base_kernels": HYBRID},
    **{name: {"activation": name} for name in ("sinh", "cosh", "identity")},
    "width-16": {"width": 16},
    "tanh": {"hidden_activation": "tanh"},
    "linear": {"hidden_activation": "identity"},
}
FULL_VARIANTS: dict[str, dict[str, Any]] = {
    **{f"G-{count}": {"base_kernels": ["gaussian"] * count} for count in (2, 4, 5)},
    "PE-6": {"base_kernels": ["power_exponential"] * 6},
    "H-6": {"base_kernels": HYBRID * 2},
    "width-8": {"width": 8},
}


def effort_of(name: str, is_full: bool) -> tuple[int, int]:
    return (80, 2000) if is_full else EFFORT[name]


def _curves(model: Any, problem: Problem) -> Record:
    x = np.linspace(0, 1, 301)[:, None]
    mean, deviation = predict(model, x, noisy=False)
    kernel, grid, at = model.covar_module, torch.tensor(x), torch.tensor([[0.3], [0.9]]).double()
    with torch.no_grad():
        terms = kernel.weighted_bases(at, grid, False)
        covariance = kernel(at, grid).to_dense()
    parts = {name: term.tolist() for name, term in zip(HYBRID, terms, strict=False)}
    return {
        "mean": mean.tolist(),
        "deviation": deviation.tolist(),
        **parts,
        "covariance": covariance.tolist(),
    }


def _maps(model: Any, problem: Problem) -> Record:
    X = np.stack(np.meshgrid(*[np.linspace(0, 1, 50)] * 2), -1).reshape(-1, 2)
    mean, deviation = predict(model, X, noisy=False)
    return {
        "absolute error": abs(mean - problem.function(X)).round(1).tolist(),
        "deviation": deviation.round(1).tolist(),
    }


def on_function(
    fit: Fit, problem: Problem, n: int, noise: float, seed: int, picture: Any
) -> Record:
    model = fit_arrays(fit, *sample(problem, n, noise, seed), seed)
    # In six inputs the error rests on the few test points that lie near a peak.
    X, truth = held_out(problem, 10_000 if problem.dim > 2 else 1000)
    result: Record = score(*predict(model, X, noisy=False), truth)
    result["rmse"] = result["nrmse"] * float(truth.std())
    return result | ({"picture": picture(model, problem)} if picture else {})


def on_table(fit: Fit, table: str, n: int, tested: int, seed: int) -> Record:
    X, y = load_table(table)
    X = X[:, ELEVATORS_INPUTS] if table == "elevators" else X
    train, test = np.split(np.random.default_rng(seed).permutation(len(y))[: n + tested], [n])
    model = fit_arrays(fit, X[train], y[train], seed)
    latent = score(*predict(model, X[test], noisy=False), y[test])
    return score(*predict(model, X[test], noisy=True), y[test]) | {"latent_nnois": latent["nnois"]}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    def trained(name: str, function: Any, /, **options: Any) -> Fit:
        restarts, iterations = effort_of(name, mode.full)
        if mode.full:
            options["protocol"] = "converged"
        return partial(function, restarts=restarts, iterations=iterations, **options)

    def labels(name: str, model: str, n: int) -> Record:
        return {"problem": name, "model": model, "n": n, "seed": seed, "full": mode.full}

    def task(name: str, model: str, fit: Fit, n: int, picture: Any = None) -> Task:
        arguments = {
            "fit": fit,
            "problem": PROBLEMS[name],
            "n": n,
            "noise": FUNCTIONS[name][1],
            "seed": seed,
        }
        return Task(
            labels(name, model, n), on_function, arguments | {"picture": None if seed else picture}
        )

    illustration = trained("analytic1", published, base_kernels=HYBRID, width=4)
    yield task("analytic1", "illustration", illustration, 50, _curves)
    for name, (n, _) in FUNCTIONS.items():
        fits = {"published": trained(name, published), "seek": seek}
        fits |= {each: trained(name, peer, name=each) for each in PEERS}
        if name in SMALLER:
            variants = VARIANTS | (FULL_VARIANTS if mode.full else {})
            fits |= {
                label: trained(name, published, **options) for label, options in variants.items()
            }
        for model, fit in fits.items():
            is_mapped = name == "volcano" and model in ("published", "G-6")
            yield task(name, model, fit, n, _maps if is_mapped else None)
        for smaller in SMALLER.get(name, ()):
            yield from (
                task(name, model, fits[model], smaller) for model in ("published", "gaussian")
            )
    for name, (n, tested, widths) in TABLES.items():
        fits = {
            "published": trained(name, published, width=widths),
            "gaussian": trained(name, peer, name="gaussian"),
            "seek": seek,
        }
        for model, fit in fits.items():
            arguments = {"fit": fit, "table": name, "n": n, "tested": tested, "seed": seed}
            yield Task(labels(name, model, n), on_table, arguments)
