"""Running the default's search for each output of a `SEEKGP`, and writing back what it found."""

import math
import warnings
from functools import partial
from typing import Any

import torch
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.means import ConstantMean
from gpytorch.mlls import ExactMarginalLogLikelihood, MarginalLogLikelihood
from linear_operator import to_dense
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo._checks import name_rows
from seek_bo.ensemble.fit import Earlier, Result, Settings, fit_ensemble
from seek_bo.exceptions import IgnoredSettingWarning, SlipWarning
from seek_bo.models.conditioning import noise_of
from seek_bo.models.training import entries, fit_by_botorch, trainable
from seek_bo.observation.model import Observation
from seek_bo.observation.noise import is_set_by_search
from seek_bo.observation.outliers import find_bounds
from seek_bo.sources.fit import fit_tasks
from seek_bo.sources.slots import TaskMean


def train_by_search(
    model: Any, mll: MarginalLogLikelihood, max_iterations: int, seed: int, may_warp: bool
) -> None:
    """Modules that the user supplied are trained afterwards, under their own priors."""
    mean, likelihood = model.mean_module, model.likelihood
    if type(mll) is not ExactMarginalLogLikelihood:
        message = f"SEEKGP's search maximises the evidence, and ignores {type(mll).__name__}."
        warnings.warn(message, IgnoredSettingWarning, stacklevel=5)
    owns_noise = is_set_by_search(likelihood)
    owns_mean = (
        type(mean) in (ConstantMean, TaskMean)
        and mean.raw_constant.requires_grad
        and mean.batch_shape == model._aug_batch_shape
        and not [*mean.named_priors(), *mean.constraints()]
    )
    # Anything of the user's describes the outcome as it was measured.
    is_ours = not model._has_own_forward and (owns_noise or model._has_known_noise)
    may_warp = may_warp and is_ours and owns_mean and model._has_plain_units
    settings = Settings(max_iterations, seed, may_warp, may_vary_noise=is_ours and owns_noise)

    _search(model, settings, owns_mean, owns_noise)
    owned = [
        *trainable(mean if owns_mean else None),
        *trainable(likelihood if owns_noise else None),
    ]
    supplied = [p for p in trainable(mll) if not any(p is q for q in owned)]
    if supplied and model.train_targets.shape[-1] > 1:
        _fit_supplied(model, mll, supplied, max_iterations)
        if len(supplied) > len(trainable(None if owns_noise else likelihood)):
            _search(model, settings, owns_mean, owns_noise)


def _fit_supplied(model: Any, mll: MarginalLogLikelihood, only: list[Tensor], limit: int) -> None:
    """On the latent targets, which are what the kernel describes."""
    targets = model.train_targets
    try:
        if not model.observation.is_gaussian:
            warp = model._warp_to_targets(model.transform_inputs(model.train_inputs[0]))
            model.train_targets = warp.invert(targets)[0].to(targets)
        fit_by_botorch(mll, only, limit)
    finally:
        model.train_targets = targets


@torch.no_grad()
def _search(model: Any, settings: Settings, owns_mean: bool, owns_noise: bool) -> None:
    shape, likelihood, targets = model._aug_batch_shape, model.likelihood, model.train_targets
    inputs = model.transform_inputs(model.train_inputs[0])
    prior = model.forward(model.train_inputs[0])
    trend = (prior.mean - owns_mean * model.mean_module(inputs)).expand(targets.shape)
    if model._has_own_forward and not torch.equal(
        prior.covariance_matrix, to_dense(model.covar_module(inputs))
    ):
        message = "SEEKGP's search fits covar_module alone, and ignores how forward alters it."
        warnings.warn(message, IgnoredSettingWarning, stacklevel=6)
    known = None
    if isinstance(likelihood, FixedNoiseGaussianLikelihood):
        known = likelihood.noise_covar.noise.expand(targets.shape)
    elif not trainable(likelihood):
        known = noise_of(likelihood, inputs, targets.shape)

    observation = Observation(inputs.shape[-1], shape).to(inputs)
    measured, fits = model._measured_outcomes() if settings.may_warp else None, []
    for index, X, y in entries(model):
        side = None
        if measured is not None:
            floor, ceiling = observation.bounds[index] = y.new_tensor(
                find_bounds(X, measured[index])
            )
            side = (measured[index] >= ceiling).to(y) - (measured[index] <= floor).to(y)
        kernel = model.covar_module[index]
        earlier = None
        if kernel.is_fitted:
            level = likelihood.noise[index] if owns_noise else y.new_tensor(1e-3)
            earlier = Earlier(kernel, level, model.observation.warp[index][0])
        noise = None if known is None else known[index]
        search: Any = fit_ensemble
        if kernel.task is not None:
            search = partial(fit_tasks, is_target=_target_rows(model, index))
        fit = search(
            kernel, X, y - trend[index], noise, settings, side, earlier, bool(trainable(likelihood))
        )
        _record(observation, index, fit, X, y, None if measured is None else measured[index])
        fits.append((index, fit, X))

    model.observation.load_state_dict(observation.state_dict())
    for index, fit, X in fits:
        model.covar_module.write(index, fit.kernel)
        if fit.scales is not None and isinstance(model.mean_module, TaskMean):
            model.mean_module.codes[index] = fit.kernel.task_codes
            model.mean_module.scales[index] = fit.scales
        if owns_mean:
            model.mean_module.raw_constant[index] = fit.mean
        if owns_noise:
            # Enough that rounding, in the model's own precision, cannot spoil a factorisation.
            least = 20 * torch.finfo(X.dtype).eps * fit.kernel(X.double(), diag=True).sum()
            likelihood.raw_noise[index] = torch.maximum(fit.noise, least).log()
        if fit.outliers:
            output = f" of output {index[-1]}" if model.num_outputs > 1 else ""
            warnings.warn(
                f"train_Y looks like a slip in {name_rows(fit.outliers)}{output}, and is discounted "
                "there. Check the value, or repeat the run: it could be a narrow peak.",
                SlipWarning,
                stacklevel=7,
            )


def _target_rows(model: Any, index: tuple[int, ...]) -> Tensor | None:
    if model._output_task is None:
        return None
    column, task, _ = model._output_task
    return model.train_inputs[0][..., column].expand(model.train_targets.shape)[index] == task


def _record(
    observation: Observation,
    index: tuple[int, ...],
    fit: Result,
    X: Tensor,
    y: Tensor,
    measured: Tensor | None,
) -> None:
    slips = list(fit.outliers)
    observation.slips[index][: len(slips)] = torch.column_stack([X, y])[slips]
    observation.is_slip[index][: len(slips)] = True
    if fit.warp is None or measured is None:
        return
    observation.warp[index] = fit.warp
    sign = math.copysign(1, fit.warp[0])
    low, high = (sign * measured).aminmax()
    if (
        0 < low * priors.ONE_SIGNED <= high
        and not observation.bounds[index][int(sign < 0)].isfinite()
    ):
        observation.bounds[index][int(sign < 0)] = 0
