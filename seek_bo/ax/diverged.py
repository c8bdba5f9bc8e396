"""Readings of runs that diverged. An infinite or absurd one says only that the place is bad."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from ax.core.experiment import Experiment

from seek_bo import _private
from seek_bo.exceptions import OutlierWarning

# A reading this many times the usual size shows that runs diverge. Then so did those beyond `WILD`.
ABSURD, WILD = 1e8, 1e3


def _goal(experiment: Experiment, metric: str) -> tuple[float, list[float] | None]:
    """The sign that is better, or 0. Also its own absolute limits, or None if no limit has it."""
    config: Any = experiment.optimization_config
    if config is None:
        return 0.0, None
    weights = [
        w for terms in _private.objective_terms(config.objective) for m, w in terms if m == metric
    ]
    limits = [each for each in config.outcome_constraints if metric in each.metric_names]
    own = [each for each in limits if len(each.metric_names) == 1 and not each.relative]
    levels = [each.bound / each.metric_weights[0][1] for each in own]
    return float(np.sign(sum(weights))), levels if limits else None


def may_diverge(mean: pd.Series) -> bool:
    """A quick test that nearly all metrics pass, before `tamed` looks closer."""
    sizes = abs(mean.to_numpy(float))
    sizes = sizes[sizes > 0]
    return bool(len(sizes) and sizes.max() >= ABSURD * sizes.min())


def tamed(
    mean: pd.Series, sem: pd.Series, experiment: Experiment, metric: str
) -> tuple[pd.Series, pd.Series]:
    """With each diverged reading at the farthest sound one on its side, or beyond any limit.

    An infinite reading on an objective's good side, or among no finite ones, is left out.
    """
    better, limits = _goal(experiment, metric)
    finite = mean[np.isfinite(mean)]
    # The lower median of distinct values, which neither ties at 0 nor a minority can move far.
    sizes = finite[finite != 0].abs().drop_duplicates()
    usual = np.nanmax([sizes.quantile(0.5, interpolation="lower"), *map(abs, limits or ()), 0])
    size = mean.abs().where(np.sign(mean) != better)
    is_diverging = (size[np.isfinite(size)] > ABSURD * usual).any()
    is_wild = size > WILD * usual if is_diverging else np.isinf(size)
    if not (is_changed := is_wild | np.isinf(mean)).any():
        return mean, sem
    trials = ", ".join(map(str, mean.index[is_changed].unique("trial_index")))
    warnings.warn(
        f"{metric} is infinite or absurdly large in trial {trials}, so it counts as diverged.",
        OutlierWarning,
        stacklevel=2,
    )
    mean = mean.mask(is_changed & ~is_wild)
    sound = mean[~is_changed].dropna()
    if sound.empty:
        return mean.mask(is_changed), sem
    low, high = min([sound.min(), *(limits or ())]), max([sound.max(), *(limits or ())])
    margin = 0.0 if limits is None else (high - low or abs(high) or 1) / 2
    ends = mean.clip(low - margin, high + margin)
    return mean.mask(is_wild, ends), sem.mask(is_wild, sem[~is_changed].median())
