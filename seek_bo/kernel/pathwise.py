"""Feature maps that let BoTorch draw whole functions, for Thompson sampling."""

from typing import Any

import torch
from botorch.sampling.pathwise.features.generators import GenKernelFeatures
from botorch.sampling.pathwise.features.maps import KernelEvaluationMap
from gpytorch.kernels import Kernel
from linear_operator import to_dense
from torch import Tensor
from torch.quasirandom import SobolEngine

from seek_bo.kernel.seek import PlainKernel


class NystromFeatures(KernelEvaluationMap):
    """Features whose inner products equal the kernel at `points`, and approximate it between.

    This is the Nystrom method (Williams and Seeger 2001). The variance that it misses between
    the points goes to random waves of `frequencies`.
    """

    whitener: Tensor
    frequencies: Tensor

    def __init__(self, kernel: Kernel, points: Tensor, frequencies: Tensor) -> None:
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
        # GPyTorch's own call is slow, and paths are optimized at every step.
        call = self.kernel if isinstance(self.kernel, PlainKernel) else self.kernel.forward
        smooth = to_dense(call(x, self.points)) @ self.whitener
        missed = call(x, x, diag=True) - smooth.square().sum(-1)
        size = (missed / max(1, self.frequencies.shape[-1])).clamp_min(1e-30).sqrt().unsqueeze(-1)
        phase = x @ self.frequencies
        return torch.cat([smooth, size * phase.sin(), size * phase.cos()], -1)


def nystrom(kernel: Kernel, points: Tensor, waves: int, extent: Tensor | None = None) -> Any:
    # The waves' lengthscale is half the spacing of the points.
    count, dim = points.shape[-2:]
    frequencies = points.new_empty(dim, waves).normal_() * 2 * count ** (1 / dim)
    return NystromFeatures(kernel, points, frequencies / (1 if extent is None else extent.mT))


def scattered(kernel: Kernel, count: int, dim: int) -> Tensor:
    return SobolEngine(dim, scramble=True).draw(count, dtype=kernel.dtype).to(kernel.device)


@GenKernelFeatures.register(PlainKernel)
def _features(kernel: PlainKernel, *, num_inputs: int, num_outputs: int, **options: Any) -> Any:
    waves = num_outputs // 8
    return nystrom(kernel, scattered(kernel, num_outputs - 2 * waves, num_inputs), waves)
