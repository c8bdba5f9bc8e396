"""Tables and plots of campaigns on the suite, and on Hartmann's functions."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.reports import plots
from benchmarks.reports.intervals import (
    mean,
    paired,
    regret_ratio,
)
from benchmarks.reports.summaries import markdown, runs_to_reach
from benchmarks.studies.hartmann import ROUTES
from benchmarks.studies.search import EARLY_RUNS
from benchmarks.suite import PLAIN

FIRST_SCORED = 12
FAMILIES = {name: [name] for name in ("constrained", "several objectives", "many inputs")}
FAMILIES["plain"] = list(PLAIN)
# Each is a route and a model.
ARMS = {
    "Ax": ("ax", "seek"),
    "BoTorch, with the warp": ("botorch", "seek-warped"),
    "BoTorch, default options": ("botorch", "seek"),
    "BoTorch, analytic LogEI": ("analytic", "seek"),
}
ABLATIONS = {
    "seek": "SEEK",
    "seek-unwarped": "without the warp",
    "seek-stationary": "with `regions=0`",
    "stock-unbent": "Ax's default, unbent",
}


def _scored(frame: pd.DataFrame) -> pd.DataFrame:
    """With the mean log10 regret over the early runs, and over all from the same first one."""
    curves = frame["curve"].map(lambda curve: curve[FIRST_SCORED - 1 :])
    early = curves.map(lambda curve: np.mean(curve[: EARLY_RUNS - FIRST_SCORED + 1]))
    return frame.assign(early=early, whole=curves.map(np.mean), last=curves.str[-1])


def _won_and_lost(runs: pd.DataFrame, column: str, model: str, other: str) -> str:
    both = paired(runs, column, model, other)
    return f"{(both[model] < both[other]).sum()}, {(both[model] > both[other]).sum()}"


def runs_to_match(runs: pd.DataFrame, model: str, other: str) -> str:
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


def _against_stock(runs: pd.DataFrame, model: str) -> dict[str, object]:
    pairs = paired(runs, "whole", model, "stock")
    return {
        "problems": pairs.index.get_level_values("problem").nunique(),
        "pairs": len(pairs),
        "regret / stock's": regret_ratio(runs, "whole", model, "stock"),
        "won, lost": _won_and_lost(runs, "whole", model, "stock"),
        "runs that match stock's last": runs_to_match(runs, model, "stock"),
    }


def _families(runs: pd.DataFrame, model: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Those in which the model and stock have both played."""
    for family, kinds in FAMILIES.items():
        own = runs[runs["kind"].isin(kinds)]
        if len(own) and len(paired(own, "early", model, "stock")):
            yield family, own


def _ablations(runs: pd.DataFrame) -> str:
    rows = []
    for family, own in _families(runs, "stock-unbent"):
        own = own[own["problem"].isin(own.loc[own["model"] == "stock-unbent", "problem"])]
        rows.append(
            {"family": family, "pairs": len(paired(own, "early", "stock-unbent", "stock"))}
            | {title: regret_ratio(own, "early", m, "stock") for m, title in ABLATIONS.items()}
        )
    return markdown(rows)


def _quality(runs: pd.DataFrame) -> str:
    own = runs[runs["problem"].isin(runs.loc[runs["model"] == "quality", "problem"])]
    return markdown(
        [
            {
                "pairs": len(paired(own, "early", "seek", "quality")),
                "SEEK's regret / quality's": regret_ratio(own, "early", "seek", "quality"),
                "won, lost": _won_and_lost(own, "early", "seek", "quality"),
                "quality's / the default's": regret_ratio(own, "early", "quality", "stock"),
            }
        ]
    )


def suite(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = _scored(frame)
    through_ax = frame[frame["group"] == "ax"]
    headline, plain, optuna = [], [], []
    for title, (route, model) in ARMS.items():
        runs = frame[frame["group"] == route]
        for family, own in _families(runs, model):
            headline.append({"route": title, "family": family} | _against_stock(own, model))
        if len(kinds := runs[runs["kind"].isin(PLAIN)]):
            each = kinds.groupby("kind")
            ratios = {kind: regret_ratio(own, "whole", model, "stock") for kind, own in each}
            plain.append({"route": title} | ratios)
    for family, own in _families(through_ax, "optuna"):
        optuna.append(
            {
                "family": family,
                "SEEK's regret / Optuna's": regret_ratio(own, "whole", "seek", "optuna"),
                "won, lost": _won_and_lost(own, "whole", "seek", "optuna"),
                "Optuna's / Ax's default's": regret_ratio(own, "whole", "optuna", "stock"),
            }
        )
    problems = [
        {"problem": name}
        | {
            title: regret_ratio(runs, "whole", model, "stock")
            for title, (route, model) in ARMS.items()
            if len(runs := own[(own["group"] == route) & own["model"].isin([model, "stock"])])
            and model in set(runs["model"])
        }
        for (_, name), own in frame[~frame["kind"].isin(PLAIN)].groupby(["kind", "problem"])
    ]
    tables: dict[str, Any] = {
        "suite": headline,
        "suite-plain": plain,
        "optuna": optuna,
        "suite-problems": problems,
    }
    parts = {name: markdown(rows) for name, rows in tables.items() if rows}
    for name, model, table in [
        ("ablations", "stock-unbent", _ablations),
        ("quality", "quality", _quality),
    ]:
        if model in set(through_ax["model"]):
            parts[name] = table(through_ax)
    return parts


def hartmann(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = _scored(frame)
    noise = frame["noisy"].map({False: "exact", True: "noisy"})
    panels = dict(list(frame.groupby(frame["problem"].str.title() + ", " + noise)))
    rows = [
        {"function": name}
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
