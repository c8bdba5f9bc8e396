"""Training any batchable kernel by its likelihood and priors, from many starts at once."""

import math
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import torch
from gpytorch import Module
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import Likelihood
from gpytorch.means import Mean
from linear_operator import to_dense
from torch import Tensor
from torch.func import functional_call

from seek_bo.kernel.batching import set_batch_shape
from seek_bo.kernel.optimizer import minimize, solve

# For early stopping: the share of rows held out, the fewest that can judge, and the evaluations
# that a start may take without predicting them better.
HELD_OUT, LEAST_HELD_OUT, PATIENCE = 0.2, 5, 40


class Trainable(Module):
    """The three modules of one unbatched Gaussian process."""

    def __init__(self, kernel: Kernel, mean: Mean, likelihood: Likelihood) -> None:
        super().__init__()
        self.kernel, self.mean, self.likelihood = kernel, mean, likelihood

    def __call__(self, X: Tensor, starts: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Covariance, noise, mean and log prior, when every parameter leads with `starts`."""
        set_batch_shape(self, torch.Size([starts]))
        log_prior = X.new_zeros(starts)
        for _, module, prior, closure, _ in self.named_priors():
            log_prior = log_prior + prior.log_prob(closure(module)).reshape(starts, -1).sum(-1)
        noise = self.likelihood.noise
        active = X if self.kernel.active_dims is None else X[..., self.kernel.active_dims]
        return to_dense(self.kernel.forward(active, active)), noise, self.mean(X), log_prior


class EarlyStopping:
    """Keeps the parameters that best predict unseen rows, over every step of every start."""

    def __init__(self, rows: int, starts: int, seed: int) -> None:
        order = torch.as_tensor(np.random.default_rng(seed).permutation(rows))
        self.held_out, self.kept = order.tensor_split([int(HELD_OUT * rows)])
        self.losses, self.errors = np.full((2, starts), np.inf)
        self.waited = np.zeros(starts)
        self.best: Tensor | None = None

    def record(self, starts: list[int], points: Tensor, losses: Tensor, errors: Tensor) -> None:
        self.waited[starts] += 1
        for start, point, loss, error in zip(
            starts, points, losses.tolist(), errors.tolist(), strict=True
        ):
            # A line search also tries steps that it then rejects.
            if loss < self.losses[start]:
                self.losses[start] = loss
                if error < self.errors.min():
                    self.best = point
                if error < self.errors[start]:
                    self.errors[start], self.waited[start] = error, 0


class Objective:
    """The negative log posterior of a process, as a function of its flattened parameters."""

    def __init__(self, process: Trainable, X: Tensor, y: Tensor) -> None:
        self.process = deepcopy(process).to(X)
        self.X = X
        self.y = y
        self.watch: EarlyStopping | None = None
        self.free = {k: v for k, v in self.process.named_parameters() if v.requires_grad}
        self.frozen = {k: v for k, v in self.process.named_parameters() if not v.requires_grad}

    def unflatten(self, points: Tensor) -> dict[str, Tensor]:
        pieces = points.split([value.numel() for value in self.free.values()], -1)
        return {
            name: piece.reshape((*points.shape[:-1], *value.shape))
            for (name, value), piece in zip(self.free.items(), pieces, strict=True)
        }

    def draw_starts(self, count: int, seed: int) -> Tensor:
        """The current values, then others scattered about them."""
        generator = torch.Generator().manual_seed(seed)
        normals = partial(torch.randn, generator=generator, dtype=torch.float64, device="cpu")
        columns = []
        for name, value in self.free.items():
            owner = self.process.get_submodule(name.rpartition(".")[0])
            draw = normals(count, value.numel())
            if name.endswith("raw_lengthscale"):
                # Mostly shorter, and together: long starts settle on calling everything noise.
                draw = 0.3 * draw + normals(count, 1) - 1
            draw[0] = 0
            spread = 0.1 if owner is self.process.mean else getattr(owner, "restart_spread", 1.0)
            columns.append(value.detach().flatten() + spread * draw.to(value))
        return torch.cat(columns, -1)

    @torch.enable_grad()
    def __call__(self, points: Tensor, starts: Any = None) -> tuple[Tensor, Tensor]:
        points = points.clone().requires_grad_()
        values = {k: v.expand(len(points), *v.shape) for k, v in self.frozen.items()}
        K, noise, mean, log_prior = functional_call(
            self.process, values | self.unflatten(points), (self.X, len(points)), tie_weights=False
        )
        noise, mean = noise.expand(K.shape[:-1]), mean.expand(K.shape[:-1])
        y, watch = self.y, self.watch
        if watch is not None:
            cross = K.detach()[:, watch.held_out[:, None], watch.kept]
            errors = y[watch.held_out] - mean.detach()[:, watch.held_out]
            K = K[:, watch.kept[:, None], watch.kept]
            noise, mean, y = (each[..., watch.kept] for each in (noise, mean, y))
        solved = solve(K.detach(), noise.detach(), y - mean.detach())
        # This surrogate has the loss's gradient, without a backward pass through the factor.
        half = solved.sensitivity()
        small = noise * half.diagonal(dim1=-2, dim2=-1) - mean * solved.alpha[..., 0]
        surrogate = torch.dot(K.flatten(), half.flatten()) + small.sum() - log_prior.sum()
        (grad,) = torch.autograd.grad(surrogate, points)
        loss = solved.loss - log_prior.detach()
        if watch is not None:
            # A few held-out rows can be met by luck, and the leave-one-out error by overfitting.
            held_out = errors - (cross @ solved.alpha)[..., 0]
            left_out = solved.alpha[..., 0] / solved.inverse.diagonal(dim1=-2, dim2=-1)
            worse = torch.maximum(held_out.abs().mean(-1), left_out.abs().mean(-1))
            watch.record(starts, points.detach(), loss, worse)
        return loss, grad


def fit_restarts(
    process: Trainable,
    X: Tensor,
    y: Tensor,
    restarts: int,
    max_iterations: int,
    seed: int,
    halving: bool = True,
    early_stopping: bool = False,
) -> dict[str, Tensor]:
    """Return the best trainable parameters.

    With `halving` the worse half of the starts is dropped at 30, 60, 120... evaluations.
    """
    objective = Objective(process, X.double(), y.double())
    if early_stopping and HELD_OUT * len(y) >= LEAST_HELD_OUT:
        objective.watch = EarlyStopping(len(y), restarts, seed)
    watch = objective.watch

    def keep(evaluations: int, loss: np.ndarray) -> np.ndarray:
        if watch is not None:
            return watch.waited < PATIENCE
        halvings = max(0, math.floor(math.log2(evaluations / 15))) if halving else 0
        return loss <= np.sort(loss)[max(math.ceil(restarts / 2**halvings), min(restarts, 2)) - 1]

    starts = objective.draw_starts(restarts, seed)
    points, loss = minimize(objective, starts, len(X), max_iterations, keep, tolerance=1e-7)
    best = points[loss.argmin()] if watch is None or watch.best is None else watch.best
    return objective.unflatten(best)
