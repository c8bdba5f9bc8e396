"""The nonstationary kernels that the paper compares SEEK with. Gibbs's is also a SEEK base."""

import math
from typing import Any

import torch
from gpytorch.kernels import Kernel, RBFKernel
from gpytorch.kernels.kernel import sq_dist
from torch import Tensor

from seek_bo.kernel.bases import make_base
from seek_bo.kernel.batching import BatchedKernel
from seek_bo.kernel.maps import Network


def _network(dim: int, outputs: int, generator: torch.Generator) -> Network:
    network = Network([dim, 4 * dim, 4 * dim, outputs], "softplus", generator, False, 0.0)
    # SEEK's networks start nearly constant, which here would map all points to one.
    network.output.weight.data *= 20
    return network


class DeepKernel(BatchedKernel):
    """A Gaussian kernel on a network's outputs (Wilson et al. 2016)."""

    def __init__(self, dim: int, generator: torch.Generator) -> None:
        super().__init__(ard_num_dims=dim)
        self.network = _network(dim, dim, generator)
        self.gaussian = RBFKernel(ard_num_dims=dim)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return self.gaussian.forward(self.network(x1), self.network(x2), diag=diag)


class AttentiveKernel(BatchedKernel):
    """`w(x).w(x') sum over m of w_m(x) w_m(x') c_m(x, x')` (Chen, Khardon and Liu).

    The ten Gaussians `c_m` have fixed lengthscales; `w` is a softmax scaled to unit length.
    """

    def __init__(self, dim: int, generator: torch.Generator) -> None:
        super().__init__(ard_num_dims=dim)
        self.network = _network(dim, 10, generator)
        self.lengthscales = (math.sqrt(dim) * torch.linspace(0.01, 0.5, 10)).tolist()

    def attention(self, x: Tensor) -> Tensor:
        return torch.nn.functional.normalize(self.network(x).softmax(-1), dim=-1)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        w1, w2 = self.attention(x1), self.attention(x2)
        if diag:
            squared, visible = (x1 - x2).square().sum(-1), (w1 * w2).sum(-1)
        else:
            squared, visible = sq_dist(x1, x2), w1 @ w2.mT
            w1, w2 = w1.unsqueeze(-2), w2.unsqueeze(-3)
        return visible * sum(
            a * (squared / (-2 * scale**2)).clamp_min(-100).exp() * b
            for a, b, scale in zip(w1.unbind(-1), w2.unbind(-1), self.lengthscales, strict=True)
        )


def make_peer(name: str, dim: int, seed: int) -> Kernel:
    generator = torch.Generator().manual_seed(seed)
    if name in ("gaussian", "gibbs"):
        return make_base(name, dim, 0, generator, priors=False)
    return {"deep": DeepKernel, "attentive": AttentiveKernel}[name](dim, generator)
