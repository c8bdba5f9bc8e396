# %% [markdown]
# # A trust region that follows the local lengthscales
#
# TuRBO (Eriksson et al. 2019) searches a box about the best point. The box grows after successes
# and shrinks after failures, and its sides follow the lengthscales. SEEK's differ from place to
# place, so here they are read at the best point. `model.covar_module.lengthscale` has typical ones,
# for code that was written for a stationary kernel.

# %%
import os

import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.optim import optimize_acqf
from botorch.test_functions import Hartmann
from gpytorch.mlls import ExactMarginalLogLikelihood

from seek_bo import SEEKGP, explain

STEPS = 2 if os.environ.get("SMOKE_TEST") else 40
PATIENCE = 3
torch.manual_seed(0)
function = Hartmann(dim=6)

X = torch.quasirandom.SobolEngine(6, scramble=True, seed=0).draw(14, dtype=torch.float64)
Y = -function(X).unsqueeze(-1)

# %%
length, streak = 0.8, 0
for _ in range(STEPS):
    model = SEEKGP(X, Y)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    best = int(Y.argmax())
    local = torch.tensor(explain(model, X).frame.filter(like="lengthscale").iloc[best].to_numpy())
    sides = length * local / local.log().mean().exp()
    box = torch.stack([X[best] - sides / 2, X[best] + sides / 2]).clamp(0, 1)
    acquisition = qLogNoisyExpectedImprovement(model, X)
    point, _ = optimize_acqf(acquisition, box, q=1, num_restarts=4, raw_samples=128)
    value = -function(point).unsqueeze(-1)

    streak = max(streak, 0) + 1 if value > Y.max() else min(streak, 0) - 1
    if abs(streak) == PATIENCE:
        length, streak = min(1.6, length * 2) if streak > 0 else length / 2, 0
    X, Y = torch.cat([X, point]), torch.cat([Y, value])

print(f"The last box had the sides {sides.numpy().round(2).tolist()}")
print(f"Best value {-Y.max():.3f}; the optimum is {function.optimal_value:.3f}")
