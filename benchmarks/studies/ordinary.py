"""Predictions from ordinary data, by each route, against the mean of repeated runs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from ax.core.data import Data
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.loops import client_for
from benchmarks.metrics import Z95, interval_scores
from benchmarks.ordinary import DataSet, draw, has_numbers
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.suite import names_for
from benchmarks.suite.surface import Surface
from seek_bo import SEEKGP, SEEKKernel

# Of the truth's deviation. Without this slack, exact functions give absurd ratios, and a truth of
# 1e-30 is missed by an interval that ends at 0.
SLACK, COVERAGE_SLACK = 1e-2, 1e-3
# A fit is far worse than another at these multiples of its error or of its interval score.
FAR = {"nrmse": 1.5, "nnois": 2.0}

# The mean, and the ends of the 95% interval.
Prediction = tuple[np.ndarray, np.ndarray, np.ndarray]


def tensors(data: DataSet) -> tuple[Any, ...]:
    Y = torch.tensor(data.y)[:, None]
    return torch.tensor(data.X), Y, data.variance and torch.full_like(Y, data.variance)


def _with_kernel(X: Any, Y: Any, Yvar: Any) -> SingleTaskGP:
    return SingleTaskGP(X, Y, Yvar, covar_module=SEEKKernel.from_data(X, Y, Yvar))


def in_botorch(build: Callable[..., Any], data: DataSet) -> Prediction:
    model = build(*tensors(data))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    with torch.no_grad():
        posterior = model.posterior(torch.tensor(data.test))
        low, high = posterior.quantile(torch.tensor([0.025, 0.975]).double())[..., 0].numpy()
        return posterior.mean[:, 0].numpy(), low, high


def in_ax(is_seek: bool, data: DataSet) -> Prediction:
    def points(X: np.ndarray) -> list[Any]:
        return [{f"x{column}": value for column, value in enumerate(x)} for x in X.tolist()]

    client = client_for(Surface(np.sum, data.X.shape[1]), is_seek, 0)
    experiment = client._experiment
    trials = [experiment.trials[client.attach_trial(point)] for point in points(data.X)]
    # Completing them one by one would take longer than the fit.
    readings = {
        "trial_index": [trial.index for trial in trials],
        "arm_name": [trial.arms[0].name for trial in trials],
        "metric_name": "loss",
        "metric_signature": "loss",
        "mean": data.y,
        "sem": np.sqrt(data.variance or np.nan),
    }
    experiment.attach_data(Data(df=pd.DataFrame(readings)))
    for trial in trials:
        trial.mark_completed()
    client._generation_strategy.fit(experiment)
    mean, sem = np.array([each["loss"] for each in client.predict(points(data.test))]).T
    return mean, mean - Z95 * sem, mean + Z95 * sem


ROUTES: dict[str, Callable[[DataSet], Prediction]] = {
    "seek": partial(in_botorch, SEEKGP),
    "seek-warped": partial(in_botorch, partial(SEEKGP, warp_outcome=True)),
    "from-data": partial(in_botorch, _with_kernel),
    "stock": partial(in_botorch, SingleTaskGP),
    "seek in Ax": partial(in_ax, True),
    "stock in Ax": partial(in_ax, False),
}
BASELINES = {
    "seek": "stock",
    "seek-warped": "stock",
    "from-data": "stock",
    "seek in Ax": "stock in Ax",
}


def scores(prediction: Prediction, truth: np.ndarray) -> Record:
    (mean, low, high), scale = prediction, truth.std()
    middle, reach = (low + high) / 2, (high - low) / 2
    return {
        "nrmse": float(np.sqrt(np.mean((mean - truth) ** 2)) / scale + SLACK),
        "nnois": float(interval_scores(middle, reach / Z95, truth).mean() / scale + SLACK),
        "coverage": float(np.mean(abs(middle - truth) <= reach + COVERAGE_SLACK * scale)),
    }


def predictions(name: str, route: str, seed: int) -> Record:
    data = draw(name, seed)
    factors = {"design": data.design, "measurement": data.measurement}
    factors |= dict(zip(("rows", "inputs"), data.X.shape, strict=True))
    return factors | scores(ROUTES[route](data), data.truth)


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for name in filter(has_numbers, names_for(seed)):
        for route in ROUTES:
            labels = {"problem": name, "model": route, "seed": seed}
            yield Task(labels, partial(predictions, name, route, seed))
