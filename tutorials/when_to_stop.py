# %% [markdown]
# # Run a campaign until you are told to stop
# We want a yield within 3 points of the best possible, with at most 1.5% of an impurity.

# %%
import math

import numpy as np
import torch
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig

from seek_bo.ax import get_generation_strategy, recommend

ROUNDS = 15
rng = np.random.default_rng(0)
torch.manual_seed(0)


def truth(heat: float, minutes: float) -> dict[str, float]:
    """An invented reaction. The best yield within the limit is about 84."""
    product = 92 * math.exp(-(((heat - 95) / 40) ** 2)) * -math.expm1(-minutes / 20)
    return {"assay": product, "impurity": 0.4 * math.exp((heat - 60) / 30) + minutes / 120}


client = Client(random_seed=0)
client.configure_experiment(
    [
        RangeParameterConfig("heat", (40.0, 130.0), "float"),
        RangeParameterConfig("minutes", (5.0, 120.0), "float"),
    ]
)
client.configure_optimization("assay", ["impurity <= 1.5"])
client.set_generation_strategy(get_generation_strategy(batch_size=4, seed=0))

# %% [markdown]
# `chance` is the chance that the recommended point meets the limit and is within the tolerance.

# %%
for number in range(1, ROUNDS + 1):
    for index, point in client.get_next_trials(4).items():
        measured = {name: value * rng.normal(1, 0.01) for name, value in truth(**point).items()}
        client.complete_trial(index, measured)
    advice = recommend(client, tolerance=3)
    print(f"Round {number}: chance {advice.chance:.0%}")
    if advice.should_stop:
        break

# %%
print(advice)
print("The truth there:", {name: round(value, 2) for name, value in truth(**advice.point).items()})
