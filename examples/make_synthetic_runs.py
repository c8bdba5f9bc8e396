"""Write `synthetic_runs.csv`: an invented reaction whose yield collapses when it runs too hot."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc

unit = qmc.Sobol(3, seed=0).random(32)
runs = pd.DataFrame(
    {
        "temperature": (60 + 80 * unit[:, 0]).round(),
        "minutes": (10 + 50 * unit[:, 1]).round(),
        "solvent": np.where(unit[:, 2] < 0.5, "ethanol", "water"),
    }
)
conversion = 1 - np.exp(-runs["minutes"] / 40 * np.exp((runs["temperature"] - 90) / 40))
survival = 1 / (1 + np.exp((runs["temperature"] - 115) / 2))
best = np.where(runs["solvent"] == "water", 75, 88)
noise = np.random.default_rng(0).normal(0, 0.5, len(runs))
runs["yield"] = (4 + best * conversion * survival + noise).round(1)
runs.loc[31, "yield"] = np.nan  # still running
title = "Synthetic data from make_synthetic_runs.py. Nothing here was measured.\n"
Path(__file__).with_name("synthetic_runs.csv").write_text(title + runs.to_csv(index=False))
