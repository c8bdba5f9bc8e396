"""The Gaussian marginal likelihood and its gradient in the covariance matrix."""

from typing import NamedTuple

import torch
from torch import Tensor

# A finite stand-in for the loss of a failed evaluation, which a line search can back away from.
FAILED = 1e10


class FitError(RuntimeError):
    """No starting point gave a finite likelihood."""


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
    if info.any():
        cholesky[info > 0] = torch.eye(K.shape[-1], dtype=K.dtype, device=K.device)
    # The inverse comes back column-major; it is symmetric, so its transpose is the same, faster.
    inverse = torch.cholesky_inverse(cholesky).mT
    alpha = inverse @ residual.unsqueeze(-1)
    log_diagonal = cholesky.diagonal(dim1=-2, dim2=-1).log()
    loss = (residual * alpha[..., 0] / 2 + log_diagonal).sum(-1)
    return Solved(loss.masked_fill(info > 0, torch.inf), cholesky, inverse, alpha)
