"""Vector-valued functions of the input, `batch x n x d -> batch x n x outputs`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement, pairwise

import torch
from gpytorch import Module
from torch import Tensor, nn
from torch.func import functional_call

from seek_bo.kernel.parameters import add_normal_prior

MAX_MONOMIALS = 2000

HIDDEN_ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "softplus": nn.functional.softplus,
    "tanh": torch.tanh,
    "relu": torch.relu,
    "identity": torch.clone,
}


def _standardise(x: Tensor, inputs: int) -> Tensor:
    """Give the unit cube mean 0 and variance 1. One input stands for any number: their mean."""
    return ((x.mean(-1, keepdim=True) if inputs == 1 else x) - 0.5) * math.sqrt(12)


def _affine(x: Tensor, weight: Tensor, bias: Tensor | float) -> Tensor:
    return x @ (weight * x.shape[-1] ** -0.5).to(x) + bias


def perceptron(
    x: Tensor, layers: Sequence[tuple[Tensor, Tensor | float]], hidden_activation: str
) -> Tensor:
    """The paper's network, on the unit cube. Each layer is its weights and its biases."""
    x = _standardise(x, layers[0][0].shape[-2])
    for layer in layers[:-1]:
        x = HIDDEN_ACTIVATIONS[hidden_activation](_affine(x, *layer))
    return _affine(x, *layers[-1])


class Dense(Module):
    """An affine layer whose weights lead with the batch shape, unlike `nn.Linear`'s.

    A hidden layer is pulled toward its own random start. An output layer, which has an
    `intercept`, is pulled toward that constant.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        generator: torch.Generator,
        priors: bool,
        intercept: float | None = None,
    ) -> None:
        super().__init__()
        self.is_output = intercept is not None
        self.restart_spread = 0.3 if self.is_output else 1.0
        normals = partial(torch.randn, generator=generator, dtype=torch.float32, device="cpu")
        weight, bias = normals(inputs, outputs), normals(1, outputs)
        if intercept is not None:
            # Exactly zero would be a saddle point: z is quadratic in these outputs.
            weight = 0.05 * weight
            bias = torch.full_like(bias, intercept)
        weight, bias = (each.to(torch.get_default_device()) for each in (weight, bias))
        self.weight = nn.Parameter(weight.to(torch.get_default_dtype()))
        self.bias = nn.Parameter(bias.to(torch.get_default_dtype()))
        if priors:
            add_normal_prior(self, "weight", 0.0 if self.is_output else weight, 0.3)
            add_normal_prior(self, "bias", bias, 0.5)

    def forward(self, x: Tensor) -> Tensor:
        return _affine(x, self.weight, self.bias)

    def make_constant(self) -> None:
        if self.is_output:
            self.weight.data.zero_()


class Network(Module):
    """A perceptron with layer sizes `[inputs, *hidden, outputs]`; with no hidden layer, linear."""

    def __init__(
        self,
        sizes: Sequence[int],
        hidden_activation: str,
        generator: torch.Generator,
        priors: bool,
        intercept: float,
    ) -> None:
        super().__init__()
        self.hidden_activation = hidden_activation
        self.hidden = nn.ModuleList(
            Dense(*pair, generator, priors) for pair in pairwise(sizes[:-1])
        )
        self.output = Dense(sizes[-2], sizes[-1], generator, priors, intercept)

    def forward(self, x: Tensor) -> Tensor:
        layers = [(each.weight, each.bias) for each in (*self.hidden, self.output)]
        return perceptron(x, layers, self.hidden_activation)


class Polynomial(Module):
    """A linear map of every monomial up to `degree`."""

    monomials: Tensor

    def __init__(
        self,
        inputs: int,
        outputs: int,
        degree: int,
        generator: torch.Generator,
        priors: bool,
        intercept: float,
    ) -> None:
        super().__init__()
        if (count := math.comb(inputs + degree, degree) - 1) > MAX_MONOMIALS:
            raise ValueError(
                f"degree must give at most {MAX_MONOMIALS} monomials; "
                f"{degree} gives {count} in {inputs} inputs."
            )
        self.inputs = inputs
        # Factor 0 is the constant 1, which turns products of `degree` factors into lower ones.
        factors = list(combinations_with_replacement(range(inputs + 1), degree))[1:]
        self.register_buffer("monomials", torch.tensor(factors), persistent=False)
        self.output = Dense(count, outputs, generator, priors, intercept)

    def forward(self, x: Tensor) -> Tensor:
        padded = nn.functional.pad(_standardise(x, self.inputs), (1, 0), value=1.0)
        return self.output(padded[..., self.monomials].prod(-1))


class Ones(Module):
    def forward(self, x: Tensor) -> Tensor:
        return torch.ones_like(x[..., :1])


class OwnMap(Module):
    """A user's module, which need know nothing of batch shapes: each entry is run on its own."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module
        self._batch_shape = torch.Size()

    def forward(self, x: Tensor) -> Tensor:
        shape = self._batch_shape
        if not shape:
            return self.module(x)
        full = torch.broadcast_shapes(shape, x.shape[:-2])
        rows = x.expand(*full, *x.shape[-2:]).flatten(0, -3)
        entries = torch.arange(shape.numel()).view(shape).expand(full).flatten()
        values = {k: v.flatten(0, len(shape) - 1) for k, v in self.module.named_parameters()}
        outputs = [
            functional_call(self.module, {k: v[entry] for k, v in values.items()}, (row,))
            for entry, row in zip(entries.tolist(), rows, strict=True)
        ]
        return torch.stack(outputs).unflatten(0, full)
