# %% [markdown]
# # Several objectives, with a constraint
# Each metric gets a SEEK model of its own. BoTorch compiles a helper on the first run, which
# takes a minute.

# %%
import math
import os

from ax.api.client import Client
from ax.api.configs import RangeParameterConfig

from seek_bo.ax import get_generation_strategy

TRIALS = 7 if os.environ.get("SMOKE_TEST") else 24


def measure(wall: float, infill: float) -> dict[str, float]:
    """An invented printed part, which buckles when its wall is thin."""
    sound = 1 / (1 + math.exp(-20 * (wall - 0.9)))
    return {
        "strength": (0.2 + 0.8 * sound) * (10 * wall + 30 * math.sqrt(infill)),
        "mass": 8 * wall + 40 * infill,
        "hours": 1 + wall**2 + 3 * infill,
    }


client = Client(random_seed=0)
client.configure_experiment(
    [
        RangeParameterConfig("wall", (0.4, 2.0), "float"),
        RangeParameterConfig("infill", (0.05, 0.8), "float"),
    ]
)
client.configure_optimization(objective="strength, -mass", outcome_constraints=["hours <= 5"])
client.set_generation_strategy(get_generation_strategy(seed=0))

# %%
for _ in range(TRIALS):
    for index, point in client.get_next_trials(1).items():
        client.complete_trial(index, measure(**point))

# %%
print("Pareto front:")
for point, *_ in client.get_pareto_frontier():
    print(", ".join(f"{name} {value:.2f}" for name, value in (point | measure(**point)).items()))
