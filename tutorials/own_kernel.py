# %% [markdown]
# # A kernel of your own design
# Suppose that a signal oscillates below some unknown threshold, and drifts smoothly above it.
# Give SEEK a base kernel for each regime, and a weight function that switches between them.

# %%
import os

import torch
from botorch.fit import fit_gpytorch_mll
from gpytorch.kernels import PeriodicKernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch.quasirandom import SobolEngine

from seek_bo import SEEKGP, SEEKKernel, explain


class Switch(torch.nn.Module):
    """Maps `... x n x 1` inputs to `... x n x 2` weights: one for each base kernel."""

    def __init__(self) -> None:
        super().__init__()
        self.gate = torch.nn.Linear(1, 1)
        torch.nn.init.ones_(self.gate.weight)
        torch.nn.init.zeros_(self.gate.bias)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        above = torch.sigmoid(20 * self.gate(x - 0.5))
        return torch.cat([1 - above, above], -1)


def signal(x: torch.Tensor) -> torch.Tensor:
    return torch.where(x < 0.6, torch.sin(2 * torch.pi * x / 0.1), 2 * (x - 0.6))


# %% [markdown]
# Base kernels are names or GPyTorch kernels. Here the period is known, so it is frozen.

# %%
periodic = PeriodicKernel().initialize(period_length=0.1)
periodic.raw_period_length.requires_grad_(False)
kernel = SEEKKernel(1, base_kernels=[periodic, "matern52"], weight_function=Switch())

X = SobolEngine(1, scramble=True, seed=0).draw(30, dtype=torch.float64)
T = torch.linspace(0, 1, 200, dtype=torch.float64)[:, None]
restarts = 2 if os.environ.get("SMOKE_TEST") else 8
models = {
    "default": SEEKGP(X, signal(X)),
    "own kernel": SEEKGP(X, signal(X), covar_module=kernel, restarts=restarts),
}
for name, model in models.items():
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    error = (model.posterior(T).mean - signal(T)).square().mean().sqrt()
    print(f"{name}: RMSE {error:.3f}")

# %% [markdown]
# A kernel of your own is fitted as it stands, without the default's guards against
# overconfidence. Check its intervals on held-out data before it steers a campaign.

# %%
print(explain(models["own kernel"], T[::40]).frame.filter(regex="^x0|share").round(2).to_string())
