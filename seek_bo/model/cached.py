"""Ax's two default acquisition functions, on samples that keep their baseline between calls.

BoTorch caches the baseline only for a Gaussian posterior. Here the latent process, which is
Gaussian, is cached, and the warp comes last.
"""

from typing import Any

import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.acquisition.input_constructors import ACQF_INPUT_CONSTRUCTOR_REGISTRY
from botorch.acquisition.multi_objective import qLogNoisyExpectedHypervolumeImprovement
from botorch.utils.sampling import draw_sobol_normal_samples
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.formulas import FormulaModel
from seek_bo.model.latent import LatentGP

# Of the prior variance. It keeps the baseline's root stable where runs lie close together.
JITTER = 1e-10


def is_cacheable(model: Any) -> bool:
    return all(
        isinstance(each, LatentGP)
        and each._ensemble is not None
        and not each._aug_batch_shape
        and each._has_plain_units
        and not each._has_own_forward
        and not getattr(each._modules.get("input_transform"), "is_one_to_many", False)
        for each in getattr(model, "models", [model])
    )


class _Output:
    """`normals` is `samples x (1 + n)`: for the new point, then for the `n` of the baseline."""

    @torch.no_grad()
    def __init__(self, model: LatentGP, X: Tensor, normals: Tensor) -> None:
        self.model, self.rows = model.eval(), model._conditioned()
        self.kernel: EnsembleKernel = model.covar_module  # type: ignore[assignment]
        self.x, self.own, self.normals = model.transform_inputs(X), normals[:, :1], normals[:, 1:]
        self.groups = self.kernel.groups()
        self.sides = self.kernel.sides(torch.cat([self.rows.X, self.x]), self.groups)
        variance, cross, prior = self._prior(self.x)
        self.explained = cross @ self.rows.whitener
        covariance = prior - self.explained @ self.explained.mT + (JITTER * variance).diag()
        root = psd_safe_cholesky(covariance)
        identity = torch.eye(len(X)).to(covariance)
        self.whitener = torch.linalg.solve_triangular(root, identity, upper=False).mT
        deviations = self.normals @ root.mT
        self.samples = self._outcomes(self.x, cross, covariance.diagonal(), deviations)

    def _prior(self, x: Tensor) -> tuple[Tensor, ...]:
        """The variances, and the covariances with the training rows and with the baseline."""
        sides = self.kernel.sides(x, self.groups)
        variance = self.kernel.variance(sides, self.groups)[..., 0].expand(len(x))
        both = self.kernel.between(sides, self.sides, self.groups)
        cross, baseline = both.split([len(self.rows.X), len(self.x)], -1)
        if (peaks := self.rows.peaks) is not None:
            variance = variance + peaks.size(self.kernel.points(x))[..., 0].square()
            baseline = baseline + self.rows.doubt(x, self.x)
        return variance, cross, baseline

    def _outcomes(self, x: Tensor, cross: Tensor, variance: Tensor, deviations: Tensor) -> Tensor:
        mean = self.model.mean_module(x) + (cross @ self.rows.alpha)[..., 0]
        if self.model.observation.is_gaussian:
            centre, scale = self.model._units()
            return centre + scale * (mean + deviations)
        warp = self.model._warp_to_outcome(x)
        if self.model.observation.leaks.any():
            warp = self.model._leak(warp, mean, variance, self.rows.censored(cross))
        return warp(mean + deviations)

    def __call__(self, X: Tensor) -> Tensor:
        """From `b x d` points to `samples x b` outcomes."""
        x = self.model.transform_inputs(X)
        prior, cross, baseline = self._prior(x)
        explained = cross @ self.rows.whitener
        shared = (baseline - explained @ self.explained.mT) @ self.whitener
        variance = prior - explained.square().sum(-1)
        rest = (variance - shared.square().sum(-1)).maximum(JITTER * prior)
        deviations = torch.addcmul(self.normals @ shared.mT, self.own, rest.sqrt())
        return self._outcomes(x, cross, variance, deviations)


class Baseline:
    """For a model that `is_cacheable`. `samples` is `count x n x outputs`, with any formulas."""

    def __init__(self, model: Any, X: Tensor, count: int) -> None:
        models = getattr(model, "models", [model])
        size = (1 + len(X)) * len(models)
        normals = draw_sobol_normal_samples(size, count, X.device, torch.float64)
        each = normals.view(count, -1, len(models)).unbind(-1)
        self._outputs = [_Output(own, X, z) for own, z in zip(models, each, strict=True)]
        self._derive = model.derive if isinstance(model, FormulaModel) else lambda y, X: y
        samples = torch.stack([each.samples for each in self._outputs], -1)
        self.samples = self._derive(samples.to(X), X)

    def __call__(self, X: Tensor) -> Tensor:
        """From `batch x 1 x d` points to `count x batch x 1 x outputs` samples."""
        flat = X.reshape(-1, X.shape[-1])
        samples = torch.stack([each(flat) for each in self._outputs], -1)
        return self._derive(samples.view(len(samples), *X.shape[:-1], -1).to(X), X)


class CachedNEI(qLogNoisyExpectedImprovement):
    """For one point at a time. Pending points join the baseline."""

    def _init_baseline(self, *args: Any, **kwargs: Any) -> None:
        kwargs["cache_root"] = False
        super()._init_baseline(*args, **kwargs)
        self._cached = Baseline(self.model, self.X_baseline, self.sample_shape.numel())
        samples = self._cached.samples
        self._best = self._compute_best_feasible_objective(samples, self._objective(samples))

    def _objective(self, samples: Tensor) -> Tensor:
        """Ax gives the weights of a sum of metrics as a posterior transform or as an objective."""
        if self.posterior_transform is None:
            return self.objective(samples)
        return self.posterior_transform.evaluate(samples, None)

    def compute_best_f(self, obj: Tensor) -> Tensor:
        return self._best.view(-1, *[1] * (obj.dim() - 2))

    def _get_samples_and_objectives(self, X: Tensor) -> tuple[Tensor, Tensor]:
        samples = self._cached(X)
        return samples, self._objective(samples)


class CachedNEHVI(qLogNoisyExpectedHypervolumeImprovement):
    """Likewise."""

    def _set_cell_bounds(self, num_new_points: int) -> None:
        self._cached = Baseline(self.model, self.X_baseline, self.sample_shape.numel())
        self.base_sampler = lambda posterior: self._cached.samples  # type: ignore[assignment]
        super()._set_cell_bounds(num_new_points)

    def _set_sampler(self, q_in: int, posterior: Any) -> None:
        """BoTorch's sampler is not used."""

    def _compute_posterior_samples_and_concat_pending(self, X: Tensor) -> tuple[Tensor, Tensor]:
        return self._cached(X), X


CACHED: dict[Any, Any] = {
    qLogNoisyExpectedImprovement: CachedNEI,
    qLogNoisyExpectedHypervolumeImprovement: CachedNEHVI,
}
for usual, cached in CACHED.items():
    ACQF_INPUT_CONSTRUCTOR_REGISTRY[cached] = ACQF_INPUT_CONSTRUCTOR_REGISTRY[usual]
