"""The drop-in replacements for `SingleTaskGP` and `ModelListGP`."""

import warnings
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import torch
from botorch import settings
from botorch.acquisition.objective import PosteriorTransform
from botorch.models import ModelList, ModelListGP
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from botorch.models.utils import check_min_max_scaling
from botorch.posteriors import GPyTorchPosterior
from botorch.utils.datasets import SupervisedDataset
from botorch.utils.types import DEFAULT, _DefaultType
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, Likelihood
from gpytorch.means import Mean
from gpytorch.mlls import MarginalLogLikelihood
from torch import Tensor

from seek_bo._checks import check_data, check_size, warn_of_outliers
from seek_bo.exceptions import GaussianWarning, IgnoredSettingWarning
from seek_bo.kernel.batching import index_batch
from seek_bo.model import migrations
from seek_bo.model.bounds import declared_for
from seek_bo.model.fit import on_device
from seek_bo.model.latent import LatentGP
from seek_bo.model.noise import is_set_by_search, make_standardize
from seek_bo.model.observation import Observation
from seek_bo.model.parts import TYPICAL
from seek_bo.model.posterior import JoinedPosterior, transformed
from seek_bo.model.routes import Default, check_kernel, choose_route, with_columns
from seek_bo.model.sources import TaskMean, check_blocks, check_tasks, kept_rows

__all__ = ["SEEKGP", "SEEKModelList"]

# Settings of `fit_gpytorch_mll` that only ask for a good optimum, which our own fit finds.
HONOURED_IN_SPIRIT = {
    *("optimizer", "method", "max_attempts", "pick_best_of_all_attempts", "warning_handler"),
    *("caught_exception_types", "step_limit", "stopping_criterion", "scheduler"),
    *("gtol", "ftol", "factr", "pgtol", "maxfun", "maxls", "maxcor", "disp"),
}


class SEEKGP(LatentGP):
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
        cat_dims: The columns of `train_X` that hold the integer codes of categories.
        task_feature: The column that holds the integer code of each row's task, such as its
            campaign. `posterior` takes it too. A code that the fit did not see is a new task.
        output_tasks: A list of the one task of interest. `posterior` then also takes `X` without
            the task column, and the fit keeps only the 150 most telling rows of other tasks.
        data_fidelities: The columns that hold fidelities, where 1 is the target. If they come in
            a few levels, each may have an offset and a scale of its own, as a task has.
        block_feature: The column that holds the code of each row's day, plate or lot, whose runs
            share an error. `X` without that column asks about a typical block.
        warp_outcome: Whether the fit may warp the outcome, and infer a floor or a ceiling (it may
            not). That helps code that samples, but the posterior is then no longer Gaussian.
        outcome_bounds: `(low, high)` that no outcome can pass, or a pair for each output. Either
            end may be None. With them the posterior is not Gaussian.
        outliers: Whether the fit may discount a row that looks like a mistake (it may, and warns).
        configuration: `default` averages a few small, regularised SEEK kernels. `published` is
            the paper's model, which is overconfident on few points.
        members: The most kernels to average (6).
        regions: The most regions in a member (3). With 0 the model is stationary.
        restarts: Starting points, for `published` (80) or a `covar_module` (8).
        max_iterations: Limit for each start: 60 by default, 2,000 for `published`, and 300 for
            a `covar_module`.
        early_stopping: Whether training stops when the held-out and leave-one-out errors stop
            falling (from 25 rows). It does for `published`, which at convergence can predict
            wildly, and does not for a `covar_module`.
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
        cat_dims: Sequence[int] | None = None,
        task_feature: int | None = None,
        output_tasks: Sequence[int] | None = None,
        data_fidelities: Sequence[int] | None = None,
        block_feature: int | None = None,
        warp_outcome: bool | None = None,
        outcome_bounds: Sequence[Any] | None = None,
        outliers: bool | None = None,
        configuration: str = "default",
        members: int | None = None,
        regions: int | None = None,
        restarts: int | None = None,
        max_iterations: int | None = None,
        early_stopping: bool | None = None,
        seed: int = 0,
        **unknown: Any,
    ) -> None:
        options = {
            "cat_dims": cat_dims,
            "task_feature": task_feature,
            "output_tasks": output_tasks,
            "data_fidelities": data_fidelities,
            "block_feature": block_feature,
            "warp_outcome": warp_outcome,
            "outcome_bounds": outcome_bounds,
            "outliers": outliers,
            "configuration": configuration,
            "members": members,
            "regions": regions,
            "restarts": restarts,
            "max_iterations": max_iterations,
            "early_stopping": early_stopping,
            "seed": seed,
        }
        last_fit = unknown.pop("_last_fit", None)
        route = choose_route(options | unknown, has_kernel=covar_module is not None)
        check_data(train_X, train_Y, train_Yvar)
        warn_of_outliers(train_Y)
        declared = declared_for(route.outcome_bounds, train_Y)
        row_count = train_Y.shape[-2]
        self._output_task = self._typical_block = None
        self._kept_rows: Tensor | None = None
        if isinstance(route, Default) and route.block_feature is not None:
            route = with_columns(route, train_X.shape[-1])
            assert isinstance(route, Default) and route.block_feature is not None
            check_blocks(train_X[..., route.block_feature])
            self._typical_block = (route.block_feature, TYPICAL, train_X.shape[-1])
        if isinstance(route, Default) and route.task_feature is not None:
            if mean_module is not None:
                raise ValueError(
                    "mean_module cannot be given with task_feature: each task has its own."
                )
            route = with_columns(route, train_X.shape[-1])
            train_X, train_Y, train_Yvar = self._with_tasks(route, train_X, train_Y, train_Yvar)
        check_size(train_X)
        with torch.no_grad():
            inputs = self.transform_inputs(train_X, input_transform)
        dim, (_, shape) = inputs.shape[-1], self.get_batch_dimensions(train_X, train_Y)
        route = with_columns(route, dim)
        # Other tasks may have had other bounds.
        if inputs.numel() and settings.validate_input_scaling.on() and not self._output_task:
            check_min_max_scaling(inputs, ignore_dims=list(route.coded))
        if covar_module is not None:
            check_kernel(covar_module, dim)
        needs_likelihood = likelihood is None and train_Yvar is None
        super().__init__(
            train_X,
            train_Y,
            train_Yvar,
            route.likelihood(shape, train_X.dtype) if needs_likelihood else likelihood,
            route.kernel(dim, shape) if covar_module is None else covar_module,
            route.mean(shape) if mean_module is None else mean_module,
            make_standardize(train_Y) if outcome_transform is DEFAULT else outcome_transform,
            input_transform,
        )
        self._is_custom_likelihood = likelihood is not None
        self.observation = Observation(dim, shape, declared.squeeze(0)).to(train_X)
        if declared.isfinite().any() and (self._has_own_forward or not self._has_plain_units):
            raise ValueError(
                "outcome_bounds needs Standardize or None as outcome_transform, and SEEKGP's own "
                "forward."
            )
        self.register_buffer("format", torch.tensor(migrations.FORMAT, device=train_X.device))
        self._route, self._is_fitting = route, False
        self._given_outcomes, self._row_count = train_Y.detach(), row_count
        self._inherited = None
        if last_fit is not None:
            self._start_from(last_fit)

    def _with_tasks(
        self, route: Any, X: Tensor, Y: Tensor, Yvar: Any
    ) -> tuple[Tensor, Tensor, Any]:
        """The data that the fit will see."""
        column = route.task_feature
        if route.output_tasks:
            self._output_task = (column, route.output_tasks[0], X.shape[-1])
            if X.dim() == 2:
                rows = kept_rows(X, Y[:, 0], column, route.output_tasks[0], list(route.cat_dims))
                X = X[rows]
                Y = Y[rows]
                Yvar = None if Yvar is None else Yvar[rows]
                self._kept_rows = rows
        check_tasks(X[..., column])
        return X, Y, Yvar

    def _start_from(self, last: "SEEKGP") -> None:
        """Take over another model's fit, but not its transforms, whose bounds may be old."""
        is_same = (
            isinstance(last._route, Default)
            and isinstance(self._route, Default)
            and replace(last._route, outcome_bounds=self._route.outcome_bounds) == self._route
            and last.observation.slips.shape == self.observation.slips.shape
        )
        if is_same and self._ensemble is not None and last._ensemble is not None:
            self.covar_module.load_state_dict(last.covar_module.state_dict())
            self.observation.warp.copy_(last.observation.warp)
            if all(is_set_by_search(m.likelihood) for m in (self, last)):
                self.likelihood.load_state_dict(last.likelihood.state_dict())

    @classmethod
    def construct_inputs(
        cls,
        training_data: SupervisedDataset,
        categorical_features: Sequence[int] | None = None,
        fidelity_features: Sequence[int] | None = None,
        hierarchical_dependencies: object = None,
        **options: Any,
    ) -> dict[str, Any]:
        """Constructor arguments for Ax."""
        columns = {"cat_dims": categorical_features, "data_fidelities": fidelity_features}
        columns = {name: value for name, value in columns.items() if value}
        return super().construct_inputs(training_data) | columns | options

    def custom_fit(
        self,
        mll: MarginalLogLikelihood,
        optimizer_kwargs: dict[str, Any] | None = None,
        **others: Any,
    ) -> MarginalLogLikelihood:
        """Called by `fit_gpytorch_mll`. A setting that the fit cannot honour is named."""
        given = dict(optimizer_kwargs or {})
        options = dict(given.pop("options", None) or {})
        max_iterations = options.pop("maxiter", self._route.max_iterations)
        asked = [name for name, value in (others | given | options).items() if value is not None]
        if ignored := [name for name in asked if name not in HONOURED_IN_SPIRIT]:
            message = f"SEEKGP uses its own optimizer, and ignores {', '.join(ignored)}."
            warnings.warn(message, IgnoredSettingWarning, stacklevel=3)
        before = deepcopy(self.state_dict())
        mll.train()
        self._is_fitting, self._inherited = True, None
        try:
            with on_device(self.train_targets.device):
                replace(self._route, max_iterations=max_iterations).train(self, mll)
        except BaseException:
            torch.nn.Module.load_state_dict(self, before)
            raise
        finally:
            self._is_fitting = False
            mll.eval()
        return mll

    def subset_output(self, idcs: list[int]) -> "SEEKGP":
        subset = deepcopy(self)
        if list(idcs) == list(range(self.num_outputs)):
            return subset
        shape = self._aug_batch_shape
        outputs = list(idcs) if len(idcs) > 1 else idcs[0]
        subset._num_outputs = len(idcs)
        subset._aug_batch_shape = shape[:-1] + torch.Size([len(idcs)] if len(idcs) > 1 else [])
        subset.train_inputs = (self.train_inputs[0][..., outputs, :, :],)
        subset.train_targets = self.train_targets[..., outputs, :]
        if self._original_train_inputs is not None:
            subset._original_train_inputs = self._original_train_inputs[..., outputs, :, :]
        if isinstance(transform := getattr(self, "outcome_transform", None), OutcomeTransform):
            subset.outcome_transform = transform.subset_output(idcs)
        subset._given_outcomes = self._given_outcomes[..., list(idcs)]
        fitted = self.observation.warp.shape[:-1]
        subset.observation = index_batch(self.observation, fitted, (..., outputs))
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
        state_dict = self._migrated(state_dict)
        migrations.check_configuration(self.state_dict(), state_dict, strict)
        # Under `assign`, BoTorch takes the model's dtype from the first entry.
        state_dict = dict(sorted(state_dict.items(), key=lambda e: not e[1].is_floating_point()))
        was_training = self.training
        # The stored inputs went through the input transform as it was before.
        self._revert_to_original_inputs()
        super().load_state_dict(state_dict, strict, *args, **kwargs)
        if not was_training:
            self.eval()
        if self.observation.is_inferred and not self._route.warp_outcome:
            warnings.warn(
                "state_dict holds a warp or an inferred bound, so the posterior is not Gaussian "
                "until the next fit. To keep them then, pass warp_outcome=True.",
                GaussianWarning,
                stacklevel=2,
            )

    def _migrated(self, saved: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
        """What earlier formats lack is as it is before a fit."""
        state = self.observation.blank().state_dict(prefix="observation.")
        if isinstance(mean := self.mean_module, TaskMean):
            unfitted = TaskMean(mean.sources, mean.batch_shape).to(mean.scales)
            state |= {f"mean_module.{k}": v for k, v in unfitted.named_buffers()}
        state = migrations.migrated(saved, state | {"format": self.get_buffer("format")}, prefix)
        for name, each in list(self.named_modules()):
            if isinstance(each, migrations.Upgradable):
                each.upgrade(state, f"{prefix}{name}.")
        return state

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        # A module that holds this one does not call `load_state_dict`.
        current = self._migrated(state, prefix)
        migrations.check_configuration(self.state_dict(prefix=prefix), current, False, prefix)
        self._inherited = None
        state.clear()
        state.update(current)
        super()._load_from_state_dict(state, prefix, *args)


class SEEKModelList(ModelListGP):
    """A `ModelListGP` whose samples follow each model's warp, floor and ceiling.

    BoTorch's own list can only join Gaussians. This one takes the same models, and is fitted and
    used in the same way.
    """

    def posterior(  # type: ignore[override]
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Any:
        if all(m.observation.is_gaussian for m in self.models if isinstance(m, LatentGP)):
            return super().posterior(X, output_indices, observation_noise, posterior_transform)
        joined: Any = ModelList.posterior(self, X, output_indices, observation_noise)
        parts = joined.posteriors
        if len(parts) == 1:
            joined = parts[0]
        elif all(
            isinstance(part, GPyTorchPosterior)
            and part._extended_shape()[:-1] == parts[0]._extended_shape()[:-1]
            for part in parts
        ):
            joined = JoinedPosterior(parts)
        return transformed(joined, posterior_transform, X)
