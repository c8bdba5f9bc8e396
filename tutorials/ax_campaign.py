# %% [markdown]
# # An Ax campaign, saved and resumed
# The first 16 trials are spread evenly, so that some of them show where the job diverges.

# %%
import math

import torch
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig

from seek_bo.ax import ComparisonAnalysis, ExplanationAnalysis, get_generation_strategy


def run(client: Client, trials: int) -> None:
    """An invented training job, which diverges when its learning rate is too high."""
    for _ in range(trials):
        for index, p in client.get_next_trials(1).items():
            loss = 0.05 * (math.log10(p["rate"]) + 2) ** 2 + 0.1 * (p["optimizer"] == "sgd")
            client.complete_trial(index, {"loss": loss + 2 * (p["rate"] > 0.05)})


torch.manual_seed(0)
client = Client(random_seed=0)
client.configure_experiment(
    [
        RangeParameterConfig("rate", (1e-5, 1.0), "float", scaling="log"),
        ChoiceParameterConfig("optimizer", ["adam", "sgd"], "str", is_ordered=False),
    ]
)
client.configure_optimization(objective="-loss")
client.set_generation_strategy(get_generation_strategy(initialization_budget=16, seed=0))
run(client, 16)
client.save_to_json_file("campaign.json")

# %% [markdown]
# Later, in any process that has imported `seek_bo.ax`:

# %%
client = Client.load_from_json_file("campaign.json")
run(client, 8)
print("Best parameters:", client.get_best_parameterization()[0])

# %% [markdown]
# In a notebook, leave out `display=False` to see the cards.

# %%
for group in client.compute_analyses([ExplanationAnalysis(), ComparisonAnalysis()], display=False):
    print(group.flatten()[0].subtitle)
