"""Training a `SEEKGP` that has one kernel, a batch entry at a time."""

import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import torch
from botorch.exceptions import ModelFittingError
from botorch.models import SingleTaskGP
from botorch.optim.fit import fit_gpytorch_mll_scipy
from botorch.utils.context_managers import module_rollback_ctx
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood
from gpytorch.means import ConstantMean, ZeroMean
from gpytorch.mlls import ExactMarginalLogLikelihood, MarginalLogLikelihood
from linear_operator.utils.errors import NanError, NotPSDError
from torch import Tensor

from seek_bo.exceptions import IgnoredSettingWarning
from seek_bo.kernel.batching import BatchedKernel, index_batch
from seek_bo.kernel.optimizer import NUMERICAL_ERRORS, warn_of_fallback
from seek_bo.kernel.restarts import Trainable, fit_restarts


def entries(model: SingleTaskGP) -> Iterator[tuple[tuple[int, ...], Tensor, Tensor]]:
    """Each batch index, with its transformed inputs and outcomes."""
    shape = model._aug_batch_shape
    with torch.no_grad():
        X = model.transform_inputs(model.train_inputs[0])
    X = X.expand(*shape, *X.shape[-2:])
    for index in product(*map(range, shape)):
        yield index, X[index].detach(), model.train_targets[index].detach()


def trainable(*modules: torch.nn.Module | None) -> list[Tensor]:
    return [p for m in modules if m is not None for p in m.parameters() if p.requires_grad]


def _refuse_gradient(grad: Tensor) -> None:
    raise ValueError(
        "Gradient steps cannot train SEEKGP, whose kernel is found by a search. Write "
        "fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model)). For a kernel that "
        "your own loop can train, pass covar_module=SEEKKernel(d)."
    )


def refusing_gradients(prior: MultivariateNormal, model: SingleTaskGP) -> MultivariateNormal:
    """A marginal likelihood of this can be read, but its gradient in the parameters raises."""
    zero = sum(parameter.flatten()[:0].sum() for parameter in trainable(model))
    if not (isinstance(zero, Tensor) and zero.requires_grad):
        return prior
    zero.register_hook(_refuse_gradient)
    return MultivariateNormal(prior.mean + zero, prior.lazy_covariance_matrix)


@torch.enable_grad()
def fit_by_botorch(mll: MarginalLogLikelihood, only: list[Tensor], max_iterations: int) -> None:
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


def train_by_restarts(
    model: SingleTaskGP,
    mll: MarginalLogLikelihood,
    restarts: int,
    max_iterations: int,
    seed: int,
    halving: bool = True,
    early_stopping: bool = False,
) -> None:
    """The route for a given `covar_module`: maximise the likelihood times its priors."""
    if not model.train_targets.shape[-1] or not trainable(mll):
        return
    shape = model._aug_batch_shape
    kernel = model.covar_module
    mean = model.mean_module
    likelihood = model.likelihood
    is_fixed = type(likelihood) is FixedNoiseGaussianLikelihood and not trainable(likelihood)
    if not (
        isinstance(kernel, BatchedKernel)
        and kernel.batch_shape == shape
        and trainable(kernel)
        and type(mll) is ExactMarginalLogLikelihood
        and not model._has_own_forward
        and type(mean) in (ConstantMean, ZeroMean)
        and mean.batch_shape == shape
        and (
            is_fixed
            or (type(likelihood) is GaussianLikelihood and likelihood.noise.shape[:-1] == shape)
        )
        and not trainable(getattr(model, "input_transform", None))
    ):
        # Parameters that are shared across outputs, or of unknown layout, cannot be batched.
        if early_stopping:
            message = "Early stopping needs SEEKGP's own modules, so this fit runs to convergence."
            warnings.warn(message, IgnoredSettingWarning, stacklevel=5)
        fit_by_botorch(mll, trainable(mll), max_iterations)
        return

    whole = Trainable(kernel, mean, likelihood)
    fits: list[tuple[tuple[int, ...], dict[str, Any]]] = []
    for index, X, y in entries(model):
        process = index_batch(whole, shape, index)
        if is_fixed:
            process.likelihood.noise = likelihood.noise.expand(*shape, len(y))[index]
        try:
            values = fit_restarts(
                process, X, y, restarts, max_iterations, seed, halving, early_stopping
            )
        except NUMERICAL_ERRORS as error:
            warn_of_fallback(error, "the kernel with constant weights, which is stationary")
            values = _stationary_values(process, X, y, max_iterations, seed)
        fits.append((index, values))
    with torch.no_grad():
        for index, values in fits:
            for name, value in values.items():
                whole.get_parameter(name)[index] = value


def _stationary_values(
    process: Trainable, X: Tensor, y: Tensor, max_iterations: int, seed: int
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
