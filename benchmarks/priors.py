"""Learn the prior for measured outcomes from the tables: `python -m benchmarks.priors`.

A stationary member is fitted to 100 rows of each table, where the data outweigh any prior. The
mean and deviation of its parameters over families, which weigh alike, are the prior. Each family
is then left out in turn, to show that none of them decides it, and to score it on that family.
"""

import math

import numpy as np
import pandas as pd
import torch
from scipy.stats import norm

from benchmarks.reports.summaries import markdown
from benchmarks.studies.few_points import split_by_design
from benchmarks.tables import TABLES, campaign
from seek_bo import _priors as priors
from seek_bo.model import moves
from seek_bo.model.data import Data
from seek_bo.model.search import Search, best_of

ROWS, SEEDS = 100, range(1000, 1003)
VAGUE = priors.Hypothesis((-4.0, 3.0), (-1.0, 1.5), 1.2, -3.0)


def _parameters(name: str, seed: int) -> dict[str, float]:
    runs = campaign(name, seed)
    rows = split_by_design(runs.X, min(ROWS, len(np.unique(runs.X, axis=0))), seed)[0]
    X, y = torch.tensor(runs.X[rows]), torch.tensor(runs.y[rows])
    y, zeros = (y - y.min()) / (y.max() - y.min()), torch.zeros_like(y)
    data = Data(X, y, None, zeros, zeros, zeros, tuple(runs.levels), skew=None)
    with torch.no_grad():
        member = best_of(Search(data, 100, seed).fit([moves.believing(data, VAGUE)])).candidate
    lengths = pd.Series(moves.log_lengthscales(member).numpy() - math.log(X.shape[1]) / 2)
    numbers = lengths.drop(list(runs.levels))
    return {
        "log noise": float(member.values["observation"]["log_noise"]),
        "log amplitude": float(member.values["level"]["log_amplitude"]),
        "log weight": float(member.values["matern"]["log_weight"]),
        "common log lengthscale": numbers.mean(),
        "spread of log lengthscales": numbers.std(),
        "log lengthscale of a category": lengths[list(runs.levels)].mean(),
        "size of the skew": abs(float(member.values["observation"]["skew"])),
    }


def main() -> None:
    tables = {name: table for name, table in TABLES.items() if table.repository}
    fits = [{"family": t.family} | _parameters(n, s) for n, t in tables.items() for s in SEEDS]
    rows = []
    for name, values in pd.DataFrame(fits).groupby("family").mean().items():
        values = values.dropna()
        others = pd.DataFrame([values.drop(each).agg(["mean", "std"]) for each in values.index])
        z = (values.to_numpy() - others["mean"].to_numpy()) / others["std"].to_numpy()
        rows.append(
            {
                "parameter": name,
                "mean": f"{values.mean():.2f}",
                "deviation": f"{values.std():.2f}",
                "mean with a family left out": " to ".join(
                    f"{each:.2f}" for each in others["mean"].agg(["min", "max"])
                ),
                "left-out families in its 95% interval": f"{(abs(z) < norm.ppf(0.975)).sum()} "
                f"of {len(z)}",
            }
        )
    print(markdown(rows))


if __name__ == "__main__":
    main()
