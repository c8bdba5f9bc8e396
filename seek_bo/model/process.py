"""The exact Gaussian process inside a model, for what has a closed form on it."""

from typing import Any

import numpy as np
import torch
from gpytorch.models import ExactGP
from linear_operator import to_dense
from torch import Tensor

from seek_bo import _private
from seek_bo.model.conditioning import inverse_root, noise_of, unexpanded
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.latent import LatentGP
from seek_bo.model.sources import completed
from seek_bo.model.view import task_place


def is_exact(model: Any) -> bool:
    """Whether it is one exact process for each output, given some rows."""
    return (
        isinstance(model, ExactGP)
        and hasattr(model, "covar_module")
        and not model.batch_shape
        and model.train_targets.shape[-1] == model.train_inputs[0].shape[-2] > 0
    )


class Process:
    """One output's latent process, given the rows. Points are as `posterior` takes them."""

    @torch.no_grad()
    def __init__(self, model: Any, output: int) -> None:
        self.model, self.place = model.eval(), task_place(model, output)
        self.index = (output,) if model.train_targets.dim() > 1 else ()
        if isinstance(model, LatentGP):
            rows = model._conditioned()
            X, noise, whitener, targets, alpha = (
                rows.X,
                rows.noise,
                rows.whitener,
                rows.targets,
                rows.alpha,
            )
        else:
            X, targets = unexpanded(model.train_inputs[0], 2), model.train_targets.double()
            prior = model.forward(X)
            noise = noise_of(model.likelihood, X, prior.mean.shape).double()
            whitener = inverse_root(prior.covariance_matrix.double(), noise)
            alpha = whitener @ (whitener.mT @ (targets - prior.mean).unsqueeze(-1))
        self.X = _private.with_task_indices(model, X.reshape(-1, *X.shape[-2:])[0])
        self.whitener, self.targets = whitener[self.index], targets[self.index]
        self.noises, self.alpha = noise.expand(targets.shape)[self.index], alpha[self.index][:, 0]
        kernel = model.covar_module
        self.kernel = kernel[self.index] if self.index and kernel.batch_shape else kernel

    def leave_one_out(self) -> np.ndarray:
        """Each row's latent value, as the others predict it."""
        return (self.targets - self.alpha / self.whitener.square().sum(-1)).cpu().numpy()

    def prior(self, a: Tensor, b: Tensor) -> Tensor:
        # GPyTorch's own call is slow, and only a kernel with `active_dims` needs it.
        call = self.kernel.forward if self.kernel.active_dims is None else self.kernel
        return to_dense(call(a, b)).double()

    def features(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The points as the kernel takes them, and what the rows explain of each."""
        X = X if isinstance(self.model, LatentGP) else completed(X, None, self.place)
        x = _private.with_task_indices(self.model, self.model.transform_inputs(X))
        cross = self.prior(x.reshape(-1, x.shape[-1]), self.X)
        return x, (cross @ self.whitener).view(*x.shape[:-1], -1)

    def noise(self, x: Tensor) -> Tensor:
        """The latent variance of a new measurement, at transformed points."""
        if isinstance(self.kernel, EnsembleKernel) and not self.model._has_known_noise:
            usual = self.model.likelihood.noise.detach()[self.index].mean()
            return (usual * self.kernel.noise_factor(x)).double().expand(x.shape[:-1])
        return self.noises.median().expand(x.shape[:-1])
