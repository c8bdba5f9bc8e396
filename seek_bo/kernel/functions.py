"""The three functions of a SEEK kernel: weights `w`, bias `b` and amplitude `a`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from gpytorch import Module
from torch import Tensor, nn

from seek_bo import _priors as constants
from seek_bo._checks import check_choice, check_count
from seek_bo.kernel.formula import Features
from seek_bo.kernel.maps import HIDDEN_ACTIVATIONS, Network, OwnMap, Polynomial
from seek_bo.kernel.parameters import add_normal_prior

# Keeps the rounding error of the wildest step of a line search below the noise.
LOG_LIMIT = 5.0
# A region's row holds its effects on the log weight, the log amplitude and the bias; then its log
# sharpness, its centre and its shape.
EFFECTS = 3

# The options that each kind of function reads. The first kind that reads all those given is
# the one that `functions=None` picks.
_SHARED = {"weight_dim", "bias_dim", "weight_function", "bias_function"}
FUNCTIONS: dict[str, set[str]] = {
    "regions": {"regions"},
    "network": _SHARED | {"width", "depth", "hidden_activation"},
    "polynomial": _SHARED | {"degree"},
    "linear": _SHARED,
    "trend": set(),
}


class Functions(Module):
    def __call__(self, x: Tensor) -> Features:
        # GPyTorch's own call accepts only tensors and distributions as results.
        return self.forward(x)


def _region_prior(is_bump: bool, dim: int) -> tuple[Tensor, Tensor]:
    """The means and deviations of a region's row."""
    if is_bump:
        effects, shape = constants.BUMP_EFFECTS, (1.0, constants.BUMP_SHAPE)
        usual, spread = constants.BUMP_SHARPNESS
        sharpness = (usual - math.log(dim / 2) / 2, spread)
    else:
        effects, sharpness, shape = constants.STEP_EFFECTS, constants.STEP_SHARPNESS, (0, dim**-0.5)
    row = [(0.0, effects[k]) for k in (0, 1, 3)] + [sharpness] + [constants.CENTRE] * dim
    loc, scale = torch.tensor(row + [shape] * dim).mT
    return loc, scale


class RegionFunctions(Functions):
    """All three from a few shared regions, alternately bumps and steps.

    One fit has nothing to average over, so these priors are far tighter than a member's, and
    lean toward a large amplitude to keep the intervals honest. `raw_regions` is whitened under
    its prior, which the stock optimizer needs in order to converge in good time.
    """

    # The prior deviation of `raw_regions`. The stock model's raw noise is small too, and with 1
    # here the mismatch takes four times the iterations.
    restart_spread = 0.1

    is_bump: Tensor
    loc: Tensor
    scale: Tensor

    def __init__(
        self, dim: int, bases: int, count: int, generator: torch.Generator, priors: bool
    ) -> None:
        super().__init__()
        self.register_buffer("is_bump", torch.arange(count) % 2 == 0)
        rows = [_region_prior(index % 2 == 0, dim) for index in range(count)]
        loc, scale = (torch.stack(part) for part in zip(*rows, strict=True))
        loc[1::2, EFFECTS] -= 1
        scale[:, :EFFECTS] *= 0.1
        scale[:, EFFECTS:] *= 0.3
        self.register_buffer("loc", loc)
        self.register_buffer("scale", scale / self.restart_spread)
        draw = torch.randn(loc.shape, generator=generator, dtype=torch.float32, device="cpu")
        self.raw_regions = nn.Parameter(0.3 * self.restart_spread * draw.to(loc))
        # The first base kernel's effects are in `regions`; the others have their own.
        self.more_effects = nn.Parameter(torch.zeros(count, bases - 1)) if bases > 1 else None
        levels = torch.tensor([[0.3 - math.log(bases) / 2] * bases + [1.3]])
        self.log_levels = nn.Parameter(levels.clone())
        if priors:
            add_normal_prior(self, "raw_regions", 0.0, self.restart_spread)
            add_normal_prior(self, "log_levels", levels, torch.tensor([[0.3] * bases + [0.2]]))
            if bases > 1:
                add_normal_prior(self, "more_effects", 0.0, 0.5)

    @property
    def regions(self) -> Tensor:
        return self.loc + self.scale * self.raw_regions

    @regions.setter
    def regions(self, value: Tensor) -> None:
        self.initialize(raw_regions=(value - self.loc) / self.scale)

    def forward(self, x: Tensor) -> Features:
        regions = self.regions.to(torch.promote_types(x.dtype, self.raw_regions.dtype))
        dim = (regions.shape[-1] - EFFECTS - 1) // 2
        log_sharpness, centre, shape = regions[..., None, :, EFFECTS:].split([1, dim, dim], -1)
        scaled = log_sharpness.clamp(max=12).exp() * shape * (x.unsqueeze(-2) - centre)
        bumps = (-0.5 * scaled.square().sum(-1)).clamp(min=-80).exp()
        hidden = torch.where(self.is_bump, bumps, scaled.sum(-1).sigmoid() - 0.5)
        effects = regions[..., :2]
        if self.more_effects is not None:
            effects = torch.cat([effects[..., :1], self.more_effects, effects[..., 1:]], -1)
        levels = (self.log_levels + hidden @ effects).clamp(max=LOG_LIMIT)
        bias = hidden * regions[..., None, :, 2]
        return Features(levels[..., :-1].exp().split(1, -1), bias, levels[..., -1:])

    def make_constant(self) -> None:
        self.raw_regions.data[..., :EFFECTS] = 0
        if self.more_effects is not None:
            self.more_effects.data.zero_()


class TrendFunctions(Functions):
    """Log weights and a log amplitude that are quadratic along each input, and no bias.

    The logarithms are linear in the parameters, so one gradient fit from one start suffices. A
    region's place and size are not, and take the stock optimizer ten times the steps.
    """

    # The prior deviation of `raw_trend`, as for `raw_regions`.
    restart_spread = 0.1

    def __init__(self, dim: int, bases: int, priors: bool) -> None:
        super().__init__()
        self.raw_trend = nn.Parameter(torch.zeros(2 * dim, bases + 1))
        self.log_amplitude = nn.Parameter(torch.full((1, 1), constants.KERNEL_AMPLITUDE[0]))
        if priors:
            add_normal_prior(self, "raw_trend", 0.0, self.restart_spread)
            add_normal_prior(self, "log_amplitude", *constants.KERNEL_AMPLITUDE)

    def forward(self, x: Tensor) -> Features:
        dim = self.raw_trend.shape[-2] // 2
        u = (2 * x - 1).clamp(-1.5, 1.5)
        u = u.mean(-1, keepdim=True) if dim == 1 else u
        # Legendre's polynomials, with variances of 1 and 1/2 over the unit cube.
        basis = torch.cat([3**0.5 * u, 2.5**0.5 * (1.5 * u * u - 0.5)], -1)
        # The inputs share one range, from corner to corner. A root here would overfit.
        scale = constants.KERNEL_TREND / self.restart_spread / dim
        logs = (basis @ (scale * self.raw_trend).to(basis)).clamp(max=LOG_LIMIT)
        # A constant factor on the weights would only repeat the lengthscales.
        weights = logs[..., :-1].exp() / (logs.shape[-1] - 1) ** 0.5
        amplitude = (self.log_amplitude + logs[..., -1:]).clamp(max=LOG_LIMIT)
        return Features(weights.split(1, -1), None, amplitude)

    def make_constant(self) -> None:
        self.raw_trend.data.zero_()


class SeparateFunctions(Functions):
    """One map for each of the three, as in the paper."""

    def __init__(
        self, bases: int, weight: nn.Module, bias: nn.Module | None, amplitude: nn.Module | None
    ) -> None:
        super().__init__()
        self.bases = bases
        self.weight, self.bias, self.amplitude = weight, bias, amplitude

    def forward(self, x: Tensor) -> Features:
        weights = _apply("weight_function", self.weight, x, self.bases)
        bias = None if self.bias is None else _apply("bias_function", self.bias, x, 1)
        log_amplitude = x.new_zeros(1, 1)
        if self.amplitude is not None:
            log_amplitude = LOG_LIMIT * (self.amplitude(x) / LOG_LIMIT).tanh()
        return Features(weights.chunk(self.bases, -1), bias, log_amplitude)


def _apply(name: str, function: Callable[[Tensor], Tensor], x: Tensor, multiple: int) -> Tensor:
    value = function(x)
    if value.dim() < x.dim() or value.shape[-2] != x.shape[-2] or value.shape[-1] % multiple:
        raise ValueError(
            f"{name} must map `... x n x d` to `... x n x k`, with k a multiple of {multiple}; "
            f"it mapped {tuple(x.shape)} to {tuple(value.shape)}."
        )
    return value


def choose_functions(functions: str | None, given: dict[str, Any]) -> str:
    if functions is not None:
        check_choice("functions", functions, FUNCTIONS)
    for kind in FUNCTIONS if functions is None else [functions]:
        if FUNCTIONS[kind] >= given.keys():
            return kind
    allowed = "; ".join(f"{kind!r} takes {', '.join(sorted(v))}" for kind, v in FUNCTIONS.items())
    raise ValueError(f"functions={functions!r} does not go with {', '.join(given)}: {allowed}.")


def make_functions(
    kind: str,
    dim: int,
    bases: int,
    form: str,
    generator: torch.Generator,
    priors: bool,
    regions: int = 2,
    width: int | Sequence[int] | None = None,
    depth: int = 2,
    hidden_activation: str = "softplus",
    degree: int = 2,
    weight_dim: int = 1,
    bias_dim: int = 2,
    weight_function: nn.Module | None = None,
    bias_function: nn.Module | None = None,
) -> Functions:
    if kind == "trend":
        return TrendFunctions(dim, bases, priors)
    if kind == "regions":
        check_count("regions", regions, 1, 64)
        return RegionFunctions(dim, bases, regions, generator, priors)
    width = min(2 * dim, 512) if width is None else width
    widths = list(width) if isinstance(width, Sequence) else [width, width]
    check_count("the length of width", len(widths), 2, 2)
    for each in widths:
        check_count("width", each, 1, 512)
    check_count("depth", depth, 0, 8)
    check_count("degree", degree, 1, 8)
    check_count("weight_dim", weight_dim, 1, 64)
    check_count("bias_dim", bias_dim, 0, 64)
    check_choice("hidden_activation", hidden_activation, HIDDEN_ACTIVATIONS)

    def make(name: str, own: Any, width: int, outputs: int, intercept: float) -> Any:
        if own is not None:
            if not isinstance(own, nn.Module):
                raise TypeError(f"{name} must be a torch.nn.Module; got {type(own).__name__}.")
            return OwnMap(own)
        if not outputs:
            return None
        if kind == "polynomial":
            return Polynomial(dim, outputs, degree, generator, priors, intercept)
        hidden = [width] * (depth if kind == "network" else 0)
        return Network([dim, *hidden, outputs], hidden_activation, generator, priors, intercept)

    outputs = bases * weight_dim
    return SeparateFunctions(
        bases,
        make("weight_function", weight_function, widths[0], outputs, outputs**-0.5),
        make("bias_function", bias_function, widths[1], bias_dim, 0.0),
        make("amplitude", None, widths[1], int(form == "normalised"), 0.0),
    )
