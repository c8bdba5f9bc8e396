"""Whole functions drawn from a `SEEKGP`'s posterior, for Thompson sampling."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from botorch.sampling.pathwise import MatheronPath, draw_kernel_feature_paths
from botorch.sampling.pathwise.prior_samplers import DrawKernelFeaturePaths
from botorch.sampling.pathwise.utils import get_output_transform
from botorch.utils.context_managers import delattr_ctx
from gpytorch.models import ExactGP
from linear_operator.operators import DiagLinearOperator
from torch import Tensor

from seek_bo.kernel.pathwise import nystrom, scattered
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.warp import Warp, not_gaussian

SCATTERED, MOST_ROWS, WAVES = 64, 512, 64


class _WarpedPath(MatheronPath):
    warp_at: Callable[[Tensor], Warp]

    def forward(self, x: Tensor, **kwargs: Any) -> Any:
        return self.warp_at(x)(super().forward(x, **kwargs))  # type: ignore[arg-type]


def _warp_at(model: Any, x: Tensor) -> Warp:
    warp = model._warp_to_outcome(x := model.transform_inputs(x))
    return model._leaking(warp, model._latent(x)) if model.observation.leaks.any() else warp


def features_near(kernel: EnsembleKernel, X: Tensor, **options: Any) -> Any:
    """Exact at the rows `X`, where a posterior is most sensitive, so that few others are needed."""
    n, dim = X.shape[-2:]
    points = kernel.lower + kernel.extent * scattered(kernel, SCATTERED, dim)
    points = points.expand(*torch.broadcast_shapes(points.shape[:-2], X.shape[:-2]), -1, -1).clone()
    for column in kernel.coded if n else ():
        points[..., column] = X[..., torch.randint(n, (SCATTERED,), device=X.device), column]
    rows = X[..., :: -(-n // MOST_ROWS) or 1, :].expand(*points.shape[:-2], -1, dim)
    return nystrom(kernel, torch.cat([rows, points], -2), WAVES, kernel.extent)


def draw_prior_paths(model: Any, **options: Any) -> Any:
    """BoTorch's own, which know nothing of a warp."""
    if not model.observation.is_gaussian:
        raise not_gaussian("It has no prior paths. Use draw_matheron_paths")
    return _latent_prior_paths(model, **options)


def _latent_prior_paths(model: Any, **options: Any) -> Any:
    return DrawKernelFeaturePaths.dispatch(ExactGP)(model, **options)


def draw_paths(
    model: Any, *, sample_shape: torch.Size, prior_sampler: Any, update_strategy: Any
) -> MatheronPath:
    """Matheron's rule (Wilson et al. 2020) as in BoTorch, on the latent targets and noise."""
    model.eval()
    rows = model._conditioned()
    if prior_sampler is draw_kernel_feature_paths and rows.ensemble is not None:
        prior_sampler = partial(_latent_prior_paths, map_generator=partial(features_near, X=rows.X))
    with delattr_ctx(model, "outcome_transform"):
        prior = prior_sampler(model=model, sample_shape=sample_shape)
        values = prior.forward(rows.X)
        update = update_strategy(
            model=model,
            sample_values=values,
            target_values=rows.targets.to(values),
            noise_covariance=DiagLinearOperator(rows.noise.to(values)),
        )
    if model.observation.is_gaussian:
        return MatheronPath(prior, update, model._completed, get_output_transform(model))
    path = _WarpedPath(prior, update, model._completed)
    path.warp_at = partial(_warp_at, model)
    return path
