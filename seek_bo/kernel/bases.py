"""Base kernels `c_m` by name, the two that GPyTorch lacks, and the nugget."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from gpytorch import Module, settings
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel, MaternKernel, PeriodicKernel, RBFKernel
from linear_operator import to_dense
from torch import Tensor, nn

from seek_bo import _priors as priors
from seek_bo.kernel.batching import BatchedKernel, broadcast_inputs
from seek_bo.kernel.distances import Gaussian, Matern52, squared_distance
from seek_bo.kernel.maps import Network
from seek_bo.kernel.parameters import add_lengthscale_prior, add_normal_prior, log_scale


class PowerExponentialKernel(Kernel):
    """`exp(-r**power)` in the scaled distance `r`, with a learned power between 0 and 2."""

    has_lengthscale = True

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.raw_power = nn.Parameter(torch.full((*self.batch_shape, 1, 1), 2.0))

    @property
    def power(self) -> Tensor:
        return 2 * self.raw_power.sigmoid()

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        a, b = x1 / self.lengthscale, x2 / self.lengthscale
        if diag:
            r = torch.linalg.vector_norm(a - b, dim=-1)
            power = self.power[..., 0]
        else:
            # A small power magnifies the rounding error of the faster, matrix-product distance.
            r, power = torch.cdist(a, b, compute_mode="donot_use_mm_for_euclid_dist"), self.power
        apart = r > 0
        return torch.exp(-torch.where(apart, r, 1).pow(power) * apart)


class GibbsKernel(BatchedKernel):
    """A Gaussian kernel whose lengthscales are `lengthscale` times `exp(field(x))` (Gibbs 1997)."""

    has_lengthscale = True

    def __init__(self, field: nn.Module, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.field = field

    def lengthscales(self, x: Tensor) -> Tensor:
        return (self.lengthscale * self.field(x).clamp(-10, 10).exp()).expand(
            *torch.broadcast_shapes(self.batch_shape, x.shape[:-2]), *x.shape[-2:]
        )

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        l1, l2 = self.lengthscales(x1), self.lengthscales(x2)
        if not diag:
            x1, l1, x2, l2 = x1.unsqueeze(-2), l1.unsqueeze(-2), x2.unsqueeze(-3), l2.unsqueeze(-3)
        total = l1.square() + l2.square()
        own = (l1.log().sum(-1) + l2.log().sum(-1) + x1.shape[-1] * math.log(2)) / 2
        return torch.exp(own - (total.log() / 2 + (x1 - x2).square() / total).sum(-1))


BASE_KERNELS: dict[str, Callable[..., Kernel]] = {
    "gaussian": RBFKernel,
    "matern12": partial(MaternKernel, nu=0.5),
    "matern32": partial(MaternKernel, nu=1.5),
    "matern52": partial(MaternKernel, nu=2.5),
    "periodic": PeriodicKernel,
    "power_exponential": PowerExponentialKernel,
    "gibbs": GibbsKernel,
}


def _lengthscale_exp(raw: Tensor, stretch: float = 1.0) -> Tensor:
    # Much shorter, and rounding in the distances makes the matrix indefinite.
    return (stretch * raw).clamp(-7, 12).exp()


def _lengthscale_log(value: Tensor, stretch: float) -> Tensor:
    return value.log() / stretch


def make_base(
    name: str,
    ard_num_dims: int | None,
    rank: int,
    generator: torch.Generator,
    priors: bool,
    stretch: float = 1.0,
) -> Kernel:
    """Build an unbatched base kernel. Each `rank` starts shorter, so that repeats differ.

    The log lengthscale is `stretch` times the raw one.
    """
    dim = ard_num_dims or 1
    transforms = (partial(each, stretch=stretch) for each in (_lengthscale_exp, _lengthscale_log))
    constraint = Positive(*transforms)
    options: dict[str, Any] = {"lengthscale_constraint": constraint}
    if ard_num_dims is not None:
        options["ard_num_dims"] = ard_num_dims
    if name == "gibbs":
        options["field"] = Network([dim, 4 * dim, 4 * dim, dim], "softplus", generator, priors, 0)
    elif name == "periodic":
        options["period_length_constraint"] = log_scale()
    kernel = BASE_KERNELS[name](**options)
    # With priors it is held short: a long lengthscale is how a few points become overconfidence.
    loc = math.log((0.125 if priors else 0.25) * math.sqrt(dim) / (1 + rank))
    kernel.initialize(raw_lengthscale=torch.tensor(loc / stretch))
    kernel.restart_spread = 1 / stretch
    if priors:
        add_lengthscale_prior(kernel, loc / stretch, shared=0.3 / stretch, own=0.6 / stretch)
        for parameter, value in kernel.named_parameters(recurse=False):
            if parameter != "raw_lengthscale":
                add_normal_prior(kernel, parameter, value.detach().clone(), 1.0)
    return kernel


def evaluate_base(kernel: Kernel, x1: Tensor, x2: Tensor, diag: bool) -> Tensor:
    """The dense matrix, or its diagonal as a column. The two usual bases take a shorter path."""
    is_matern52 = type(kernel) is MaternKernel and kernel.nu == 2.5
    if kernel.active_dims is None and (is_matern52 or type(kernel) is RBFKernel):
        if diag and x2 is x1:
            return x1.new_ones(1)
        scale = math.sqrt(5 if is_matern52 else 0.5) / kernel.lengthscale
        # Centred, because the squared distance is a difference of squared norms.
        centre = x1.detach().mean(-2, keepdim=True).nan_to_num()
        a = (x1 - centre) * scale
        b = a if x2 is x1 else (x2 - centre) * scale
        squared = (a - b).square().sum(-1, keepdim=True) if diag else squared_distance(a, b)
        return Matern52.apply(squared) if is_matern52 else Gaussian.apply(squared)
    if diag:
        return kernel(*broadcast_inputs(kernel.batch_shape, x1, x2), diag=True).unsqueeze(-1)
    with settings.lazily_evaluate_kernels(False):
        return to_dense(kernel(x1, x2))


# The raw parameter is this much smaller than the log variance, as the stock optimizer needs.
SCALE = 20.0


class Nugget(Module):
    """A very short Gaussian kernel. Its prior is wider than that of BoTorch's noise, so it takes
    over what the rest cannot explain, unless replicates show that to be noise.
    """

    def __init__(self) -> None:
        super().__init__()
        loc, scale = (each / SCALE for each in priors.KERNEL_NUGGET)
        self.raw_variance = nn.Parameter(torch.full((1, 1), loc))
        self.restart_spread = scale
        add_normal_prior(self, "raw_variance", loc, scale)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool) -> Tensor:
        rate = 1 / (priors.KERNEL_NUGGET_LENGTH * math.sqrt(2 * x1.shape[-1]))
        a, b = (x1 - 0.5) * rate, (x2 - 0.5) * rate
        squared = (a - b).square().sum(-1, keepdim=True) if diag else squared_distance(a, b)
        return (SCALE * self.raw_variance).clamp(max=5).exp() * Gaussian.apply(squared)
