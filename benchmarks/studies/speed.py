"""Time and memory. Rivals alternate inside one task, so that only their ratio need be trusted."""

import gc
import logging
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.utils.common.logger import set_ax_logger_levels
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood
from joblib.externals.loky import ProcessPoolExecutor

from benchmarks.memory import PeakMemory
from benchmarks.models import MODELS, fit_arrays
from benchmarks.ordinary import draw, has_numbers
from benchmarks.problems import PROBLEMS, hartmann3, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.ordinary import tensors
from benchmarks.suite import names_for
from seek_bo import SEEKGP, recommend, suggest
from seek_bo.ax import get_generation_strategy
from seek_bo.model.parts import is_shaping

KINDS = ("one metric", "a limit and a choice", "five limits", "two objectives")
BATCH = 8
FUNCTIONS = ("hartmann3", "hartmann6", "friedman", "ackley")
LABELS = {"a": 0.0, "b": 0.4, "c": -0.3}


def _timed(call: Callable[[], object]) -> float:
    gc.collect()
    start = time.process_time()
    call()
    return time.process_time() - start


def _costs(kind: str) -> int:
    return {"one metric": 0, "five limits": 5}.get(kind, 1)


def _client(kind: str, model: str, seed: int, **known: Any) -> Client:
    set_ax_logger_levels(logging.ERROR)
    client = Client(random_seed=seed)
    parameters: list[Any] = [RangeParameterConfig(name, (0.0, 1.0), "float") for name in "xyz"]
    if "choice" in kind:
        parameters.append(ChoiceParameterConfig("label", list(LABELS), "str", is_ordered=False))
    client.configure_experiment(parameters)
    limits = [f"cost{index} <= 3" for index in range(_costs(kind))] if "limit" in kind else []
    client.configure_optimization("-loss, -cost0" if kind == "two objectives" else "-loss", limits)
    if model == "seek":
        strategy = get_generation_strategy(initialization_budget=0, seed=seed, **known)
        client.set_generation_strategy(strategy)
        return client
    client.configure_generation_strategy(initialization_budget=0)
    return client


def trials(kind: str, model: str, rows: int, seed: int) -> dict[str, float]:
    """The seconds for the first trial after some rows were attached, the next, and a batch."""
    client, rng = _client(kind, model, seed), np.random.default_rng(seed)

    def complete(index: int, point: Any) -> None:
        x = np.array([[point[name] for name in "xyz"]])
        values = {"loss": hartmann3(x)[0] + LABELS[point.get("label", "a")]}
        for cost in range(_costs(kind)):
            values[f"cost{cost}"] = np.exp(0.8 * np.sum(x ** (1 + cost * np.eye(3)[cost % 3])))
        client.complete_trial(index, {k: v + 0.02 * rng.normal() for k, v in values.items()})

    for row, x in enumerate(sobol(rows, 3, seed).tolist()):
        point: dict[str, Any] = dict(zip("xyz", x, strict=True))
        point |= {"label": list(LABELS)[row % 3]} if "choice" in kind else {}
        complete(client.attach_trial(point), point)
    found: dict[int, Any] = {}

    def ask(count: int) -> None:
        found.update(client.get_next_trials(count))

    seconds = {}
    for name, count in [("cold", 1), ("warm", 1), ("batch", BATCH)][: 2 + (rows == 20)]:
        seconds[name] = _timed(partial(ask, count))
        complete(*found.popitem())
    return seconds


@cache
def _pay_for_first_calls(kind: str) -> None:
    for model in ("stock", "seek"):
        trials(kind, model, 6, 0)


def in_ax(kind: str, rows: int, seed: int) -> Record:
    _pay_for_first_calls(kind)
    times = {m: trials(kind, m, rows, seed) for m in ("stock", "seek")}
    return {step: {model: own[step] for model, own in times.items()} for step in times["seek"]}


KNOWN: dict[str, dict[str, Any]] = {
    "plain": {},
    "with a rule": {"forbid": "x * z > 0.4"},
    "with a formula": {"formulas": {"total": "loss + 0.1 * x * y"}},
}


def _known_trials(name: str, count: int, rows: int, seed: int) -> float:
    """The seconds for `count` trials, after a step that a new row has followed."""
    client = _client("one metric", "seek", seed, **KNOWN[name])
    if "formulas" in KNOWN[name]:
        client.configure_optimization("-total")

    def complete(index: int, point: Any) -> None:
        client.complete_trial(index, {"loss": hartmann3(np.array([[point[k] for k in "xyz"]]))[0]})

    for x in sobol(rows, 3, seed).tolist():
        complete(client.attach_trial(point := dict(zip("xyz", x, strict=True))), point)
    complete(*client.get_next_trials(1).popitem())
    return _timed(partial(client.get_next_trials, count))


def known_in_ax(count: int, rows: int, seed: int) -> Record:
    _pay_for_first_calls(KINDS[0])
    return {"warm": {name: _known_trials(name, count, rows, seed) for name in KNOWN}}


def step(model: str, name: str, rows: int, seed: int, batch: int = 1) -> None:
    """Build, fit, and optimize `qLogNoisyExpectedImprovement` from 10 of 512 starts."""
    problem = PROBLEMS[name]
    X = sobol(rows, problem.dim, seed)
    _choose(fit_arrays(MODELS[model], X, -problem.function(X), seed), torch.tensor(X), batch)


def _choose(model: Any, X: torch.Tensor, batch: int = 1) -> None:
    bounds = X.new_tensor([[0.0], [1.0]]).expand(2, X.shape[1])
    optimize_acqf(qLogNoisyExpectedImprovement(model, X), bounds, batch, 10, 512)


def on_ordinary_data(name: str, rows: int, seed: int) -> Record:
    """Also whether SEEK kept a region."""
    _pay_for_first_calls(KINDS[0])
    data = tensors(draw(name, seed, rows))
    models: dict[str, Any] = {}

    def take_step(label: str, kind: type) -> None:
        models[label] = model = kind(*data)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        _choose(model, data[0])

    kinds = {"stock": SingleTaskGP, "seek": SEEKGP}
    times = {label: _timed(partial(take_step, label, kind)) for label, kind in kinds.items()}
    kernel = models["seek"].covar_module
    parts = kernel.parts_of(kernel.weights.nonzero()[:, 0].tolist())
    return {"cold": times, "kept": any(map(is_shaping, parts))}


def in_botorch(name: str, rows: int, seed: int) -> Record:
    _pay_for_first_calls(KINDS[0])
    models = ("stock", "seek", "from-data")
    return {"cold": {model: _timed(partial(step, model, name, rows, seed)) for model in models}}


def _added_memory(model: str, seed: int) -> float:
    step(model, "hartmann6", 10, seed)
    with PeakMemory() as memory:
        step(model, "hartmann6", 300, seed, batch=8)
    return (memory.peak - memory.start) / 1e9


def memory(seed: int) -> Record:
    """Each in a new process, where memory that earlier work left behind cannot hide growth."""
    added = {}
    for model in ("stock", "seek"):
        with ProcessPoolExecutor(1, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            added[model] = pool.submit(_added_memory, model, seed).result()
    return {"cold": added}


def outputs(seed: int) -> Record:
    X, times = torch.tensor(sobol(50, 5, seed)), {}
    columns = [-(X - 0.5).square().sum(1)]
    columns += [X[:, j % 5] + 0.1 * j * X[:, (j + 1) % 5] for j in range(1, 20)]
    for count in (8, 20):
        model = MODELS["seek"](X, torch.stack(columns[:count], 1), seed)
        limits = {j: (None, 0.7 + 0.07 * j) for j in range(1, count)}
        ask = partial(recommend, model, [[0] * 5, [1] * 5], tolerance=0.1, constraints=limits)
        times[f"{count} outputs"] = _timed(ask)
    return {"cold": times}


def formulas(seed: int) -> Record:
    X = sobol(40, 3, seed)
    table = pd.DataFrame(X, columns=list("xyz")).assign(loss=hartmann3(X))
    plain = partial(suggest, table, inputs=list("xyz"), seed=seed)
    known: dict[str, Any] = {"formula": {"total": "loss + x * y"}, "forbid": "x * z > 0.8"}
    times = {
        "plain": _timed(partial(plain, minimize="loss")),
        "with a formula and a rule": _timed(partial(plain, minimize="total", **known)),
    }
    return {"cold": times}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    def task(group: str, problem: str, call: Callable[[int], Record], rows: int) -> Task:
        labels = {"group": group, "problem": problem, "model": "all", "n": rows, "seed": seed}
        return Task(labels, partial(call, seed))

    for rows in (20, 100, 300):
        for kind in KINDS:
            yield task("ax", kind, partial(in_ax, kind, rows), rows)
    for rows in (30, 100, 300):
        for name in FUNCTIONS:
            yield task("botorch", name, partial(in_botorch, name, rows), rows)
        for name in filter(has_numbers, names_for(seed)):
            yield task("ordinary", name, partial(on_ordinary_data, name, rows), rows)
    for rows in (20, 100):
        for name, count in [("a trial", 1), ("a batch of 8", BATCH)]:
            yield task("ax-formulas", name, partial(known_in_ax, count, rows), rows)
    yield task("outputs", "recommend", outputs, 50)
    yield task("formulas", "suggest", formulas, 40)
    yield task("memory", "a batch of 8", memory, 300)
