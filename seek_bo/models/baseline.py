"""Samples at new points that are joint with fixed samples at a baseline.

Noisy expected improvement needs that at every evaluation. BoTorch caches the baseline only for a
Gaussian posterior. Here the latent process, which is Gaussian, is cached, and the warp comes last.
"""

from collections.abc import Sequence

import torch
from botorch.utils.sampling import draw_sobol_normal_samples
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from seek_bo.ensemble.kernel import EnsembleKernel
from seek_bo.models.latent import LatentGP

# Of the prior variance. It keeps the baseline's root stable where runs lie close together.
JITTER = 1e-10


def can_cache(model: object) -> bool:
    return (
        isinstance(model, LatentGP)
        and isinstance(model.covar_module, EnsembleKernel)
        and not model._aug_batch_shape
        and model._has_plain_units
        and not model._has_own_forward
        and not getattr(model._modules.get("input_transform"), "is_one_to_many", False)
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
        root, identity = psd_safe_cholesky(covariance), torch.eye(len(X)).to(covariance)
        self.whitener = torch.linalg.solve_triangular(root, identity, upper=False).mT
        deviations = self.normals @ root.mT
        self.samples = self._outcomes(self.x, cross, covariance.diagonal(), deviations)

    def _prior(self, x: Tensor) -> tuple[Tensor, ...]:
        """The variances, and the covariances with the training rows and with the baseline."""
        ((members, weights),), (side,) = self.groups, self.kernel.sides(x, self.groups)
        variance = (weights * members.variance(side)).sum(-3)[..., 0].expand(len(x))
        both = self.kernel.between([side], self.sides, self.groups)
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
    """For models that `can_cache`, one an output. `samples` is `count x n x outputs`."""

    def __init__(self, models: Sequence[LatentGP], X: Tensor, count: int) -> None:
        size = (1 + len(X)) * len(models)
        normals = draw_sobol_normal_samples(size, count, X.device, torch.float64)
        each = normals.view(count, -1, len(models)).unbind(-1)
        self._outputs = [_Output(model, X, z) for model, z in zip(models, each, strict=True)]
        self.samples = torch.stack([each.samples for each in self._outputs], -1).to(X)

    def __call__(self, X: Tensor) -> Tensor:
        """From `batch x 1 x d` points to `count x batch x 1 x outputs` samples."""
        flat = X.reshape(-1, X.shape[-1])
        samples = torch.stack([each(flat) for each in self._outputs], -1)
        return samples.view(len(samples), *X.shape[:-1], -1).to(X)
