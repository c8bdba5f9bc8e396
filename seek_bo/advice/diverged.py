"""Readings of runs that diverged. An infinite or absurd one says only that the place is bad."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from seek_bo.advice.campaign import Campaign

# A reading is wild if it is this many times the size of the sound ones. Where sizes run on without
# such a gap, it takes one that is `ABSURD` times the usual size to show that runs diverge.
WILD, ABSURD = 1e3, 1e8
# A campaign that homes in on 0 leaves a gap too, but its first runs then lie above it.
FIRST_RUNS, SOUND_AMONG_THEM = 5, 2


class Tamed(NamedTuple):
    mean: pd.Series
    error: pd.Series
    has_diverged: pd.Series

    def report(self, outcome: str, warn: Callable[[str], object]) -> None:
        """The first level of the index names the runs."""
        if len(runs := self.mean.index[self.has_diverged].unique(0)):
            place = f"{str(runs.name).removesuffix('_index')} {', '.join(map(str, runs))}"
            warn(f"{outcome} is infinite or absurdly large in {place}, so it counts as diverged.")


def _largest_sound(mean: np.ndarray, better: float, limits: Sequence[float]) -> float:
    """The size beyond which a finite reading has diverged."""
    finite = mean[np.isfinite(mean)]
    sizes = np.unique(abs(finite[finite != 0]))
    if not len(sizes):
        return np.inf
    # The lower median of distinct values, which neither ties at 0 nor a minority can move far.
    usual = max([sizes[(len(sizes) - 1) // 2], *map(abs, limits)])
    if abs(finite[np.sign(finite) != better]).max(initial=0) / ABSURD > usual:
        return float(WILD * usual)
    steps = np.r_[usual, sizes[sizes > usual]]
    for size in steps[:-1][steps[1:] / WILD > steps[:-1]] if len(finite) >= FIRST_RUNS else ():
        if (abs(finite[:FIRST_RUNS]) <= size).sum() >= SOUND_AMONG_THEM:
            return float(size)
    return np.inf


def tamed(
    mean: pd.Series, error: pd.Series, better: float, limits: Sequence[float] | None
) -> Tamed:
    """With each diverged reading at the farthest sound one on its side, or beyond any limit.

    An infinite reading on an objective's good side, or among no finite ones, is left out.

    Args:
        mean: The readings, in the order of the runs.
        error: Their stated errors.
        better: The sign in which it is better, or 0.
        limits: Its own limits, or None if no limit rests on it.
    """
    y = mean.to_numpy(float)
    is_large = np.isinf(y) | (abs(y) > _largest_sound(y, better, limits or ()))
    is_wild = is_large & (np.sign(y) != better)
    is_changed = pd.Series(is_wild | np.isinf(y), mean.index)
    if not is_changed.any():
        return Tamed(mean, error, is_changed)
    mean = mean.mask(is_changed & ~is_wild)
    sound = mean[~is_changed].dropna()
    if sound.empty:
        return Tamed(mean.mask(is_changed), error, is_changed)
    low, high = min([sound.min(), *(limits or ())]), max([sound.max(), *(limits or ())])
    margin = 0.0 if limits is None else (high - low or abs(high) or 1) / 2
    ends = mean.clip(low - margin, high + margin)
    usual_error = error[~is_changed].median()
    return Tamed(mean.mask(is_wild, ends), error.mask(is_wild, usual_error), is_changed)


def with_diverged_runs(
    campaign: Campaign, warn: Callable[[str], object], are_failures: bool = True
) -> Campaign:
    """With every outcome tamed."""
    runs, failed = campaign.runs.copy(), campaign.failed
    noise = None if campaign.noise is None else campaign.noise.copy()
    limited = [name for name, goal in campaign.goals.items() if goal.limits]
    for name in campaign.outcomes:
        goal, limits = campaign.goals.get(name), None
        if any(name in campaign.outcomes_in(each) for each in limited):
            limits = [bound for _, bound in goal.limits] if goal else []
        error = noise[name] if noise is not None and name in noise else 0 * runs[name]
        found = tamed(runs[name], error, goal.sign if goal else 0, limits)
        found.report(name, warn)
        runs[name] = found.mean.to_numpy()
        if noise is not None and name in noise:
            noise[name] = found.error.to_numpy()
        failed = failed | (found.has_diverged.to_numpy() & are_failures)
    return replace(campaign, runs=runs, noise=noise, failed=failed)
