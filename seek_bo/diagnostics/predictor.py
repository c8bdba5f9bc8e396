"""A model fitted to rows as they were measured: what `compare` scores, and the planner prints."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import NumericToCategoricalEncoding
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import norm

from seek_bo.diagnostics.replicates import pool_replicates
from seek_bo.models.seek_gp import SEEKGP


@dataclass(frozen=True)
class Rows:
    X: np.ndarray  # numbers in the unit cube, and codes from 0
    y: np.ndarray
    noise: np.ndarray | None = None
    levels: dict[int, int] = field(default_factory=dict)  # each coded column's number of levels
    task: int | None = None  # the coded column that holds tasks
    options: dict[str, Any] = field(default_factory=dict)  # of `SEEKGP`

    def __getitem__(self, rows: np.ndarray) -> "Rows":
        noise = None if self.noise is None else self.noise[rows]
        return replace(self, X=self.X[rows], y=self.y[rows], noise=noise)

    @property
    def designs(self) -> np.ndarray:
        return np.unique(self.X, axis=0, return_inverse=True)[1].reshape(-1)


class Predictor:
    """`kind` is `SEEK` or `stock`. The outcome is `centre + scale * ` that of `model`."""

    def __init__(self, kind: str, rows: Rows, seed: int) -> None:
        self.rows, y, noise, self.spread = np.arange(len(rows.y)), rows.y, rows.noise, None
        if noise is None:
            pooled = pool_replicates(rows.designs, y)
            self.rows, y, noise = pooled.first, pooled.mean, pooled.variance
            self.spread = None if noise is None else pooled.spread
        # SEEK needs to see where 0 and 100 are, and the stock model has absolute tolerances.
        self.centre = 0.0 if kind == "SEEK" else float(y.mean())
        self.scale = 1.0 if kind == "SEEK" else float(y.std() or 1)
        columns = [
            (y - self.centre) / self.scale,
            *([] if noise is None else [noise / self.scale**2]),
        ]
        data: list[Any] = [
            torch.tensor(rows.X[self.rows]),
            *(torch.tensor(c)[:, None] for c in columns),
        ]
        # The stock fit draws from the global stream when it retries.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            if kind == "SEEK":
                categories = [column for column in rows.levels if column != rows.task]
                self.model: Any = SEEKGP(
                    *data, cat_dims=categories, task_feature=rows.task, seed=seed, **rows.options
                )
            else:
                self.model = SingleTaskGP(*data, input_transform=_one_hot(rows))  # type: ignore[misc]
            fit_gpytorch_mll(ExactMarginalLogLikelihood(self.model.likelihood, self.model))

    @torch.no_grad()
    def predict(
        self, X: np.ndarray, shares: np.ndarray, noisy: bool = False, noise: Any = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, deviation and quantiles of the true value, or if `noisy` of a measurement."""
        added: Any = (self.spread if noise is None else noise) if noisy else 0.0
        distinct, back = np.unique(X, axis=0, return_inverse=True)
        posterior = self.model.posterior(
            torch.tensor(distinct)[:, None], observation_noise=added is None
        )
        quantiles = posterior.quantile(torch.tensor([0.5, *shares]))
        mean, variance, quantiles = (
            v[..., 0, 0].numpy()[..., back.reshape(-1)]
            for v in (posterior.mean, posterior.variance, quantiles)
        )
        median, quantiles, z = quantiles[0], quantiles[1:], norm.ppf(shares)[:, None]
        if np.any(added):
            variance = variance + added / self.scale**2
            quantiles = median + np.sign(z) * np.hypot(
                quantiles - median, z * np.sqrt(added) / self.scale
            )
        return (
            self.centre + self.scale * mean,
            self.scale * np.sqrt(variance),
            self.centre + self.scale * quantiles,
        )


def _one_hot(rows: Rows) -> NumericToCategoricalEncoding | None:
    if not (levels := {column: count for column, count in rows.levels.items() if count > 1}):
        return None
    encoders: Any = {column: _OneHot(count) for column, count in levels.items()}
    return NumericToCategoricalEncoding(rows.X.shape[1], levels, encoders)


@dataclass
class _OneHot:
    count: int

    def __call__(self, codes: torch.Tensor) -> torch.Tensor:
        return torch.nn.functional.one_hot(codes, self.count)
