# %% [markdown]
# # SEEK in Optuna
# For one objective. This needs `optuna` and `optuna-integration`.

# %%
import os

import optuna
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models.transforms import Normalize
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood
from optuna_integration import BoTorchSampler
from torch import Tensor

from seek_bo import SEEKGP


def seek_candidates(
    X: Tensor, Y: Tensor, constraints: Tensor | None, bounds: Tensor, pending: Tensor | None
) -> Tensor:
    """Optuna passes unscaled inputs, and an objective to maximise."""
    if constraints is not None or Y.shape[-1] > 1:
        raise ValueError("This recipe handles one objective and no constraints.")
    model = SEEKGP(X, Y, input_transform=Normalize(X.shape[-1], bounds=bounds))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    acquisition = qLogNoisyExpectedImprovement(model, X, X_pending=pending)
    return optimize_acqf(acquisition, bounds, q=1, num_restarts=6, raw_samples=256)[0]


# %%
torch.manual_seed(0)
sampler = BoTorchSampler(
    candidates_func=seek_candidates, n_startup_trials=5, consider_running_trials=True, seed=0
)
study = optuna.create_study(sampler=sampler)
study.optimize(
    lambda trial: (trial.suggest_float("x", -10, 10) - 2) ** 2,
    n_trials=10 if os.environ.get("SMOKE_TEST") else 20,
)
print("Best parameters:", study.best_params)
