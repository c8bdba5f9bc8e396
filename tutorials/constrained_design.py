# %% [markdown]
# # A part under constraints
# A steel bracket is a hollow rectangular tube, 800 mm long, with 2 kN at its free end. We want the
# lightest one that does not yield, sag or buckle. Beam formulas stand in for a finite-element
# model that would take an hour a run.

# %%
import os

import torch
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from scipy.optimize import minimize

from seek_bo.ax import get_generation_strategy

SIZES = {"height": (30.0, 150.0), "width": (20.0, 100.0), "wall": (1.0, 8.0)}  # mm
LIMITS = {"stress": 160, "sag": 2, "slenderness": 42}  # MPa, mm, and a wall's height over thickness
LOAD, LENGTH, STIFFNESS, DENSITY = 2000, 800, 210e3, 7.85e-6
TRIALS, SEEDS = (14, 1) if os.environ.get("SMOKE_TEST") else (20, 5)


def simulate(height: float, width: float, wall: float) -> dict[str, float]:
    inner_height, inner_width = height - 2 * wall, width - 2 * wall
    inertia = (width * height**3 - inner_width * inner_height**3) / 12
    return {
        "mass": DENSITY * LENGTH * (height * width - inner_height * inner_width),
        "stress": LOAD * LENGTH * height / 2 / inertia,
        "sag": LOAD * LENGTH**3 / (3 * STIFFNESS * inertia),
        "slenderness": max(height, width) / wall,
    }


# %% [markdown]
# The two campaigns differ in one line. Sag spans three decades over this box, and SEEK gives each
# such metric a warp of its own.


# %%
def campaign(with_seek: bool, seed: int) -> list[dict[str, float]]:
    torch.manual_seed(seed)
    client = Client(random_seed=seed)
    client.configure_experiment([RangeParameterConfig(k, v, "float") for k, v in SIZES.items()])
    client.configure_optimization("-mass", [f"{name} <= {end}" for name, end in LIMITS.items()])
    if with_seek:
        client.set_generation_strategy(get_generation_strategy(seed=seed))
    else:
        client.configure_generation_strategy(initialization_random_seed=seed)
    runs = []
    for _ in range(TRIALS):
        for index, sizes in client.get_next_trials(1).items():
            runs.append(simulate(**sizes))
            client.complete_trial(index, runs[-1])
    return runs


def lightest(runs: list[dict[str, float]]) -> float:
    sound = [run for run in runs if all(run[name] <= end for name, end in LIMITS.items())]
    return min((run["mass"] for run in sound), default=float("inf"))


for name, with_seek in [("Ax's default", False), ("SEEK", True)]:
    masses = [lightest(campaign(with_seek, seed)) for seed in range(SEEDS)]
    print(f"{name}, kg by seed:", *(f"{mass:.3f}" for mass in masses))

# %% [markdown]
# These formulas are cheap, so we can check against the true answer.
# [The benchmarks](../benchmarks.md#campaigns) say what to expect on other designs.

# %%
slack = {"type": "ineq", "fun": lambda x: [1 - simulate(*x)[k] / v for k, v in LIMITS.items()]}
best = minimize(
    lambda x: simulate(*x)["mass"], [90, 50, 4], bounds=SIZES.values(), constraints=slack
)
print(f"The lightest possible: {best.fun:.3f} kg")
