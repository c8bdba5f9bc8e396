"""The SEEK kernel of Negarandeh, Mora and Bostanabad."""

import inspect
import zlib
from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor, nn

from seek_bo._checks import check_choice, check_count, check_options, check_seed
from seek_bo.kernels.activations import ACTIVATIONS, Exp, make_activation
from seek_bo.kernels.bases import BASE_KERNELS, evaluate_base, make_base
from seek_bo.kernels.batching import BatchedKernel, expand_batch
from seek_bo.kernels.functions import Features, choose_functions, make_functions

__all__ = ["SEEKKernel"]

MAX_LAYERS = 4
MAX_BASE_KERNELS = 64


class SEEKKernel(BatchedKernel):
    """A nonstationary kernel: an activation of base kernels under input-dependent weights.

        z(x, x') = sum over m of w_m(x).w_m(x') c_m(x, x') + b(x).b(x')

    The literal form is `phi(z)`. The normalised form is `phi(z)` as a correlation, times a
    bounded amplitude `a(x) a(x')`. Priors and initial values suit inputs in the unit cube and
    standardised outcomes.

    Args:
        ard_num_dims: Number of inputs. Without it, all inputs share their parameters.
        batch_shape: Leading shape of every parameter.
        active_dims: The input columns to use.
        base_kernels: GPyTorch kernels, or names among `gaussian`, `matern12`, `matern32`,
            `matern52`, `periodic`, `power_exponential` and `gibbs`.
        activation: `exp`, `sinh`, `cosh`, `identity` or the learned `power_series`.
        form: `normalised` or `literal`.
        functions: What `w`, `b` and `a` are: `regions`, `network`, `linear` or `polynomial`.
            By default `regions`, unless an option below belongs to another kind.
        regions: Number of regions, alternately bumps and steps (2).
        width: Units in a network's hidden layer (twice the inputs), or a pair for `w` and `b`.
        depth: Hidden layers in a network (2).
        hidden_activation: `softplus` (the default), `tanh`, `relu` or `identity`.
        degree: Degree of a polynomial (2).
        weight_dim: Length of each `w_m` (1).
        bias_dim: Length of `b` (2); 0 for none.
        weight_function: Your own module for `w`. Its outputs are split evenly among the bases.
        bias_function: Your own module for `b`.
        layers: Stacked layers. Each takes the one below as its only base kernel.
        priors: Whether to pull the kernel toward a stationary one.
        seed: Seeds the initial values. The global random stream is not used.
    """

    signature: Tensor

    def __init__(
        self,
        ard_num_dims: int | None = None,
        batch_shape: Sequence[int] | None = None,
        active_dims: Sequence[int] | None = None,
        *,
        base_kernels: str | Kernel | Sequence[str | Kernel] = "matern52",
        activation: str = "exp",
        form: str = "normalised",
        functions: str | None = None,
        regions: int | None = None,
        width: int | Sequence[int] | None = None,
        depth: int | None = None,
        hidden_activation: str | None = None,
        degree: int | None = None,
        weight_dim: int | None = None,
        bias_dim: int | None = None,
        weight_function: nn.Module | None = None,
        bias_function: nn.Module | None = None,
        layers: int = 1,
        priors: bool = True,
        seed: int = 0,
        **unknown: Any,
    ) -> None:
        check_options("SEEKKernel", unknown, KERNEL_OPTIONS)
        check_choice("activation", activation, ACTIVATIONS)
        check_choice("form", form, ("normalised", "literal"))
        check_count("layers", layers, 1, MAX_LAYERS)
        check_seed(seed)
        if ard_num_dims is not None:
            check_count("ard_num_dims", ard_num_dims, 1, 10_000)
        options = {
            "regions": regions,
            "width": width,
            "depth": depth,
            "hidden_activation": hidden_activation,
            "degree": degree,
            "weight_dim": weight_dim,
            "bias_dim": bias_dim,
            "weight_function": weight_function,
            "bias_function": bias_function,
        }
        given: dict[str, Any] = {k: v for k, v in options.items() if v is not None}
        functions = choose_functions(functions, given)
        bases = [base_kernels] if isinstance(base_kernels, str | Kernel) else list(base_kernels)
        check_count("the number of base_kernels", len(bases), 1, MAX_BASE_KERNELS)
        shape = torch.broadcast_shapes(
            tuple(batch_shape or ()), *(b.batch_shape for b in bases if isinstance(b, Kernel))
        )
        if layers > 1:
            below = SEEKKernel(
                ard_num_dims,
                shape,
                base_kernels=bases,
                activation=activation,
                form=form,
                functions=functions,
                layers=layers - 1,
                priors=priors,
                seed=(seed + 1) % 2**63,
                **given,
            )
            bases = [below]
            given = {k: v for k, v in given.items() if not isinstance(v, nn.Module)}

        super().__init__(ard_num_dims=ard_num_dims, batch_shape=shape, active_dims=active_dims)
        generator = torch.Generator().manual_seed(int(seed))
        self.form = form

        def batched(module: Any) -> Any:
            own = module.batch_shape if isinstance(module, Kernel) else torch.Size()
            return module if own == shape else expand_batch(module, own, shape)

        self.base_kernels = nn.ModuleList()
        for index, base in enumerate(bases):
            if not isinstance(base, Kernel):
                check_choice("base_kernels", base, BASE_KERNELS)
                base = make_base(base, ard_num_dims, bases[:index].count(base), generator, priors)
            self.base_kernels.append(batched(base))
        self.base_names = [b if isinstance(b, str) else type(b).__name__ for b in bases]
        self.activation = batched(make_activation(activation, priors))
        self.functions = batched(
            make_functions(
                functions, ard_num_dims or 1, len(bases), form, generator, priors, **given
            )
        )
        # Tells apart configurations whose parameters have the same names and shapes.
        described = [activation, form, functions, hidden_activation or "softplus", *self.base_names]
        self.register_buffer("signature", torch.tensor(zlib.crc32(" ".join(described).encode())))

    @classmethod
    def published(cls, ard_num_dims: int, **options: Any) -> "SEEKKernel":
        """The kernel of the paper's comparison. `options` override any of its settings."""
        paper = {"base_kernels": "gaussian", "form": "literal", "functions": "network"}
        return cls(ard_num_dims, **{**paper, "priors": False, **options})

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        f1 = self.functions(x1)
        f2 = f1 if x2 is x1 else self.functions(x2)
        z = self._z(x1, x2, f1, f2, diag)
        k = (
            self.activation(z)
            if self.form == "literal"
            else self._normalise(z, x1, x2, f1, f2, diag)
        )
        return k[..., 0] if diag else k

    def _terms(
        self, x1: Tensor, x2: Tensor, f1: Features, f2: Features, diag: bool
    ) -> list[Tensor]:
        """The summands of `z`: each weighted base kernel, then the bias. Diagonals are columns."""
        terms = [
            _dot(f1.weights[..., m, :], f2.weights[..., m, :], diag)
            * evaluate_base(base, x1, x2, diag)
            for m, base in enumerate(self.base_kernels)
        ]
        return [*terms, _dot(f1.bias, f2.bias, diag)]

    def _z(self, x1: Tensor, x2: Tensor, f1: Features, f2: Features, diag: bool) -> Tensor:
        first, *rest = self._terms(x1, x2, f1, f2, diag)
        return sum(rest, first)

    def _normalise(
        self, z: Tensor, x1: Tensor, x2: Tensor, f1: Features, f2: Features, diag: bool
    ) -> Tensor:
        def side(x: Tensor, f: Features) -> tuple[Tensor, Tensor]:
            own = self._z(x, x, f, f, diag=True)
            assert f.amplitude is not None
            scale = f.amplitude.unsqueeze(-1)
            if not isinstance(self.activation, Exp):
                scale = scale * self.activation(own, own).clamp_min(1e-30).rsqrt()
            return own / 2, scale

        half1, scale1 = side(x1, f1)
        half2, scale2 = (half1, scale1) if f2 is f1 else side(x2, f2)
        if not diag:
            half2, scale2 = half2.mT, scale2.mT
        return scale1 * self.activation(z, half1 + half2) * scale2

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        if int(state.get(f"{prefix}signature", self.signature)) != int(self.signature):
            raise ValueError(
                "state_dict comes from a SEEKKernel with another configuration: base_kernels, "
                "activation, form, functions and hidden_activation must match."
            )
        super()._load_from_state_dict(state, prefix, *args)


KERNEL_OPTIONS = [name for name in inspect.signature(SEEKKernel).parameters if name != "unknown"]


def _dot(a: Tensor, b: Tensor, diag: bool) -> Tensor:
    return (a * b).sum(-1, keepdim=True) if diag else a @ b.mT
