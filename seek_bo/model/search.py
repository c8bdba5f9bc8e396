"""Fitting candidates in a race, and weighing each by its evidence."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernel.optimizer import minimize
from seek_bo.model.candidates import Batch, Candidate
from seek_bo.model.data import Data
from seek_bo.model.evidence import Curvature, Evaluation, evaluate
from seek_bo.model.member import Members
from seek_bo.model.part import Part

# No start is further than this many deviations from its prior's mean.
BOUND = 5


@dataclass(frozen=True)
class Fitted:
    candidate: Candidate
    loss: float  # the negative log posterior, with the cost of the parts
    evidence: float  # Laplace's approximation
    freedom: float  # how many parameters the data determined
    inverse: Tensor  # of the covariance with its noise
    alpha: Tensor  # inverse @ residual

    @cached_property
    def deviations(self) -> Tensor:
        """Of each row, as the others predict it."""
        return self.inverse.diagonal().rsqrt()

    @property
    def loo_residuals(self) -> Tensor:
        """Each row's leave-one-out error, over its deviation."""
        return self.alpha * self.deviations


def best_of(pool: list[Fitted]) -> Fitted:
    return max(pool, key=lambda fitted: fitted.evidence)


class Race:
    """Says which starts go on: those that still gain, and could yet come near the best."""

    def __init__(self, costs: np.ndarray, rival: float, margin: float) -> None:
        self.costs, self.rival, self.margin = costs, rival, margin
        self.history: list[np.ndarray] = []

    def __call__(self, evaluations: int, loss: np.ndarray) -> np.ndarray:
        self.history.append(loss := np.minimum(loss + self.costs, 1e100))
        if evaluations <= priors.WINDOW:
            return np.ones(len(loss), dtype=bool)
        gain = self.history[-1 - priors.WINDOW] - loss
        # A step takes long to find its cliff, so a start that is gaining fast may stay behind.
        has_hope = loss - priors.HOPE * gain <= min(loss.min() + self.margin, self.rival)
        return (has_hope | (evaluations <= priors.GRACE)) & (gain > priors.TOLERANCE)


class Landscape:
    """The candidates' negative log posteriors, side by side.

    Each is measured from its start in units of its own curvature, in which few steps are needed.
    """

    def __init__(self, candidates: list[Candidate], search: "Search") -> None:
        self.batch, self.data = Batch(candidates), search.data
        self.starts = self.batch.starts.clamp(-BOUND, BOUND)
        first = {id(each): index for index, each in enumerate(candidates)}
        units = {k: search.curvature.units(self.batch, i, self.starts[i]) for k, i in first.items()}
        self.units = torch.stack([units[id(each)] for each in candidates])
        # What the data keep for the parts is made now, since autograd could not use it otherwise.
        if search.curvature.rows is not self.data:
            for candidate in {each.parts: each for each in candidates}.values():
                evaluate(candidate, self.data)
        self._chosen: dict[tuple[int, ...], tuple[list[Part], list[Tensor]]] = {}

    def whitened(self, u: Tensor) -> Tensor:
        return self.starts + (u.unsqueeze(1) @ self.units)[:, 0]

    @torch.inference_mode()
    def __call__(self, u: Tensor, index: list[int]) -> tuple[Tensor, Tensor]:
        """The losses and their gradients, for the candidates at `index`."""
        batch = self.batch
        if (key := tuple(index)) not in self._chosen:
            parts = [p for p in batch.parts if any(p in batch.candidates[i].parts for i in index)]
            tensors = (self.starts.unsqueeze(1), self.units, batch.loc.unsqueeze(1), batch.root)
            self._chosen[key] = (parts, [each[index] for each in tensors])
        parts, (start, unit, loc, root) = self._chosen[key]
        e = start.baddbmm(u.unsqueeze(1), unit)
        at = Evaluation(Members(parts, batch.unpack(loc.baddbmm(e, root.mT))), self.data)
        grad = e.baddbmm(batch.pack(at.gradient()), root) @ unit
        return at.loss.add((e @ e.mT).view(-1), alpha=0.5), grad[:, 0]


class Search:
    """Fits candidates to one data set."""

    def __init__(self, data: Data, max_iterations: int, seed: int) -> None:
        self.data, self.max_iterations = data, max_iterations
        self.curvature = Curvature(data, seed)

    def fit(self, candidates: list[Candidate], rival: float = np.inf) -> list[Fitted]:
        """Those that end near the best of them, and near a `rival` loss."""
        return self._run(candidates, rival, priors.MARGIN, self.max_iterations)

    def polish(self, candidates: list[Candidate], steps: int = priors.POLISH) -> list[Fitted]:
        """For those that are nearly fitted. None is dropped for being a little behind."""
        return self._run(candidates, np.inf, priors.KEPT, min(self.max_iterations, steps))

    def _run(
        self, candidates: list[Candidate], rival: float, margin: float, limit: int
    ) -> list[Fitted]:
        landscape = Landscape(candidates, self)
        costs = np.array([c.cost for c in candidates])
        origin = torch.zeros_like(landscape.starts)
        race = Race(costs, rival, margin)
        u, found = minimize(landscape, origin, len(self.data), limit, race, 1e-6)
        ends = landscape.whitened(u)
        losses = found.cpu().numpy() + costs
        worst = min(losses.min() + priors.KEPT, rival + margin)
        return [
            self._scored(landscape.batch, index, ends[index], float(losses[index]))
            for index in losses.argsort()
            if losses[index] <= worst
        ]

    def _scored(self, batch: Batch, index: int, e: Tensor, loss: float) -> Fitted:
        candidate = batch.candidate(index, e)
        at = evaluate(candidate, self.data)
        gains = self.curvature.gains(batch, index, candidate, at)
        evidence = -loss - np.log1p(gains).sum() / 2
        freedom = (gains / (1 + gains)).sum()
        solved = at.solved
        return Fitted(candidate, loss, evidence, freedom, solved.inverse[0], solved.alpha[0, :, 0])
