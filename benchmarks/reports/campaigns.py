"""Tables and plots of whole campaigns: through Ax, and from a misleading start."""

from pathlib import Path

import pandas as pd

from benchmarks.reports import plots
from benchmarks.reports.summaries import difference, markdown, ratio, with_all


def in_ax(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = frame[~frame["full"]] if not frame["full"].all() else frame
    regrets = {
        name: difference(runs, "regret", "seek", "stock").through(lambda gap: 10**gap)
        for name, runs in with_all(frame)
    }
    rows = [
        {
            "problem": name,
            "regret / Ax's": regrets[name],
            "seeds won, lost": "{}, {}".format(*_wins(runs)),
            "time of a step / Ax's": ratio(runs, "step", "seek", "stock"),
        }
        for name, runs in with_all(frame)
    ]
    plot = plots.ratios(regrets, "regret, over that of Ax's default", images / "campaigns.png")
    return {"campaigns": markdown(rows), "campaigns-plot": plot}


def _wins(runs: pd.DataFrame) -> tuple[int, int]:
    wide = runs.pivot_table("regret", ["problem", "seed"], "model").reindex(
        columns=["seek", "stock"]
    )
    return int((wide["seek"] < wide["stock"]).sum()), int((wide["seek"] > wide["stock"]).sum())


def traps(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    rows = [
        {"start": name, "regret less stock's": difference(runs, "score", "seek", "stock")}
        | {f"best found, {m}": f"{own['found'].mean():.0%}" for m, own in runs.groupby("model")}
        for name, runs in with_all(frame)
    ]
    return {"traps": markdown(rows)}
