"""Tables and plots of whole campaigns: through Ax, under heavy noise, and with what is known."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports import plots
from benchmarks.reports.summaries import (
    Interval,
    difference,
    markdown,
    paired,
    share,
    spread,
    with_all,
)
from benchmarks.studies.knowledge import RUNS


def _regret(runs: pd.DataFrame, model: str = "seek", other: str = "stock") -> Interval:
    return difference(runs, "regret", model, other).through(lambda gap: 10**gap)


def _row(runs: pd.DataFrame) -> dict[str, object]:
    both = paired(runs, "regret", "seek", "stock")
    gaps = both["seek"] - both["stock"]
    return {
        "seeds": both.index.get_level_values("seed").nunique(),
        "regret / stock's": _regret(runs),
        "won, lost": f"{(gaps < 0).sum()}, {(gaps > 0).sum()}",
    }


def _usual_effort(frame: pd.DataFrame) -> pd.DataFrame:
    return frame if frame["full"].all() else frame[~frame["full"]]


def outside(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = _usual_effort(frame).assign(noisy=frame["group"] == "noisy")
    groups = dict(list(frame.groupby("group")))
    rows = [
        {"measurements": name} | _row(runs) for name, runs in (groups | {"both": frame}).items()
    ]
    each = [
        {"function": name} | {group: _regret(own) for group, own in runs.groupby("group")}
        for name, runs in frame.groupby("problem")
    ]
    regrets = {name: _regret(runs) for name, runs in with_all(frame)}
    plot = plots.ratios(regrets, "regret, over that of Ax's default", images / "outside.png")
    return {"outside": markdown(rows), "outside-each": markdown(each), "outside-plot": plot}


def in_ax(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = _usual_effort(frame)
    runs = frame[frame["problem"] == "hartmann6"]
    arms = [
        {"strategy": model, "seeds": len(own), "regret": spread(10 ** own["regret"])}
        | {"regret / stock's": _regret(runs, model)}
        for model, own in runs.groupby("model")
    ]
    rows = [{"problem": name} | _row(runs) for name, runs in with_all(frame)]
    return {"campaigns": markdown(rows), "hartmann6": markdown(arms)}


def in_noise(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    rows = [
        {"function": name}
        | _row(runs)
        | {f"interval holds, {m}": share(own["holds"]) for m, own in runs.groupby("model")}
        for name, runs in with_all(frame)
    ]
    return {"optimization": markdown(rows)}


def knowledge(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = frame.assign(regret=frame["curve"].map(np.mean))
    groups = [*frame.groupby("problem"), ("all six formulas", frame[frame["group"] == "formulas"])]
    rows = []
    for name, runs in groups:
        matches = [
            next(
                (n for n, e in zip(RUNS, own, strict=True) if e <= other[-1]), RUNS[-1] + RUNS.step
            )
            for own, other in paired(runs, "curve", "seek", "untold").to_numpy()
        ]
        rows.append(
            {
                "problem": name,
                "campaigns": len(matches),
                "regret over the rounds / untold": _regret(runs, other="untold"),
                f"runs that match the untold {RUNS[-1]}": spread(pd.Series(matches)),
            }
        )
    return {"knowledge": markdown(rows)}
