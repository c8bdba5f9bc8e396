"""Tables of the study of ordinary data."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports.intervals import mean, mean_share
from benchmarks.reports.summaries import markdown, share
from benchmarks.studies.ordinary import BASELINES, FAR

ROUTES = {
    "seek": "`SEEKGP`",
    "seek-warped": "with the warp",
    "from-data": "`from_data`",
    "seek in Ax": "Ax's `predict`",
}
BINS = {"inputs": [0, 2, 6, 11, 30], "rows": [0, 20, 40, 70, 110]}


def compared(frame: pd.DataFrame, route: str) -> pd.DataFrame:
    """A route's results, with the logs of its scores over its baseline's on the same data."""
    own, stock = (frame[frame["model"] == model] for model in (route, BASELINES[route]))
    both = own.merge(stock, on=["problem", "seed"], suffixes=("", " of stock"))
    logs = pd.DataFrame({name: np.log(both[name] / both[f"{name} of stock"]) for name in FAR})
    limits = np.log(pd.Series(FAR))
    return both.assign(
        **logs, worse=logs.gt(limits).any(axis=1), better=logs.lt(-limits).any(axis=1)
    )


def _by_factor(routes: dict[str, pd.DataFrame]) -> str:
    rows: dict[str, dict[str, object]] = {}
    for title, runs in routes.items():
        for factor in ("measurement", "design", *BINS):
            levels = runs[factor]
            if edges := BINS.get(factor):
                names = [f"{low + 1} to {high} {factor}" for low, high in pairwise(edges)]
                levels = pd.cut(levels, edges, labels=names)
            for level, own in runs.groupby(levels, observed=True):
                row = rows.setdefault(str(level), {"data": level, "sets": len(own)})
                row[title] = f"{own['worse'].sum()} / {own['better'].sum()}"
    return markdown(list(rows.values()))


def sections(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    routes = {title: runs for k, title in ROUTES.items() if len(runs := compared(frame, k))}
    summary = [
        {
            "route": title,
            "far worse": share(runs, "worse"),
            "far better": share(runs, "better"),
            "error / stock": mean(runs, "nrmse").through(np.exp),
            "interval score / stock": mean(runs, "nnois").through(np.exp),
            "coverage": mean_share(runs, "coverage"),
            "stock's coverage": mean_share(runs, "coverage of stock"),
        }
        for title, runs in routes.items()
    ]
    parts = {"ordinary": markdown(summary), "ordinary-factors": _by_factor(routes)}
    if (runs := routes.get(ROUTES["seek"])) is not None:
        parts["claim-intervals"] = (
            f"**On ordinary data,** its 95% intervals held {runs['coverage'].mean():.0%} of true "
            f"values, and stock's held {runs['coverage of stock'].mean():.0%}. Of {len(runs)} "
            f"fits, {runs['better'].sum()} were far better than stock's, and "
            f"{runs['worse'].sum()} were far worse."
        )
    return parts
