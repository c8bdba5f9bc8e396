"""A made-up reaction, which decomposes when it is too hot."""

import numpy as np
import pandas as pd

SETTINGS = ["temp", "time", "solvent"]
BEST_IN = {"EtOH": 45, "MeCN": 90, "THF": 60}


def true_yield(frame):
    peak = np.exp(-(((frame["temp"] - 85) / 30) ** 2))
    return frame["solvent"].map(BEST_IN) * peak * (1 - np.exp(-frame["time"] / 25))


def impurity(frame):
    return frame["temp"] / 100 * (1 + frame["time"] / 60)


def runs():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "temp": rng.permutation(np.resize(np.arange(40, 120, 10), 12)),
            "time": rng.permutation(np.resize(np.arange(10, 100, 10), 12)),
            "solvent": np.resize(list(BEST_IN), 12),
        }
    )
    return frame.assign(**{"yield": (true_yield(frame) + rng.normal(0, 1, 12)).round(1)})
