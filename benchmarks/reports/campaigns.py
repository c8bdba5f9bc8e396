"""Tables and plots of whole campaigns: through Ax, in BoTorch, and from a misleading start."""

from pathlib import Path

import pandas as pd

from benchmarks.reports import plots
from benchmarks.reports.summaries import Interval, difference, markdown, ratio, with_all


def _regret(runs: pd.DataFrame, model: str) -> Interval:
    return difference(runs, "regret", model, "stock").through(lambda gap: 10**gap)


def in_ax(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = frame[~frame["full"]] if not frame["full"].all() else frame
    regrets = {name: _regret(runs, "seek") for name, runs in with_all(frame)}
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


def in_botorch(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    rows = [
        {"problem": name}
        | {f"regret, {m} / stock": _regret(runs, m) for m in ("seek", "kernel-only")}
        | {f"best basin, {m}": f"{own['basin'].mean():.0%}" for m, own in runs.groupby("model")}
        for name, runs in with_all(frame)
    ]
    return {"optimization": markdown(rows)}


def traps(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    rows = [
        {"start": name, "regret less stock's": difference(runs, "score", "seek", "stock")}
        | {f"best found, {m}": f"{own['found'].mean():.0%}" for m, own in runs.groupby("model")}
        for name, runs in with_all(frame)
    ]
    return {"traps": markdown(rows)}
