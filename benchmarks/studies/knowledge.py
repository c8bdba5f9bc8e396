"""What a formula, a known cost or a rule saves, against a campaign that is not told of it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from botorch.utils.multi_objective.box_decompositions import DominatedPartitioning

from benchmarks.loops import client_for
from benchmarks.problems import sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.suite.surface import Surface
from benchmarks.tables import TABLES, read
from seek_bo import suggest

RUNS, NOISE, FLOOR = range(8, 41, 4), 0.01, 1e-4


def _colours(X: np.ndarray) -> np.ndarray:
    absorption = np.array([[2.0, 0.3, 0.1], [0.2, 1.8, 0.4], [0.1, 0.5, 2.2], [0.8, 0.8, 0.3]])
    return np.exp(-X @ absorption)


def _reactions(X: np.ndarray) -> np.ndarray:
    """A to B to C in a batch: the yields of B and C by temperature, time and catalyst."""
    first = np.exp(3 * X[:, 0] - 1) * (0.4 + X[:, 2])
    second, time = 0.012 * np.exp(4.5 * X[:, 0] - 1), 0.5 + 3.5 * X[:, 1]
    product = first / (first - second) * (np.exp(-second * time) - np.exp(-first * time))
    return 100 * np.c_[product, 1 - np.exp(-first * time) - product]


def _tablets(X: np.ndarray) -> np.ndarray:
    """Hardness and the time to dissolve, by force, binder, lubricant and an idle speed."""
    hardness = 120 * X[:, 0] / (0.3 + X[:, 0]) * (0.7 + 0.5 * X[:, 1]) - 15 * X[:, 2]
    return np.c_[hardness, 5 * np.exp(1.2 * X[:, 0] + 0.8 * X[:, 1] + 0.5 * X[:, 2])]


class Problem(NamedTuple):
    """A loss of the inputs `x0`... and the outcomes `y0`..., which pandas can compute too."""

    formula: str
    dim: int = 0
    outcomes: Callable[[np.ndarray], np.ndarray] | None = None


PROBLEMS = {
    "colour match": Problem("(y0 - 0.4)**2 + (y1 - 0.25)**2 + (y2 - 0.5)**2", 4, _colours),
    "margin": Problem("25 * x2 + 10 * x1 + 2 * y1 - y0", 3, _reactions),
    "selectivity": Problem("-y0 * y0 / (y0 + 5 * y1 + 1)", 3, _reactions),
    "tablet targets": Problem("abs(y0 - 60) / 10 + abs(y1 - 12) / 2", 4, _tablets),
    # Measured: perplexity and BLEU, each against the time that it takes.
    "lda_grid": Problem("y0 + 200 * log(y1)"),
    "nmt_sw_en": Problem("5 * log(y1) - y0"),
}


def _measured(X: np.ndarray, problem: Problem) -> pd.DataFrame:
    assert problem.outcomes is not None
    return pd.DataFrame(X).add_prefix("x").join(pd.DataFrame(problem.outcomes(X)).add_prefix("y"))


@cache
def _everywhere(name: str) -> pd.DataFrame:
    if (problem := PROBLEMS[name]).outcomes is not None:
        return _measured(sobol(2**17, problem.dim, 0), problem)
    table = TABLES[name]
    frame = read(replace(table, columns=[*table.columns, "time"]))
    frame[table.log] = np.log(frame[table.log])
    return frame.set_axis(
        [*(f"x{i}" for i in range(frame.shape[1] - 2)), "y0", "y1"], axis=1
    ).round(6)


def _curve(own: pd.Series, everywhere: pd.Series) -> Record:
    """The log10 regret of the best run, as a share of a random run's."""
    regrets = (own.cummin() - everywhere.min()) / (everywhere.median() - everywhere.min())
    return {"curve": np.log10(regrets.clip(FLOOR).to_numpy()[np.array(RUNS) - 1]).tolist()}


def with_formula(name: str, model: str, seed: int) -> Record:
    problem, whole, rng = PROBLEMS[name], _everywhere(name), np.random.default_rng(seed)
    inputs, losses = list(whole.filter(like="x")), whole.eval(problem.formula)
    options: dict[str, Any] = {"minimize": "loss", "inputs": inputs, "seed": seed, "repeats": 0}
    options |= (
        {"bounds": dict.fromkeys(inputs, (0, 1))} if problem.dim else {"candidates": whole[inputs]}
    )
    errors = (
        NOISE
        * whole.filter(like="y").std()
        * pd.DataFrame(rng.normal(size=(RUNS[-1], 3))).add_prefix("y")
    )
    runs = (
        _measured(sobol(RUNS[0], problem.dim, seed), problem)
        if problem.dim
        else whole[losses > losses.quantile(0.1)].sample(RUNS[0], random_state=seed)
    )
    for _ in RUNS[1:]:
        seen = runs.reset_index(drop=True)
        seen += errors.reindex_like(seen).fillna(0) * bool(problem.dim)
        if model == "seek":
            plan = suggest(seen, formula={"loss": problem.formula}, **options)[inputs]
        else:
            plan = suggest(seen[inputs].assign(loss=seen.eval(problem.formula)), **options)[inputs]
        runs = pd.concat(
            [
                runs,
                _measured(plan.to_numpy(), problem)
                if problem.dim
                else plan.round(6).merge(whole).drop_duplicates(inputs),
            ]
        )
    return _curve(runs.eval(problem.formula), losses)


def in_ax(name: str, model: str, seed: int) -> Record:
    """As `with_formula`, through Ax's `Client`."""
    problem, whole, rng = PROBLEMS[name], _everywhere(name), np.random.default_rng(seed)
    known: dict[str, Any] = {"formulas": {"loss": problem.formula}} if model == "seek" else {}
    client = client_for(Surface(np.sum, problem.dim), True, seed, initialization_budget=0, **known)
    inputs, sizes, losses = list(whole.filter(like="x")), NOISE * whole.filter(like="y").std(), []
    first = pd.DataFrame(sobol(RUNS[0], problem.dim, seed), columns=inputs).to_dict("records")
    trials = {client.attach_trial(point): point for point in first}
    for count in RUNS:
        for index, point in trials.items():
            true = _measured(np.array([[point[each] for each in inputs]]), problem)
            losses.append(true.eval(problem.formula).item())
            seen = true.assign(**(true[sizes.index] + sizes * rng.normal(size=len(sizes))))
            values = seen[sizes.index] if known else seen.eval(problem.formula).to_frame("loss")
            client.complete_trial(index, values.iloc[0].to_dict())
        trials = client.get_next_trials(RUNS.step) if count < RUNS[-1] else {}
    return _curve(pd.Series(losses), whole.eval(problem.formula))


def known_cost(model: str, seed: int) -> Record:
    """The `curve` is the log10 share of the hypervolume that is missing."""
    cost, inputs = "20 * x2 + 8 * x1 + 5 * x0**2", ["x0", "x1", "x2"]
    problem, errors = (
        Problem(cost, 3, _reactions),
        np.random.default_rng(seed).normal(size=RUNS[-1]),
    )

    def volume(runs: pd.DataFrame) -> float:
        Y = torch.tensor(np.c_[runs["y0"], -runs.eval(cost)])
        return float(DominatedPartitioning(Y.new_tensor([0, -33]), Y).compute_hypervolume())

    options: dict[str, Any] = {"maximize": "y0", "minimize": "cost", "inputs": inputs, "seed": seed}
    options |= {"bounds": dict.fromkeys(inputs, (0, 1))} | (
        {"formula": {"cost": cost}} if model == "seek" else {}
    )
    runs = _measured(sobol(RUNS[0], 3, seed), problem)
    for _ in RUNS[1:]:
        seen = runs.assign(y0=runs["y0"] + errors[: len(runs)], cost=runs.eval(cost))
        runs = pd.concat([runs, _measured(suggest(seen, **options)[inputs].to_numpy(), problem)])
    most = volume(_measured((1.2 * sobol(2**14, 3, 0) - 0.1).clip(0, 1), problem))
    return {"curve": [float(np.log10(max(1 - volume(runs[:n]) / most, FLOOR))) for n in RUNS]}


def few_ingredients(model: str, seed: int) -> Record:
    """A blend of at most 3 of 12, with synergies. The rival chooses among 2,000 valid blends."""
    rng, names = np.random.default_rng(seed), [f"x{index}" for index in range(12)]
    alone, together = rng.normal(size=12), np.triu(rng.normal(size=(12, 12)), 1)

    def blends(count: int) -> np.ndarray:
        return rng.permuted(np.c_[rng.dirichlet(np.ones(3), count), np.zeros((count, 9))], axis=1)

    def gain(X: np.ndarray) -> np.ndarray:
        return X @ alone + 2 * ((X @ together) * X).sum(1)

    X, everywhere, errors = blends(RUNS[0]), gain(blends(400_000)), 0.02 * rng.normal(size=RUNS[-1])
    options: dict[str, Any] = {"maximize": "y", "inputs": names, "seed": seed, "repeats": 0}
    options |= {"bounds": dict.fromkeys(names, (0, 1)), "mixture": "+".join(names) + "=1"}
    options |= (
        {"at_most": "3 of " + " ".join(names)}
        if model == "seek"
        else {"candidates": pd.DataFrame(blends(2000), columns=names)}
    )
    for _ in RUNS[1:]:
        runs = pd.DataFrame(X, columns=names).assign(y=gain(X) + errors[: len(X)])
        X = np.vstack([X, suggest(runs, **options)[names]])
    regrets = (everywhere.max() - np.maximum.accumulate(gain(X))) / (
        everywhere.max() - np.median(everywhere)
    )
    return {"curve": np.log10(regrets.clip(1e-3)[np.array(RUNS) - 1]).tolist()}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    plans: list[tuple[str, str, Callable[..., Record]]] = [
        *(("formulas", name, partial(with_formula, name)) for name in PROBLEMS),
        *(("ax", f"{n}, in Ax", partial(in_ax, n)) for n in ("colour match", "tablet targets")),
        ("others", "yield against a known cost", known_cost),
        ("others", "3 of 12 ingredients", few_ingredients),
    ]
    for group, name, run in plans:
        for model in ("seek", "untold"):
            labels = {"group": group, "problem": name, "model": model, "seed": seed}
            yield Task(labels, partial(run, model, seed))
