"""Runs that teach the most about a function, or about where it meets its limits."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import concatenate_pending_points, t_batch_mode_transform
from scipy.special import log_ndtr
from torch import Tensor

from seek_bo._checks import check_matrix
from seek_bo.advice.question import margin
from seek_bo.advice.study import CHUNK
from seek_bo.advice.tensors import checked_constraints
from seek_bo.model.formulas import FormulaModel
from seek_bo.model.process import Process
from seek_bo.model.sampling import sampled
from seek_bo.model.view import ModelView, view_of

__all__ = ["qMapping"]

SAMPLES = 256
# Points that stand for a search space, where the user gives none.
MAPPED = 512
# Entries of a covariance matrix at a time, so that it stays in the cache.
ENTRIES = 12_000
# Points whose stakes together are under this share of the whole are dropped.
NEGLIGIBLE = 0.005


class _Target:
    """One output's process, and the points at which its variance counts."""

    def __init__(self, process: Process, points: Tensor, stakes: Tensor) -> None:
        self.process = process
        self.x, self.explained = process.features(points)
        prior = process.kernel(self.x, diag=True).double()
        variance = (prior - self.explained.square().sum(-1)).clamp_min(1e-12 * prior)
        self.weights = stakes.to(variance) / variance

    def covariances(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Of measurements at `batch x q` points: with each other, and with the mapped values."""
        x, explained = self.process.features(X)
        own = self.process.prior(x, x)
        noise = self.process.noise(x) + 1e-9 * own.diagonal(dim1=-2, dim2=-1).detach()
        rows = x.reshape(-1, x.shape[-1]).split(max(1, ENTRIES // len(self.x)))
        cross = torch.cat([self.process.prior(each, self.x) for each in rows])
        cross = cross.view(*x.shape[:-1], -1) - explained @ self.explained.mT
        return own - explained @ explained.mT + noise.diag_embed(), cross


def _stakes(samples: np.ndarray, targets: np.ndarray, is_boundary: bool) -> np.ndarray:
    """`points x outputs`: what it is worth to learn each value exactly, for the sake of `targets`.

    For a map that is a target's variance. For a boundary the targets are slacks, and it is the
    density of lying on one limit while the others are met (Picheny et al. 2010).
    """
    if is_boundary:
        logs = log_ndtr(margins := margin(targets))
        # A model that sees no boundary anywhere should go on looking everywhere.
        worth = np.exp(logs.sum(-1, keepdims=True) - logs - margins**2 / 2) + 1e-5
    else:
        worth = targets.var(0) / (targets.var((0, 1)) + 1e-300)
    units = [(each - each.mean(0)) / (each.std(0) + 1e-300) for each in (targets, samples)]
    shares = np.einsum("spt,spo->pto", *units) ** 2
    return np.einsum("pt,pto->po", worth, shares / (shares.sum(-1, keepdims=True) + 1e-300))


class qMapping(AcquisitionFunction):
    """The share of the remaining uncertainty that a batch of runs would remove.

    This is the fall in integrated variance (Cohn 1996), in closed form on the latent process.
    Under a warp each point counts by the outcome's variance there, so a floor counts for nothing.

    Args:
        model: A `SEEKGP` or another exact Gaussian process, or a list of them.
        mc_points: `n x d` points that stand for the region to be mapped: a few hundred.
        constraints: Limits by output, such as `{0: (80, None)}`. With them the runs go to the
            edge of the region that meets them all. Without them every output is mapped.
        X_pending: `m x d` runs that are under way.
    """

    _is_gain = True

    def __init__(
        self,
        model: Model,
        mc_points: Tensor,
        constraints: Mapping[int, Sequence[float | None]] | None = None,
        X_pending: Tensor | None = None,
    ) -> None:
        view_of(model)  # refuses what is no model
        super().__init__(model)
        check_matrix("mc_points", mc_points)
        if mc_points.dim() != 2 or not len(mc_points):
            raise ValueError(f"mc_points must have shape `n x d`; got {tuple(mc_points.shape)}.")
        if isinstance(model, FormulaModel):
            views = [view_of(each) for each in model.models]
        else:
            views = [view_of(model, output) for output in range(model.num_outputs)]
        for view in views:
            if not view.is_exact:
                raise TypeError(
                    "model must be an exact Gaussian process with some rows and no batch shape; "
                    f"got {type(view.model).__name__}."
                )
            view.given_columns(mc_points.shape[-1], "mc_points")
        self.set_X_pending(X_pending)
        self._aim(views, mc_points.detach().to(views[0].like), constraints)

    @torch.no_grad()
    def _aim(self, views: list[ModelView], points: Tensor, constraints: Any) -> None:
        if isinstance(constraints, tuple):  # Ax's `A @ outputs <= b`
            limits = np.hstack([each.cpu().numpy() for each in constraints])
        elif not callable(constraints):
            pairs = checked_constraints({} if constraints is None else constraints, len(views))
            limits = np.array(
                [
                    side * np.r_[np.eye(len(views))[output], bound]
                    for output, pair in pairs.items()
                    for side, bound in zip((-1, 1), pair, strict=True)
                    if np.isfinite(bound)
                ]
            )
        columns = []
        for seed, view in enumerate(views):
            posteriors = map(view.model.posterior, points[:, None].split(CHUNK))
            drawn = torch.cat([sampled(each, SAMPLES, seed) for each in posteriors], 1)
            columns.append(drawn[..., 0, view.output])
        samples = torch.stack(columns, -1).double().cpu().numpy()
        if callable(constraints):  # a campaign's own, which may be formulas
            aims = constraints(samples)
        else:
            values = samples
            if isinstance(self.model, FormulaModel):
                values = self.model.derive(points.new_tensor(samples), points).cpu().numpy()
            aims = (values, False)
            if len(limits):
                aims = (limits[:, -1] - values @ limits[:, :-1].T, True)
        stakes = _stakes(samples, *aims) + 1e-300
        ordered = np.sort(stakes / stakes.sum(), axis=None)
        stakes = torch.as_tensor(stakes / stakes.sum(), device=points.device)
        is_kept = stakes >= ordered[np.searchsorted(ordered.cumsum(), NEGLIGIBLE)]
        self._targets = [
            _Target(view.process(), points[kept], own[kept])
            for view, own, kept in zip(views, stakes.mT, is_kept.mT, strict=True)
            if kept.any()
        ]

    @concatenate_pending_points
    @t_batch_mode_transform()  # type: ignore[arg-type]
    def forward(self, X: Tensor) -> Tensor:
        """From `batch x q x d` points to `batch` shares, beyond what the pending runs remove."""
        total = X.new_zeros(())
        pending = 0 if self.X_pending is None else self.X_pending.shape[-2]
        for target in self._targets:
            own, cross = target.covariances(X.flip(-2))
            learned = torch.linalg.solve_triangular(torch.linalg.cholesky(own), cross, upper=False)
            total = total + (learned[..., pending:, :].square() @ target.weights).sum(-1)
        return total.to(X)

    @torch.no_grad()
    def _greedy(self, pool: Tensor, weight: Tensor, is_open: np.ndarray) -> Iterator[int]:
        """Points of the pool, best first, by updates of rank one. The caller may close others."""
        pending = pool[:0] if self.X_pending is None else self.X_pending
        states = [target.covariances(torch.cat([pool, pending])) for target in self._targets]

        def observe(index: int) -> None:
            for own, cross in states:
                gain = own[:, index] / own[index, index]
                cross -= torch.outer(gain, cross[index])
                own -= torch.outer(gain, own[index])

        for index in range(len(pending)):
            observe(len(pool) + index)
        while is_open.any():
            value = sum(
                cross.square() @ target.weights / own.diagonal().clamp_min(1e-300)
                for target, (own, cross) in zip(self._targets, states, strict=True)
            )[: len(pool)]  # type: ignore[index]
            chosen = int(np.where(is_open, (value * weight).cpu().numpy(), -1).argmax())
            is_open[chosen] = False
            observe(chosen)
            yield chosen
