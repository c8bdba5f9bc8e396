"""Joint samples of a new point and of a baseline of runs, which is factorised once.

BoTorch caches the baseline only for a Gaussian posterior. Here the latent process, which is
Gaussian, is cached, and the warp comes last.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.utils.sampling import draw_sobol_normal_samples
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from seek_bo.model.ensemble import side_by_side
from seek_bo.model.formulas import FormulaModel
from seek_bo.model.latent import LatentGP
from seek_bo.model.points import Pairs
from seek_bo.model.warp import Warp

# Of the prior variance. It keeps the baseline's root stable where runs lie close together.
JITTER = 1e-10
# On few rows the calls cost more than the arithmetic, so outputs share them, up to this many rows.
BATCH_ROWS = 500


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


def _has_one_warp(model: LatentGP) -> bool:
    """Whether the warp is the same at every point. Tasks and uneven noise can move it."""
    x = model._conditioned().X[:1].expand(2, -1)
    return all(field.numel() == 1 for field in model._warp_to_outcome(x)[:-1])


def _layout(model: LatentGP) -> Hashable:
    """Equal for models that see a point alike, and differ only in their parameters and targets."""
    kernel: Any = model.covar_module
    rows = model._conditioned()
    if kernel.sources or kernel.block is not None or rows.peaks or not _has_one_warp(model):
        return model
    transform = model._modules.get("input_transform") or torch.nn.Module()
    tensors = [rows.X, kernel.lower, kernel.extent, *transform.state_dict().values()]
    values = tuple(tuple(each.flatten().tolist()) for each in tensors)
    return kernel.parts, kernel.categories, type(transform).__name__, values


def _batches(models: Sequence[LatentGP]) -> Iterator[list[int]]:
    """The indices of the models that are evaluated together."""
    alike = defaultdict(list)
    for index, model in enumerate(models):
        alike[_layout(model.eval())].append(index)
    for indices in alike.values():
        size = 1 + BATCH_ROWS // max(1, len(models[indices[0]].train_targets))
        yield from (indices[first : first + size] for first in range(0, len(indices), size))


class _Outputs:
    """Models of one layout. `normals` is `outputs x samples x (1 + n)`.

    The first of those is for the new point, and the others are for the `n` of the baseline.
    """

    @torch.no_grad()
    def __init__(self, models: Sequence[LatentGP], X: Tensor, normals: Tensor) -> None:
        self.models, self.rows = models, [each._conditioned() for each in models]
        kernels: list[Any] = [each.covar_module for each in models]
        self.kernel, (self.members, self.weights) = kernels[0], side_by_side(kernels)
        self.row_whitener = torch.stack([each.whitener for each in self.rows])
        self.alpha = torch.stack([each.alpha for each in self.rows])
        self.leaks = torch.stack([each.observation.leaks for each in models])
        self.x = models[0].transform_inputs(X)
        self.own, self.normals = normals[..., :1], normals[..., 1:]
        self.warp = self._warp(self.x) if _has_one_warp(models[0]) else None
        self.side = self.members.at(self.kernel.points(torch.cat([self.rows[0].X, self.x])))
        variance, cross, prior = self._prior(self.x)
        self.explained = cross @ self.row_whitener
        covariance = prior - self.explained @ self.explained.mT + (JITTER * variance).diag_embed()
        root = psd_safe_cholesky(covariance)
        identity = torch.eye(len(X)).to(covariance)
        self.whitener = torch.linalg.solve_triangular(root, identity, upper=False).mT
        variance = covariance.diagonal(dim1=-2, dim2=-1)
        self.samples = self._outcomes(self.x, cross, variance, self.normals @ root.mT)

    def _warp(self, x: Tensor) -> Warp:
        fields = zip(*(each._warp_to_outcome(x)[:-1] for each in self.models), strict=True)
        return Warp._make([*map(torch.stack, fields), None])

    def _prior(self, x: Tensor) -> tuple[Tensor, ...]:
        """The variances, and the covariances with the training rows and with the baseline."""
        side = self.members.at(points := self.kernel.points(x))
        variance = (self.weights @ self.members.variance(side)[..., 0]).expand(-1, len(x))
        each = self.members.evaluate(side, self.side, Pairs(points, self.side.points))[0]
        both = torch.tensordot(self.weights, each, 1)
        cross, baseline = both.split([len(self.rows[0].X), len(self.x)], -1)
        if (peaks := self.rows[0].peaks) is not None:
            variance = variance + peaks.size(points)[..., 0].square()
            baseline = baseline + self.rows[0].doubt(x, self.x)
        return variance, cross, baseline

    def _outcomes(self, x: Tensor, cross: Tensor, variance: Tensor, deviations: Tensor) -> Tensor:
        """`samples x b x outputs`."""
        mean = torch.stack([each.mean_module(x) for each in self.models])
        mean = mean + (cross @ self.alpha)[..., 0]
        warp = self.warp or self._warp(x)
        if self.leaks.any():
            each = zip(self.rows, cross, strict=True)
            censored = torch.stack([x.new_zeros(len(x)) + rows.censored(k) for rows, k in each])
            warp = warp.leaking(self.leaks, mean, variance, censored)
        return warp(mean + deviations.movedim(0, 1)).mT

    def __call__(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """From `b x d` points to `samples x b x outputs` outcomes, and `outputs x b` shares."""
        x = self.models[0].transform_inputs(X)
        prior, cross, baseline = self._prior(x)
        explained = cross @ self.row_whitener
        shared = (baseline - explained @ self.explained.mT) @ self.whitener
        variance = prior - explained.square().sum(-1)
        rest = (variance - shared.square().sum(-1)).maximum(JITTER * prior)
        deviations = torch.addcmul(self.normals @ shared.mT, self.own, rest.sqrt()[:, None])
        shares = (rest / variance.maximum(rest)).sqrt()
        return self._outcomes(x, cross, variance, deviations), shares


class Draws(NamedTuple):
    samples: Tensor  # count x b x 1 x outputs
    novelty: Tensor  # b x 1: the least share of an output's deviation that the baseline leaves open


class Baseline:
    """For a model that `is_cacheable`. `samples` is `count x n x outputs`, with any formulas."""

    def __init__(self, model: Any, X: Tensor, count: int) -> None:
        models = getattr(model, "models", [model])
        size = (1 + len(X)) * len(models)
        normals = draw_sobol_normal_samples(size, count, X.device, torch.float64)
        normals = normals.view(count, -1, len(models)).movedim(-1, 0)
        batches = list(_batches(models))
        self._batches = [_Outputs([models[i] for i in own], X, normals[own]) for own in batches]
        self._order = np.concatenate(batches).argsort().tolist()
        self._derive = model.derive if isinstance(model, FormulaModel) else lambda y, X: y
        self.samples = self._joined([each.samples for each in self._batches], X)

    def _joined(self, batches: Sequence[Tensor], X: Tensor) -> Tensor:
        samples = torch.cat([*batches], -1)[..., self._order]
        return self._derive(samples.unflatten(1, X.shape[:-1]).to(X), X)

    def __call__(self, X: Tensor) -> Draws:
        """At `batch x 1 x d` points, with the batch flattened."""
        X = X.flatten(0, -3)
        samples, shares = zip(*(each(X[:, 0]) for each in self._batches), strict=True)
        return Draws(self._joined(samples, X), torch.cat(shares).amin(0)[:, None].to(X))
