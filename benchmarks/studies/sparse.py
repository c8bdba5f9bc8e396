"""The sparse model on whole tables, beside the same model with a stationary kernel."""

import time
from collections.abc import Iterator

import numpy as np
import torch
from gpytorch.kernels import ScaleKernel

from benchmarks.data import load_table
from benchmarks.memory import PeakMemory
from benchmarks.models import predict
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from seek_bo import SparseSEEKGP
from seek_bo.diagnostics.metrics import score
from seek_bo.kernel.bases import make_base
from seek_bo.kernel.parameters import log_scale


def train(table: str, stationary: bool, seed: int) -> Record:
    X, y = load_table(table)
    test, rows = np.split(np.random.default_rng(seed).permutation(len(y)), [len(y) // 10])
    kernel = None
    if stationary:
        base = make_base("matern52", X.shape[1], 0, torch.Generator(), priors=False)
        kernel = ScaleKernel(base, outputscale_constraint=log_scale())
    with PeakMemory() as memory:
        start = time.process_time()
        model = SparseSEEKGP(
            torch.tensor(X[rows]), torch.tensor(y[rows, None]), covar_module=kernel, seed=seed
        )
        model.fit(progress=False)
        cost = {"rows": len(rows), "fit seconds": time.process_time() - start}
    return (
        score(*predict(model, X[test], noisy=True), y[test]) | cost | {"peak GB": memory.peak / 1e9}
    )


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for table in ("elevators", "pumadyn"):
        for model in ("seek", "stationary"):
            arguments = {"table": table, "stationary": model == "stationary", "seed": seed}
            yield Task({"problem": table, "model": model, "seed": seed}, train, arguments)
