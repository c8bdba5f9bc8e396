"""The drop-in replacement for `SingleTaskGP`."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from copy import deepcopy
from typing import Any

import torch
from botorch import settings
from botorch.exceptions import BotorchWarning
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from botorch.models.utils import check_min_max_scaling
from botorch.utils.datasets import SupervisedDataset
from botorch.utils.types import DEFAULT, _DefaultType
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, Likelihood
from gpytorch.means import Mean, ZeroMean
from gpytorch.mlls import MarginalLogLikelihood
from gpytorch.settings import max_eager_kernel_size
from linear_operator import to_dense
from torch import Tensor

from seek_bo._checks import (
    check_choice,
    check_count,
    check_data,
    check_options,
    check_seed,
    warn_of_outliers,
)
from seek_bo.kernels.averaged import AveragedKernel
from seek_bo.kernels.batching import index_batch
from seek_bo.kernels.seek import SEEKKernel
from seek_bo.models.defaults import make_likelihood, make_standardize
from seek_bo.models.training import train_average, train_kernel

__all__ = ["SEEKGP"]

# Above this BoTorch leaves the Cholesky factor for iterative solvers.
MAX_ROWS = 4096
EAGER_ROWS = 128
COUNT_LIMITS = {
    "members": (1, 16),
    "regions": (0, 8),
    "restarts": (1, 1000),
    "max_iterations": (1, 100_000),
}
MODEL_OPTIONS = ("configuration", *COUNT_LIMITS, "seed")


def check_model_options(options: Mapping[str, Any], has_kernel: bool) -> None:
    check_options("SEEKGP", options, MODEL_OPTIONS)
    configuration = options.get("configuration", "default")
    check_choice("configuration", configuration, ("default", "published"))
    check_seed(options.get("seed", 0))
    is_average = configuration == "default" and not has_kernel
    for name, limits in COUNT_LIMITS.items():
        if options.get(name) is None:
            continue
        check_count(name, options[name], *limits)
        if name == "restarts" and is_average:
            raise ValueError("restarts needs configuration='published' or a covar_module.")
        if name in ("members", "regions") and not is_average:
            raise ValueError(f"{name} needs configuration='default' and no covar_module.")


class SEEKGP(SingleTaskGP):
    """An exact Gaussian process with a SEEK kernel. Train it with `fit_gpytorch_mll`.

    The positional arguments, and all shapes, are those of `SingleTaskGP`.

    Args:
        train_X: `batch x n x d` inputs, best in the unit cube.
        train_Y: `batch x n x m` outcomes.
        train_Yvar: `batch x n x m` noise variances. Without them the noise is inferred.
        likelihood: Your own likelihood.
        covar_module: Your own kernel. It is fitted as it stands, with no averaging.
        mean_module: Your own mean.
        outcome_transform: By default `Standardize`.
        input_transform: By default none.
        configuration: `default` averages a few small, regularised SEEK kernels. `published` is
            the paper's model, which is overconfident on few points.
        members: The most kernels to average (6).
        regions: The most regions in a member (3). With 0 the model is stationary.
        restarts: Starting points, for `published` (80) or a `covar_module` (8).
        max_iterations: Limit for each start: 60 by default, 2,000 for `published`, and 300 for
            a `covar_module`.
        seed: The same seed gives the same fit. The global random stream is not used.
    """

    # Ax then gives each metric a model of its own.
    _supports_batched_models = False

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        likelihood: Likelihood | None = None,
        covar_module: Kernel | None = None,
        mean_module: Mean | None = None,
        outcome_transform: OutcomeTransform | _DefaultType | None = DEFAULT,
        input_transform: InputTransform | None = None,
        *,
        configuration: str = "default",
        members: int | None = None,
        regions: int | None = None,
        restarts: int | None = None,
        max_iterations: int | None = None,
        seed: int = 0,
        **unknown: Any,
    ) -> None:
        values = (configuration, members, regions, restarts, max_iterations, seed)
        check_model_options(
            dict(zip(MODEL_OPTIONS, values, strict=True)) | unknown, covar_module is not None
        )
        check_data(train_X, train_Y, train_Yvar)
        if train_X.shape[-2] > MAX_ROWS:
            raise ValueError(
                f"train_X must have at most {MAX_ROWS} rows; got {train_X.shape[-2]}. "
                "Use seek_bo.SparseSEEKGP for more."
            )
        warn_of_outliers(train_Y)
        with torch.no_grad():
            inputs = self.transform_inputs(train_X, input_transform)
        if inputs.numel() and settings.validate_input_scaling.on():
            check_min_max_scaling(inputs)

        _, shape = self.get_batch_dimensions(train_X, train_Y)
        dim, is_published = inputs.shape[-1], configuration == "published"
        is_average = covar_module is None and not is_published
        if is_average:
            # One slot more, for the member that holds unresolved detail.
            slots = (members or 6) + 1
            covar_module = AveragedKernel(dim, shape, slots, 3 if regions is None else regions)
        elif covar_module is None:
            covar_module = SEEKKernel.published(dim, batch_shape=shape, seed=seed)
        elif covar_module.active_dims is None and covar_module.ard_num_dims not in (None, dim):
            raise ValueError(
                f"covar_module must have ard_num_dims={dim}, to match train_X; "
                f"got {covar_module.ard_num_dims}."
            )
        if mean_module is None and is_published:
            mean_module = ZeroMean(batch_shape=shape)
        floor = 0.0 if is_average else 1e-6 if train_X.dtype == torch.float64 else 1e-4
        needs_likelihood = likelihood is None and train_Yvar is None
        super().__init__(
            train_X,
            train_Y,
            train_Yvar,
            make_likelihood(shape, floor) if needs_likelihood else likelihood,
            covar_module,
            mean_module,
            make_standardize(train_Y) if outcome_transform is DEFAULT else outcome_transform,
            input_transform,
        )
        self._is_custom_likelihood = likelihood is not None
        self._has_default_mean = mean_module is None
        self._restarts = restarts or (80 if is_published else 8)
        self._max_iterations = max_iterations or (
            60 if is_average else 2000 if is_published else 300
        )
        self._seed = int(seed)

    @classmethod
    def construct_inputs(
        cls,
        training_data: SupervisedDataset,
        categorical_features: object = None,
        fidelity_features: object = None,
        hierarchical_dependencies: object = None,
        **options: Any,
    ) -> dict[str, Any]:
        """Constructor arguments for Ax. Special columns are modelled like any other input."""
        return super().construct_inputs(training_data) | options

    def custom_fit(
        self,
        mll: MarginalLogLikelihood,
        optimizer_kwargs: dict[str, Any] | None = None,
        **others: Any,
    ) -> MarginalLogLikelihood:
        """Called by `fit_gpytorch_mll`. Of its settings, only `options["maxiter"]` applies."""
        given = dict(optimizer_kwargs or {})
        options = dict(given.pop("options", None) or {})
        max_iterations = options.pop("maxiter", self._max_iterations)
        if ignored := [k for k, v in (others | given | options).items() if v is not None]:
            warnings.warn(
                f"SEEKGP uses its own optimizer, and ignores {', '.join(ignored)}.",
                BotorchWarning,
                stacklevel=3,
            )
        mll.train()
        try:
            if isinstance(self.covar_module, AveragedKernel):
                train_average(self, mll, max_iterations, self._seed)
            else:
                train_kernel(self, mll, self._restarts, max_iterations, self._seed)
        finally:
            mll.eval()
        return mll

    def _get_test_prior_mean_and_covariances(
        self, train_inputs: list[Tensor], test_inputs: list[Tensor], **kwargs: Any
    ) -> tuple[Any, ...]:
        # GPyTorch would copy the training set for every candidate, and evaluate each copy.
        (train,), (x,) = train_inputs, test_inputs
        if x.shape[-1] != train.shape[-1]:
            raise ValueError(
                f"X must have {train.shape[-1]} columns, as train_X has; got {x.shape[-1]}."
            )
        kernel, rows = self.covar_module, x.shape[-2]
        if isinstance(kernel, AveragedKernel) and rows <= EAGER_ROWS:
            own, cross = kernel.blocks(x, train)
            own = own.expand(*cross.shape[:-1], rows)
        else:
            cross = to_dense(kernel(x, train))
            own = kernel(x.expand(*cross.shape[:-2], *x.shape[-2:]))
        shape = cross.shape[:-2]
        mean = self.mean_module(x).expand(*shape, rows)
        return mean, own, cross, shape, torch.Size([rows]), MultivariateNormal

    def __call__(self, x: Tensor, **kwargs: Any) -> MultivariateNormal:
        # Callers with many points mostly want variances alone, so the full matrix waits.
        with (
            max_eager_kernel_size(0) if x.dim() > 1 and x.shape[-2] > EAGER_ROWS else nullcontext()
        ):
            return super().__call__(x, **kwargs)

    def subset_output(self, idcs: list[int]) -> "SEEKGP":
        subset = deepcopy(self)
        if list(idcs) == list(range(self.num_outputs)):
            return subset
        shape, outputs = self._aug_batch_shape, list(idcs) if len(idcs) > 1 else idcs[0]
        subset._num_outputs = len(idcs)
        subset._aug_batch_shape = shape[:-1] + torch.Size([len(idcs)] if len(idcs) > 1 else [])
        subset.train_inputs = (self.train_inputs[0][..., outputs, :, :],)
        subset.train_targets = self.train_targets[..., outputs, :]
        if self._original_train_inputs is not None:
            subset._original_train_inputs = self._original_train_inputs[..., outputs, :, :]
        if isinstance(transform := getattr(self, "outcome_transform", None), OutcomeTransform):
            subset.outcome_transform = transform.subset_output(idcs)
        # A module with no output dimension is shared by the outputs, and stays as it is.
        for name in ("covar_module", "mean_module"):
            if own := getattr(getattr(self, name), "batch_shape", None):
                setattr(subset, name, index_batch(getattr(self, name), own, (..., outputs)))
        if isinstance(self.likelihood, FixedNoiseGaussianLikelihood):
            subset.likelihood.noise_covar.noise = self.likelihood.noise_covar.noise[..., outputs, :]
        elif own := self.likelihood.noise.shape[:-1]:
            subset.likelihood = index_batch(self.likelihood, own, (..., outputs))
        return subset

    def load_state_dict(
        self, state_dict: Mapping[str, Any], strict: bool = True, *args: Any, **kwargs: Any
    ) -> None:
        """As in BoTorch, but a state from another configuration is refused before it is used."""
        own = self.state_dict()
        odd = [
            k for k in own.keys() ^ state_dict.keys() if strict and k.startswith("covar_module.")
        ]
        for key in own.keys() & state_dict.keys():
            if key.startswith("covar_module.") and (
                own[key].shape != state_dict[key].shape
                or (key.endswith(".signature") and int(own[key]) != int(state_dict[key]))
            ):
                odd.append(key)
        if odd:
            raise ValueError(
                f"state_dict comes from another configuration: {min(odd)} does not match. Use the "
                "same configuration, members, regions, kernel, inputs and outputs."
            )
        super().load_state_dict(state_dict, strict, *args, **kwargs)

    def __getstate__(self) -> dict[str, Any]:
        # The cache may hold tensors that carry gradients, which cannot be pickled.
        return super().__getstate__() | {"prediction_strategy": None}
