# %% [markdown]
# # Swap the surrogate in a BoTorch loop
# `SEEKGP` takes the place of `SingleTaskGP`. Nothing else in the loop changes.

# %%
import os

import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.utils.sampling import draw_sobol_samples
from gpytorch.mlls import ExactMarginalLogLikelihood

from seek_bo import SEEKGP

STEPS = 1 if os.environ.get("SMOKE_TEST") else 20
bounds = torch.tensor([[0.0, 0.0], [1.0, 1.0]], dtype=torch.float64)


def objective(X: torch.Tensor) -> torch.Tensor:
    """A hill whose top, 0 at (0.45, 0.4), is close to a cliff."""
    hill = -(X - X.new_tensor([0.45, 0.4])).square().sum(-1, keepdim=True)
    return hill - 2 * torch.sigmoid(100 * (X.sum(-1, keepdim=True) - 1))


# %%
def optimize(model_class: type[SingleTaskGP]) -> float:
    torch.manual_seed(0)
    X = draw_sobol_samples(bounds, n=6, q=1, seed=0)[:, 0]
    Y = objective(X)
    for _ in range(STEPS):
        model = model_class(X, Y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        acquisition = qLogNoisyExpectedImprovement(model, X)
        x, _ = optimize_acqf(acquisition, bounds, q=1, num_restarts=6, raw_samples=256)
        X, Y = torch.cat([X, x]), torch.cat([Y, objective(x)])
    return Y.max().item()


# %% [markdown]
# One seed is an anecdote. The benchmarks repeat this over many problems and seeds.

# %%
for model_class in (SingleTaskGP, SEEKGP):
    print(f"{model_class.__name__}: best value {optimize(model_class):.2e} (the optimum is 0)")
