"""L-BFGS-B from many starts in lock step, dropping the hopeless ones early."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import torch
from botorch.optim.batched_lbfgs_b import fmin_l_bfgs_b_batched
from torch import Tensor

from seek_bo.fitting.likelihood import FAILED, FitError

# Covariance entries evaluated at once. It bounds memory, and keeps small problems in cache.
CHUNK_ENTRIES = 250_000

Objective = Callable[[Tensor, list[int]], tuple[Tensor, Tensor]]


class _AllDropped(Exception):
    pass


def minimize(
    objective: Objective,
    starts: Tensor,
    rows: int,
    max_iterations: int,
    keep: Callable[[int, np.ndarray], np.ndarray],
    tolerance: float,
) -> tuple[Tensor, Tensor]:
    """Return each start's best point and loss; the loss is infinite where it never was finite.

    Args:
        objective: Maps points, and the indices of their starts, to losses and gradients.
        starts: `starts x parameters`.
        rows: Size of the data set, which sets how many starts are evaluated at once.
        max_iterations: Limit for each start.
        keep: Maps the evaluations so far and the best losses to a mask of starts to go on with.
        tolerance: A start stops when a step gains less than this share of its loss.
    """
    chunk = max(1, CHUNK_ENTRIES // rows**2)
    best = starts.cpu().numpy().copy()
    best_loss = np.full(len(starts), np.inf)
    alive = np.ones(len(starts), dtype=bool)
    evaluations = 0

    def evaluate(points: np.ndarray, batch_indices: list[int]) -> tuple[np.ndarray, np.ndarray]:
        nonlocal evaluations
        index = np.array(batch_indices)
        # A dropped start sees the bottom of a valley, at which the optimizer ends it.
        loss, grad = np.full(len(index), -FAILED), np.zeros_like(points)
        live = np.flatnonzero(alive[index])
        for first in range(0, len(live), chunk):
            part = live[first : first + chunk]
            f, g = objective(torch.from_numpy(points[part]).to(starts), index[part].tolist())
            loss[part], grad[part] = f.cpu().numpy(), g.cpu().numpy()
        failed = ~((loss < FAILED) & np.isfinite(loss + grad.sum(-1)))
        better = alive[index] & ~failed & (loss < best_loss[index])
        best[index[better]], best_loss[index[better]] = points[better], loss[better]
        # Slightly uphill, so that the line search shortens its step and does not collapse it.
        loss[failed] = np.minimum(best_loss[index[failed]] + 100, FAILED)
        grad[failed] = 0
        evaluations += 1
        alive[:] &= keep(evaluations, best_loss)
        if not alive.any():
            raise _AllDropped
        return loss, grad

    with suppress(_AllDropped):
        fmin_l_bfgs_b_batched(
            evaluate,
            best.copy(),
            maxcor=20,
            factr=None,
            ftol=tolerance,
            pgtol=100 * tolerance,
            maxiter=max_iterations,
            pass_batch_indices=True,
        )
    if np.isinf(best_loss).all():
        raise FitError("the covariance was not finite and positive definite at any start")
    return torch.from_numpy(best).to(starts), torch.from_numpy(best_loss).to(starts)
