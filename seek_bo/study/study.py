"""A fitted model and the runs behind it, in the user's inputs and the outcome's units."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from botorch.posteriors import Posterior
from botorch.posteriors.fully_bayesian import GaussianMixturePosterior
from botorch.sampling import IIDNormalSampler, SobolQMCNormalSampler
from botorch.sampling.get_sampler import get_sampler
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from linear_operator import settings
from linear_operator.utils.warnings import NumericalWarning
from torch import Tensor

from seek_bo import _private
from seek_bo.feasibility.model import SuccessModel
from seek_bo.study.space import Axis, decode, encode

SAMPLES = 256
# Points in one call: a stock model copies its rows for each batch entry.
CHUNK = 512


class FittedModel(Protocol):
    """All that a decision needs of a model. Its rows and its kernel are read where it has them."""

    @property
    def num_outputs(self) -> int: ...

    def posterior(self, X: Tensor, *, observation_noise: bool = False) -> Any: ...


class Runs(NamedTuple):
    points: np.ndarray  # positions along the axes
    y: np.ndarray  # NaN if the points only stand in for runs
    labels: np.ndarray  # what the user calls each row
    is_active: np.ndarray  # n x d: false where a parameter depends on a choice that was not made


def like_inputs(model: FittedModel) -> Tensor:
    """The training inputs, for their type and device. A model without any gets doubles."""
    inputs = getattr(getattr(model, "model", model), "train_inputs", None)
    return inputs[0] if inputs else torch.zeros(0, 0, dtype=torch.float64)


@contextmanager
def _jitter_for(posterior: Posterior) -> Iterator[None]:
    """GPyTorch's jitter is absolute: it would swamp a tiny outcome, and be lost on a huge one."""
    while inner := vars(posterior).get("_inner", _private.wrapped_posterior(posterior)):
        posterior = inner
    gaussian: Any = vars(posterior).get("distribution")
    size = 1.0
    if hasattr(gaussian, "lazy_covariance_matrix"):
        size = float(gaussian.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1).max()) or 1.0
    with (
        settings.cholesky_jitter(1e-6 * abs(size), 1e-9 * abs(size)),
        settings.cholesky_max_tries(12),
        warnings.catch_warnings(action="ignore", category=NumericalWarning),
    ):
        yield


def sampled(posterior: Any, count: int, seed: int) -> Tensor:
    """`count x batch x q x m`, from the same normals in each batch entry."""
    sampler = get_sampler(posterior, torch.Size([count]), seed=seed)
    if isinstance(sampler, SobolQMCNormalSampler) and posterior._extended_shape()[-2] > 2:
        sampler = IIDNormalSampler(torch.Size([count]), seed=seed)
    with _jitter_for(posterior):
        drawn = sampler(posterior)
    rows = torch.arange(count)
    # Sobol sequences of different seeds rise and fall together, unless they are shuffled.
    order = torch.as_tensor(np.random.default_rng(seed).permutation(count))
    if isinstance(posterior, GaussianMixturePosterior):
        return drawn.movedim(-3, 1)[order, rows % drawn.shape[-3]]
    return drawn[order]


@torch.no_grad()
def training_rows(model: Any, output: int) -> tuple[Tensor, Tensor, Tensor | None]:
    """Inputs as `posterior` takes them, outcomes as it gives them, and any known variances."""
    inner = getattr(model, "model", model)
    X, targets = like_inputs(model), getattr(inner, "train_targets", None)
    if targets is None or not targets.numel():
        return X.new_zeros(0, X.shape[-1]).cpu(), X.new_zeros(0).cpu(), None
    if (original := _private.untransformed_inputs(model)) is not None:
        X = original
    elif inner is not model and hasattr(model, "input_transform"):
        X = model.input_transform.untransform(X)
    X, noise = X.reshape(-1, *X.shape[-2:])[0], None
    if isinstance(getattr(model, "likelihood", None), FixedNoiseGaussianLikelihood):
        noise = model.likelihood.noise.reshape(-1, len(X)).mT
    Y = targets.reshape(-1, len(X)).mT if inner is model else targets.reshape(len(X), -1)
    if (transform := getattr(model, "outcome_transform", None)) is not None:
        outcomes = transform.untransform(Y, X=X)[0]
        if noise is not None:
            noise = (transform.untransform(Y + noise.sqrt(), X=X)[0] - outcomes).square()
        Y = outcomes
    output = min(output, Y.shape[-1] - 1)  # a multi-task model's outputs share one column
    return (
        X.double().cpu(),
        Y[:, output].double().cpu(),
        None if noise is None else noise[:, output].cpu(),
    )


@dataclass
class Study:
    model: FittedModel
    output: int
    axes: list[Axis]
    runs: Runs
    outcome: str
    maximize: bool
    centre: float = 0.0  # the outcome is `centre + scale * ` the model's
    scale: float = 1.0
    # The positions of the axes that say which runs count, such as the task and the fidelity.
    held: dict[int, float] | None = None
    chance: Callable[[np.ndarray], Tensor] | None = None  # of success, at positions
    failed: np.ndarray | None = None  # the positions of the runs that failed
    target: float | None = None  # the best value, if that is neither the largest nor the smallest
    # Stands in for the model in `mean` and `samples`.
    draw: Callable[[np.ndarray, int, int], np.ndarray] | None = None
    task_names: dict[Any, str] | None = None

    @cached_property
    def peers(self) -> np.ndarray:
        """The runs of the task and the fidelity of interest."""
        same = [self.runs.points[:, axis] == value for axis, value in (self.held or {}).items()]
        return np.flatnonzero(np.all([np.ones(len(self.runs.y), dtype=bool), *same], axis=0))

    @cached_property
    def background(self) -> np.ndarray:
        """Every run's inputs, moved to that task and fidelity."""
        points = self.runs.points.copy()
        for axis, value in (self.held or {}).items():
            points[:, axis] = value
        return points

    @property
    def varied(self) -> list[int]:
        return [
            i
            for i, a in enumerate(self.axes)
            if i not in (self.held or {}) and np.ptp(self.runs.points[:, i]) > 0
        ]

    def learn_failures(self, success: SuccessModel, axes: list[Axis] | None = None) -> None:
        """`axes` lead to the columns of `success`, if those are not the model's."""
        own = axes or self.axes
        self.chance = lambda points: success.probability(encode(own, points).to(success._X))
        self.failed = decode(own, success._X[~success._succeeded].cpu().numpy())

    def inputs(self, points: np.ndarray) -> Tensor:
        x = encode(self.axes, points.reshape(-1, points.shape[-1]))
        return x.view(*points.shape[:-1], -1).to(like_inputs(self.model))

    def _values(self, values: Tensor) -> np.ndarray:
        return values[..., min(self.output, values.shape[-1] - 1)].double().cpu().numpy()

    @torch.no_grad()
    def mean(self, points: np.ndarray) -> np.ndarray:
        if self.draw is not None:
            return self.draw(points[:, None], SAMPLES, 0).mean(0)[:, 0]
        means = [self.model.posterior(x).mean for x in self.inputs(points).split(100)]
        return self.centre + self.scale * self._values(torch.cat(means))

    @torch.no_grad()
    def noise(self, points: np.ndarray) -> np.ndarray:
        """The deviation that the model expects of a measurement about the true value."""
        variances = [
            self.model.posterior(x, observation_noise=True).variance
            - self.model.posterior(x).variance
            for x in self.inputs(points).split(100)
        ]
        return self.scale * np.sqrt(np.maximum(self._values(torch.cat(variances)), 0))

    @torch.no_grad()
    def samples(self, points: np.ndarray, count: int = SAMPLES, seed: int = 0) -> np.ndarray:
        """Seeded draws of the true values at `batch x q` points, joint within each batch."""
        if self.draw is not None:
            return self.draw(points, count, seed)
        chunks = self.inputs(points).split(max(1, CHUNK // points.shape[1]))
        drawn = [sampled(self.model.posterior(x), count, seed) for x in chunks]
        return self.centre + self.scale * self._values(torch.cat(drawn, 1))

    @torch.no_grad()
    def success(self, points: np.ndarray) -> np.ndarray:
        if self.chance is None:
            return np.ones(points.shape[:-1])
        return self.chance(points).double().cpu().numpy()

    def merit(self, y: np.ndarray) -> np.ndarray:
        return (y if self.maximize else -y) if self.target is None else -abs(y - self.target)

    def best_of(self, points: np.ndarray, is_eligible: np.ndarray | None = None) -> int:
        """The best predicted mean, among the points of the task of interest that can be run."""
        chance = self.success(points)
        wishes = [points[:, axis] == value for axis, value in (self.held or {}).items()]
        wishes += [chance >= chance.max() / 2, *([] if is_eligible is None else [is_eligible])]
        rows = np.arange(len(points))
        for wish in wishes:
            rows = rows[wish[rows]] if wish[rows].any() else rows
        return int(rows[self.merit(self.mean(points[rows])).argmax()])

    def best(self, is_eligible: np.ndarray | None = None) -> np.ndarray:
        points = self.runs.points if len(self.peers) else self.background
        return self.background[self.best_of(points, is_eligible)]
