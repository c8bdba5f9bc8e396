"""Prediction for a model whose outcome is an observation of a latent Gaussian process."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, Self, cast

import torch
from botorch import settings
from botorch.acquisition.objective import PosteriorTransform
from botorch.models import SingleTaskGP
from botorch.models.transforms import Standardize
from botorch.models.utils import add_output_dim
from botorch.models.utils.assorted import fantasize as fantasize_flag
from botorch.posteriors import GPyTorchPosterior
from botorch.sampling.pathwise.posterior_samplers import DrawMatheronPaths
from botorch.sampling.pathwise.prior_samplers import DrawKernelFeaturePaths
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.settings import prior_mode
from linear_operator.operators import DiagLinearOperator
from torch import Tensor

from seek_bo import _private
from seek_bo.kernel.lengthscales import without_nuggets
from seek_bo.model.conditioning import Conditioned, Latent, condition, unexpanded
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.noise import SearchedLikelihood, is_set_by_search, silent, with_noise_factors
from seek_bo.model.observation import Observation
from seek_bo.model.outliers import DISCOUNT
from seek_bo.model.paths import draw_paths, draw_prior_paths
from seek_bo.model.posterior import (
    NoisyPosterior,
    WarpedPosterior,
    by_output,
    scaled_covariance,
    transformed,
)
from seek_bo.model.sites import Sites
from seek_bo.model.sources import Place, TaskMean, completed
from seek_bo.model.training import refusing_gradients, trainable
from seek_bo.model.warp import Warp, not_gaussian


class LatentGP(SingleTaskGP):
    """Its kernel, mean and likelihood describe the latent process. Its targets are not warped."""

    observation: Observation
    prediction_strategy: Any
    _given_outcomes: Tensor
    _inherited: Sites | None
    _is_fitting: bool
    _output_task: Place | None = None
    _typical_block: Place | None = None

    @property
    def _ensemble(self) -> EnsembleKernel | None:
        """The default's kernel, unless the user has given another."""
        return self.covar_module if isinstance(self.covar_module, EnsembleKernel) else None

    def _noise_factor(self, x: Tensor) -> Tensor | float:
        """How many times the usual noise there is at transformed points."""
        return 1.0 if self._ensemble is None else self._ensemble.noise_factor(x)

    @torch.no_grad()
    def for_choosing(self) -> Self:
        """A copy without the nugget and the added noise, which are there to widen the intervals.

        No run can resolve either, so an acquisition function would waste runs on them.
        """
        if self._ensemble is None:
            return self
        copy: Any = without_nuggets(self)
        if is_set_by_search(copy.likelihood):
            kept = 1 - copy.covar_module.absorbed_share
            copy.likelihood.raw_noise.add_(kept.log())
            copy.covar_module.rounding_share /= kept
            copy.covar_module.absorbed_share.zero_()
        return cast(Self, copy)

    def _completed(self, X: Tensor) -> Tensor:
        return completed(X, self._typical_block, self._output_task)

    def transform_inputs(self, X: Tensor, input_transform: Any = None) -> Tensor:
        return super().transform_inputs(self._completed(X), input_transform)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Any = None, **kwargs: Any
    ) -> Any:
        return super().condition_on_observations(self._completed(X), Y, noise=noise, **kwargs)

    @property
    def _has_own_forward(self) -> bool:
        return getattr(self.forward, "__func__", None) is not LatentGP.forward

    @property
    def _has_known_noise(self) -> bool:
        is_fixed = isinstance(self.likelihood, FixedNoiseGaussianLikelihood)
        return is_fixed and not trainable(self.likelihood)

    @property
    def _has_plain_units(self) -> bool:
        """Whether the targets are the outcomes, shifted and scaled at most."""
        transform = self._modules.get("outcome_transform")
        return transform is None or (
            type(transform) is Standardize and _private.standardised_outputs(transform) is None
        )

    @property
    def _supports_cache_root(self) -> bool:
        """Whether samples are Gaussian, which BoTorch takes for granted when it caches a root."""
        return self.observation.is_gaussian

    def _units(self) -> tuple[Tensor, Tensor]:
        """Each output's centre and scale, `batch x 1`."""
        if (transform := self._modules.get("outcome_transform")) is None:
            return self.train_targets.new_zeros(1), self.train_targets.new_ones(1)
        both = (transform.get_buffer("means"), transform.get_buffer("stdvs"))
        return tuple(v.mT if self.num_outputs > 1 else v[..., 0] for v in both)  # type: ignore[return-value]

    def _warp_to_targets(self, x: Tensor) -> Warp:
        """At transformed inputs, since each task has a scale of its own."""
        warp = self.observation.to_targets(*self._units())
        if not isinstance(self.mean_module, TaskMean):
            return warp
        centre, scale = self.mean_module.units(x.double())
        return warp._replace(
            low=centre + scale * warp.low,
            span=scale * warp.span,
            latent_low=centre + scale * warp.latent_low,
            latent_span=scale * warp.latent_span,
        )

    def _warp_to_outcome(self, x: Tensor, is_noisy: bool = False) -> Warp:
        """To the mean of repeated runs, or to one reading if the latent value `is_noisy`."""
        warp = self._warp_to_targets(x)
        if not is_noisy and self.observation.noise.any():
            warp = warp.averaged(self.observation.noise.double() * self._noise_factor(x))
        centre, scale = self._units()
        floor, ceiling = self.observation.bounds.double().split(1, -1)
        return warp._replace(
            low=centre + scale * warp.low, span=scale * warp.span, floor=floor, ceiling=ceiling
        )

    def _measured_outcomes(self) -> Tensor:
        """The targets in the outcome's units: to the last digit, if they are still those given."""
        centre, scale = self._units()
        given = self._given_outcomes.to(self.train_targets)
        given = given.mT if self.num_outputs > 1 else given[..., 0]
        targets = self.train_targets.detach()
        is_same = given.shape == targets.shape and torch.allclose((given - centre) / scale, targets)
        return given if is_same else centre + scale * targets

    def _conditioned(self) -> Conditioned:
        data = (*self.train_inputs, self.train_targets)
        needs_graph = settings.propagate_grads.on() and any(each.requires_grad for each in data)
        rows = self.prediction_strategy
        # Autograd cannot use what was computed in inference mode.
        is_cached = isinstance(rows, Conditioned) and (
            rows.alpha.is_inference() == torch.is_inference_mode_enabled()
            and rows.alpha.device == self.train_targets.device
        )
        if needs_graph or not is_cached:
            X = unexpanded(self.train_inputs[0], 2)
            warp = None if self.observation.is_gaussian else self._warp_to_targets(X)
            with torch.set_grad_enabled(needs_graph and torch.is_grad_enabled()):
                rows = condition(self, warp, self._inherited)
            if not needs_graph:
                # GPyTorch empties this attribute whenever the data or the state change.
                self.prediction_strategy = replace(rows, X=rows.X.detach())
        return rows if needs_graph else self.prediction_strategy

    def _latent(self, x: Tensor) -> Latent:
        if x.shape[-1] != (dim := self.train_inputs[0].shape[-1]):
            raise ValueError(f"X must have {dim} columns, as train_X has; got {x.shape[-1]}.")
        return self._conditioned().predict(x, self.mean_module(x))

    def _leaking(self, warp: Warp, latent: Latent) -> Warp:
        if not self.observation.leaks.any():
            return warp
        each = latent.distribution
        return warp.leaking(self.observation.leaks, each.mean, each.variance, latent.censored)

    def _check_gaussian(self) -> None:
        if not (self.observation.is_gaussian or self._is_fitting):
            raise not_gaussian(
                "So model(X), a marginal likelihood and efficient_loo_cv do not describe it. Use "
                "fit_gpytorch_mll, posterior(X) and batch_cross_validation"
            )

    def _row_factors(self) -> Tensor | None:
        """How many times the usual noise each training row has, unless all have it."""
        X = self.train_inputs[0]
        X = self.transform_inputs(X) if self.training else X
        factors = self._noise_factor(X)
        if self.observation.is_slip.any():
            is_outlier = self.observation.matches(X, self.train_targets).any(-2)
            variance = self.train_targets.var(-1, keepdim=True)
            factors = factors + is_outlier * DISCOUNT * variance / self.likelihood.noise
        return factors.detach() if isinstance(factors, Tensor) else None

    def _with_noise(self, values: MultivariateNormal, x: Tensor, are_rows: bool) -> Any:
        """`values` at transformed `x`, from which the likelihood can tell their noise."""
        if not isinstance(self.likelihood, SearchedLikelihood) or self._ensemble is None:
            return values
        self.likelihood.row_factors = self._row_factors()
        return values if are_rows else with_noise_factors(values, self._noise_factor(x))

    def forward(self, x: Tensor) -> MultivariateNormal:
        self._check_gaussian()
        are_rows = x.shape == self.train_inputs[0].shape and torch.equal(x, self.train_inputs[0])
        inputs = self.transform_inputs(x) if self.training else x
        return self._with_noise(super().forward(x), inputs, are_rows)

    def __call__(self, x: Tensor, **kwargs: Any) -> MultivariateNormal:
        if self.training or prior_mode.on() or self._has_own_forward:
            values = super().__call__(x, **kwargs)
            if self.training and self._ensemble is not None and not self._is_fitting:
                return refusing_gradients(values, self)
            return values
        self._check_gaussian()
        x = self._completed(x.unsqueeze(-1) if x.dim() == 1 else x)
        return self._with_noise(self._latent(x).distribution, x, are_rows=False)

    def train(self, mode: bool = True) -> "LatentGP":
        if self._ensemble is not None:
            self._ensemble.is_latent = not self.observation.is_gaussian
        return super().train(mode)

    def _noise_at(self, X: Tensor, mean: Tensor, observation_noise: bool | Tensor) -> Tensor:
        """The variance of a measurement, in the units of the latent process or of the targets."""
        noisy = super()._apply_noise(X, silent(mean), observation_noise).lazy_covariance_matrix
        noise = noisy.diagonal(dim1=-2, dim2=-1)
        if observation_noise is True and not self._has_known_noise:
            noise = noise * self._noise_factor(X)
        return noise.to(X)

    def posterior(  # type: ignore[override]
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Any:
        """As in BoTorch. If the fit warped the outcome, samples and quantiles follow the warp."""
        if self._has_own_forward or not self._has_plain_units:
            return super().posterior(X, output_indices, observation_noise, posterior_transform)
        if self.training or getattr(self._modules.get("input_transform"), "training", False):
            self.eval()
        X = self.transform_inputs(X)
        has_outputs = self.num_outputs > 1
        X = X.unsqueeze(-1) if X.dim() == 1 else X
        if has_outputs:
            X, _ = add_output_dim(X, self._input_batch_shape)
        latent = self._latent(X)
        centre, scale = self._units()
        warp = None
        stated = None
        mean, covariance = latent.distribution.mean, latent.distribution.lazy_covariance_matrix
        # Inferred noise lies under the warp. A stated variance is that of the outcome.
        is_noisy = observation_noise is True and not self._has_known_noise
        if not self.observation.is_gaussian:
            warp = self._leaking(self._warp_to_outcome(X, is_noisy), latent)
        if observation_noise is not False:
            noise = self._noise_at(X, mean, observation_noise)
            if warp is None or is_noisy:
                covariance = covariance + DiagLinearOperator(noise)
            else:
                stated = [noise * scale.square(), *self.observation.declared.split(1, -1)]
        if warp is None:
            mean = centre + scale * mean
            covariance = scaled_covariance(covariance, scale)
        if has_outputs and output_indices:
            has_outputs = len(output_indices) > 1
            index = (..., list(output_indices) if has_outputs else output_indices[0], slice(None))
            warp = warp and warp.of_outputs(index, mean.shape)
            stated = stated and [each.expand(mean.shape)[index] for each in stated]
            mean, covariance = mean[index], covariance[(*index, slice(None))]
        each = MultivariateNormal(mean, covariance)
        posterior: Any
        if warp is None:
            posterior = GPyTorchPosterior(by_output(each, has_outputs))
        else:
            posterior = WarpedPosterior(each, warp, has_outputs)
            posterior = NoisyPosterior(posterior, *stated) if stated else posterior
        return transformed(posterior, posterior_transform, X)

    def get_fantasy_model(self, inputs: Any, targets: Tensor, **kwargs: Any) -> "LatentGP":
        if self._has_own_forward:
            return super().get_fantasy_model(inputs, targets, **kwargs)
        self.eval()
        x = inputs[0] if isinstance(inputs, list) else inputs
        X, y = unexpanded(self.train_inputs[0], 2), self.train_targets
        places = torch.broadcast_shapes(X.shape[:-2], x.shape[:-2])
        shape = torch.broadcast_shapes(places, y.shape[:-1], targets.shape[:-1])
        shared = (*self.train_inputs, y, self._original_train_inputs, self.likelihood)
        new = deepcopy(self, {id(each): each for each in shared if each is not None})
        X = torch.cat([each.expand(*places, -1, -1) for each in (X, x)], -2)
        new.train_inputs = (X.expand(*shape, -1, -1),)
        new.train_targets = torch.cat([each.expand(*shape, -1) for each in (y, targets)], -1)
        new.likelihood = self.likelihood.get_fantasy_likelihood(**kwargs)
        # Fantasies come by the thousand, and share one factorisation if they share their sites.
        new._inherited = self._conditioned().sites if fantasize_flag.on() else self._inherited
        return new

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"prediction_strategy": None}


DrawMatheronPaths.register(LatentGP)(draw_paths)
DrawKernelFeaturePaths.register(LatentGP)(draw_prior_paths)
