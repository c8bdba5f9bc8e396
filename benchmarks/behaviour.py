"""What a model does, as a short text: its predictions on a few fixed data sets."""

import inspect
import warnings
from functools import cache, partial
from typing import Any

import numpy as np
import torch


def _data() -> list[tuple[np.ndarray, np.ndarray]]:
    """A cliff; a skewed outcome with a slip; a floor, with codes in the last column; a clean hill.

    The hard ones are noisy: without noise, their fits' second digit depends on the processor.
    """
    rng = np.random.default_rng(0)
    X, noise = rng.uniform(size=(24, 3)), rng.normal(size=24)
    skewed = np.exp(3 * X[:, 0] * X[:, 1] + 0.2 * noise) * np.where(np.arange(24) == 5, 30, 1)
    coded = np.column_stack([X[:, :2], np.arange(24) % 2])
    return [
        (X[:, :2], np.tanh(20 * (X[:, 0] - 0.6)) + np.sin(3 * X[:, 1]) + 0.2 * noise),
        (X, skewed),
        (coded, np.maximum(np.sin(4 * X[:, 0]) + coded[:, 2] * X[:, 1] - 0.8 + 0.2 * noise, 0)),
        (X[:14, :1], np.sin(4 * X[:14, 0])),
    ]


@cache
def behaviour(fit: Any) -> str:
    """Rounded, so that the order of floating-point sums does not show."""
    if isinstance(fit, partial):
        # The effort is among a task's settings, and need not be spent here.
        effort = {"restarts": 2, "iterations": 5}
        fit = partial(fit, **{k: v for k, v in effort.items() if k in fit.keywords})
    figures = []
    for X, y in _data():
        is_coded = len(set(X[:, -1])) == 2 and "cat_dims" in inspect.signature(fit).parameters
        inputs, options = torch.tensor(X), {"cat_dims": [2]} if is_coded else {}
        with torch.random.fork_rng(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            torch.manual_seed(0)
            model = fit(inputs[4:], torch.tensor(y[4:, None] / y.std()), 0, **options)
            posterior = model.posterior(inputs[:4], observation_noise=True)
            figures += torch.cat([posterior.mean, posterior.variance.log()]).flatten().tolist()
    return " ".join(f"{round(figure, 2) + 0:.2f}" for figure in figures)
