"""Tables and plots of the optimization study."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports import plots
from benchmarks.reports.tables import at_most, difference, grid, markdown, models_in, spread, target

DRAWN = ["seek", "stock", "tuned", "optuna", "random"]
HEADLINE = ["hartmann6", "branin", "cliff", "gramacy"]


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
            | {
                "mean rank": f"{ranks.get(model, np.nan):.2f}",
                "seconds a step": spread(functions.loc[functions["model"] == model, "step"]),
            }
            for model in models_in(functions)
        ]
    )


def _targets(functions: pd.DataFrame, replays: pd.DataFrame) -> str:
    rows = []
    for column, name in [("problem", "hartmann6"), ("group", "smooth")]:
        for other, limit in [("stock", 0), ("tuned", 0.15)]:
            gap = difference(functions[functions[column] == name], "regret", "seek", other)
            rows.append(at_most(f"{name}: log10 regret less {other}'s", limit, gap))
    rough = functions[functions["group"] == "nonstationary"]
    share = difference(rough, "regret", "seek", "stock").through(lambda gap: 10**gap)
    rows.append(at_most("nonstationary: regret / stock's", 0.5, share))
    for other in ("tuned", "warped"):
        gap = difference(rough, "regret", "seek", other)
        measure = f"nonstationary: log10 regret less {other}'s"
        rows.append(target(measure, "interval below 0", str(gap), gap.high < 0))
    best = _ranks(functions).idxmin()
    rows.append(target("best mean rank", "seek", best, best == "seek"))
    if not replays.empty:
        tables = [runs for _, runs in replays.groupby("problem")]
        wins = sum(difference(runs, "experiments", "seek", "stock").value < 0 for runs in tables)
        rows.append(target("replays with fewer experiments than stock", "2 of 3", wins, wins >= 2))
    return markdown(rows)


def _replays(replays: pd.DataFrame) -> str:
    return markdown(
        [
            {"table": problem, "seeds": runs["seed"].nunique()}
            | {m: spread(runs.loc[runs["model"] == m, "experiments"]) for m in models_in(runs)}
            | {
                f"seek less {m}": difference(runs, "experiments", "seek", m)
                for m in ("stock", "tuned")
            }
            for problem, runs in replays.groupby("problem")
        ]
    )


def _mean_and_error(runs: pd.DataFrame) -> str:
    return f"{runs['regret'].mean():.2f} ± {runs['regret'].sem():.2f} ({runs['regret'].count()})"


def sections(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = frame[~frame["screen"]] if not frame["screen"].all() else frame
    replays, through_ax = (frame[frame["group"] == group] for group in ("real", "ax"))
    functions = frame[~frame["group"].isin(["real", "ax"])]
    parts = {}
    if not replays.empty:
        parts["optimization-replays"] = _replays(replays)
    if not through_ax.empty:
        gap = difference(through_ax, "regret", "seek", "stock")
        parts["optimization-ax"] = f"{grid(through_ax, _mean_and_error)}\n\nSeek less stock: {gap}."
    if functions.empty:
        return parts
    problems = list(dict.fromkeys(functions.sort_values(["group", "problem"])["problem"]))
    if headline := [name for name in HEADLINE if name in problems]:
        plots.regret(functions, DRAWN[:3], headline, images / "headline-regret.png")
    return parts | {
        "optimization-summary": _summary(functions),
        "optimization-targets": _targets(functions, replays),
        "optimization-problems": grid(functions, _mean_and_error),
        "optimization-curves": plots.regret(functions, DRAWN, problems, images / "regret.png"),
    }
