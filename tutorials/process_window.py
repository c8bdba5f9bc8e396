# %% [markdown]
# # From no data to an operating window
# A batch reactor turns A into a product, which decays into an impurity. We need ranges of the
# temperature and the time in which the assay is at least 75% and the impurity at most 12%.

# %%
import math
import os

import numpy as np
import torch
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig

from seek_bo.ax import get_generation_strategy, recommend

ROUNDS = 5 if os.environ.get("SMOKE_TEST") else 8
rng = np.random.default_rng(0)
torch.manual_seed(0)


def reactor(heat: float, hours: float) -> dict[str, float]:
    first, second = 0.4 * math.exp((heat - 50) / 16), 0.005 * math.exp((heat - 50) / 12)
    product = first / (first - second) * (math.exp(-second * hours) - math.exp(-first * hours))
    impurity = 1 - math.exp(-first * hours) - product
    return {"assay": 100 * product, "impurity": 100 * impurity, "cost": (hours - 1.5) ** 2}


client = Client(random_seed=0)
client.configure_experiment(
    [
        RangeParameterConfig("heat", (50.0, 100.0), "float"),
        RangeParameterConfig("hours", (0.5, 4.0), "float"),
    ]
)
client.configure_optimization("-cost", ["assay >= 75", "impurity <= 12"])

# %% [markdown]
# With `goal="boundary"` the runs go to the edge of the region that meets both limits. The
# objective, a batch that fits a slot of 1.5 hours, decides the point about which the window lies.

# %%
client.set_generation_strategy(get_generation_strategy(goal="boundary", batch_size=5, seed=0))
for _ in range(ROUNDS):
    for index, point in client.get_next_trials(5).items():
        measured = {name: value * rng.normal(1, 0.01) for name, value in reactor(**point).items()}
        client.complete_trial(index, measured)

advice = recommend(client)
print(advice.window_summary)
advice.figure.write_html("window.html")

# %% [markdown]
# The reactor is simulated, so we can check the window's corners against the truth.

# %%
if advice.window is not None:
    for heat in advice.window.loc["heat", ["low", "high"]]:
        for hours in advice.window.loc["hours", ["low", "high"]]:
            found = reactor(heat, hours)
            print(f"{heat:.1f} C, {hours:.2f} h: {found['assay']:.1f}%, {found['impurity']:.1f}%")
