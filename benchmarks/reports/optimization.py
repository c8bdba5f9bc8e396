"""Tables and plots of the optimization study."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports import plots
from benchmarks.reports.summaries import difference, grid, markdown, models_in

DRAWN = ["seek", "stock", "tuned", "optuna", "random"]


def _ranks(functions: pd.DataFrame) -> pd.Series:
    """Mean rank by final regret, over the runs that every model has."""
    wide = functions.pivot_table("regret", ["problem", "seed"], "model").dropna()
    return wide.rank(axis=1).groupby("problem").mean().mean()


def _summary(functions: pd.DataFrame) -> str:
    ranks = _ranks(functions)
    return markdown(
        [
            {"model": model}
            | {
                f"seek less this, {group}": difference(runs, "regret", "seek", model)
                for group, runs in functions.groupby("group")
            }
            | {"mean rank": f"{ranks.get(model, np.nan):.2f}"}
            for model in models_in(functions)
        ]
    )


def _mean_and_error(runs: pd.DataFrame) -> str:
    error = f" ± {runs['regret'].sem():.2f}" * (len(runs) > 1)
    return f"{runs['regret'].mean():.2f}{error} ({len(runs)})"


def _with_basins(runs: pd.DataFrame) -> str:
    return f"{_mean_and_error(runs)}, {runs['basin'].mean():.0%}"


def _noisy(runs: pd.DataFrame) -> str:
    """Regret over the stock model's, by the level of noise."""
    levels = runs.groupby(runs["problem"].str.partition("noise ")[2])
    return markdown(
        [
            {"noise": level}
            | {
                f"{model} / stock": difference(each, "regret", model, "stock").through(
                    lambda gap: 10**gap
                )
                for model in models_in(runs)
                if model != "stock"
            }
            for level, each in levels
        ]
    )


def sections(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = frame[~frame["screen"]] if not frame["screen"].all() else frame
    functions = frame[~frame["group"].isin(["noisy"])]
    parts = {
        f"optimization-{group}": f"{_noisy(runs)}\n\n{grid(runs, _with_basins)}"
        for group, runs in frame[frame["group"].isin(["noisy"])].groupby("group")
    }
    if functions.empty:
        return parts
    problems = list(dict.fromkeys(functions.sort_values(["group", "problem"])["problem"]))
    return parts | {
        "optimization-summary": _summary(functions),
        "optimization-problems": grid(functions, _mean_and_error),
        "optimization-curves": plots.regret(functions, DRAWN, problems, images / "regret.png"),
    }
