"""Optimize Hartmann6 through Ax's `Client`, with and without SEEK, and plot the convergence."""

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
parser.add_argument("--trials", type=int, default=40)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--plot", default="convergence.png")
options = parser.parse_args()

set_ax_logger_levels(logging.ERROR)
warnings.filterwarnings("ignore", "Optimization failed")  # the acquisition's; BoTorch retries
torch.set_num_threads(1)  # faster, on matrices this small

function, names = Hartmann(dim=6), [f"x{index}" for index in range(1, 7)]
clients = {label: Client(random_seed=options.seed) for label in ("Ax's default", "SEEK")}
for client in clients.values():
    client.configure_experiment([RangeParameterConfig(name, (0.0, 1.0), "float") for name in names])
    client.configure_optimization(objective="-value")
clients["Ax's default"].configure_generation_strategy(initialization_random_seed=options.seed)
clients["SEEK"].set_generation_strategy(get_generation_strategy(seed=options.seed))

figure = Figure(figsize=(7, 4), layout="constrained")
axes, trials = figure.subplots(), np.arange(1, options.trials + 1)
for (label, client), colour in zip(clients.items(), ("#D55E00", "#0072B2"), strict=True):
    torch.manual_seed(options.seed)
    values = []
    for _ in trange(options.trials, desc=label):
        for index, point in client.get_next_trials(1).items():
            values.append(function(torch.tensor([point[name] for name in names]).double()).item())
            client.complete_trial(index, {"value": values[-1]})
    print(f"{label}: best value {min(values):.4f} (the optimum is {function.optimal_value:.4f})")
    axes.plot(trials, values, ".", color=colour, alpha=0.4)
    axes.step(trials, np.minimum.accumulate(values), where="post", color=colour, label=label)

axes.axhline(function.optimal_value, color="grey", linestyle="--", label="optimum")
axes.set(xlabel="trial", ylabel="Hartmann6: each trial, and the best so far")
axes.legend()
figure.savefig(options.plot, dpi=120)
print(f"Saved {options.plot}.")
print(
    "One run proves little: either model may settle in the second basin, at -3.2032. "
    "Try another --seed, or see docs/benchmarks.md for many."
)
