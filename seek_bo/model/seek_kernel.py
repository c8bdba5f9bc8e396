"""The covariance module that users build: the paper's kernel, or the default's search for one."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Self

import torch
from botorch.models.transforms.input import InputTransform
from torch import Tensor

from seek_bo._checks import check_matrix, check_options
from seek_bo.kernel.seek import PlainKernel
from seek_bo.model import migrations
from seek_bo.model.box import normalised_columns
from seek_bo.model.hosted import SearchedKernel, searched_options

__all__ = ["SEEKKernel"]


class SEEKKernel(PlainKernel):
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
    ) -> Self:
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
    def _searched(self) -> SearchedKernel | None:
        """The default ensemble, if this kernel is from `from_data`."""
        first = self.base_kernels[0]
        return first if isinstance(first, SearchedKernel) else None

    @property
    def dtype(self) -> torch.dtype:
        return super().dtype if self._searched is None else self._searched.dtype

    @property
    def device(self) -> torch.device | None:
        return super().device if self._searched is None else self._searched.device

    @property
    def lengthscale(self) -> Tensor:
        """`batch x 1 x d`: the median local lengthscales in the unit cube. They cannot be set."""
        return super().lengthscale if self._searched is None else self._searched.lengthscale

    def __call__(self, x1: Tensor, *args: Any, **params: Any) -> Any:
        if self._searched is not None and not self.training and x1.dim() > 1:
            # A host passes its rows first, but evaluates them only after other points.
            self._searched.follow(x1 if self.active_dims is None else x1[..., self.active_dims])
        return super().__call__(x1, *args, **params)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        if self._searched is not None:  # the only base, at weight 1 and under the identity
            return self._searched.forward(x1, x2, diag)
        return super().forward(x1, x2, diag)

    def upgrade(self, state: dict[str, Any], prefix: str) -> None:
        migrations.upgrade_plain_kernel(self, state, prefix)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        self.upgrade(state, prefix)
        if int(state.get(f"{prefix}signature", self.signature)) != int(self.signature):
            raise ValueError(
                "state_dict comes from a SEEKKernel with another configuration: base_kernels, "
                "activation, form, functions and hidden_activation must match."
            )
        super()._load_from_state_dict(state, prefix, *args)
