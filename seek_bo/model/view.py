"""Asking a BoTorch model what it holds: its outputs, its rows, and the roles of its columns."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy

import numpy as np
import torch
from botorch.models import KroneckerMultiTaskGP, MultiTaskGP, PairwiseGP
from botorch.models.model import Model
from botorch.models.transforms.input import InputPerturbation
from botorch.posteriors import Posterior
from botorch.posteriors.fully_bayesian import GaussianMixturePosterior
from botorch.sampling import IIDNormalSampler, SobolQMCNormalSampler
from botorch.sampling.get_sampler import get_sampler
from botorch.utils.transforms import is_ensemble
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from linear_operator import settings
from linear_operator.utils.warnings import NumericalWarning
from torch import Tensor

from seek_bo import _private
from seek_bo._checks import check_count
from seek_bo.model.seek_gp import SEEKGP
from seek_bo.model.sources import Place


def single_output(model: Model, output: int) -> tuple[Model, int]:
    """The model that holds `output`, and the output's index in it."""
    if not hasattr(model, "posterior"):
        raise TypeError(f"model must be a BoTorch model; got {type(model).__name__}.")
    check_count("output", output, 0, model.num_outputs - 1)
    for part in getattr(model, "models", ()):
        if output < part.num_outputs:
            return single_output(part, output)
        output -= part.num_outputs
    if isinstance(model, SEEKGP) and model.num_outputs > 1:
        model, output = model.subset_output([output]), 0
    # A perturbation belongs to a risk measure. What is studied is the function under it.
    if any(isinstance(each, InputPerturbation) for each in model.modules()):
        for each in (model := deepcopy(model)).modules():
            if isinstance(each, InputPerturbation):
                each.transform_on_eval = False
    return model, output


def task_place(model: Model, output: int = 0) -> Place | None:
    """The column of the task of interest, if `posterior` can do without it."""
    tasks, column = _private.output_tasks(model), _private.task_column(model)
    if isinstance(model, MultiTaskGP) and len(tasks) > output and column is not None:
        return column, tasks[output], model.num_non_task_features + 1
    return getattr(model, "_output_task", None)


def like_inputs(model: Model) -> Tensor:
    """The training inputs, for their type and device. A model without any gets doubles."""
    inputs = getattr(getattr(model, "model", model), "train_inputs", None)
    return inputs[0] if inputs else torch.zeros(0, 0, dtype=torch.float64)


@torch.no_grad()
def training_rows(model: Model, output: int) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Inputs as `posterior` takes them, outcomes as it gives them, and any known variances."""
    inner, X = getattr(model, "model", model), like_inputs(model)
    targets = getattr(inner, "train_targets", None)
    if targets is None or not targets.numel():
        return np.zeros((0, X.shape[-1])), np.zeros(0), None
    if isinstance(model, PairwiseGP):  # which compares its rows, and measures none
        return X.double().cpu().numpy(), np.full(len(X), np.nan), None
    if (original := _private.untransformed_inputs(model)) is not None:
        X = original
    elif inner is not model and hasattr(model, "input_transform"):
        X = model.input_transform.untransform(X)  # type: ignore[union-attr,operator]
    X, noise = X.reshape(-1, *X.shape[-2:])[0], None
    if isinstance(likelihood := getattr(model, "likelihood", None), FixedNoiseGaussianLikelihood):
        noise = likelihood.noise.reshape(-1, len(X)).mT
    has_rows_first = inner is not model or isinstance(model, KroneckerMultiTaskGP)
    Y = targets.reshape(len(X), -1) if has_rows_first else targets.reshape(-1, len(X)).mT
    if is_ensemble(model):  # each of its members holds a copy
        Y, noise = Y[:, :1], None if noise is None else noise[:, :1]
    if (transform := getattr(model, "outcome_transform", None)) is not None:
        outcomes = transform.untransform(Y, X=X)[0]
        if noise is not None:
            noise = (transform.untransform(Y + noise.sqrt(), X=X)[0] - outcomes).square()
        Y = outcomes

    def column(values: Tensor) -> np.ndarray:
        # A multi-task model's outputs share one column.
        return values.reshape(-1, *Y.shape[-2:])[0, :, min(output, Y.shape[-1] - 1)].cpu().numpy()

    return X.double().cpu().numpy(), column(Y.double()), None if noise is None else column(noise)


@contextmanager
def _jitter_for(posterior: Posterior) -> Iterator[None]:
    """GPyTorch's jitter is absolute: it would swamp a tiny outcome, and be lost on a huge one."""
    while inner := vars(posterior).get("_inner", _private.wrapped_posterior(posterior)):
        posterior = inner
    covariance = getattr(vars(posterior).get("distribution"), "lazy_covariance_matrix", None)
    size = (
        1.0
        if covariance is None
        else abs(float(covariance.diagonal(dim1=-2, dim2=-1).max())) or 1.0
    )
    with (
        settings.cholesky_jitter(1e-6 * size, 1e-9 * size),
        settings.cholesky_max_tries(12),
        warnings.catch_warnings(action="ignore", category=NumericalWarning),
    ):
        yield


def sampled(posterior: Posterior, count: int, seed: int) -> Tensor:
    """`count x batch x q x m`, from the same normals in each batch entry."""
    sampler = get_sampler(posterior, torch.Size([count]), seed=seed)  # type: ignore[arg-type]
    if isinstance(sampler, SobolQMCNormalSampler) and posterior._extended_shape()[-2] > 2:
        sampler = IIDNormalSampler(torch.Size([count]), seed=seed)
    with _jitter_for(posterior):
        drawn = sampler(posterior)
    if drawn.isnan().any():  # at a row without noise, rounding can leave a variance below 0
        drawn = drawn.where(~drawn.isnan(), posterior.mean)  # type: ignore[attr-defined]
    # Sobol sequences of different seeds rise and fall together, unless they are shuffled.
    order = torch.as_tensor(np.random.default_rng(seed).permutation(count))
    if isinstance(posterior, GaussianMixturePosterior):
        return drawn.movedim(-3, 1)[order, torch.arange(count) % drawn.shape[-3]]
    return drawn[order]


def moment(posterior: Posterior, name: str) -> Tensor:
    """The `mean` or the `variance`, of the whole mixture if it is one."""
    is_mixture = isinstance(posterior, GaussianMixturePosterior)
    return getattr(posterior, "mixture_" * is_mixture + name)


def given_columns(model: Model, dim: int, name: str) -> list[int]:
    """The model's columns that the user's `dim` stand for, which may lack a block and a task."""
    width = training_rows(model, 0)[0].shape[-1] or dim
    places = [
        each[0] for each in (getattr(model, "_typical_block", None), task_place(model)) if each
    ]
    if not 0 <= width - dim <= len(places):
        raise ValueError(f"{name} must have {width} columns, as the model has; got {dim}.")
    return [column for column in range(width) if column not in places[: width - dim]]
