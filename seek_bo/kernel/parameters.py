"""Parameters and priors in the form that BoTorch's stock fit needs: bounded and picklable."""

from dataclasses import dataclass

import torch
from gpytorch import Module
from gpytorch.constraints import GreaterThan
from gpytorch.priors import NormalPrior
from torch import Tensor


def bounded_exp(raw: Tensor) -> Tensor:
    """An exponential that the wildest step of a line search cannot take to 0 or infinity."""
    return raw.clamp(-25, 12).exp()


def log_scale(floor: float = 0.0) -> GreaterThan:
    """A constraint under which the raw parameter is the logarithm of the value over `floor`."""
    return GreaterThan(floor, transform=bounded_exp, inv_transform=torch.log)


@dataclass(frozen=True)
class _Attribute:
    name: str

    def get(self, module: Module) -> Tensor:
        return getattr(module, self.name)

    def set(self, module: Module, value: Tensor) -> None:
        module.initialize(**{self.name: value})


def add_normal_prior(module: Module, name: str, loc: float | Tensor, scale: float | Tensor) -> None:
    attribute = _Attribute(name)
    module.register_prior(f"{name}_prior", NormalPrior(loc, scale), attribute.get, attribute.set)


@dataclass(frozen=True)
class _SharedScale:
    """Whitens log lengthscales that are `loc`, plus a shared normal term, plus one each."""

    loc: float
    shared: float
    own: float

    def _mean_scale(self, value: Tensor) -> float:
        return (self.own**2 + value.shape[-1] * self.shared**2) ** 0.5

    def get(self, module: Module) -> Tensor:
        raw = module.raw_lengthscale
        mean = raw.mean(-1, keepdim=True)
        return (mean - self.loc) / self._mean_scale(raw) + (raw - mean) / self.own

    def set(self, module: Module, value: Tensor) -> None:
        mean = value.mean(-1, keepdim=True)
        raw = self.loc + mean * self._mean_scale(value) + (value - mean) * self.own
        module.initialize(raw_lengthscale=raw)


def add_lengthscale_prior(module: Module, loc: float, shared: float, own: float) -> None:
    """Let a few points settle the common lengthscale before they tell the inputs apart."""
    whiten = _SharedScale(loc, shared, own)
    module.register_prior("log_lengthscale_prior", NormalPrior(0.0, 1.0), whiten.get, whiten.set)
