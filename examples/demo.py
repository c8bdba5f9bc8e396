"""Optimize Hartmann6 through Ax's `Client` with SEEK, and plot the convergence."""

import argparse
import logging
import warnings

import numpy as np
import torch
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.utils.common.logger import set_ax_logger_levels
from botorch.test_functions import Hartmann
from matplotlib.figure import Figure
from tqdm import trange

from seek_bo.ax import get_generation_strategy

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--trials", type=int, default=45)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--plot", default="convergence.png")
options = parser.parse_args()

set_ax_logger_levels(logging.ERROR)
warnings.filterwarnings("ignore", "Optimization failed")  # the acquisition's; BoTorch retries
torch.set_num_threads(1)  # faster, on matrices this small
torch.manual_seed(options.seed)

function, names = Hartmann(dim=6), [f"x{index}" for index in range(1, 7)]
client = Client(random_seed=options.seed)
client.configure_experiment([RangeParameterConfig(name, (0.0, 1.0), "float") for name in names])
client.configure_optimization(objective="-value")
client.set_generation_strategy(get_generation_strategy(seed=options.seed))

points, values = [], []
for _ in (progress := trange(options.trials, desc="Hartmann6")):
    for index, point in client.get_next_trials(1).items():
        points.append(torch.tensor([point[name] for name in names], dtype=torch.float64))
        values.append(function(points[-1]).item())
        client.complete_trial(index, {"value": values[-1]})
    progress.set_postfix(best=f"{min(values):.4f}")

best = points[np.argmin(values)]
print("Best point:", best.numpy().round(3))
print(f"Best value: {min(values):.4f} (the optimum is {function.optimal_value:.4f})")
print(f"Distance from the known optimum: {(best - function.optimizers[0]).norm():.3f}")
if min(values) > -3.21:
    print("Hartmann6 has a second basin, at -3.2032, where many runs end. Try another --seed.")

figure = Figure(figsize=(7, 4), layout="constrained")
axes, trials = figure.subplots(), np.arange(1, len(values) + 1)
axes.plot(trials, values, ".", color="grey", label="trial")
axes.step(trials, np.minimum.accumulate(values), where="post", color="#0072B2", label="best so far")
axes.axhline(function.optimal_value, color="#D55E00", linestyle="--", label="optimum")
axes.set(xlabel="trial", ylabel="Hartmann6", title="SEEK in Ax")
axes.legend()
figure.savefig(options.plot, dpi=120)
print(f"Saved {options.plot}")
