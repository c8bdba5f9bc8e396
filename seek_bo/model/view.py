"""The one interface through which advice and Ax ask a fitted model what it holds.

`ModelView` answers for any BoTorch model, and `SEEKView` adds what only ours has. Points are as
`posterior` takes them, and outcomes as it gives them.
"""

from collections.abc import Callable
from copy import deepcopy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.models import KroneckerMultiTaskGP, MixedSingleTaskGP, MultiTaskGP, PairwiseGP
from botorch.models.model import Model
from botorch.models.transforms import Standardize
from botorch.models.transforms.input import InputPerturbation, InputTransform
from botorch.utils.transforms import is_ensemble
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.models import ExactGP
from linear_operator import to_dense
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo import _private
from seek_bo._checks import check_count
from seek_bo.kernel.batching import index_batch
from seek_bo.kernel.lengthscales import without_nuggets
from seek_bo.model.anatomy import Anatomy, EnsembleAnatomy
from seek_bo.model.conditioning import Conditioned, given_rows, noise_of, unexpanded
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.process import Process
from seek_bo.model.seek_gp import SEEKGP
from seek_bo.model.seek_kernel import SEEKKernel
from seek_bo.model.sites import Sites, propagate
from seek_bo.model.sources import Place, completed


class Rows(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    noise: np.ndarray | None  # known variances


class ColumnRoles(NamedTuple):
    categories: list[int]
    fidelities: list[int]
    task: int | None
    block: int | None


class Tails(NamedTuple):
    """Beyond the rows' `low` and `high`, the warp would be `1 + steeper` times as steep uncut."""

    low: float
    high: float
    floor: float
    ceiling: float
    steeper: tuple[float, ...]


def _ensemble_in(kernel: Kernel | None) -> EnsembleKernel | None:
    kernel = kernel._searched if isinstance(kernel, SEEKKernel) else kernel
    return kernel if isinstance(kernel, EnsembleKernel) else None


class ModelView:
    """One output of a model."""

    def __init__(self, model: Model, output: int) -> None:
        self.model: Any = model
        self.output = output
        # A variational model keeps its kernel and its rows in another module.
        self._inner: Any = getattr(model, "model", model)
        self._kernel: Kernel | None = getattr(self._inner, "covar_module", None)
        self._outcome_transform: Any = getattr(model, "outcome_transform", None)
        self.input_transform: InputTransform | None = getattr(model, "input_transform", None)

    def for_choosing(self) -> "ModelView":
        """Without any doubt that only serves to widen the intervals."""
        return self

    @property
    def like(self) -> Tensor:
        """The training inputs, for their type and device. A model without any gets doubles."""
        inputs = getattr(self._inner, "train_inputs", None)
        return inputs[0] if inputs else torch.zeros(0, 0, dtype=torch.float64)

    @cached_property
    @torch.no_grad()
    def rows(self) -> Rows:
        model, X = self.model, self.like
        targets = getattr(self._inner, "train_targets", None)
        if targets is None or not targets.numel():
            return Rows(np.zeros((0, X.shape[-1])), np.zeros(0), None)
        if isinstance(model, PairwiseGP):  # which compares its rows, and measures none
            return Rows(X.double().cpu().numpy(), np.full(len(X), np.nan), None)
        is_variational = self._inner is not model
        if (original := _private.untransformed_inputs(model)) is not None:
            X = original
        elif is_variational and self.input_transform is not None:
            X = self.input_transform.untransform(X)
        X = X.reshape(-1, *X.shape[-2:])[0]
        noise = None
        if isinstance(getattr(model, "likelihood", None), FixedNoiseGaussianLikelihood):
            noise = model.likelihood.noise.reshape(-1, len(X)).mT
        has_rows_first = is_variational or isinstance(model, KroneckerMultiTaskGP)
        Y = targets.reshape(len(X), -1) if has_rows_first else targets.reshape(-1, len(X)).mT
        if is_ensemble(model):  # each of its members holds a copy
            Y = Y[:, :1]
            noise = None if noise is None else noise[:, :1]
        if (transform := self._outcome_transform) is not None:
            outcomes = transform.untransform(Y, X=X)[0]
            if noise is not None:
                noise = (transform.untransform(Y + noise.sqrt(), X=X)[0] - outcomes).square()
            Y = outcomes
        output = min(self.output, Y.shape[-1] - 1)  # a multi-task model's outputs share one column

        def column(values: Tensor) -> np.ndarray:
            return values.reshape(-1, *Y.shape[-2:])[0, :, output].cpu().numpy()

        known = None if noise is None else column(noise)
        return Rows(X.double().cpu().numpy(), column(Y.double()), known)

    @property
    def task_place(self) -> Place | None:
        """The column of the task of interest, if `posterior` can do without it."""
        tasks = _private.output_tasks(self.model)
        column = _private.task_column(self.model)
        if isinstance(self.model, MultiTaskGP) and len(tasks) > self.output and column is not None:
            return column, tasks[self.output], self.model.num_non_task_features + 1
        return None

    @property
    def block_place(self) -> Place | None:
        """Likewise, for a typical block."""
        return None

    def given_columns(self, dim: int, name: str) -> list[int]:
        """The model's columns that the user's `dim` stand for, which may lack a block or a task."""
        width = self.rows.X.shape[-1] or dim
        places = [each[0] for each in (self.block_place, self.task_place) if each]
        if not 0 <= width - dim <= len(places):
            raise ValueError(f"{name} must have {width} columns, as the model has; got {dim}.")
        return [column for column in range(width) if column not in places[: width - dim]]

    def column_roles(self, width: int) -> ColumnRoles:
        is_mixed = isinstance(self.model, MixedSingleTaskGP)
        categories = [c % width for c in _private.mixed_categories(self.model)] if is_mixed else []
        fidelities = [c % width for c in _private.fidelity_columns(self.model) if c is not None]
        task = _private.task_column(self.model)
        task = None if task is None else task % width
        if (kernel := _ensemble_in(self._kernel)) is None:
            return ColumnRoles(categories, fidelities, task, None)
        return ColumnRoles(
            categories=[*categories, *kernel.categories],
            fidelities=[*fidelities, *kernel.fidelities],
            task=kernel.task if task is None else task,
            block=kernel.block,
        )

    @property
    def is_exact(self) -> bool:
        """Whether it is one exact process for each output, given some rows."""
        model = self.model
        return (
            isinstance(model, ExactGP)
            and self._kernel is not None
            and not model.batch_shape
            and model.train_targets.shape[-1] == model.train_inputs[0].shape[-2] > 0
        )

    @torch.no_grad()
    def process(self) -> Process:
        """For a model that `is_exact`."""
        model = self.model.eval()
        X = unexpanded(model.train_inputs[0], 2)
        targets = model.train_targets.double()
        prior = model.forward(X)
        noise = noise_of(model.likelihood, X, prior.mean.shape).double()
        K = prior.covariance_matrix.double()
        solved = given_rows(K, noise, targets - prior.mean)
        rows = Conditioned(model.covar_module, X, K, targets, noise, *solved)
        return Process(model, self.output, rows, lambda x: completed(x, None, self.task_place))

    def _completed(self, X: Tensor) -> Tensor:
        return X

    def anatomy(self, encode: Callable[[np.ndarray], np.ndarray], scale: float) -> Anatomy:
        """A copy of the kernel without its nugget, for points that `encode` takes."""
        if not isinstance(kernel := self._kernel, Kernel) or self.model.batch_shape:
            raise ValueError(
                "model must be a Gaussian process with a covar_module and no batch shape."
            )
        if kernel.batch_shape:
            kernel = index_batch(kernel, kernel.batch_shape, self.output)
        kernel = without_nuggets(kernel).double().cpu()
        transform = self.input_transform
        transform = None if transform is None else deepcopy(transform).double().cpu().eval()
        for each in () if self._outcome_transform is None else self._outcome_transform.modules():
            if isinstance(each, Standardize):
                scale *= float(each.get_buffer("stdvs")[0, self.output])

        def inputs(points: np.ndarray) -> Tensor:
            x = self._completed(torch.tensor(encode(points)))
            return x if transform is None else transform.preprocess_transform(x)

        if kernel.active_dims is None and (ensemble := _ensemble_in(kernel)) is not None:
            return EnsembleAnatomy(ensemble, inputs, scale)
        return Anatomy(kernel, inputs, scale)

    def outlier_rows(self) -> np.ndarray:
        """A mask of the `rows` that the fit discounted."""
        return np.zeros(len(self.rows.y), dtype=bool)

    def is_discounted(self, X: Tensor) -> Tensor:
        """A mask of the `n x d` points at which it did."""
        return torch.zeros_like(X[:, 0], dtype=torch.bool)

    def inferred_bounds(self) -> dict[str, float]:
        return {}

    def tails(self, X: Tensor) -> Tails | None:
        """At one point, unless the posterior is Gaussian."""
        return None

    def task_correlations(self, X: Tensor) -> list[tuple[float, int, float]]:
        """For each task but that of the one point `X`: its code, its rows and its correlation."""
        return []

    def censor(self, levels: np.ndarray, sides: np.ndarray) -> None:
        """If the model can, the rows with a side count only as lying on that side of a level."""


class SEEKView(ModelView):
    """A `SEEKGP` with one output."""

    model: SEEKGP

    def for_choosing(self) -> "SEEKView":
        return SEEKView(self.model.for_choosing(), 0)

    @property
    def task_place(self) -> Place | None:
        return self.model._output_task

    @property
    def block_place(self) -> Place | None:
        return self.model._typical_block

    @torch.no_grad()
    def process(self) -> Process:
        return Process(self.model, 0, self.model.eval()._conditioned(), self._completed)

    def _completed(self, X: Tensor) -> Tensor:
        return self.model._completed(X)

    @torch.no_grad()
    def outlier_rows(self) -> np.ndarray:
        model = self.model.eval()
        matches = model.observation.matches(model.train_inputs[0], model.train_targets)
        return matches.any(-2).cpu().numpy()

    def is_discounted(self, X: Tensor) -> Tensor:
        observation = self.model.observation
        places = observation.slips[observation.is_slip][:, :-1]
        x = self.model.eval().transform_inputs(X).unsqueeze(-2)
        return torch.isclose(x, places).all(-1).any(-1)

    def inferred_bounds(self) -> dict[str, float]:
        observation = self.model.observation
        ends = zip(("floor", "ceiling"), observation.bounds, observation.leaks, strict=True)
        return {kind: float(bound) for kind, bound, leak in ends if leak > 0}

    @torch.no_grad()
    def tails(self, X: Tensor) -> Tails | None:
        if self.model.observation.is_gaussian:
            return None
        warp = self.model._warp_to_outcome(self.model.eval().transform_inputs(X))
        return Tails(
            low=warp.low.item(),
            high=(warp.low + warp.span).item(),
            floor=warp.floor.item(),
            ceiling=warp.ceiling.item(),
            steeper=tuple(max(each.item() / priors.TAIL_SLOPE - 1, 0) for each in warp.end_slopes),
        )

    @torch.no_grad()
    def task_correlations(self, X: Tensor) -> list[tuple[float, int, float]]:
        """Of its measurements with the true values of the point's task, over the rows' settings.

        It is read from the posterior: two tasks can be alike though the prior does not tie them,
        as when a region of the kernel explains each.
        """
        model = self.model
        if model._ensemble is None or (column := model._ensemble.task) is None:
            return []
        process, kernel = self.process(), without_nuggets(model._ensemble)
        rows = kernel.weights.new_tensor(self.rows.X)
        probes = rows[:: -(-len(rows) // 100)]
        own = self._completed(X)[0, column]

        def at(code: Tensor) -> Tensor:
            x = probes.clone()
            x[:, column] = code
            return model.transform_inputs(x)

        def spread(a: Tensor, b: Tensor) -> float:
            """The expected covariance of the values at `a` and at `b`, across the probes."""
            left, right = (to_dense(kernel(x, process.X)).double() for x in (a, b))
            explained = (left @ process.whitener) @ (right @ process.whitener).mT
            means = torch.outer(left @ process.alpha, right @ process.alpha)
            moments = to_dense(kernel(a, b)) - explained + means
            return float(moments.diagonal().mean() - moments.mean())

        noise = 0.0 if model._has_known_noise else float(model.likelihood.noise.mean())
        found = []
        for code, count in zip(*rows[:, column].unique(return_counts=True), strict=True):
            if code != own:
                a, b = at(own), at(code)
                factor = float(torch.as_tensor(kernel.noise_factor(b)).mean())
                measured = spread(b, b) + noise * factor
                # A task that the fit set aside as noise is tied to none, however its rows fall.
                shared = spread(a, b) if to_dense(kernel(a, b)).any() else 0.0
                correlation = shared / (spread(a, a) * measured + 1e-300) ** 0.5
                found.append((float(code), int(count), correlation))
        return found

    @torch.no_grad()
    def censor(self, levels: np.ndarray, sides: np.ndarray) -> None:
        """By expectation propagation, so the predictions are bounded by nothing."""
        model = self.model.eval()
        rows = model._conditioned()
        centre, scale = model._units()
        side = rows.targets.new_tensor(sides)
        level = (rows.targets.new_tensor(levels) - centre) / scale
        if not model.observation.is_gaussian:
            level = model._warp_to_targets(rows.X).invert(level)[0]
        assert rows.sites is not None
        shift, extra = rows.sites
        values = level.where(side != 0, rows.targets)
        kept = extra * (side == 0)
        K = to_dense(rows.kernel(rows.X)).double()
        more, _ = propagate(K, rows.noise - extra + kept, values - model.mean_module(rows.X), side)
        model._inherited = Sites(shift + values + more.shift - rows.targets, kept + more.noise)
        model.prediction_strategy = None


def view_of(model: Model, output: int = 0) -> ModelView:
    if not hasattr(model, "posterior"):
        raise TypeError(f"model must be a BoTorch model; got {type(model).__name__}.")
    check_count("output", output, 0, model.num_outputs - 1)
    for part in getattr(model, "models", ()):
        if output < part.num_outputs:
            return view_of(part, output)
        output -= part.num_outputs
    # A perturbation belongs to a risk measure. What is studied is the function under it.
    if any(isinstance(each, InputPerturbation) for each in model.modules()):
        for each in (model := deepcopy(model)).modules():
            if isinstance(each, InputPerturbation):
                each.transform_on_eval = False
    if isinstance(model, SEEKGP):
        return SEEKView(model if model.num_outputs == 1 else model.subset_output([output]), 0)
    return ModelView(model, output)
