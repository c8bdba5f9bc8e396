"""The ways to build and train a `SEEKGP`: the default's search, or restarts on one kernel."""

from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import Likelihood
from gpytorch.means import Mean, ZeroMean
from gpytorch.mlls import MarginalLogLikelihood

from seek_bo.ensemble.fit import Settings
from seek_bo.ensemble.kernel import EnsembleKernel
from seek_bo.ensemble.parts.coupling import Sources
from seek_bo.kernel.seek import SEEKKernel
from seek_bo.models.searching import train_by_search
from seek_bo.models.training import train_by_restarts
from seek_bo.observation.bounds import UNBOUNDED, Pair
from seek_bo.observation.noise import SearchedLikelihood, make_likelihood
from seek_bo.sources.slots import TaskMean


@dataclass(frozen=True)
class OwnKernel:
    """The user's `covar_module`. Its fields are the options that it takes, with their defaults."""

    restarts: int = 8
    max_iterations: int = 300
    early_stopping: bool = False
    halving: ClassVar[bool] = True
    seed: int = 0

    def kernel(self, dim: int, shape: torch.Size) -> Kernel:
        raise NotImplementedError

    def mean(self, shape: torch.Size) -> Mean | None:
        return None

    def likelihood(self, shape: torch.Size, dtype: torch.dtype) -> Likelihood:
        return make_likelihood(shape, 1e-6 if dtype == torch.float64 else 1e-4)

    def train(self, model: Any, mll: MarginalLogLikelihood) -> None:
        effort = (self.restarts, self.max_iterations, self.seed)
        train_by_restarts(model, mll, *effort, self.halving, self.early_stopping)


@dataclass(frozen=True)
class Published(OwnKernel):
    restarts: int = 80
    max_iterations: int = 2000
    early_stopping: bool = True
    # Without priors, the start that ends best is often in the worse half early on.
    halving: ClassVar[bool] = False

    def kernel(self, dim: int, shape: torch.Size) -> Kernel:
        return SEEKKernel.published(dim, batch_shape=shape, seed=self.seed)

    def mean(self, shape: torch.Size) -> Mean | None:
        return ZeroMean(batch_shape=shape)


@dataclass(frozen=True)
class Default:
    cat_dims: tuple[int, ...] = ()
    task_feature: int | None = None
    output_tasks: tuple[int, ...] = ()
    data_fidelities: tuple[int, ...] = ()
    block_feature: int | None = None
    warp_outcome: bool = False
    outcome_bounds: tuple[Pair, ...] = (UNBOUNDED,)
    outliers: bool = True
    members: int = 6
    regions: int = 3
    max_iterations: int = 60
    seed: int = 0

    def kernel(self, dim: int, shape: torch.Size) -> Kernel:
        columns = (self.cat_dims, self.task_feature, self.data_fidelities, self.block_feature)
        return EnsembleKernel(dim, shape, self.members, self.regions, *columns)

    def mean(self, shape: torch.Size) -> Mean | None:
        sources = Sources(self.task_feature, self.data_fidelities)
        return TaskMean(sources, shape) if sources else None

    def likelihood(self, shape: torch.Size, dtype: torch.dtype) -> Likelihood:
        return SearchedLikelihood(shape)

    def train(self, model: Any, mll: MarginalLogLikelihood) -> None:
        if isinstance(model.covar_module, EnsembleKernel):
            settings = Settings(
                self.max_iterations, self.seed, self.warp_outcome, may_find_outliers=self.outliers
            )
            train_by_search(model, mll, settings)
        else:  # the user has put another in its place
            OwnKernel(seed=self.seed).train(model, mll)


Route = Default | OwnKernel
