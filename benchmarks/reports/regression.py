"""Tables of the few-points study."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports.intervals import mean_share, ratio
from benchmarks.reports.summaries import grid, markdown, models_in, spread

# Problems that have the very shapes of the default's regions.
MATCHED = ("cliff", "peak")
SHOWN = ("seek", "from-data", "kernel-only", "published", "stock", "tuned")


def _summary(runs: pd.DataFrame) -> str:
    return markdown(
        [
            {
                "model": model,
                "seeds": (own := runs[runs["model"] == model])["seed"].nunique(),
                "NRMSE / stock": ratio(runs, "nrmse", model, "stock"),
                "NNOIS / stock": ratio(runs, "nnois", model, "stock"),
                "NNOIS of seek / this": ratio(runs, "nnois", "seek", model),
                "NLPD": spread(own["nlpd"]),
                "mean coverage": mean_share(own, "coverage"),
            }
            for model in models_in(runs)
        ]
    )


def _worst(frame: pd.DataFrame) -> str:
    medians = frame[frame["model"] == "seek"].groupby("problem")["coverage"].median()
    wide = frame.pivot_table("nnois", ["problem", "n", "noisy", "seed"], "model")
    ratios = (wide["seek"] / wide["stock"]).groupby("problem")
    figures = {
        "lowest median coverage": (medians.min(), medians.idxmin()),
        "highest median NNOIS / stock": (ratios.median().max(), ratios.median().idxmax()),
        "highest NNOIS / stock in one run": (ratios.max().max(), ratios.max().idxmax()),
    }
    return markdown(
        [
            {"seek at its worst": k, "figure": f"{v:.2f}", "problem": p}
            for k, (v, p) in figures.items()
        ]
    )


def _ratios(runs: pd.DataFrame) -> dict[str, object]:
    return {
        f"{column.upper()} / {other}": ratio(runs, column, "seek", other)
        for column in ("nrmse", "nnois")
        for other in ("stock", "tuned")
    }


def _by_problem(frame: pd.DataFrame) -> str:
    problems = frame.groupby(["group", "problem"])
    return markdown([{"group": g, "problem": p} | _ratios(runs) for (g, p), runs in problems])


def _cliffs(frame: pd.DataFrame) -> str:
    return markdown(
        [
            {"cliff": name.replace("1 inputs", "1 input"), "model": model, "seeds": len(own)}
            | {"coverage beside it": mean_share(own, "edge")}
            | {"coverage": mean_share(own, "coverage")}
            | {"NNOIS / stock": ratio(runs, "nnois", model, "stock")}
            for name, runs in frame.groupby("problem")
            for model, own in runs.groupby("model")
        ]
    )


def many_points(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    rows = [
        {"problems": group, "pairs": len(runs) // 2}
        | {f"{c.upper()} / stock": ratio(runs, c, "seek", "stock") for c in ("nrmse", "nnois")}
        | {f"coverage, {m}": mean_share(own, "coverage") for m, own in runs.groupby("model")}
        for group, runs in frame.groupby("group")
    ]
    return {"many-points": markdown(rows)}


def sections(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    cliffs, frame = (frame[(frame["group"] == "cliffs") == kind] for kind in (True, False))
    if frame.empty:
        return {"cliffs": _cliffs(cliffs)}
    shown = frame[frame["model"].isin(SHOWN)]
    parts = {f"few-points-{group}": _summary(runs) for group, runs in frame.groupby("group")}
    parts["few-points-coverage"] = grid(shown, lambda runs: f"{np.median(runs['coverage']):.2f}")
    unmatched = frame[(frame["group"] == "nonstationary") & ~frame["problem"].isin(MATCHED)]
    parts["few-points-unmatched"] = markdown([_ratios(unmatched)])
    parts["cliffs"] = _cliffs(cliffs)
    return parts | {"few-points-worst": _worst(frame), "few-points-problems": _by_problem(frame)}
