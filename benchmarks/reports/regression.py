"""Tables of the few-points study."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports.tables import at_most, grid, markdown, models_in, ratio, spread, target

OURS = ("seek", "seek-stationary", "kernel-only", "published")
# Problems that have the very shapes of the default's regions.
MATCHED = ("cliff", "peak")
SHOWN = ("seek", "kernel-only", "published", "stock", "tuned")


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
                "mean coverage": f"{own['coverage'].mean():.3f}",
            }
            for model in models_in(runs)
        ]
    )


def _floor(frame: pd.DataFrame) -> list[dict[str, object]]:
    ours, smooth, rows = frame[frame["model"] == "seek"], frame[frame["group"] == "smooth"], []
    for group, value in ours.groupby("group")["coverage"].mean().items():
        rows.append(
            target(f"mean coverage, {group}", "0.90 to 0.98", f"{value:.3f}", 0.9 <= value <= 0.98)
        )
    medians = ours.groupby("problem")["coverage"].median()
    lowest = f"{medians.min():.3f} ({medians.idxmin()})"
    rows.append(target("lowest median coverage", "at least 0.80", lowest, medians.min() >= 0.8))
    for column in ("nrmse", "nnois"):
        worse = max(ratio(smooth, column, "seek", other) for other in ("stock", "tuned"))
        rows.append(at_most(f"smooth {column.upper()} / better of stock and tuned", 1.05, worse))
    wide = frame.pivot_table("nnois", ["problem", "n", "noisy", "seed"], "model")
    ratios = (wide["seek"] / wide["stock"]).groupby("problem")
    for name, worst, limit in [
        ("problem's median", ratios.median(), 1.25),
        ("run", ratios.max(), 5),
    ]:
        figure = f"{worst.max():.2f} ({worst.idxmax()})"
        rows.append(
            target(f"worst {name}, NNOIS / stock", f"at most {limit}", figure, worst.max() <= limit)
        )
    return rows


def _wins(frame: pd.DataFrame) -> list[dict[str, object]]:
    rough, smooth = (frame[frame["group"] == group] for group in ("nonstationary", "smooth"))
    peers = {m: ratio(rough, "nnois", "seek", m) for m in models_in(rough) if m not in OURS}
    best = max(peers, key=peers.__getitem__)
    alone = frame[
        (frame["model"] == "kernel-only") & frame["group"].isin(["smooth", "nonstationary"])
    ]
    covered = alone["coverage"].mean()
    return [
        at_most("nonstationary NNOIS / stock", 0.6, peers["stock"]),
        at_most(f"nonstationary NNOIS / best peer ({best})", 0.8, peers[best]),
        at_most("nonstationary NRMSE / stock", 0.8, ratio(rough, "nrmse", "seek", "stock")),
        at_most("nonstationary NRMSE / tuned", 0.9, ratio(rough, "nrmse", "seek", "tuned")),
        target(
            "kernel-only: mean coverage, both groups",
            "at least 0.85",
            f"{covered:.3f}",
            covered >= 0.85,
        ),
        at_most(
            "kernel-only: smooth NNOIS / stock", 1.1, ratio(smooth, "nnois", "kernel-only", "stock")
        ),
    ]


def _ratios(runs: pd.DataFrame) -> dict[str, object]:
    return {
        f"{column.upper()} / {other}": ratio(runs, column, "seek", other)
        for column in ("nrmse", "nnois")
        for other in ("stock", "tuned")
    }


def _by_problem(frame: pd.DataFrame) -> str:
    problems = frame.groupby(["group", "problem"])
    return markdown([{"group": g, "problem": p} | _ratios(runs) for (g, p), runs in problems])


def _ablation(frame: pd.DataFrame) -> str:
    steps = [("tuned", "stock"), ("seek-stationary", "tuned"), ("seek", "seek-stationary")]
    return markdown(
        [
            {"group": group, "score": column.upper()}
            | {f"{model} / {other}": ratio(runs, column, model, other) for model, other in steps}
            for group, runs in frame.groupby("group")
            for column in ("nrmse", "nnois")
            if "seek-stationary" in models_in(runs)
        ]
    )


def sections(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    shown = frame[frame["model"].isin(SHOWN)]
    parts = {f"few-points-{group}": _summary(runs) for group, runs in frame.groupby("group")}
    parts["few-points-coverage"] = grid(shown, lambda runs: f"{np.median(runs['coverage']):.2f}")
    unmatched = frame[(frame["group"] == "nonstationary") & ~frame["problem"].isin(MATCHED)]
    parts["few-points-unmatched"] = markdown([_ratios(unmatched)])
    if {"seek", "stock"} <= set(frame.loc[frame["group"] == "nonstationary", "model"]):
        parts["few-points-targets"] = markdown(_floor(frame) + _wins(frame))
    return parts | {
        "few-points-problems": _by_problem(frame),
        "few-points-ablation": _ablation(frame),
    }
