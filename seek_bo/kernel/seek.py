"""The SEEK kernel of Negarandeh, Mora and Bostanabad."""

import inspect
import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import torch
from gpytorch.kernels import Kernel
from torch import Tensor, nn

from seek_bo._checks import check_choice, check_count, check_options, check_seed
from seek_bo.kernel import formula
from seek_bo.kernel.activations import ACTIVATIONS, Exp, make_activation
from seek_bo.kernel.bases import BASE_KERNELS, Nugget, evaluate_base, make_base
from seek_bo.kernel.batching import BatchedKernel, expand_batch
from seek_bo.kernel.functions import choose_functions, make_functions
from seek_bo.kernel.lengthscales import typical_lengthscales, without_nuggets

MAX_LAYERS = 4
MAX_BASE_KERNELS = 64
# The stock optimizer needs the raw lengthscales to be about as sensitive as the other parameters.
PLAIN_STRETCH = 4.0
PLAIN = ("trend", "regions")


def signature_of(
    activation: str, form: str, functions: str, hidden: str | None, *bases: str
) -> int:
    """Tells apart configurations whose parameters have the same names and shapes."""
    return zlib.crc32(
        " ".join([activation, form, functions, hidden or "softplus", *bases]).encode()
    )


class PlainKernel(BatchedKernel):
    """The paper's kernel, whose parameters are trained by gradients.

    `SEEKKernel` documents the arguments. It adds `from_data`, which needs the model's search.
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
        is_chosen = functions is not None or bool(given) or layers > 1
        functions = choose_functions(functions, given)
        bases = [base_kernels] if isinstance(base_kernels, str | Kernel) else list(base_kernels)
        check_count("the number of base_kernels", len(bases), 1, MAX_BASE_KERNELS)
        shape = torch.broadcast_shapes(
            tuple(batch_shape or ()), *(b.batch_shape for b in bases if isinstance(b, Kernel))
        )
        if layers > 1:
            below = type(self)(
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

        # What `SEEKKernel(d)` gives is made for BoTorch's stock fit.
        is_plain = priors and (form, bases) == ("normalised", ["matern52"]) and functions in PLAIN
        self._is_default = is_plain and not is_chosen and activation == "exp"
        functions = "trend" if self._is_default else functions
        stretch = PLAIN_STRETCH if is_plain else 1.0
        self.base_kernels = nn.ModuleList()
        for index, base in enumerate(bases):
            if not isinstance(base, Kernel):
                check_choice("base_kernels", base, BASE_KERNELS)
                rank = bases[:index].count(base)
                base = make_base(base, ard_num_dims, rank, generator, priors, stretch)
            self.base_kernels.append(batched(base))
        self.base_names = [b if isinstance(b, str) else type(b).__name__ for b in bases]
        self.activation = batched(make_activation(activation, priors))
        self.functions = batched(
            make_functions(
                functions, ard_num_dims or 1, len(bases), form, generator, priors, **given
            )
        )
        self.detail = batched(Nugget()) if is_plain else None
        signature = signature_of(activation, form, functions, hidden_activation, *self.base_names)
        self.register_buffer("signature", torch.tensor(signature))

    @classmethod
    def published(cls, ard_num_dims: int, **options: Any) -> Self:
        """The kernel of the paper's comparison. `options` override any of its settings."""
        paper = {"base_kernels": "gaussian", "form": "literal", "functions": "network"}
        return cls(ard_num_dims, **{**paper, "priors": False, **options})

    @property
    def lengthscale(self) -> Tensor:
        """`batch x 1 x d`: the median local lengthscales in the unit cube. They cannot be set."""
        shape = (*self.batch_shape, 1, self.ard_num_dims or 1)
        lower = torch.zeros(shape, dtype=self.dtype, device=self.device)
        paired = partial(without_nuggets(self).double().forward, diag=True)
        return typical_lengthscales(paired, lower, lower + 1)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        left = self.functions(x1)
        right = left if x2 is x1 else self.functions(x2)
        z = formula.z(left, right, self._bases(x1, x2, diag), diag)
        if self.form == "literal":
            k = self.activation(z)
        else:
            own = formula.z(left, left, self._bases(x1, x1, True), True)
            other = own if x2 is x1 else formula.z(right, right, self._bases(x2, x2, True), True)
            phi = None if isinstance(self.activation, Exp) else self.activation
            amplitudes = (left.log_amplitude, right.log_amplitude)
            k = formula.normalised(z, amplitudes, (own, other), diag, phi)
        if self.detail is not None:
            k = k + self.detail(x1, x2, diag)
        return k[..., 0] if diag else k

    def drop_nugget(self) -> None:
        self.detail = None

    def _bases(self, x1: Tensor, x2: Tensor, diag: bool) -> list[Tensor]:
        return [evaluate_base(base, x1, x2, diag) for base in self.base_kernels]

    def weighted_bases(self, x1: Tensor, x2: Tensor, diag: bool) -> list[Tensor]:
        left, right = self.functions(x1), self.functions(x2)
        return formula.weighted_bases(left, right, self._bases(x1, x2, diag), diag)


KERNEL_OPTIONS = [name for name in inspect.signature(PlainKernel).parameters if name != "unknown"]
