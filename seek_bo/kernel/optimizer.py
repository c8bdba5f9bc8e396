"""The Gaussian marginal likelihood, and L-BFGS-B on it from many starts in lock step."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import torch
from botorch.optim.batched_lbfgs_b import fmin_l_bfgs_b_batched
from torch import Tensor

from seek_bo.exceptions import FallbackWarning

# A finite site for the loss of a failed evaluation, which a line search can back away from.
FAILED = 1e10


class FitError(RuntimeError):
    """No starting point gave a finite likelihood."""


NUMERICAL_ERRORS = (FitError, torch.linalg.LinAlgError)


def warn_of_fallback(cause: Exception, fallback: str) -> None:
    message = f"The SEEK fit failed: {cause}. Falling back to {fallback}."
    warnings.warn(message, FallbackWarning, stacklevel=2)


class Solved(NamedTuple):
    loss: Tensor  # starts: the negative log likelihood, less its constant
    cholesky: Tensor  # starts x n x n
    inverse: Tensor  # starts x n x n
    alpha: Tensor  # starts x n x 1: inverse @ residual

    def sensitivity(self) -> Tensor:
        """The derivative of the loss in the covariance: `(K^-1 - alpha alpha^T) / 2`."""
        return torch.baddbmm(self.inverse, self.alpha, self.alpha.mT, beta=0.5, alpha=-0.5)


def solve(K: Tensor, noise: Tensor, residual: Tensor) -> Solved:
    """Factorise `K + diag(noise)`. A start whose matrix is not positive definite fails alone."""
    noisy = K.clone()
    noisy.diagonal(dim1=-2, dim2=-1).add_(noise)
    cholesky, info = torch.linalg.cholesky_ex(noisy)
    # A failed factor becomes the identity. Asking whether there is one would wait on the device.
    is_failed = info > 0
    cholesky.masked_fill_(is_failed[..., None, None], 0)
    cholesky.diagonal(dim1=-2, dim2=-1).add_(is_failed[..., None])
    # The inverse comes back column-major; it is symmetric, so its transpose is the same, faster.
    inverse = torch.cholesky_inverse(cholesky).mT
    alpha = inverse @ residual.unsqueeze(-1)
    log_diagonal = cholesky.diagonal(dim1=-2, dim2=-1).log()
    loss = (residual * alpha[..., 0] / 2 + log_diagonal).sum(-1)
    return Solved(loss.masked_fill(is_failed, torch.inf), cholesky, inverse, alpha)


# Covariance entries evaluated at once. It bounds memory, and keeps small problems in cache.
CHUNK_ENTRIES = 250_000

Loss = Callable[[Tensor, list[int]], tuple[Tensor, Tensor]]


class _AllDropped(Exception):
    pass


def minimize(
    objective: Loss,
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
        loss = np.full(len(index), -FAILED)
        grad = np.zeros_like(points)
        live = np.flatnonzero(alive[index])
        for first in range(0, len(live), chunk):
            part = live[first : first + chunk]
            f, g = objective(torch.from_numpy(points[part]).to(starts), index[part].tolist())
            both = torch.column_stack([f, g]).cpu().numpy()
            loss[part], grad[part] = both[:, 0], both[:, 1:]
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
