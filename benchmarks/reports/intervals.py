"""95% intervals that allow for other problems as well as other seeds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

# No figure is printed on fewer seeds, nor one over several problems on fewer pairs.
LEAST_SEEDS, LEAST_PAIRS = 5, 20
TOO_FEW = "too few runs"


def number(value: float) -> str:
    if np.isnan(value):
        return "-"
    return f"{value:.0f}" if 100 <= abs(value) < 1e5 else f"{value:.3g}"


class Interval(NamedTuple):
    value: float
    low: float
    high: float

    def through(self, function: Callable[[float], float]) -> "Interval":
        return type(self)(*map(function, self))

    def __str__(self) -> str:
        if np.isnan(self.value):
            return "-"
        value, low, high = (
            f"{v:.2g}" if 0 < abs(v) < 0.1 else f"{v:.2f}" if abs(v) < 100 else number(v)
            for v in self
        )
        return value if low == high else f"{value} [{low}, {high}]"


class Withheld(Interval):
    def __str__(self) -> str:
        return TOO_FEW


def _units(runs: pd.DataFrame, column: str) -> tuple[pd.Series, bool]:
    """The means that are independent of each other, and whether the runs are enough to print.

    Those are the families', or else the problems'. For a single problem they are its seeds'.
    """
    unit = "family" if "family" in runs else "problem"
    is_pooled = runs[unit].nunique() > 1
    is_enough = runs["seed"].nunique() >= LEAST_SEEDS and (
        len(runs) >= LEAST_PAIRS or not is_pooled
    )
    return runs[column].astype(float).groupby(runs[unit if is_pooled else "seed"]).mean(), is_enough


def mean(runs: pd.DataFrame, column: str) -> Interval:
    """Student's interval, with problems or families weighing alike."""
    if (runs := runs.dropna(subset=column)).empty:
        return Interval(np.nan, np.nan, np.nan)
    means, is_enough = _units(runs, column)
    reach = stats.t.ppf(0.975, len(means) - 1) * means.sem()
    kind = Interval if is_enough else Withheld
    return kind(means.mean(), means.mean() - reach, means.mean() + reach)


def mean_share(runs: pd.DataFrame, column: str) -> Interval:
    """As `mean`, for a column of shares, less the ends that no share can reach."""
    return mean(runs, column).through(lambda share: np.clip(share, 0, 1))


def proportion(runs: pd.DataFrame, column: str) -> Interval:
    """Clopper and Pearson's interval for the share of true flags, which cluster by problem.

    It takes as many runs as would be this precise if independent (Korn and Graubard 1998).
    """
    if (runs := runs.dropna(subset=column)).empty:
        return Interval(np.nan, np.nan, np.nan)
    means, is_enough = _units(runs, column)
    value, count = means.mean(), float(len(runs))
    if means.sem() > 0:
        penalty = (stats.t.ppf(0.975, count - 1) / stats.t.ppf(0.975, len(means) - 1)) ** 2
        count = min(count, penalty * value * (1 - value) / means.sem() ** 2)
    hits, misses = value * count, (1 - value) * count
    low = stats.beta.ppf(0.025, hits, misses + 1) if hits else 0.0
    high = stats.beta.ppf(0.975, hits + 1, misses) if misses else 1.0
    return (Interval if is_enough else Withheld)(value, low, high)


def paired(frame: pd.DataFrame, column: str, model: str, other: str) -> pd.DataFrame:
    """A column for each of the two models, and a row for each run that both have."""
    run = [name for name in ("family", "problem", "seed", "n", "noisy") if name in frame]
    run = [name for name in run if frame[name].notna().any()]
    wide = frame.pivot_table(
        column, run, "model", "mean" if frame[column].dtype != object else "first"
    )
    return wide.reindex(columns=[model, other]).dropna()


def difference(frame: pd.DataFrame, column: str, model: str, other: str) -> Interval:
    """`model` less `other`, over the runs that both have."""
    if model == other or (wide := paired(frame, column, model, other)).empty:
        return Interval(np.nan, np.nan, np.nan)
    return mean((wide[model] - wide[other]).rename("gap").reset_index(), "gap")


def ratio(frame: pd.DataFrame, column: str, model: str, other: str) -> Interval:
    """The geometric mean of `model` over `other`, paired as in `difference`."""
    logs = frame.assign(**{column: np.log(frame[column])})
    return difference(logs, column, model, other).through(np.exp)


def regret_ratio(frame: pd.DataFrame, column: str, model: str, other: str) -> Interval:
    """Likewise, for a column that holds log10 regrets."""
    return difference(frame, column, model, other).through(lambda gap: 10**gap)
