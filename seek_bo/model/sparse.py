"""A variational SEEK model, for more rows than an exact Gaussian process can take."""

import warnings
from collections.abc import Mapping
from typing import Any

import torch
from botorch.exceptions import InputDataError, UserInputWarning
from botorch.models import SingleTaskVariationalGP
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from botorch.models.utils import check_min_max_scaling
from botorch.utils.types import DEFAULT, _DefaultType
from gpytorch.kernels import Kernel
from gpytorch.mlls import VariationalELBO
from gpytorch.optim import NGD
from gpytorch.variational import NaturalVariationalDistribution
from linear_operator.utils.errors import NanError, NotPSDError
from torch import Tensor
from tqdm.auto import tqdm

from seek_bo import _private
from seek_bo._checks import check_count, check_data, check_options, check_seed, warn_of_outliers
from seek_bo.exceptions import FallbackWarning
from seek_bo.model.noise import make_likelihood, make_standardize
from seek_bo.model.seek_kernel import SEEKKernel

__all__ = ["SparseSEEKGP"]


class SparseSEEKGP(SingleTaskVariationalGP):
    """A sparse variational Gaussian process with a SEEK kernel. Train it with `fit`.

    Args:
        train_X: `n x d` inputs, best in the unit cube.
        train_Y: `n x 1` outcomes. For several, put one model each in a `ModelList`.
        covar_module: By default a normalised `SEEKKernel` with networks of two layers of 16.
        outcome_transform: By default `Standardize`.
        input_transform: Applied once, before training, so its parameters are not learned.
        inducing_points: How many. They start at random rows, and are learned.
        seed: Seeds the initial values and the minibatches.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        *,
        covar_module: Kernel | None = None,
        outcome_transform: OutcomeTransform | _DefaultType | None = DEFAULT,
        input_transform: InputTransform | None = None,
        inducing_points: int = 256,
        seed: int = 0,
        **unknown: Any,
    ) -> None:
        known = ("covar_module", "outcome_transform", "input_transform", "inducing_points", "seed")
        check_options("SparseSEEKGP", unknown, known)
        check_count("inducing_points", inducing_points, 1, 4096)
        check_seed(seed)
        check_data(train_X, train_Y)
        if train_Y.shape[1:] != (1,) or not len(train_Y):
            raise InputDataError(
                f"train_Y must have shape `n x 1`, with n > 0; got {tuple(train_Y.shape)}."
            )
        warn_of_outliers(train_Y)
        with torch.no_grad():
            inputs = self.transform_inputs(train_X, input_transform)
        check_min_max_scaling(inputs)
        distinct = inputs.unique(dim=0)
        order = torch.randperm(
            len(distinct), generator=torch.Generator().manual_seed(seed), device="cpu"
        )
        inducing = distinct[order[:inducing_points]]
        if covar_module is None:
            # Priors that were made for a few rows would hold thousands back.
            covar_module = SEEKKernel(inputs.shape[-1], width=16, priors=False, seed=seed)
        if isinstance(outcome_transform, _DefaultType):
            outcome_transform = make_standardize(train_Y)
        likelihood = make_likelihood(torch.Size(), 1e-4)
        likelihood.noise = 0.1
        with warnings.catch_warnings():
            # BoTorch warns that minibatches would retrain the transforms. Here they are frozen.
            warnings.filterwarnings(
                "ignore", "Using an (outcome|input) transform", UserInputWarning
            )
            super().__init__(
                train_X,
                train_Y,
                likelihood=likelihood,
                covar_module=covar_module,
                variational_distribution=NaturalVariationalDistribution(len(inducing)),
                inducing_points=inducing,
                outcome_transform=outcome_transform,
                input_transform=input_transform,
            )
        # It starts at the prior already; GPyTorch would add noise from the global random stream.
        self.model.variational_strategy.variational_params_initialized.fill_(1)
        self._seed, self._data = int(seed), (train_X, train_Y)

    @torch.enable_grad()
    def fit(self, steps: int = 600, batch_size: int = 512, progress: bool = True) -> "SparseSEEKGP":
        """Train on minibatches: natural gradients for the posterior, Adam for everything else.

        Args:
            steps: Number of minibatches.
            batch_size: Rows in each.
            progress: Whether to show a progress bar.
        """
        check_count("steps", steps, 1, 10**8)
        check_count("batch_size", batch_size, 1, 10**6)
        (X,), y = self.model.train_inputs, self.model.train_targets
        elbo = VariationalELBO(self.likelihood, self.model, num_data=len(y))
        natural = NGD(self.model.variational_parameters(), num_data=len(y), lr=0.2)
        locations = self.model.variational_strategy.inducing_points
        others = [p for p in elbo.hyperparameters() if p is not locations]
        groups: list[dict[str, Any]] = [{"params": others}, {"params": [locations], "lr": 0.005}]
        adam = torch.optim.Adam(groups, lr=0.05, betas=(0.9, 0.95))
        schedules = [
            torch.optim.lr_scheduler.CosineAnnealingLR(natural, steps, eta_min=0.02),
            torch.optim.lr_scheduler.CosineAnnealingLR(adam, steps),
        ]
        generator = torch.Generator().manual_seed(self._seed)
        sound = self._snapshot()
        elbo.train()
        try:
            for _ in tqdm(range(steps), "SparseSEEKGP", disable=not progress):
                rows = torch.randperm(len(y), generator=generator, device="cpu")[:batch_size]
                elbo.zero_grad()
                loss = -elbo(self.model(X[rows]), y[rows])
                if not loss.isfinite():
                    raise NanError("the evidence bound was not finite")
                sound = self._snapshot()
                loss.backward()
                for each in (natural, adam, *schedules):
                    each.step()
        except (NotPSDError, NanError) as error:
            torch.nn.Module.load_state_dict(self, sound)
            warnings.warn(
                f"The SEEK fit failed: {error}. Falling back to the last sound step.",
                FallbackWarning,
                stacklevel=2,
            )
        finally:
            self.eval()
        return self

    def load_state_dict(  # type: ignore[override]
        self,
        state_dict: Mapping[str, Any],
        strict: bool = True,
        keep_transforms: bool = True,
        assign: bool = False,
    ) -> None:
        """Load the parameters and the transforms, and put this model's data through the latter."""
        if not keep_transforms:
            raise ValueError("keep_transforms must be True: the inducing points depend on them.")
        # BoTorch's version looks for the data where only an exact model keeps it.
        torch.nn.Module.load_state_dict(self, state_dict, strict, assign)
        self.eval()
        X, Y = self._data
        with torch.no_grad():
            self.model.train_inputs = [self.transform_inputs(X)]
            if isinstance(transform := getattr(self, "outcome_transform", None), OutcomeTransform):
                self.model.train_targets = transform(Y)[0][:, 0]

    def __getstate__(self) -> dict[str, Any]:
        # The cache may hold tensors that carry gradients, which cannot be copied.
        _private.clear_cache(self.model.variational_strategy)
        return super().__getstate__()

    def _snapshot(self) -> dict[str, Tensor]:
        return {name: value.clone() for name, value in self.state_dict().items()}
