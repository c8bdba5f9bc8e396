"""Feature maps that let BoTorch draw whole functions, for Thompson sampling."""

from typing import Any

import torch
from botorch.sampling.pathwise.features.generators import GenKernelFeatures
from botorch.sampling.pathwise.features.maps import KernelEvaluationMap
from linear_operator import to_dense
from torch import Tensor
from torch.quasirandom import SobolEngine

from seek_bo.kernels.averaged import AveragedKernel
from seek_bo.kernels.seek import SEEKKernel

SCATTERED, MOST_ROWS, WAVES = 64, 512, 64


class NystromFeatures(KernelEvaluationMap):
    """Features whose inner products equal the kernel at `points`, and approximate it between.

    The variance that they miss between the points goes to random waves of `frequencies`.
    """

    whitener: Tensor
    frequencies: Tensor

    def __init__(
        self, kernel: SEEKKernel | AveragedKernel, points: Tensor, frequencies: Tensor
    ) -> None:
        super().__init__(kernel=kernel, points=points)
        self.register_buffer("frequencies", frequencies)
        with torch.no_grad():
            values, vectors = torch.linalg.eigh(to_dense(kernel(points)))
        kept = values > 100 * torch.finfo(values.dtype).eps * values[..., -1:]
        self.register_buffer(
            "whitener", vectors * torch.where(kept, values.rsqrt(), 0).unsqueeze(-2)
        )

    @property
    def num_outputs(self) -> int:  # type: ignore[override]
        return self.points.shape[-2] + 2 * self.frequencies.shape[-1]

    def forward(self, x: Tensor) -> Tensor:
        # The average has no active_dims, and its paths are optimized at every step.
        call = self.kernel.forward if type(self.kernel) is AveragedKernel else self.kernel
        smooth = to_dense(call(x, self.points)) @ self.whitener
        missed = call(x, x, diag=True) - smooth.square().sum(-1)
        size = (missed / max(1, self.frequencies.shape[-1])).clamp_min(1e-30).sqrt().unsqueeze(-1)
        phase = x @ self.frequencies
        return torch.cat([smooth, size * phase.sin(), size * phase.cos()], -1)


def _features(kernel: Any, points: Tensor, waves: int) -> NystromFeatures:
    # Their lengthscale is half the spacing of the points.
    count, dim = points.shape[-2:]
    frequencies = points.new_empty(dim, waves).normal_() * 2 * count ** (1 / dim)
    if isinstance(kernel, AveragedKernel):
        frequencies = frequencies / kernel.extent.mT
    return NystromFeatures(kernel, points, frequencies)


def _scattered(kernel: Any, count: int, dim: int) -> Tensor:
    points = SobolEngine(dim, scramble=True).draw(count, dtype=kernel.dtype).to(kernel.device)
    return kernel.lower + kernel.extent * points if isinstance(kernel, AveragedKernel) else points


@GenKernelFeatures.register((SEEKKernel, AveragedKernel))
def _nystrom_features(
    kernel: SEEKKernel | AveragedKernel, *, num_inputs: int, num_outputs: int, **options: Any
) -> NystromFeatures:
    waves = num_outputs // 8
    return _features(kernel, _scattered(kernel, num_outputs - 2 * waves, num_inputs), waves)


def features_near(kernel: AveragedKernel, X: Tensor, **options: Any) -> NystromFeatures:
    """Exact at the rows `X`, where a posterior is most sensitive, so that few others are needed."""
    points, (n, dim) = _scattered(kernel, SCATTERED, X.shape[-1]), X.shape[-2:]
    points = points.expand(*torch.broadcast_shapes(points.shape[:-2], X.shape[:-2]), -1, -1).clone()
    for column in kernel.coded if n else ():
        points[..., column] = X[..., torch.randint(n, (SCATTERED,), device=X.device), column]
    rows = X[..., :: -(-n // MOST_ROWS) or 1, :].expand(*points.shape[:-2], -1, dim)
    return _features(kernel, torch.cat([rows, points], -2), WAVES)
