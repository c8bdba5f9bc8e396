"""The README's picture: SEEK and the stock model on the same runs, and where each looks next."""

import sys

import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from matplotlib.figure import Figure

from seek_bo import SEEKGP


def process(x: torch.Tensor) -> torch.Tensor:
    """An invented yield, which climbs with the temperature until the product decomposes."""
    return 12 + 80 * (1 - torch.exp(-2.5 * x)) * torch.sigmoid(120 * (0.68 - x)) + 4 * (5 * x).sin()


torch.manual_seed(0)
X = torch.quasirandom.SobolEngine(1, scramble=True, seed=0).draw(20, dtype=torch.float64)
Y, grid = process(X) + torch.randn_like(X), torch.linspace(0, 1, 400).double()[:, None]
figure = Figure(figsize=(9, 2.9), layout="constrained")
models = {"SingleTaskGP": (SingleTaskGP, "#D55E00"), "SEEKGP": (SEEKGP, "#0072B2")}
for axes, (name, (kind, colour)) in zip(
    figure.subplots(1, 2, sharey=True), models.items(), strict=True
):
    model = kind(X, Y)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    with torch.no_grad():
        posterior = model.posterior(grid[:, None])
        low, middle, high = posterior.quantile(grid.new_tensor([0.025, 0.5, 0.975]))[..., 0, 0]
        chosen = grid[qLogNoisyExpectedImprovement(model, X)(grid[:, None]).argmax()].item()
    axes.fill_between(grid[:, 0], low, high, color=colour, alpha=0.2, lw=0, label="95% interval")
    axes.plot(grid, middle, color=colour, label="prediction")
    axes.plot(grid, process(grid), "k--", lw=1, label="truth")
    axes.plot(X, Y, "ko", ms=4, label="runs")
    axes.axvline(chosen, color="#009E73", lw=1.5, label="next run")
    axes.set(title=name, xlabel="temperature, scaled", xlim=(0, 1))
figure.axes[0].set_ylabel("yield")
figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
figure.savefig(sys.argv[1] if sys.argv[1:] else "side-by-side.png", dpi=110)
