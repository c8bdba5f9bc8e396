"""The default fit: add regions one at a time, for as long as the evidence grows."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from seek_bo.fitting.candidates import (
    Candidate,
    grown_candidates,
    stationary_candidates,
    warm_candidate,
)
from seek_bo.fitting.likelihood import FitError
from seek_bo.fitting.member_objective import Data, fisher_information, loss_and_gradient
from seek_bo.fitting.optimizer import minimize

# In nats: the prior cost of a region, and how far behind the best a candidate stops mattering.
REGION_COST = 3.0
HOPELESS = 10.0
FISHER_PROBES = 6


@dataclass(frozen=True)
class Fitted:
    candidate: Candidate
    evidence: float  # Laplace's approximation, in nats, less the cost of the regions
    freedom: float  # how many parameters the data determined
    errors: Tensor  # leave-one-out
    deviations: Tensor  # leave-one-out, as predicted


def best_of(pool: list[Fitted]) -> Fitted:
    return max(pool, key=lambda fitted: fitted.evidence)


class Search:
    """Fits and scores candidates on one data set. `pool` keeps all that were fitted."""

    def __init__(self, data: Data, max_iterations: int, seed: int) -> None:
        self.data, self.max_iterations = data, max_iterations
        generator = torch.Generator().manual_seed(seed)
        probes = torch.randn(len(data.y), FISHER_PROBES, generator=generator, dtype=torch.float64)
        self.probes = probes.to(data.y)
        self.pool: list[Fitted] = []

    def fit_stationary(self) -> None:
        self.fit(stationary_candidates(self.data))

    def grow(self, regions: int, earlier: tuple[Tensor, Tensor] | None = None) -> None:
        """Add up to `regions` regions. `earlier` is a member and its kinds, to try as well."""
        stationary = parent = best_of(self.pool)
        for _ in range(regions):
            z = parent.errors / parent.deviations
            child = best_of(
                self.fit(grown_candidates(parent.candidate, parent.errors, z, self.data))
            )
            if child.evidence < parent.evidence - 1:
                break
            parent = child
        if earlier is not None:
            self.fit([warm_candidate(stationary.candidate, *earlier, self.data.X.shape[-1])])

    def fit(self, candidates: list[Candidate]) -> list[Fitted]:
        """Fit candidates that have the same number of regions, in one batch."""
        point, loc, root, is_bump = (
            torch.stack([getattr(each, name) for each in candidates])
            for name in ("point", "loc", "root", "is_bump")
        )

        def objective(e: Tensor, index: list[int]) -> tuple[Tensor, Tensor]:
            at = slice(None) if len(index) == len(loc) else index
            roots = root[at]
            points = loc[at] + (roots @ e[..., None])[..., 0]
            loss, grad = loss_and_gradient(points, is_bump[at], self.data)
            return loss + e.square().sum(-1) / 2, (grad[:, None] @ roots)[:, 0] + e

        history: list[np.ndarray] = []

        def keep(evaluations: int, loss: np.ndarray) -> np.ndarray:
            history.append(loss.copy())
            if evaluations <= 25:
                return np.ones(len(loss), dtype=bool)
            # A step takes long to find its cliff, so a start that is gaining fast may stay behind.
            hope = 5 * np.subtract(
                history[-13], loss, where=np.isfinite(loss), out=np.zeros(len(loss))
            )
            return loss - hope <= loss.min() + HOPELESS

        starts = torch.linalg.solve(root, point - loc).clamp(-5, 5)
        e, loss = minimize(
            objective, starts, len(self.probes), self.max_iterations, keep, 1e-4, bound=5
        )
        fitted = [
            self._score(replace(each, point=each.loc + each.root @ e[i]), float(loss[i]))
            for i, each in enumerate(candidates)
            if loss[i] <= loss.min() + HOPELESS
        ]
        self.pool += fitted
        return fitted

    def _score(self, candidate: Candidate, loss: float) -> Fitted:
        information, solved = fisher_information(
            candidate.point, candidate.is_bump, self.data, self.probes
        )
        whitened = candidate.root.mT @ information @ candidate.root
        if not whitened.isfinite().all():
            raise FitError("a member's curvature was not finite")
        gains = torch.linalg.eigvalsh(whitened).clamp_min(0)
        alpha, precision = solved.alpha[0, :, 0], solved.inverse[0].diagonal()
        return Fitted(
            candidate,
            evidence=-loss - float(gains.log1p().sum()) / 2 - REGION_COST * len(candidate.is_bump),
            freedom=float((gains / (1 + gains)).sum()),
            errors=alpha / precision,
            deviations=precision.rsqrt(),
        )
