"""Summaries, paired comparisons and Markdown."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from benchmarks.runner import load

RESAMPLES = 2000
MODEL_ORDER = (
    *("seek", "seek-stationary", "from-data", "kernel-only", "published"),
    *("stock", "mixed", "tuned", "warped", "forest", "hebo"),
    *("map-saas", "gaussian", "gibbs", "deep", "attentive", "optuna", "random"),
)


def read(path: Path) -> pd.DataFrame:
    return pd.DataFrame([r["labels"] | r["result"] for r in load(path)])


def models_in(frame: pd.DataFrame) -> list[str]:
    return [name for name in MODEL_ORDER if name in set(frame["model"])]


def number(value: float) -> str:
    if np.isnan(value):
        return "-"
    return f"{value:.0f}" if 100 <= abs(value) < 1e5 else f"{value:.3g}"


def spread(values: pd.Series) -> str:
    """The median, and the quartiles."""
    low, middle, high = map(number, values.astype(float).quantile([0.25, 0.5, 0.75]))
    return f"{middle} ({low} to {high})" if values.count() > 1 else middle


class Interval(NamedTuple):
    value: float
    low: float
    high: float

    def through(self, function: Callable[[float], float]) -> "Interval":
        return Interval(*map(function, self))

    def __str__(self) -> str:
        if np.isnan(self.value):
            return "-"
        value, low, high = (
            f"{v:.2g}" if 0 < abs(v) < 0.1 else f"{v:.2f}" if abs(v) < 100 else number(v)
            for v in self
        )
        return value if low == high else f"{value} [{low}, {high}]"


def paired(frame: pd.DataFrame, column: str, model: str, other: str) -> pd.DataFrame:
    """A column for each of the two models, and a row for each run that both have."""
    run = [name for name in ("family", "problem", "seed", "n", "noisy") if name in frame]
    run = [name for name in run if frame[name].notna().any()]
    wide = frame.pivot_table(
        column, run, "model", "mean" if frame[column].dtype != object else "first"
    )
    return wide.reindex(columns=[model, other]).dropna()


def difference(frame: pd.DataFrame, column: str, model: str, other: str) -> Interval:
    """`model` less `other`, over the runs that both have, with problems or families weighing alike.

    The 95% interval resamples each problem's seeds. It is widened by `sqrt(k / (k - 1))` for `k`
    seeds, since a bootstrap of so few is too narrow.
    """
    unit = "family" if "family" in frame else "problem"
    if model == other or (wide := paired(frame, column, model, other)).empty:
        return Interval(np.nan, np.nan, np.nan)
    gaps = wide[model] - wide[other]
    rng, means, draws = np.random.default_rng(0), [], []
    for _, each in gaps.groupby([unit, "seed"]).mean().groupby(unit):
        count, mean = len(each), each.mean()
        resampled = rng.choice(each.to_numpy() - mean, (RESAMPLES, count)).mean(1)
        means.append(mean)
        draws.append(mean + resampled * np.sqrt(count / max(count - 1, 1)))
    return Interval(float(np.mean(means)), *np.quantile(np.mean(draws, 0), [0.025, 0.975]))


def ratio(frame: pd.DataFrame, column: str, model: str, other: str) -> Interval:
    """The geometric mean of `model` over `other`, paired as in `difference`."""
    logs = frame.assign(**{column: np.log(frame[column])})
    return difference(logs, column, model, other).through(np.exp)


def share(flags: pd.Series) -> str:
    """With its exact 95% interval."""
    if (flags := flags.dropna()).empty:
        return "-"
    low, high = binomtest(int(flags.sum()), len(flags)).proportion_ci()
    return f"{int(flags.sum())} of {len(flags)} [{low:.0%}, {high:.0%}]"


def with_all(frame: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return [*frame.groupby("problem"), ("all", frame)]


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
