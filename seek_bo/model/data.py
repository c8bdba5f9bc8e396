"""One output's rows as the search sees them."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.model.coupling import agreement, starting_places
from seek_bo.model.points import Pairs, Points
from seek_bo.model.warp import Warp, straighten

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
    step: float = 0.0  # of the lattice on which `y` lies, if there is one
    sampled: float = 1.0  # the share of all the rows that these are

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Tensor) -> "Data":
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        chosen: dict[str, Any] = {k: v[rows] for k, v in values.items() if isinstance(v, Tensor)}
        return replace(self, **chosen)

    def sample(self, rows: Tensor) -> "Data":
        return replace(self[rows], sampled=len(rows) / len(self))

    def as_measured(self) -> "Data":
        """With the rows on a floor or a ceiling taken at their values."""
        none = torch.zeros_like(self.y)
        return replace(self, side=none, shift=none, extra_noise=none)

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

    @cached_property
    def designs(self) -> tuple[Tensor, Tensor]:
        """The index of each row's design, which its replicates share, and the rows of each."""
        places = self.X if self.tasks is None else torch.cat([self.X, self.tasks], 1)
        _, *found = np.unique(places.cpu().numpy().round(4), False, True, True, axis=0)
        index, counts = (torch.as_tensor(each, device=self.y.device) for each in found)
        return index.view(-1), counts

    @cached_property
    def same_design(self) -> Tensor | None:
        """`n x n`: the pairs of rows that are left out together. None without replicates."""
        design, counts = self.designs
        return design[:, None] == design if len(counts) < len(self) else None

    @cached_property
    def skew_limits(self) -> tuple[float, float]:
        """Within which the warp is nearly straight across each reading's own uncertainty.

        The likelihood takes that for granted. Beyond, it rewards a skew that is not there.
        """
        variance = torch.zeros_like(self.y) if self.known_noise is None else self.known_noise
        blur = variance.clamp_min(self.step**2 / 12).sqrt() / priors.BEND
        limits = []
        for height in (1 - self.y, self.y):
            # The slope of the warp is in proportion to the distance from its asymptote.
            asymptote = float((blur - height).max().clamp_min(1e-12))
            limits.append(min(math.log1p(1 / asymptote), priors.MAX_SKEW))
        return -limits[0], limits[1]

    def skew_of(self, own: Tensor) -> Tensor:
        """The skew under which a member with this `own` one is fitted."""
        return own.clamp(*self.skew_limits) if self.skew is None else own.new_tensor([self.skew])

    def outcomes(self, latent: Tensor, skew: Tensor) -> Tensor:
        """From standardised latent values back to the units of `y`."""
        deviation, mean = torch.std_mean(straighten(self.y, skew)[0])
        low, span, endless = latent.new_tensor([0, 1, math.inf])
        return Warp(skew, low, span, low, span, -endless, endless).unbounded(
            mean + deviation * latent
        )

    def latent(self, skew: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Standardised targets, the noise that is not inferred, and the log Jacobian."""
        v, slope = straighten(self.y, skew.clamp(*self.skew_limits))
        deviation, mean = torch.std_mean(v, -1, keepdim=True)
        slope = slope * deviation
        noise = self.extra_noise
        if self.known_noise is not None:
            noise = noise + self.known_noise / slope.square()
        elif self.step:
            # A reading is at best rounded to the lattice, which adds the variance of a uniform.
            noise = noise + (self.step / slope).square().mean(-1, keepdim=True) / 12
        return (v - mean) / deviation + self.shift, noise, -slope.log() @ self.is_measured

    @cached_property
    def settled(self) -> tuple[Tensor, Tensor, Tensor]:
        """`latent`, at the data's own skew."""
        return self.latent(self.y.new_tensor([self.skew or 0.0]))

    @property
    def rounding(self) -> float:
        """The latent variance that the lattice adds to every row's noise."""
        return (
            0.0
            if self.known_noise is not None
            else float((self.settled[1] - self.extra_noise).max())
        )

    def distances(self, weights: Tensor) -> Tensor:
        return self.pairs.squared(weights.view(1, 1, -1))[0].clamp_min(0).sqrt()


def rescaled(data: Data) -> Data:
    """With outcomes from 0 to 1, rounded so that the units in which they came leave no trace."""
    low, high = data.y.aminmax()
    noise = None if data.known_noise is None else data.known_noise / (high - low) ** 2
    y = ((data.y - low) / (high - low)).round(decimals=11)
    return replace(data, y=y, known_noise=noise, step=round(data.step / float(high - low), 11))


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
