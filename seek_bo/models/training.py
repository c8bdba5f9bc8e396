"""Fitting a `SEEKGP`: one batch entry at a time, on copies, so that an interrupt loses nothing."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import torch
from botorch.exceptions import ModelFittingError
from botorch.models import SingleTaskGP
from botorch.optim.fit import fit_gpytorch_mll_scipy
from botorch.utils.context_managers import module_rollback_ctx
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood
from gpytorch.means import ConstantMean, ZeroMean
from gpytorch.mlls import MarginalLogLikelihood
from linear_operator import to_dense
from linear_operator.utils.errors import NanError, NotPSDError
from torch import Tensor

from seek_bo.fitting.averaging import NUMERICAL_ERRORS, fit_average, warn_of_fallback
from seek_bo.fitting.restarts import Process, fit_restarts
from seek_bo.kernels.batching import BatchedKernel, index_batch


def _entries(model: SingleTaskGP) -> Iterator[tuple[tuple[int, ...], Tensor, Tensor]]:
    """Each batch index, with its transformed inputs and outcomes."""
    shape = model._aug_batch_shape
    with torch.no_grad():
        X = model.transform_inputs(model.train_inputs[0])
    X = X.expand(*shape, *X.shape[-2:])
    for index in product(*map(range, shape)):
        yield index, X[index], model.train_targets[index].detach()


def _trainable(*modules: torch.nn.Module | None) -> list[Tensor]:
    return [p for m in modules if m is not None for p in m.parameters() if p.requires_grad]


def _fit_by_botorch(mll: MarginalLogLikelihood, only: list[Tensor], max_iterations: int) -> None:
    """BoTorch's optimizer on some parameters, which it leaves as they were if it fails."""
    chosen = {name: p for name, p in mll.named_parameters() if any(p is q for q in only)}
    try:
        with module_rollback_ctx(mll) as checkpoint:
            result = fit_gpytorch_mll_scipy(mll, chosen, options={"maxiter": max_iterations})
            if not torch.tensor(result.fval).isfinite():
                raise ModelFittingError("the likelihood was not finite")
            checkpoint.clear()
    except (NotPSDError, NanError, ModelFittingError) as error:
        warn_of_fallback(error, f"the earlier values of {', '.join(chosen)}")


def train_average(
    model: SingleTaskGP, mll: MarginalLogLikelihood, max_iterations: int, seed: int
) -> None:
    """The default route. Modules that the user supplied are then trained under their own priors."""
    mean, likelihood = model.mean_module, model.likelihood
    owns_noise = not getattr(model, "_is_custom_likelihood", False)
    owns_mean = model._has_default_mean

    def search() -> None:
        shape, fits = model._aug_batch_shape, []
        with torch.no_grad():
            inputs = model.transform_inputs(model.train_inputs[0])
            trend = torch.zeros_like(model.train_targets) + (0 if owns_mean else mean(inputs))
            known = None
            if isinstance(likelihood, FixedNoiseGaussianLikelihood) or not _trainable(likelihood):
                known = likelihood.noise.expand(*shape, inputs.shape[-2])
        for index, X, y in _entries(model):
            noise = None if known is None else known[index]
            kernel = model.covar_module[index]
            fits.append(
                (index, fit_average(kernel, X, y - trend[index], noise, max_iterations, seed))
            )
        with torch.no_grad():
            for index, fit in fits:
                for name in fit.kernel.batched_buffers:
                    model.covar_module.get_buffer(name)[index] = fit.kernel.get_buffer(name)
                if owns_mean:
                    mean.raw_constant[index] = fit.mean
                if owns_noise and known is None:
                    likelihood.raw_noise[index] = _safe_noise(model, index, fit.noise).log()

    search()
    reshaping = _trainable(getattr(model, "input_transform", None), None if owns_mean else mean)
    supplied = reshaping + _trainable(None if owns_noise else likelihood)
    if supplied and model.train_targets.shape[-1] > 1:
        _fit_by_botorch(mll, supplied, max_iterations)
        if reshaping:
            search()


def _safe_noise(model: SingleTaskGP, index: tuple[int, ...], noise: Tensor) -> Tensor:
    """Enough noise that rounding, in the model's own precision, cannot spoil the factorisation."""
    X = model.transform_inputs(model.train_inputs[0])
    total = to_dense(model.covar_module(X, diag=True))[index].sum()
    return torch.maximum(noise, 20 * torch.finfo(X.dtype).eps * total.to(noise))


def train_kernel(
    model: SingleTaskGP, mll: MarginalLogLikelihood, restarts: int, max_iterations: int, seed: int
) -> None:
    """The route for a given `covar_module`: maximise the likelihood times its priors."""
    if not model.train_targets.shape[-1]:
        return
    shape, kernel, mean, likelihood = (
        model._aug_batch_shape,
        model.covar_module,
        model.mean_module,
        model.likelihood,
    )
    is_fixed = type(likelihood) is FixedNoiseGaussianLikelihood and not _trainable(likelihood)
    if not (
        isinstance(kernel, BatchedKernel)
        and kernel.batch_shape == shape
        and type(mean) in (ConstantMean, ZeroMean)
        and mean.batch_shape == shape
        and (
            is_fixed
            or (type(likelihood) is GaussianLikelihood and likelihood.noise.shape[:-1] == shape)
        )
        and not _trainable(getattr(model, "input_transform", None))
    ):
        # Parameters that are shared across outputs, or of unknown layout, cannot be batched.
        _fit_by_botorch(mll, _trainable(mll), max_iterations)
        return

    whole = Process(kernel, mean, likelihood)
    fits: list[tuple[tuple[int, ...], dict[str, Any]]] = []
    for index, X, y in _entries(model):
        process = index_batch(whole, shape, index)
        if is_fixed:
            process.likelihood.noise = likelihood.noise.expand(*shape, len(y))[index]
        try:
            values = fit_restarts(process, X, y, restarts, max_iterations, seed)
        except NUMERICAL_ERRORS as error:
            warn_of_fallback(error, "the kernel with constant weights, which is stationary")
            values = _stationary_values(process, X, y, max_iterations, seed)
        fits.append((index, values))
    with torch.no_grad():
        for index, values in fits:
            for name, value in values.items():
                whole.get_parameter(name)[index] = value


def _stationary_values(
    process: Process, X: Tensor, y: Tensor, max_iterations: int, seed: int
) -> dict[str, Tensor]:
    for module in process.kernel.modules():
        if hasattr(module, "make_constant"):
            module.make_constant()
            module.requires_grad_(False)
    values = {name: value.detach() for name, value in process.named_parameters()}
    try:
        return values | fit_restarts(process, X, y, 4, max_iterations, seed)
    except NUMERICAL_ERRORS as error:
        warn_of_fallback(error, "its values from before the fit")
        return values
