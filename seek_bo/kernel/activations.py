"""Activations `phi`: power series with no negative coefficient, which keep a kernel valid."""

import torch
from gpytorch import Module
from torch import Tensor, nn

from seek_bo.kernel.parameters import add_normal_prior, bounded_exp


class Activation(Module):
    """`forward(z, bound)` is `phi(z)`, over `exp(bound)` if `phi` grows exponentially.

    With `bound >= |z|` nothing overflows. Both have shape `batch x rows x columns`.
    """

    def forward(self, z: Tensor, bound: Tensor | None = None) -> Tensor:
        raise NotImplementedError


def _exp(z: Tensor, bound: Tensor | None) -> Tensor:
    # The clamp only removes rounding error, which is large when z is.
    return z.exp() if bound is None else (z - bound).clamp(max=0).exp()


class Exp(Activation):
    def forward(self, z: Tensor, bound: Tensor | None = None) -> Tensor:
        return _exp(z, bound)


class Sinh(Activation):
    def forward(self, z: Tensor, bound: Tensor | None = None) -> Tensor:
        sign = torch.ones_like(z).copysign(z.detach())
        return -sign * _exp(sign * z, bound) * torch.expm1(-2 * sign * z) / 2


class Cosh(Activation):
    def forward(self, z: Tensor, bound: Tensor | None = None) -> Tensor:
        return (_exp(z, bound) + _exp(-z, bound)) / 2


class Identity(Activation):
    def forward(self, z: Tensor, bound: Tensor | None = None) -> Tensor:
        return z


class PowerSeries(Activation):
    """A learned series up to `z**4`. It starts as, and is pulled toward, that of `exp`."""

    def __init__(self, priors: bool) -> None:
        super().__init__()
        taylor = -torch.lgamma(torch.arange(1.0, 6.0))
        self.raw_coefficients = nn.Parameter(taylor.clone())
        if priors:
            add_normal_prior(self, "raw_coefficients", taylor, 1.0)

    @property
    def coefficients(self) -> Tensor:
        return bounded_exp(self.raw_coefficients)

    def forward(self, z: Tensor, bound: Tensor | None = None) -> Tensor:
        total = torch.zeros_like(z)
        for coefficient in reversed(self.coefficients.unbind(-1)):
            total = total * z + coefficient[..., None, None]
        return total


ACTIVATIONS: dict[str, type[Activation]] = {
    "exp": Exp,
    "sinh": Sinh,
    "cosh": Cosh,
    "identity": Identity,
    "power_series": PowerSeries,
}


def make_activation(name: str, priors: bool) -> Activation:
    return PowerSeries(priors) if name == "power_series" else ACTIVATIONS[name]()
