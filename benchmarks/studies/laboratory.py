"""Simulated processes of 2 to 8 inputs, planned from tables: days, shared settings and windows."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

from benchmarks.problems import sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from seek_bo import predict, recommend, suggest

DIMS, DAYS, A_DAY = (2, 4, 8), 6, 6
# Deviations of a run and of a day, for the yield and the impurity.
NOISE, DAY = np.array([1.0, 0.03]), np.array([4.0, 0.15])
LIMIT, SETTING_ERROR = 2.0, 0.04


def truth(X: np.ndarray) -> np.ndarray:
    """A yield and an impurity, which both rise with the first input. The rest matter less."""
    rest, weights = X[:, 1:], np.linspace(1, 0.4, X.shape[1] - 1) / (X.shape[1] - 1) ** 0.5
    gain = 60 + 30 * -np.expm1(-2 * X[:, 0]) - 40 * (rest - 0.6) ** 2 @ weights
    return np.c_[gain, 0.9 * np.exp(1.2 * X[:, 0] + 0.5 * (rest - 0.5) @ weights)]


def table_of(X: np.ndarray, errors: np.ndarray) -> pd.DataFrame:
    frame = pd.DataFrame(X).add_prefix("x")
    frame[["yield", "impurity"]] = truth(X) + errors[: len(X)]
    return frame


def _options(dim: int, model: str, seed: int) -> dict[str, Any]:
    bounds = {f"x{index}": (0, 1) for index in range(dim)}
    goal = {"maximize": "yield", "require": f"impurity <= {LIMIT}"}
    return (
        goal
        | {"inputs": list(bounds), "bounds": bounds, "seed": seed}
        | ({"model": model} if model == "stock" else {})
    )


def _errors(count: int, seed: int, has_days: bool = False) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return (
        NOISE * rng.normal(size=(count, 2))
        + has_days * DAY * rng.normal(size=(count, 2))[np.arange(count) // A_DAY]
    )


def days(design: str, dim: int, model: str, seed: int) -> Record:
    """The first input is `held` for a day or `randomised`. With `no effect`, days are alike."""
    X = np.random.default_rng(seed).permutation(sobol(DAYS * A_DAY, dim, seed))
    if design == "held":
        X[:, 0] = np.random.default_rng(seed).permutation(np.linspace(0, 1, DAYS)).repeat(A_DAY)
    runs, options = (
        table_of(X, _errors(len(X), 10 * seed + dim, design != "no effect")),
        _options(dim, model, seed),
    )
    if model == "seek":
        runs, options = runs.assign(day=runs.index // A_DAY), options | {"block": "day"}
    advice, tested = (
        recommend(runs, **options),
        table_of(sobol(200, dim, 10**6), np.zeros((200, 2))),
    )
    found = predict(runs, tested[options["inputs"]], **options)
    errors = [
        ((found[f"{n} predicted"] - tested[n]) ** 2).mean() / tested[n].var()
        for n in ("yield", "impurity")
    ]
    true, said = truth(np.array([list(advice.point.values())]))[0], advice.predictions
    holds = (said["low"] <= true) & (true <= said["high"])
    meets = bool(true[1] <= LIMIT) if said["chance"]["impurity"] >= 0.88 else None
    return {"rmse": float(np.prod(errors) ** 0.25), "holds": holds.mean(), "meets": meets}


@cache
def _best(dim: int) -> float:
    def loss(X: np.ndarray) -> np.ndarray:
        gain, impurity = truth(X.T).T
        return 1e3 * np.maximum(impurity - LIMIT, 0) - gain

    return -differential_evolution(
        loss, [(0, 1)] * dim, rng=0, tol=1e-6, vectorized=True, updating="deferred", polish=False
    ).fun


def shared(dim: int, model: str, seed: int) -> Record:
    """Five days of four runs, whose first input is chosen by `suggest`, or is held at random."""
    options, X, errors = _options(dim, "seek", seed), np.zeros((0, dim)), _errors(20, seed)
    for level in np.random.default_rng(seed).uniform(size=5):
        day: dict[str, Any] = {"shared": "x0"} if model == "seek" else {"hold": {"x0": level}}
        X = np.vstack([X, suggest(table_of(X, errors), **options, **day)[options["inputs"]]])
    gain, impurity = truth(X).T
    return {
        "regret": float(np.log10(_best(dim) - np.max(gain[impurity <= LIMIT], initial=50) + 0.01))
    }


def in_spec(dim: int, model: str, seed: int) -> Record:
    runs, options = table_of(sobol(40, dim, seed), _errors(40, seed)), _options(dim, model, seed)
    advice = recommend(runs, setting_error={"x0": SETTING_ERROR}, **options)
    X = np.tile(list(advice.point.values()), (4000, 1))
    X[:, 0] += SETTING_ERROR * np.random.default_rng(0).normal(size=len(X))
    return {"stated": advice.in_spec, "true": float(np.mean(truth(X)[:, 1] <= LIMIT))}


def _is_met(X: np.ndarray) -> np.ndarray:
    gain, impurity = truth(X).T
    return (gain >= 68) & (impurity <= LIMIT)


@cache
def _largest_box(dim: int) -> float:
    """The volume of the largest box found whose faces, corners and inside all meet the limits."""
    unit = (2 * sobol(1024, dim, 0) - 0.5).clip(0, 1)

    def loss(ends: np.ndarray) -> float:
        low, high = np.sort(ends.reshape(2, -1), 0)
        return float((~_is_met(low + (high - low) * unit)).mean() or -np.prod(high - low))

    return -differential_evolution(loss, [(0, 1)] * 2 * dim, maxiter=200, rng=0, polish=False).fun


def window(dim: int, model: str, seed: int) -> Record:
    """From 60 spread runs, with two limits. It holds if 95% of it meets them."""
    options = _options(dim, model, seed) | {"require": [f"impurity <= {LIMIT}", "yield >= 68"]}
    advice = recommend(table_of(sobol(60, dim, seed), _errors(60, seed)), **options)
    if advice.window is None:
        return {"size": 0.0}
    low, high = (advice.window[end].to_numpy(float) for end in ("low", "high"))
    point, inside = np.array(list(advice.point.values())), low + (high - low) * sobol(4096, dim, 0)
    return {
        "holds": bool(_is_met(inside).mean() >= 0.95),
        "meets": bool(((low <= point) & (point <= high)).all()),
        "size": float(np.prod(high - low) / _largest_box(dim)),
    }


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    plans: list[tuple[str, Any, tuple[int, ...], tuple[str, ...]]] = [
        ("held", partial(days, "held"), DIMS, ("seek", "no blocks", "stock")),
        ("randomised", partial(days, "randomised"), DIMS, ("seek", "no blocks", "stock")),
        ("no effect", partial(days, "no effect"), DIMS, ("seek", "no blocks")),
        ("shared", shared, (4,), ("seek", "random")),
        ("in spec", in_spec, (2, 4), ("seek", "stock")),
        ("window", window, (3, 6), ("seek", "stock")),
    ]
    for group, run, dims, models in plans:
        for dim in dims:
            for model in models:
                labels = {"group": group, "problem": f"{dim} inputs", "model": model, "seed": seed}
                yield Task(labels, partial(run, dim, model, seed))
