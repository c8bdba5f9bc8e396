# %% [markdown]
# # Cheap fidelities
# The last input is the fineness of a mesh. A coarse one is biased, and costs a tenth as much.
# Cost-aware knowledge gradient picks both the design and the mesh.

# %%
import os
from functools import partial

import torch
from botorch.acquisition import PosteriorMean, qMultiFidelityKnowledgeGradient
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.utils import project_to_target_fidelity
from botorch.fit import fit_gpytorch_mll
from botorch.models import AffineFidelityCostModel
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood

from seek_bo import SEEKGP

STEPS, FANTASIES = (1, 4) if os.environ.get("SMOKE_TEST") else (8, 16)
torch.manual_seed(0)
bounds = torch.tensor([[0.0] * 3, [1.0] * 3], dtype=torch.float64)
cost = AffineFidelityCostModel({2: 0.9}, fixed_cost=0.1)


def simulate(X: torch.Tensor) -> torch.Tensor:
    a, b, mesh = X.split(1, -1)
    return torch.sin(6 * a) * torch.sin(4 * b) * a + 0.4 * (1 - mesh) * (b - a)


def best_at_the_top(model: SEEKGP) -> tuple[torch.Tensor, torch.Tensor]:
    return optimize_acqf(PosteriorMean(model), bounds, 1, 4, 128, fixed_features={2: 1.0})


X = torch.quasirandom.SobolEngine(3, scramble=True, seed=0).draw(15, dtype=torch.float64)
X[:, 2] = (torch.arange(15) < 3).double()
for step in range(STEPS + 1):
    model = SEEKGP(X, simulate(X), data_fidelities=[2])
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    best, value = best_at_the_top(model)
    if step < STEPS:
        acquisition = qMultiFidelityKnowledgeGradient(
            model,
            FANTASIES,
            current_value=value,
            cost_aware_utility=InverseCostWeightedUtility(cost),
            project=partial(project_to_target_fidelity, target_fidelities={2: 1.0}, d=3),
        )
        new, _ = optimize_acqf(acquisition, bounds, 1, 4, 64, {"maxiter": 50})
        X = torch.cat([X, new])
        print(f"Ran at fidelity {new[0, 2]:.2f}, spent {cost(X).sum():.1f}")

print(
    f"Recommended {best[0, :2].numpy().round(2)}, whose true value is {simulate(best).item():.3f}"
)
