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
    """Features whose inner products equal the kernel at `points`, and approximate it between."""

    whitener: Tensor

    def __init__(self, kernel: SEEKKernel | AveragedKernel, points: Tensor) -> None:
        super().__init__(kernel=kernel, points=points)
        with torch.no_grad():
            values, vectors = torch.linalg.eigh(to_dense(kernel(points)))
        kept = values > 100 * torch.finfo(values.dtype).eps * values[..., -1:]
        self.register_buffer(
            "whitener", vectors * torch.where(kept, values.rsqrt(), 0).unsqueeze(-2)
        )

    def forward(self, x: Tensor) -> Tensor:
        return to_dense(self.kernel(x, self.points)) @ self.whitener


@GenKernelFeatures.register((SEEKKernel, AveragedKernel))
def _nystrom_features(
    kernel: SEEKKernel | AveragedKernel, *, num_inputs: int, num_outputs: int, **options: Any
) -> NystromFeatures:
    points = SobolEngine(num_inputs, scramble=True).draw(num_outputs, dtype=kernel.dtype)
    points = points.to(kernel.device)
    if isinstance(kernel, AveragedKernel):
        points = kernel.lower + kernel.extent * points
    return NystromFeatures(kernel, points)
