"""Tables and plots of campaigns on the suite, and on Hartmann's functions."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports import plots
from benchmarks.reports.intervals import (
    LEAST_PAIRS,
    difference,
    mean,
    mean_share,
    paired,
    ratio,
    regret_ratio,
)
from benchmarks.reports.summaries import markdown, runs_to_reach
from benchmarks.studies.earlier import RUNS as EARLIER_RUNS
from benchmarks.studies.hartmann import ROUTES
from benchmarks.studies.search import EARLY_RUNS, RUNS

FIRST_SCORED = 12
ROUTE_NAMES = {"ax": "Ax", "botorch": "BoTorch"}


def _scored(frame: pd.DataFrame) -> pd.DataFrame:
    """With the mean log10 regret over the early runs, and over all from the same first one."""
    curves = frame["curve"].map(lambda curve: curve[FIRST_SCORED - 1 :])
    early = curves.map(lambda curve: np.mean(curve[: EARLY_RUNS - FIRST_SCORED + 1]))
    return frame.assign(early=early, whole=curves.map(np.mean), last=curves.str[-1])


def _won_and_lost(runs: pd.DataFrame, column: str, model: str, other: str) -> str:
    both = paired(runs, column, model, other)
    return f"{(both[model] < both[other]).sum()}, {(both[model] > both[other]).sum()}"


def _runs_to_match(runs: pd.DataFrame, model: str, other: str) -> str:
    """When the model's mean curve reaches the end of the other's, with its interval."""
    both = paired(runs, "curve", model, other)
    own, theirs = (
        pd.DataFrame(both[each].tolist(), both.index).groupby("problem").mean().to_numpy()
        for each in (model, other)
    )
    counts = np.arange(1, own.shape[1] + 1)
    gaps = [
        mean(pd.DataFrame({"gap": gap, "problem": range(len(gap)), "seed": 0}), "gap")
        for gap in (own - theirs[:, -1:]).T
    ]
    value, soonest, latest = (runs_to_reach(curve, 0, counts) for curve in np.array(gaps).T)
    return f"{value} [{soonest}, {latest}]"


def _against_stock(runs: pd.DataFrame, model: str = "seek") -> dict[str, object]:
    return {
        "pairs": len(paired(runs, "early", model, "stock")),
        f"runs {FIRST_SCORED} to {EARLY_RUNS}": regret_ratio(runs, "early", model, "stock"),
    }


def _claim(route: str, runs: pd.DataFrame) -> str:
    match = _runs_to_match(runs, "seek", "stock")
    won, lost = _won_and_lost(runs, "whole", "seek", "stock").split(", ")
    place, rival = ("Through Ax", "Ax's default") if route == "ax" else ("In BoTorch", "stock")
    return (
        f"**{place},** on {runs['problem'].nunique()} problems that nothing was tuned on, SEEK "
        f"found in {match} runs what {rival} found in {RUNS}. From run {FIRST_SCORED} on, "
        "its regret was "
        f"{regret_ratio(runs, 'whole', 'seek', 'stock')} times as large. It won {won} campaigns "
        f"and lost {lost}."
    )


def suite(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame, overall, families, claims = _scored(frame), [], [], {}
    for route, runs in frame[frame["model"].isin(["seek", "stock"])].groupby("group"):
        if paired(runs, "early", "seek", "stock").empty:
            continue
        claims[f"claim-{route}"] = _claim(str(route), runs)
        bounds = {m: mean(own, "bounds").value for m, own in runs.groupby("model")}
        whole = f"runs {FIRST_SCORED} to {RUNS}"
        overall.append(
            {"route": ROUTE_NAMES[str(route)]}
            | _against_stock(runs)
            | {
                whole: regret_ratio(runs, "whole", "seek", "stock"),
                "won, lost": _won_and_lost(runs, "whole", "seek", "stock"),
                f"runs that match stock's {RUNS}": _runs_to_match(runs, "seek", "stock"),
                "settings on a bound": f"{bounds['seek']:.0%}; stock {bounds['stock']:.0%}",
                "that share, less stock's": difference(runs, "bounds", "seek", "stock"),
            }
        )
        families += [
            {"route": ROUTE_NAMES[str(route)], "family": family}
            | _against_stock(own)
            | {whole: regret_ratio(own, "whole", "seek", "stock")}
            for family, own in runs.groupby("kind")
            if len(paired(own, "early", "seek", "stock")) >= LEAST_PAIRS
        ]
    loop = frame[frame["group"] == "botorch"]
    parts = [
        {"model": model}
        | {"regret / seek's": regret_ratio(loop, "early", str(model), "seek")}
        | {"share on a bound, less seek's": difference(loop, "bounds", str(model), "seek")}
        for model in loop["model"].unique()
        if model.startswith("no ")
    ]
    tables = {"suite": overall, "suite-families": families, "suite-parts": parts}
    return {name: markdown(rows) for name, rows in tables.items() if rows} | claims


def hartmann(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = _scored(frame)
    noise = frame["noisy"].map({False: "exact", True: "noisy"})
    panels = dict(list(frame.groupby(frame["problem"].str.title() + ", " + noise)))
    rows = [
        {"function": name, "seeds": len(paired(runs, "last", "seek", "stock"))}
        | {model: regret_ratio(runs, "last", model, other) for model, other in ROUTES.items()}
        for name, runs in panels.items()
    ]
    plot = plots.regrets(panels, images / "hartmann.png")
    parts = {"hartmann": markdown(rows), "hartmann-plot": plot}
    by_name = {row["function"]: row for row in rows}
    if (six := by_name.get("Hartmann6, noisy")) and (three := by_name.get("Hartmann3, noisy")):
        parts["claim-hartmann"] = (
            f"**On noisy Hartmann6,** SEEK's last regret was {six['seek in Ax']} times the "
            f"default's through Ax, and {six['seek']} times in BoTorch. On noisy Hartmann3 it was "
            f"{three['seek in Ax']} and {three['seek']} times. SEEK was tuned on both."
        )
    return parts


def drop_in(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    fits, loops = (frame[(frame["group"] == "predictions") == kind] for kind in (True, False))
    rows = [
        {"acquisition": kind}
        | _against_stock(runs)
        | {"won, lost": _won_and_lost(runs, "early", "seek", "stock")}
        for kind, runs in (_scored(loops).groupby("group") if len(loops) else ())
    ]
    scores = [
        {"model": model, "coverage": mean_share(own, "coverage")}
        | {
            f"{column.upper()} / {other}": ratio(fits, column, str(model), other)
            for other in ("stock", "seek")
            for column in ("nrmse", "nnois")
        }
        for model, own in fits.groupby("model")
    ]
    parts = {"drop-in": markdown(rows), "drop-in-predictions": markdown(scores)}
    for row in [row for row in rows if row["acquisition"] == "LogEI"]:
        won, lost = str(row["won, lost"]).split(", ")
        parts["claim-swap"] = (
            f"**In short BoTorch loops** of {EARLY_RUNS} runs with analytic LogEI, its regret was "
            f"{row[f'runs {FIRST_SCORED} to {EARLY_RUNS}']} times stock's. It won {won} campaigns "
            f"and lost {lost}."
        )
    held = {model: mean(own, "coverage").value for model, own in fits.groupby("model")}
    if {"seek", "stock"} <= held.keys():
        parts["claim-intervals"] = (
            f"**From a few noisy rows,** its 95% intervals held {held['seek']:.0%} of true values, "
            f"and stock's held {held['stock']:.0%}. Its error was "
            f"{ratio(fits, 'nrmse', 'seek', 'stock')} times stock's."
        )
    return parts


def earlier(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    runs = pd.DataFrame(
        {"problem": problem, "seed": seed, "model": model, "curve": curve}
        for seed, problems in zip(frame["seed"], frame["curves"], strict=True)
        for problem, curves in problems.items()
        for model, curve in curves.items()
    )
    row: dict[str, object] = {"pairs": len(runs) // 2}
    for count in (4, EARLIER_RUNS["seek"]):
        scored = runs.assign(regret=runs["curve"].str[count - 1])
        row[f"regret after {count} trials / alone"] = regret_ratio(
            scored, "regret", "seek", "alone"
        )
    row[f"trials that match {EARLIER_RUNS['alone']} alone"] = _runs_to_match(runs, "seek", "alone")
    return {"earlier": markdown([row])}
