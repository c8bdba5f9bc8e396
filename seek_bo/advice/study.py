"""One outcome's fitted model and the runs behind it, in the user's inputs and units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.stats import norm
from torch import Tensor

from seek_bo.advice.campaign import Campaign
from seek_bo.advice.inputs import Input
from seek_bo.advice.rules import Goal
from seek_bo.model.sampling import moment, sampled
from seek_bo.model.sources import completed
from seek_bo.model.view import ModelView

# A design's own spread is blended with this many observations' worth of the overall one.
PRIOR_COUNT = 3


class Pooled(NamedTuple):
    first: np.ndarray  # each design's first row
    mean: np.ndarray
    variance: np.ndarray | None  # of each mean; None if the replicates say too little
    spread: float  # variance of one measurement about its design's mean


def pool_replicates(design: np.ndarray, y: np.ndarray) -> Pooled:
    """`design` labels the rows of `y`. The results are in the order of the sorted labels."""
    _, first, index, counts = np.unique(
        design, return_index=True, return_inverse=True, return_counts=True
    )
    mean = np.bincount(index, y) / counts
    squares = np.bincount(index, (y - mean[index]) ** 2)
    freedom = counts - 1
    spread = float(squares.sum() / max(freedom.sum(), 1))
    # Rows pasted twice agree exactly, which is no evidence that there is no noise.
    if freedom.sum() < 5 or spread <= 1e-20 * y.var():
        return Pooled(first, mean, None, spread)
    variance = (squares + PRIOR_COUNT * spread) / (freedom + PRIOR_COUNT) / counts
    return Pooled(first, mean, variance, spread)


SAMPLES, NEW_BLOCK = 256, 10**6
# Points in one call: a stock model copies its rows for each batch entry.
CHUNK = 512
# Maps `n x axes` points to `n` chances, or to a model's `n x d` inputs.
Lookup = Callable[[np.ndarray], np.ndarray]


@dataclass(eq=False)
class Study:
    """The outcome is `centre + scale *` the model's output.

    Attributes:
        campaign: With only the runs that measured the outcome.
        spread: The variance of one measurement, if the model saw the means of replicates.
        draw: Stands in for the model in `mean` and `samples`.
    """

    campaign: Campaign
    outcome: str
    view: ModelView
    encode: Lookup
    centre: float = 0.0
    scale: float = 1.0
    spread: float | None = None
    draw: Callable[[np.ndarray, int, int], np.ndarray] | None = None

    @property
    def model(self) -> Any:
        return self.view.model

    @property
    def axes(self) -> list[Input]:
        return self.campaign.space.axes

    @property
    def points(self) -> np.ndarray:
        return self.campaign.points

    @cached_property
    def y(self) -> np.ndarray:
        return self.campaign.runs[self.outcome].to_numpy(float)

    @cached_property
    def is_active(self) -> np.ndarray:
        return self.campaign.space.is_active(self.points)

    @cached_property
    def peers(self) -> np.ndarray:
        return np.flatnonzero(self.campaign.is_peer)

    @cached_property
    def background(self) -> np.ndarray:
        """Every run's inputs, moved to the task and the fidelity of interest."""
        points, space = self.points.copy(), self.campaign.space
        points[:, space.sources] = space.low[space.sources]
        return points

    @property
    def varied(self) -> list[int]:
        return [i for i, a in enumerate(self.axes) if not a.source and np.ptp(self.points[:, i])]

    def merit(self, y: np.ndarray) -> np.ndarray:
        return self.campaign.goals.get(self.outcome, Goal()).aim.merit(y)

    def inputs(self, points: np.ndarray) -> Tensor:
        x = torch.tensor(self.encode(points.reshape(-1, points.shape[-1])))
        return x.reshape(*points.shape[:-1], -1).to(self.view.like)

    def in_new_block(self, points: np.ndarray) -> Tensor:
        """`inputs`, with a block that no run has had, if the model knows of blocks."""
        place = self.view.block_place
        new = place and (place[0], NEW_BLOCK, place[2])
        return completed(self.inputs(points), new, self.view.task_place)

    @torch.no_grad()
    def block_deviations(self, points: np.ndarray) -> np.ndarray:
        """Of the outcome from one block to another, at each point."""
        if (place := self.view.block_place) is None:
            return np.zeros(len(points))
        typical = completed(self.inputs(points), place, self.view.task_place)
        pairs = torch.stack([self.in_new_block(points), typical], 1)
        gaps = np.diff(self.own(sampled(self.model.posterior(pairs), SAMPLES, 0)))
        return self.scale * gaps[..., 0].std(0)

    def columns(self) -> list[int]:
        """The model's column for each axis."""
        return self.view.given_columns(len(self.axes), "X")

    def own(self, outputs: Tensor) -> np.ndarray:
        return outputs[..., min(self.view.output, outputs.shape[-1] - 1)].double().cpu().numpy()

    @torch.no_grad()
    def _moments(self, points: np.ndarray, name: str, is_noisy: bool = False) -> np.ndarray:
        chunks = self.inputs(points).split(100)
        found = [moment(self.model.posterior(x, observation_noise=is_noisy), name) for x in chunks]
        return self.own(torch.cat(found))

    def mean(self, points: np.ndarray) -> np.ndarray:
        if self.draw is not None:
            return self.draw(points[:, None], SAMPLES, 0).mean(0)[:, 0]
        return self.centre + self.scale * self._moments(points, "mean")

    def noise(self, points: np.ndarray) -> np.ndarray:
        """The deviation that the model expects of a measurement about the true value."""
        if self.spread is not None:
            return np.full(len(points), self.spread**0.5)
        noisy, true = (self._moments(points, "variance", each) for each in (True, False))
        return self.scale * np.sqrt(np.maximum(noisy - true, 0))

    @torch.no_grad()
    def outputs(self, points: np.ndarray, count: int, seed: int, any_block: bool = False) -> Tensor:
        """Seeded draws of all the model's outputs at `batch x q` points, joint within a batch."""
        is_shifted = any_block and self.view.block_place
        X = self.in_new_block(points) if is_shifted else self.inputs(points)
        chunks = X.split(max(1, CHUNK // points.shape[1]))
        return torch.cat([sampled(self.model.posterior(x), count, seed) for x in chunks], 1)

    def samples(self, points: np.ndarray, count: int = SAMPLES, seed: int = 0) -> np.ndarray:
        """Likewise, of the outcome's true values."""
        if self.draw is not None:
            return self.draw(points, count, seed)
        return self.centre + self.scale * self.own(self.outputs(points, count, seed))

    @torch.no_grad()
    def summary(
        self, X: Tensor, shares: np.ndarray, added: np.ndarray | float | None = 0.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, deviation and quantiles, with an `added` variance, or with None the noise."""
        rows, back = X.unique(dim=0, return_inverse=True)
        posterior = self.model.posterior(rows[:, None], observation_noise=added is None)
        each = (
            moment(posterior, "mean"),
            moment(posterior, "variance"),
            posterior.quantile(X.new_tensor([0.5, *shares])),
        )
        mean, variance, quantiles = (self.own(v)[..., back.numpy(), 0] for v in each)
        median = self.centre + self.scale * quantiles[0]
        reach = quantiles[1:] - quantiles[0]
        z = norm.ppf(shares)[:, None]
        added = 0.0 if added is None else added
        return (
            self.centre + self.scale * mean,
            np.sqrt(self.scale**2 * variance + added),
            median + np.sign(z) * np.hypot(self.scale * reach, z * np.sqrt(added)),
        )
