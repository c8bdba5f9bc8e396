# %% [markdown]
# # Runs that fail
# The output rises with heat and pressure, but the run is lost when their sum passes 1.3. A failed
# run has no outcome, so `SEEKGP` never sees it. `SuccessModel` does, and steers the next one.
# In Ax all this follows from `client.mark_trial_failed`.

# %%
import os

import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood

from seek_bo import SEEKGP, SuccessModel, explain

STEPS = 6 if os.environ.get("SMOKE_TEST") else 20
torch.manual_seed(0)
bounds = torch.tensor([[0.0, 0.0], [1.0, 1.0]], dtype=torch.float64)


def run(X: torch.Tensor) -> torch.Tensor:
    total = X.sum(-1, keepdim=True)
    return total.masked_fill(total > 1.3, torch.nan)


X = torch.quasirandom.SobolEngine(2, scramble=True, seed=0).draw(6, dtype=torch.float64)
Y = run(X)
for _ in range(STEPS):
    worked = Y[:, 0].isfinite()
    model, success = SEEKGP(X[worked], Y[worked]), SuccessModel(X, worked)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    acquisition = success.steer(qLogNoisyExpectedImprovement(model, X[worked]))
    new, _ = optimize_acqf(acquisition, bounds, q=1, num_restarts=4, raw_samples=256)
    X, Y = torch.cat([X, new]), torch.cat([Y, run(new)])

print(f"{Y[-STEPS:].isnan().sum()} of {STEPS} runs failed. Best: {Y.nan_to_num().max():.3f} of 1.3")

# %%
print("Chance of success in the two corners:", success.probability(bounds))
figure = explain(model, X, names=["heat", "pressure"], success=success).success_figure
if figure is not None:
    figure.write_html("success.html")
