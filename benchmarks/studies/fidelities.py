"""Predicting the top fidelity from a few of its rows and many cheaper ones."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskMultiFidelityGP
from botorch.test_functions.multi_fidelity import AugmentedHartmann
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.contestants import SAMPLES, one_hot
from benchmarks.data import locate
from benchmarks.problems import hartmann3
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.tables import sample_scores
from benchmarks.tables import TABLES, Runs, read_table
from seek_bo import SEEKGP

TOP_ROWS, CHEAP_ROWS, TESTED = 15, 60, 200


def _rom(rng: np.random.Generator) -> Runs:
    X, source, y = (
        np.load(locate(f"DNS_ROM_dataset_{k}.npy")) for k in ("num", "source", "targets")
    )
    # The sources come from the most exact, which has the fewest rows, to the cheapest.
    return Runs(np.c_[X, 1 - source.argmax(1) / 3], y.reshape(-1), {})


def _boxcrete(rng: np.random.Generator) -> Runs:
    frame = read_table("boxcrete").dropna()
    return TABLES["boxcrete"].coded(frame[frame["age"] <= 28])


def _hartmann(rng: np.random.Generator) -> Runs:
    X = np.c_[rng.uniform(size=(900, 6)), rng.choice([0.0, 0.5, 1.0], 900)]
    return Runs(X, AugmentedHartmann(negate=True)(torch.tensor(X)).numpy(), {})


def _rescaled(rng: np.random.Generator, flaw: float = 0.0) -> Runs:
    """The cheap source is in other units, and with a `flaw` it also misses a smooth term."""
    X = np.c_[rng.uniform(size=(600, 3)), rng.integers(2, size=600)]
    y = hartmann3(X[:, :3])
    return Runs(X, np.where(X[:, 3], y, 40 * (y + flaw * X[:, 0] * X[:, 1]) + 300), {})


# The last input is the fidelity.
SOURCES: dict[str, Callable[[np.random.Generator], Runs]] = {
    "rom": _rom,
    "boxcrete": _boxcrete,
    "hartmann": _hartmann,
    "other units": _rescaled,
    "rough model": partial(_rescaled, flaw=1.5),
}


def predictions(source: Callable[[np.random.Generator], Runs], kind: str, seed: int) -> Record:
    rng = np.random.default_rng(seed)
    X, y, levels = source(rng)
    order = rng.permutation(len(y))
    order = order[np.sort(np.unique(X[order], axis=0, return_index=True)[1])]
    is_top = np.isclose(X[order, -1], 1)
    top, cheap = order[is_top], order[~is_top]
    train = np.r_[top[:TOP_ROWS], cheap[: CHEAP_ROWS * (kind != "top rows")]]
    test = top[TOP_ROWS:][:TESTED]
    inputs = torch.tensor({"stock": one_hot(X, levels), "top rows": X[:, :-1]}.get(kind, X))
    data = (inputs[train], torch.tensor(y[train, None]))
    if kind == "stock":
        model = SingleTaskMultiFidelityGP(*data, data_fidelities=[-1])
    else:
        fidelities = [-1] * (kind == "seek")
        model = SEEKGP(*data, cat_dims=list(levels), data_fidelities=fidelities, seed=seed)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    with torch.no_grad():
        posterior = model.posterior(inputs[test], observation_noise=True)
        return sample_scores(posterior.rsample(torch.Size([SAMPLES]))[..., 0].numpy(), y[test])


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for name, source in SOURCES.items():
        for kind in ("seek", "as an input", "top rows", "stock"):
            labels = {"problem": name, "model": kind, "seed": seed}
            arguments = {"source": source, "kind": kind, "seed": seed}
            yield Task(labels, predictions, arguments)
