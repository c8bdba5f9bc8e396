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
        smooth = to_dense(self.kernel(x, self.points)) @ self.whitener
        missed = self.kernel(x, diag=True) - smooth.square().sum(-1)
        size = (missed / max(1, self.frequencies.shape[-1])).clamp_min(1e-30).sqrt().unsqueeze(-1)
        phase = x @ self.frequencies
        return torch.cat([smooth, size * phase.sin(), size * phase.cos()], -1)


@GenKernelFeatures.register((SEEKKernel, AveragedKernel))
def _nystrom_features(
    kernel: SEEKKernel | AveragedKernel, *, num_inputs: int, num_outputs: int, **options: Any
) -> NystromFeatures:
    waves = num_outputs // 8
    count = num_outputs - 2 * waves
    points = SobolEngine(num_inputs, scramble=True).draw(count, dtype=kernel.dtype)
    points = points.to(kernel.device)
    # Their lengthscale is half the spacing of the points.
    frequencies = points.new_empty(num_inputs, waves).normal_() * 2 * count ** (1 / num_inputs)
    if isinstance(kernel, AveragedKernel):
        points = kernel.lower + kernel.extent * points
        frequencies = frequencies / kernel.extent.mT
    return NystromFeatures(kernel, points, frequencies)
