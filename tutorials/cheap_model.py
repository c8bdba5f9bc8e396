# %% [markdown]
# # A rough physical model as a cheap source
# A formula or a quick simulation often has the right shape, in other units and with a term
# missing. Give its results as rows of another task, and the fit learns its offset, its scale and
# how far to trust it.

# %%
import torch
from botorch.fit import fit_gpytorch_mll
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch.quasirandom import SobolEngine

from seek_bo import SEEKGP


def textbook(X: torch.Tensor) -> torch.Tensor:
    """The response of a damped oscillator, by frequency and damping."""
    frequency, damping = 2 * X[:, :1], 0.1 + 0.4 * X[:, 1:]
    return ((1 - frequency**2) ** 2 + (2 * damping * frequency) ** 2).rsqrt()


def rig(X: torch.Tensor) -> torch.Tensor:
    """In millivolts, with a drift that the textbook lacks."""
    return 120 + 35 * textbook(X) + 15 * X[:, :1]


def fit(model: SEEKGP) -> SEEKGP:
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def with_source(X: torch.Tensor, code: int) -> torch.Tensor:
    return torch.cat([X, torch.full_like(X[:, :1], code)], 1)


# %%
cheap, test, costly = (
    SobolEngine(2, scramble=True, seed=seed).draw(count, dtype=torch.float64)
    for seed, count in enumerate([80, 200, 32])
)
for count in (8, 16, 32):
    X = costly[:count]
    alone = fit(SEEKGP(X, rig(X)))
    rows = torch.cat([with_source(X, 0), with_source(cheap, 1)])
    both = fit(SEEKGP(rows, torch.cat([rig(X), textbook(cheap)]), task_feature=2, output_tasks=[0]))
    errors = [(m.posterior(test).mean - rig(test)).square().mean().sqrt() for m in (alone, both)]
    print(f"{count} runs: error {errors[0]:.1f} mV alone, {errors[1]:.1f} mV with the textbook")
