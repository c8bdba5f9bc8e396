# %% [markdown]
# # Starting from earlier campaigns
# A pilot line ran the same process at a lower yield, and an unrelated campaign shares only its
# parameters. The new campaign starts from both, and learns which is worth anything.

# %%
import os
import random

from ax.api.client import Client
from ax.api.configs import RangeParameterConfig

from seek_bo.ax import ExplanationAnalysis, get_generation_strategy

TRIALS = 4 if os.environ.get("SMOKE_TEST") else 12
random.seed(0)


def true_yield(heat: float, minutes: float) -> float:
    # More heat needs less time, so the good settings lie along a ridge.
    best_minutes = 40 - (heat - 85) / 2
    return 90 / (1 + ((heat - 85) / 30) ** 2 + ((minutes - best_minutes) / 25) ** 2)


def new_client(name: str, hottest: float) -> Client:
    client = Client(random_seed=0)
    ranges = {"heat": (20.0, hottest), "minutes": (5.0, 90.0)}
    client.configure_experiment(
        [RangeParameterConfig(*r, "float") for r in ranges.items()], name=name
    )
    client.configure_optimization(objective="recovery")
    return client


pilot, other = new_client("pilot", 150.0), new_client("other", 120.0)
for client, weight in [(pilot, 0.5), (other, 0.0)]:
    client.configure_generation_strategy(method="random_search", initialization_random_seed=0)
    for index, point in client.get_next_trials(30).items():
        client.complete_trial(
            index, {"recovery": weight * true_yield(**point) + random.gauss(5, 1)}
        )

# %% [markdown]
# `earlier` takes clients or experiments, such as `Client.load_from_json_file(...)`. There are no
# initial trials: the first already goes where the earlier campaigns did best.

# %%
client = new_client("plant", 120.0)
client.set_generation_strategy(get_generation_strategy(earlier=[pilot, other], seed=0))
for _ in range(TRIALS):
    for index, point in client.get_next_trials(1).items():
        client.complete_trial(index, {"recovery": true_yield(**point)})
        print(f"{'next' if index else 'first'} trial: yield {true_yield(**point):.0f} of 90")

(cards,) = client.compute_analyses([ExplanationAnalysis()], display=False)
print(cards.flatten()[0].subtitle)
