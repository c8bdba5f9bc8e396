"""Summaries and Markdown."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports.intervals import Withheld, number, proportion
from benchmarks.runner import load

MODEL_ORDER = (
    *("seek", "seek-stationary", "from-data", "kernel-only", "published"),
    *("stock", "mixed", "tuned", "warped", "forest", "hebo"),
    *("map-saas", "gaussian", "gibbs", "deep", "attentive", "optuna", "random"),
)


def read(path: Path) -> pd.DataFrame:
    return pd.DataFrame([r["labels"] | r["result"] for r in load(path)])


def models_in(frame: pd.DataFrame) -> list[str]:
    return [name for name in MODEL_ORDER if name in set(frame["model"])]


def spread(values: pd.Series) -> str:
    """The median, and the quartiles."""
    low, middle, high = map(number, values.astype(float).quantile([0.25, 0.5, 0.75]))
    return f"{middle} ({low} to {high})" if values.count() > 1 else middle


def share(runs: pd.DataFrame, column: str) -> str:
    """The count of true flags, with an interval for their share."""
    flags, interval = runs[column].dropna(), proportion(runs, column)
    if flags.empty or isinstance(interval, Withheld):
        return str(interval)
    return f"{int(flags.sum())} of {len(flags)} [{interval.low:.0%}, {interval.high:.0%}]"


def markdown(rows: Sequence[Mapping[str, object]]) -> str:
    header = list(dict.fromkeys(name for row in rows for name in row))
    lines = [header, ["---"] * len(header), *([str(r.get(k, "-")) for k in header] for r in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def grid(frame: pd.DataFrame, cell: Callable[[pd.DataFrame], str]) -> str:
    """A row for each problem and a column for each model."""
    models = models_in(frame)
    return markdown(
        [
            {"problem": problem}
            | {m: cell(own) if len(own := runs[runs["model"] == m]) else "-" for m in models}
            for (_, problem), runs in frame.groupby(["group", "problem"])
        ]
    )


def runs_to_reach(curve: np.ndarray, level: float, runs: np.ndarray) -> str:
    if curve[-1] > level:
        return f"over {runs[-1]}"
    first = int(np.argmax(curve <= level))
    steps = [first, max(first - 1, 0)]
    return f"{np.interp(level, curve[steps], runs[steps]):.0f}"
