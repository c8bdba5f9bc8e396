# %% [markdown]
# # A formulation for margin
# A coating is a blend of at most three of six ingredients. Its price depends on two measurements,
# and its cost on a price list. Only the measurements need a model.

# %%
import numpy as np
import pandas as pd

from seek_bo import recommend, suggest

rng = np.random.default_rng(0)
COSTS = {"resin": 4, "epoxy": 9, "wax": 2, "silica": 3, "acrylic": 6, "oil": 1}


def measure(blends: pd.DataFrame) -> pd.DataFrame:
    """Invented: epoxy and silica harden each other, and acrylic shines."""
    hardness = blends @ [40, 70, 10, 45, 35, 5] + 140 * blends["epoxy"] * blends["silica"]
    return pd.DataFrame({"hardness": hardness, "gloss": blends @ [60, 50, 55, 10, 95, 45]})


problem = {
    "maximize": "margin",
    "formula": {
        "cost": " + ".join(f"{price} * {name}" for name, price in COSTS.items()),
        "margin": "0.2 * hardness + 0.05 * gloss - cost",
    },
    "require": "gloss >= 45",
    "inputs": list(COSTS),
    "bounds": dict.fromkeys(COSTS, (0, 1)),
    "step": dict.fromkeys(COSTS, 0.01),
    "mixture": " + ".join(COSTS) + " = 1",
    "at_most": "3 of " + " ".join(COSTS),
    "forbid": "wax > 0 and oil > 0",
}

# %% [markdown]
# The first round has no model and fills the space, within the same rules.

# %%
runs = pd.DataFrame(columns=[*COSTS, "hardness", "gloss"])
for count in (10, 4, 4, 4, 4):
    plan = suggest(runs, count=count, **problem)[list(COSTS)]
    results = measure(plan) + rng.normal(0, 0.5, (count, 2))
    runs = pd.concat([runs, plan.join(results)], ignore_index=True)

advice = recommend(runs, tolerance=0.5, **problem)
print(advice)

# %%
blend = pd.DataFrame([advice.point])
true = measure(blend).iloc[0]
margin = 0.2 * true["hardness"] + 0.05 * true["gloss"] - (blend @ list(COSTS.values()))[0]
print(f"The true margin is {margin:.1f}, at a gloss of {true['gloss']:.0f}.")
