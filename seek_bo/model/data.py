"""One output's rows as the search sees them, in the box that the priors take for the unit cube."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from botorch.models.transforms.input import (
    ChainedInputTransform,
    InputPerturbation,
    InputTransform,
    Normalize,
    Warp,
)
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.model.coupling import agreement, starting_places
from seek_bo.model.points import Pairs, Points
from seek_bo.model.warp import straighten


def normalised_columns(transform: InputTransform | None) -> tuple[int, ...]:
    """The columns whose box `transform` takes to the unit interval, wherever the rows lie in it."""
    steps = transform.values() if isinstance(transform, ChainedInputTransform) else [transform]
    columns: set[int] = set()
    for step in steps:
        if isinstance(step, Normalize) and not step.reverse and step.center == 0.5:
            indices = getattr(step, "indices", None)
            columns |= set(range(step.bounds.shape[-1]) if indices is None else indices.tolist())
        elif not isinstance(step, Warp | InputPerturbation):  # which keep the unit cube
            columns.clear()
    return tuple(sorted(columns))


def unit_box(X: Tensor, kept: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """Inputs that are plainly not in the unit cube go by their observed range, unless `kept`."""
    low, high = X.aminmax(dim=0)
    is_unscaled = (low < -0.1) | (high > 1.1) | ((high < 0.1) & (len(X) > 3))
    is_unscaled[list(kept)] = False
    extent = (high - low).where(is_unscaled & (high > low), 1)
    return low.where(is_unscaled, 0)[None], extent[None]


# Entries of the table of gaps, above which distances are computed afresh.
TABULATED = 300_000


@dataclass(frozen=True)
class Data:
    X: Tensor  # n x d: numbers in the unit cube, and codes
    y: Tensor  # n, from 0 to 1
    known_noise: Tensor | None  # n
    side: Tensor  # n: -1 on a floor, 1 on a ceiling, else 0
    shift: Tensor  # n. With `extra_noise`, the sites for those rows, in latent units.
    extra_noise: Tensor
    categories: tuple[int, ...] = ()
    skew: float | None = 0.0  # None while each candidate has its own
    infers_noise: bool = True  # on top of any that is known
    tasks: Tensor | None = None  # n x tasks, one-hot
    fidelities: tuple[int, ...] = ()
    varies_noise: bool = True  # by task
    blocks: Tensor | None = None  # n x 1 codes
    block_log_variance: float = -3.5  # the mean of its prior

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Tensor) -> "Data":
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        chosen: dict[str, Any] = {k: v[rows] for k, v in values.items() if isinstance(v, Tensor)}
        return replace(self, **chosen)

    @cached_property
    def points(self) -> Points:
        return Points(self.X, self.categories, self.tasks, self.blocks)

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(self.points, self.points, len(self) * self.X.numel() <= TABULATED)

    @cached_property
    def task_places(self) -> dict[str, Tensor]:
        assert self.tasks is not None
        return starting_places(agreement(self.points, self.y, self.tasks), self.tasks.sum(0))

    @cached_property
    def is_measured(self) -> Tensor:
        return (self.side == 0).to(self.y)

    def latent(self, skew: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Standardised targets, the noise that is not inferred, and the log Jacobian."""
        v, slope = straighten(self.y, skew.clamp(-priors.MAX_SKEW, priors.MAX_SKEW))
        deviation, mean = torch.std_mean(v, -1, keepdim=True)
        slope = slope * deviation
        noise = self.extra_noise
        if self.known_noise is not None:
            noise = noise + self.known_noise / slope.square()
        return (v - mean) / deviation + self.shift, noise, -slope.log() @ self.is_measured

    @cached_property
    def settled(self) -> tuple[Tensor, Tensor, Tensor]:
        """`latent`, at the data's own skew."""
        return self.latent(self.y.new_tensor([self.skew or 0.0]))

    def distances(self, weights: Tensor) -> Tensor:
        return self.pairs.squared(weights.view(1, 1, -1))[0].clamp_min(0).sqrt()


def rescaled(data: Data) -> Data:
    """With outcomes from 0 to 1, rounded so that the units in which they came leave no trace."""
    low, high = data.y.aminmax()
    noise = None if data.known_noise is None else data.known_noise / (high - low) ** 2
    return replace(data, y=((data.y - low) / (high - low)).round(decimals=11), known_noise=noise)


def sample_of(data: Data, seed: int) -> Tensor:
    """Rows for the search: the extremes, those unlike their neighbours, and others at random."""
    count, new = priors.SEARCH_ROWS, data.y.new_tensor
    if len(data) <= count:
        return torch.arange(len(data), device=data.y.device)
    near = data.distances(data.y.new_ones(data.X.shape[-1])).topk(7, largest=False).indices
    odd = (data.y - data.y[near[:, 1:]].quantile(0.5, 1)).abs().topk(count // 25).indices
    priority = new(np.random.default_rng(seed).uniform(size=len(data)))
    if data.tasks is not None:  # as many from a small task as from a large one
        priority = -priority * (data.tasks @ data.tasks.sum(0))
    # The rows are sorted by outcome. An odd one needs its neighbours, to show how narrow it is.
    priority[: count // 32] = priority[-(count // 32) :] = priority[near[odd, :4]] = 2
    return priority.topk(count).indices.sort().values
