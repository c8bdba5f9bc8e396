# %% [markdown]
# # Eight days to a set point and a window
# A reactor has one oven, so a day's runs share a temperature. The assay shifts from day to day,
# and in production the heater is good to 1.5 °C. Above about 104 °C the product decomposes. We
# want the highest yield with at most 2% of an impurity.

# %%
import os
import warnings

import numpy as np
import pandas as pd

from seek_bo import recommend, suggest
from seek_bo.exceptions import TableWarning

# Until a temperature has been run on two days, its effect cannot be told from theirs.
warnings.filterwarnings("ignore", ".*(never varied within|only one value)", TableWarning)
rng = np.random.default_rng(0)


def reactor(runs: pd.DataFrame) -> pd.DataFrame:
    converted = -np.expm1(-runs["minutes"] / 25 * np.exp((runs["heat"] - 95) / 25))
    burnt = 1 / (1 + np.exp(-(runs["heat"] - 104) / 0.7))
    impurity = 0.6 + runs["minutes"] / 60 + 6 * burnt
    return pd.DataFrame({"yield": 95 * converted - 30 * burnt, "impurity": impurity})


problem = {
    "maximize": "yield",
    "require": "impurity <= 2",
    "bounds": {"heat": (60, 120), "minutes": (10, 60)},
    "step": {"heat": 0.5, "minutes": 1},
    "block": "day",
}

# %% [markdown]
# The first three days span the range of the oven. After that, `shared` lets the plan choose the
# day's temperature. Each day gets its own shift in both results.

# %%
runs = pd.DataFrame(columns=["day", "heat", "minutes", "yield", "impurity"])
for day in range(1, 9):
    oven = {"hold": {"heat": 50 + 20 * day}} if day <= 3 else {"shared": "heat"}
    plan = suggest(runs, count=4, **oven, **problem)[["heat", "minutes"]]
    errors = rng.normal(0, [0.5, 0.02], (4, 2)) + rng.normal(0, [1, 0.06])
    runs = pd.concat([runs, plan.assign(day=day).join(reactor(plan) + errors)], ignore_index=True)
    print(f"Day {day}: {plan['heat'][0]:g} °C")

# %% [markdown]
# The set point has to allow for the heater.

# %%
problem["setting_error"] = {"heat": 1.5}
advice = recommend(runs, min_width={"heat": 6}, **problem)
print(advice, advice.window_summary, sep="\n")
print(f"A box of our own: {advice.check({'heat': (90, 98), 'minutes': (40, 55)}):.0%}")

# %% [markdown]
# The reactor is simulated, so we know that the best set point is near 100 °C, and yields about 89.
# No day ran between 97 and 110 °C, so the advice falls a little short of that, and is surer than it
# should be. It is safe, as 10,000 simulated batches show below.
#
# Runs that straddle the cliff mend that. Here SEEK and the stock model each get 40 that are spread
# evenly, with no days. With runs so close together, both find the set point.

# %%
spread = pd.DataFrame(
    {"heat": np.linspace(60, 120, 40), "minutes": np.resize([60, 20, 40, 50], 40)}
)
spread = spread.join(reactor(spread) + rng.normal(0, [0.5, 0.02], (40, 2)))
del problem["block"]
models = [] if os.environ.get("SMOKE_TEST") else ["seek", "stock"]
answers = {f"{m}, spread": recommend(spread, model=m, **problem) for m in models}
for model, own in ({"eight days": advice} | answers).items():
    batches = pd.DataFrame([own.point] * 10_000)
    made = reactor(batches.assign(heat=batches["heat"] + rng.normal(0, 1.5, len(batches))))
    print(
        f"{model}: {own.point}, yield {made['yield'].mean():.1f}; in specification: "
        f"{own.in_spec:.0%} stated, {(made['impurity'] <= 2).mean():.0%} true"
    )
