"""The SEEK kernel of Negarandeh, Mora and Bostanabad."""

import inspect
import zlib
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import torch
from botorch.models.transforms.input import InputTransform
from gpytorch.kernels import Kernel
from torch import Tensor, nn

from seek_bo._checks import check_choice, check_count, check_matrix, check_options, check_seed
from seek_bo.kernel import formula
from seek_bo.kernel.activations import ACTIVATIONS, Exp, make_activation
from seek_bo.kernel.bases import BASE_KERNELS, Nugget, evaluate_base, make_base
from seek_bo.kernel.batching import BatchedKernel, expand_batch
from seek_bo.kernel.functions import choose_functions, make_functions
from seek_bo.kernel.lengthscales import typical_lengthscales

__all__ = ["SEEKKernel"]

MAX_LAYERS = 4
MAX_BASE_KERNELS = 64
# The stock optimizer needs the raw lengthscales to be about as sensitive as the other parameters.
PLAIN_STRETCH = 4.0
PLAIN = ("trend", "regions")


def _signature(activation: str, form: str, functions: str, hidden: str | None, *bases: str) -> int:
    """Tells apart configurations whose parameters have the same names and shapes."""
    return zlib.crc32(
        " ".join([activation, form, functions, hidden or "softplus", *bases]).encode()
    )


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
        functions: What `w`, `b` and `a` are: `trend`, `regions`, `network`, `linear` or
            `polynomial`. By default `trend` if nothing else is chosen, and otherwise `regions`,
            unless an option below belongs to another kind.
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
        is_chosen = functions is not None or bool(given) or layers > 1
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
        signature = _signature(activation, form, functions, hidden_activation, *self.base_names)
        self.register_buffer("signature", torch.tensor(signature))

    @classmethod
    def published(cls, ard_num_dims: int, **options: Any) -> "SEEKKernel":
        """The kernel of the paper's comparison. `options` override any of its settings."""
        paper = {"base_kernels": "gaussian", "form": "literal", "functions": "network"}
        return cls(ard_num_dims, **{**paper, "priors": False, **options})

    @classmethod
    def from_data(
        cls,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        input_transform: InputTransform | None = None,
        cat_dims: Sequence[int] | None = None,
        active_dims: Sequence[int] | None = None,
        ard_num_dims: int | None = None,
        batch_shape: Sequence[int] | None = None,
        **options: int,
    ) -> "SEEKKernel":
        """Run `SEEKGP`'s search, and return its kernel for a host that standardises outcomes.

        It has nothing left to train, so the host fits only its own noise and mean.

        Args:
            train_X: `batch x n x d`, as the host gets them.
            train_Y: `batch x n x m`.
            train_Yvar: `batch x n x m` noise variances, if they are known.
            input_transform: The host's. One that only shifts and scales may be left out, and
                any other is then refused when the host first uses the kernel.
            cat_dims: The columns that hold the integer codes of categories.
            active_dims: The columns to use, where the host models the others.
            ard_num_dims: Only checked, so that this can serve as a host's kernel factory.
            batch_shape: Only checked, likewise.
            **options: `members`, `regions`, `max_iterations` and `seed`, as in `SEEKGP`.
        """
        # Loaded on call, because the search is built on the kernels.
        from seek_bo.model.data import normalised_columns
        from seek_bo.model.hosted import searched_options

        check_options("from_data", options, ("members", "regions", "max_iterations", "seed"))
        if input_transform is not None:
            if not isinstance(input_transform, InputTransform):
                raise TypeError(
                    "input_transform must be a BoTorch InputTransform; "
                    f"got {type(input_transform).__name__}."
                )
            check_matrix("train_X", train_X)
            train_X = deepcopy(input_transform).to(train_X).train()(train_X).detach()
        normalised = normalised_columns(input_transform)
        found = searched_options(
            train_X, train_Y, train_Yvar, cat_dims, active_dims, normalised, **options
        )
        shape = None if batch_shape is None else torch.Size(batch_shape)
        for name, given in {"ard_num_dims": ard_num_dims, "batch_shape": shape}.items():
            if given not in (None, found[name]):
                raise ValueError(f"{name} must be {found[name]}, to match the data; got {given}.")
        if active_dims is not None:
            found["active_dims"] = [int(each) % train_X.shape[-1] for each in active_dims]
        kernel = cls(**found).to(train_X)
        found["base_kernels"].has_host = False
        return kernel

    @property
    def dtype(self) -> torch.dtype:
        return super().dtype if self._searched is None else self._searched.dtype

    @property
    def device(self) -> torch.device | None:
        return super().device if self._searched is None else self._searched.device

    @property
    def _searched(self) -> BatchedKernel | None:
        """The default ensemble, if this kernel is from `from_data`."""
        first: Any = self.base_kernels[0]
        return first if getattr(first, "is_searched", False) else None

    @property
    def lengthscale(self) -> Tensor:
        """`batch x 1 x d`: the median local lengthscales in the unit cube. They cannot be set."""
        if self._searched is not None:
            return self._searched.lengthscale
        shape = (*self.batch_shape, 1, self.ard_num_dims or 1)
        lower = torch.zeros(shape, dtype=self.dtype, device=self.device)
        return typical_lengthscales(
            partial(self._resolved().double().forward, diag=True), lower, lower + 1
        )

    def __call__(self, x1: Tensor, *args: Any, **params: Any) -> Any:
        searched: Any = self._searched
        if searched is not None and not self.training and x1.dim() > 1:
            # A host passes its rows first, but evaluates them only after other points.
            searched.follow(x1 if self.active_dims is None else x1[..., self.active_dims])
        return super().__call__(x1, *args, **params)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        if self._searched is not None:  # at weight 1, under the identity
            return self._searched.forward(x1, x2, diag)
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

    def _resolved(self) -> "SEEKKernel":
        """A copy without the nugget, whose curvature would swamp the rest."""
        new = deepcopy(self)
        for each in list(new.modules()):
            if isinstance(each, SEEKKernel):
                each.detail = None
        return new

    def _bases(self, x1: Tensor, x2: Tensor, diag: bool) -> list[Tensor]:
        return [evaluate_base(base, x1, x2, diag) for base in self.base_kernels]

    def _weighted_bases(self, x1: Tensor, x2: Tensor, diag: bool) -> list[Tensor]:
        left, right = self.functions(x1), self.functions(x2)
        return formula.weighted_bases(left, right, self._bases(x1, x2, diag), diag)

    def _adopt(self, state: Mapping[str, Any], prefix: str) -> None:
        """Before format 3 the default had regions, and a state brings its own kind back."""
        found = int(state.get(f"{prefix}signature", self.signature))
        for kind in PLAIN if self._is_default and found != int(self.signature) else ():
            if found == _signature("exp", "normalised", kind, None, "matern52"):
                other = SEEKKernel(self.ard_num_dims, self.batch_shape, functions=kind)
                self.functions = other.functions.to(self.device, self.dtype).train(self.training)
                self.signature.fill_(found)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        if (signature := state.get(f"{prefix}signature")) is not None:
            state[f"{prefix}signature"] = signature.max()  # the state may be spread over a batch
        self._adopt(state, prefix)
        if int(state.get(f"{prefix}signature", self.signature)) != int(self.signature):
            raise ValueError(
                "state_dict comes from a SEEKKernel with another configuration: base_kernels, "
                "activation, form, functions and hidden_activation must match."
            )
        lengthscale = f"{prefix}base_kernels.0.raw_lengthscale"
        is_format_1 = lengthscale in state and f"{prefix}detail.raw_variance" not in state
        if self.detail is not None and is_format_1:
            state[lengthscale] = state[lengthscale] / PLAIN_STRETCH
            state |= self.detail.absent_state(f"{prefix}detail.")
        super()._load_from_state_dict(state, prefix, *args)


KERNEL_OPTIONS = [name for name in inspect.signature(SEEKKernel).parameters if name != "unknown"]
