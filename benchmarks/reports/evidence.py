"""Tables of the studies of earlier campaigns, fidelities, failures and thresholds."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports.summaries import difference, markdown, ratio, runs_to_reach, share, with_all
from benchmarks.studies.earlier import BATCH, ROUNDS, START

RUNS = START + BATCH * np.arange(ROUNDS + 1)


def _mean(runs: pd.DataFrame, model: str, column: str) -> np.ndarray:
    return np.mean(runs.loc[runs["model"] == model, column].tolist() or [np.nan], 0)


def earlier(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    rows = [
        {
            "family": name,
            "log2 rank less alone's": difference(runs, "score", "seek", "alone"),
            f"runs that match {RUNS[-1]} alone": runs_to_reach(
                _mean(runs, "seek", "curve"), _mean(runs, "alone", "curve")[-1], RUNS
            ),
            "shuffled, less alone's": difference(runs, "score", "shuffled", "alone"),
        }
        for name, runs in with_all(frame)
    ]
    return {"earlier": markdown(rows)}


def fidelities(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    rows = [
        {"problem": name}
        | {
            f"RMSE / {m}": ratio(runs, "rmse", "seek", m)
            for m in ("stock", "top rows", "as an input")
        }
        | {"CRPS / stock": ratio(runs, "crps", "seek", "stock")}
        | {f"coverage, {m}": f"{_mean(runs, m, 'coverage'):.2f}" for m in ("seek", "stock")}
        for name, runs in with_all(frame)
    ]
    return {"fidelities": markdown(rows)}


def failures(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    def failed(runs: pd.DataFrame) -> dict[str, object]:
        models = [m for m in ("seek", "ignoring", "stock") if m in set(runs["model"])]
        return {f"failed, {m}": f"{_mean(runs, m, 'failed'):.0%}" for m in models}

    parts = {}
    for group, own in frame.groupby("group"):
        rows = []
        for name, runs in with_all(own):
            row = {"problem": name} | failed(runs)
            for other in [m for m in ("ignoring", "stock") if m in set(runs["model"])]:
                if group == "recorded":
                    row[f"log2 rank less {other}'s"] = difference(runs, "score", "seek", other)
                else:
                    gap = difference(runs, "regret", "seek", other)
                    row[f"regret / {other}'s"] = gap.through(lambda value: 10**value)
            rows.append(row)
        parts[f"failures-{group}"] = markdown(rows)
    return parts


def thresholds(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = frame.reindex(columns=["group", "found", "inside", "claimed"])
    rows = [
        {
            "function": group,
            "both edges found": share(runs["found"]),
            "edges inside their intervals": "-"
            if group == "smooth"
            else f"{runs['inside'].mean():.0%}",
            "an edge that is not there": share(runs["claimed"]),
        }
        for group, runs in frame.groupby("group")
    ]
    return {"thresholds": markdown(rows)}
