"""Running the default's search for each output of a `SEEKGP`, and writing back what it found."""

import warnings
from dataclasses import replace
from typing import Any

import torch
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.means import ConstantMean
from gpytorch.mlls import ExactMarginalLogLikelihood, MarginalLogLikelihood
from linear_operator import to_dense
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo._checks import name_rows
from seek_bo.exceptions import IgnoredSettingWarning, OutlierWarning
from seek_bo.model import bounds
from seek_bo.model.box import normalised_columns
from seek_bo.model.canonical import Sample
from seek_bo.model.conditioning import noise_of
from seek_bo.model.fit import fit_ensemble
from seek_bo.model.noise import is_set_by_search
from seek_bo.model.sources import TaskMean, fit_sources
from seek_bo.model.stages import FitOptions, LastFit
from seek_bo.model.training import entries, fit_by_botorch, trainable


def train_by_search(model: Any, mll: MarginalLogLikelihood, options: FitOptions) -> None:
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
    options = replace(
        options,
        may_warp=options.may_warp and is_ours and owns_mean and model._has_plain_units,
        may_vary_noise=is_ours and owns_noise,
        infers_noise=bool(trainable(likelihood)),
        normalised=normalised_columns(getattr(model, "input_transform", None)),
    )
    _search(model, options, owns_mean, owns_noise)
    owned = [
        *trainable(mean if owns_mean else None),
        *trainable(likelihood if owns_noise else None),
    ]
    supplied = [p for p in trainable(mll) if not any(p is q for q in owned)]
    if supplied and model.train_targets.shape[-1] > 1:
        _fit_supplied(model, mll, supplied, options.max_iterations)
        if len(supplied) > len(trainable(None if owns_noise else likelihood)):
            _search(model, options, owns_mean, owns_noise)


def _fit_supplied(model: Any, mll: MarginalLogLikelihood, only: list[Tensor], limit: int) -> None:
    """On the latent targets, which are what the kernel describes."""
    targets, kernel = model.train_targets, model.covar_module
    weights = kernel.weights
    try:
        if not model.observation.is_gaussian:
            warp = model._warp_to_targets(model.transform_inputs(model.train_inputs[0]))
            model.train_targets = warp.invert(targets)[0].to(targets)
        if trainable(model.likelihood) and not is_set_by_search(model.likelihood):
            # The nugget explains the rows as well as noise does, and would leave it nothing.
            kernel.drop_nugget()
        fit_by_botorch(mll, only, limit)
    finally:
        model.train_targets, kernel.weights = targets, weights


@torch.inference_mode(False)
@torch.no_grad()
def _search(model: Any, options: FitOptions, owns_mean: bool, owns_noise: bool) -> None:
    likelihood, targets = model.likelihood, model.train_targets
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

    observation, fits = model.observation.blank(), []
    outcomes = model._measured_outcomes() if model._has_plain_units else targets
    for index, X, y in entries(model):
        measured, kernel, last_fit = outcomes[index], model.covar_module[index], None
        if options.may_warp:
            observation.infer_bounds(index, bounds.from_ties(X, measured))
        floor, ceiling = observation.bounds[index]
        side = (measured >= ceiling).double() - (measured <= floor).double()
        # With every row on a bound, none would be left to set the scale.
        side = side * (not side.all())
        noise = None if known is None else known[index].double()
        sample = Sample(X.double(), (y - trend[index]).double(), noise, side)
        if kernel.is_fitted:
            level = likelihood.noise[index] if owns_noise else y.new_tensor(1e-3)
            last_fit = LastFit(kernel, level, model.observation.warp[index][0])
        if kernel.task is not None or (owns_mean and isinstance(model.mean_module, TaskMean)):
            fit = fit_sources(kernel, sample, options, last_fit, _target_rows(model, index))
        else:
            fit = fit_ensemble(kernel, sample, options, last_fit)
        observation.discount(index, X[list(fit.outliers)], y[list(fit.outliers)])
        if fit.warp is not None:
            observation.warp[index] = fit.warp
            observation.noise[index] = fit.noise * owns_noise
            observation.infer_bounds(index, bounds.from_sign(measured, float(fit.warp[0])))
        fits.append((index, fit, X))
    model.observation.load_state_dict(observation.state_dict())
    for index, fit, X in fits:
        model.covar_module.write(index, fit.kernel)
        if isinstance(mean := model.mean_module, TaskMean):
            mean.codes[index] = fit.kernel.task_codes
            mean.scales[index] = X.new_tensor([0, 1]) if fit.scales is None else fit.scales
        if owns_mean:
            model.mean_module.raw_constant[index] = fit.mean
        if owns_noise:
            # Enough that rounding, in the model's own precision, cannot spoil a factorisation.
            trace = fit.kernel(X.double(), diag=True).sum()
            least = priors.BLUR * torch.finfo(X.dtype).eps * trace
            likelihood.raw_noise[index] = torch.maximum(fit.noise, least).log()
        if fit.outliers:
            output = f" of output {index[-1]}" if model.num_outputs > 1 else ""
            rows = list(fit.outliers)
            rows = rows if model._kept_rows is None else model._kept_rows[rows].tolist()
            message = (
                f"train_Y looks like an outlier in {name_rows(rows)}{output}, and is discounted "
                "there. Check the value, or repeat the run: it could be a narrow peak. To trust "
                "every row, pass outliers=False."
            )
            warnings.warn(OutlierWarning(message, rows), stacklevel=7)


def _target_rows(model: Any, index: tuple[int, ...]) -> Tensor | None:
    if model._output_task is None:
        return None
    column, task, _ = model._output_task
    return model.train_inputs[0][..., column].expand(model.train_targets.shape)[index] == task
