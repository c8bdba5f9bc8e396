"""Tables of whole campaigns with limits, choices and failures, and with what is known."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports.intervals import paired, regret_ratio
from benchmarks.reports.summaries import markdown, spread
from benchmarks.studies.knowledge import RUNS


def in_ax(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    runs = frame if frame["full"].all() else frame[~frame["full"]]
    both = paired(runs, "regret", "seek", "stock")
    gaps = both["seek"] - both["stock"]
    row = {
        "pairs": len(both),
        "regret / stock's": regret_ratio(runs, "regret", "seek", "stock"),
        "won, lost": f"{(gaps < 0).sum()}, {(gaps > 0).sum()}",
    }
    return {"campaigns": markdown([row])}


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
                "regret over the rounds / untold": regret_ratio(runs, "regret", "seek", "untold"),
                f"runs that match the untold {RUNS[-1]}": spread(pd.Series(matches)),
            }
        )
    return {"knowledge": markdown(rows)}
