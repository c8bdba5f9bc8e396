"""A `SEEKGP`'s options, and the route that they choose: the default's search, or restarts."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import torch
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import Likelihood
from gpytorch.means import Mean, ZeroMean
from gpytorch.mlls import MarginalLogLikelihood

from seek_bo._checks import check_choice, check_count, check_options, check_seed, checked_columns
from seek_bo.exceptions import IgnoredSettingWarning
from seek_bo.model.bounds import UNBOUNDED, Pair, checked_bounds
from seek_bo.model.coupling import Sources
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.fit import COUNT_LIMITS
from seek_bo.model.noise import SearchedLikelihood, make_likelihood
from seek_bo.model.searching import train_by_search
from seek_bo.model.seek_kernel import SEEKKernel
from seek_bo.model.sources import TaskMean
from seek_bo.model.stages import FitOptions
from seek_bo.model.training import train_by_restarts


@dataclass(frozen=True)
class OwnKernel:
    """The user's `covar_module`. Its fields are the options that it takes, with their defaults."""

    restarts: int = 8
    max_iterations: int = 300
    early_stopping: bool = False
    seed: int = 0
    halving: ClassVar[bool] = True
    outcome_bounds: ClassVar[tuple[Pair, ...]] = (UNBOUNDED,)
    warp_outcome: ClassVar[bool] = False
    coded: ClassVar[tuple[int, ...]] = ()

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

    @property
    def coded(self) -> tuple[int, ...]:
        """The columns whose values are only labels."""
        named = (*self.cat_dims, self.task_feature, self.block_feature)
        return tuple(column for column in named if column is not None)

    def kernel(self, dim: int, shape: torch.Size) -> Kernel:
        columns = (self.cat_dims, self.task_feature, self.data_fidelities, self.block_feature)
        return EnsembleKernel(dim, shape, self.members, self.regions, *columns)

    def mean(self, shape: torch.Size) -> Mean | None:
        sources = Sources(self.task_feature, self.data_fidelities)
        return TaskMean(sources, shape) if sources else None

    def likelihood(self, shape: torch.Size, dtype: torch.dtype) -> Likelihood:
        return SearchedLikelihood(shape)

    def train(self, model: Any, mll: MarginalLogLikelihood) -> None:
        if model._ensemble is not None:
            options = FitOptions(
                self.max_iterations, self.seed, self.warp_outcome, may_find_outliers=self.outliers
            )
            train_by_search(model, mll, options)
        else:  # the user has put another in its place
            OwnKernel(seed=self.seed).train(model, mll)


Route = Default | OwnKernel


# Ax passes these unasked, and a campaign must go on.
COLUMN_OPTIONS = ("cat_dims", "task_feature", "data_fidelities", "block_feature")
MODEL_OPTIONS = (
    *COLUMN_OPTIONS,
    "output_tasks",
    "warp_outcome",
    "outcome_bounds",
    "outliers",
    "configuration",
    *COUNT_LIMITS,
    "early_stopping",
    "seed",
)


def choose_route(options: Mapping[str, Any], has_kernel: bool) -> Route:
    check_options("SEEKGP", options, MODEL_OPTIONS)
    check_choice("configuration", options.get("configuration", "default"), ("default", "published"))
    check_seed(options.get("seed", 0))
    given = {name: value for name, value in options.items() if value is not None}
    is_published = given.pop("configuration", None) == "published"
    route = Published if is_published else OwnKernel if has_kernel else Default
    for name in ("warp_outcome", "outliers", "early_stopping"):
        if not isinstance(given.get(name, True), bool):
            raise TypeError(f"{name} must be True or False; got {given[name]!r}.")
    for name in ("outliers", "warp_outcome"):
        if route is not Default and given.get(name) is False:
            del given[name]  # these routes take every row as it is
    if "outcome_bounds" in given:
        given["outcome_bounds"] = checked_bounds(given["outcome_bounds"])
    for name in given.keys() & {"seed", *COUNT_LIMITS}:
        if name != "seed":
            check_count(name, given[name], *COUNT_LIMITS[name])
        given[name] = int(given[name])
    for name in sorted(given.keys() - {each.name for each in fields(route)}):
        if name in ("restarts", "early_stopping"):
            raise ValueError(f"{name} needs configuration='published' or a covar_module.")
        message = f"{name} needs configuration='default' and no covar_module"
        if name not in COLUMN_OPTIONS:
            raise ValueError(f"{message}.")
        if np.size(given.pop(name)):
            message += ", so the values there are taken as numbers."
            warnings.warn(message, IgnoredSettingWarning, stacklevel=3)
    return route(**given)


def with_warp(options: Mapping[str, Any]) -> dict[str, Any]:
    """For a default model whose posterior we know to be sampled, unless the user has chosen."""
    return {**options, "warp_outcome": options.get("warp_outcome") is not False}


def with_columns(route: Route, dim: int) -> Route:
    if not isinstance(route, Default):
        return route
    task, block, targets = route.task_feature, route.block_feature, route.output_tasks
    given = {k: v for k, v in [("task_feature", task), ("block_feature", block)] if v is not None}
    for name, column in given.items():
        check_count(name, column, -dim, dim - 1)
    if given and dim <= len(given):
        raise ValueError(f"train_X must have a column besides the {' and '.join(given)}.")
    if not isinstance(targets, list | tuple) or len(targets) > (task is not None):
        raise ValueError(
            f"output_tasks must be a list of one task, and needs task_feature; got {targets!r}."
        )
    for target in targets:
        check_count("output_tasks[0]", target, -(2**53), 2**53)
    route = replace(
        route,
        cat_dims=checked_columns("cat_dims", route.cat_dims, dim),
        task_feature=None if task is None else int(task) % dim,
        block_feature=None if block is None else int(block) % dim,
        output_tasks=tuple(map(int, targets)),
        data_fidelities=checked_columns("data_fidelities", route.data_fidelities, dim),
    )
    named = [*route.cat_dims, *route.data_fidelities, route.task_feature, route.block_feature]
    if twice := [column for column in named if column is not None and named.count(column) > 1]:
        raise ValueError(f"Column {twice[0]} must be in only one of {', '.join(COLUMN_OPTIONS)}.")
    return route


def check_kernel(kernel: Kernel, dim: int) -> None:
    if kernel.active_dims is None and kernel.ard_num_dims not in (None, dim):
        raise ValueError(
            f"covar_module must have ard_num_dims={dim}, to match train_X; "
            f"got {kernel.ard_num_dims}."
        )
    if not any(isinstance(each, SEEKKernel | EnsembleKernel) for each in kernel.modules()):
        warnings.warn(
            f"covar_module is a {type(kernel).__name__} that holds no SEEKKernel, so this model "
            "has no SEEK in it. Leave covar_module out to get the default.",
            IgnoredSettingWarning,
            stacklevel=3,
        )
