"""The exact Gaussian process inside a model, for what has a closed form on it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from linear_operator import to_dense
from torch import Tensor

from seek_bo import _private
from seek_bo.model.conditioning import Conditioned


class Process:
    """One output's latent process, given the rows. `completed` adds the columns that it needs."""

    def __init__(
        self, model: Any, output: int, rows: Conditioned, completed: Callable[[Tensor], Tensor]
    ) -> None:
        self.model, self.completed = model, completed
        self.is_uneven = rows.ensemble is not None and not model._has_known_noise
        self.index = index = (output,) if model.train_targets.dim() > 1 else ()
        self.X = _private.with_task_indices(model, rows.X.reshape(-1, *rows.X.shape[-2:])[0])
        self.whitener = rows.whitener[index]
        self.targets = rows.targets[index]
        self.noises = rows.noise.expand(rows.targets.shape)[index]
        self.alpha = rows.alpha[index][:, 0]
        self.kernel = rows.kernel[index] if index and rows.kernel.batch_shape else rows.kernel

    def leave_one_out(self) -> np.ndarray:
        """Each row's latent value, as the others predict it."""
        return (self.targets - self.alpha / self.whitener.square().sum(-1)).cpu().numpy()

    def prior(self, a: Tensor, b: Tensor) -> Tensor:
        # GPyTorch's own call is slow, and only a kernel with `active_dims` needs it.
        call = self.kernel.forward if self.kernel.active_dims is None else self.kernel
        return to_dense(call(a, b)).double()

    def features(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The points as the kernel takes them, and what the rows explain of each."""
        x = _private.with_task_indices(self.model, self.model.transform_inputs(self.completed(X)))
        cross = self.prior(x.reshape(-1, x.shape[-1]), self.X)
        return x, (cross @ self.whitener).view(*x.shape[:-1], -1)

    def noise(self, x: Tensor) -> Tensor:
        """The latent variance of a new measurement, at transformed points."""
        if self.is_uneven:
            usual = self.model.likelihood.noise.detach()[self.index].mean()
            return (usual * self.kernel.noise_factor(x)).double().expand(x.shape[:-1])
        return self.noises.median().expand(x.shape[:-1])
