"""The table of campaigns that are told of a formula or a rule."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports.intervals import paired, regret_ratio
from benchmarks.reports.summaries import markdown, spread
from benchmarks.studies.knowledge import RUNS


def sections(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = frame.assign(regret=frame["curve"].map(np.mean))
    groups = [*frame.groupby("problem"), ("all six formulas", frame[frame["group"] == "formulas"])]
    rows = []
    for name, runs in groups:
        if runs.empty:
            continue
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
