"""Readings of runs that diverged. An infinite or absurd one says only that the place is bad."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from seek_bo._priors import MOST_LEVELS
from seek_bo.advice.campaign import Campaign
from seek_bo.advice.rules import Goal

# A reading on the bad side is wild if it is this many times the size of the sound ones. On another
# side, or where sizes run on without such a gap, only an `ABSURD` one shows that runs diverge.
WILD, ABSURD = 1e3, 1e8
# A campaign that homes in on 0 leaves a gap too, but its first runs then lie above it.
FIRST_RUNS = 5


class Aim(NamedTuple):
    """What is wanted of an outcome."""

    better: float = 0.0  # the sign of an objective
    limits: Sequence[tuple[float, float]] | None = (
        None  # sides and bounds; None if none rests on it
    )

    @property
    def worse(self) -> float:
        return -self.better or float(np.sign(sum(side for side, _ in self.limits or ())))

    @property
    def bounds(self) -> list[float]:
        return [bound for _, bound in self.limits or ()]


class Tamed(NamedTuple):
    mean: pd.Series
    error: pd.Series
    has_diverged: np.ndarray

    def report(self, outcome: str, warn: Callable[[str], object]) -> None:
        """The first level of the index names the runs."""
        if len(runs := self.mean.index[self.has_diverged].unique(0)):
            place = f"{str(runs.name).removesuffix('_index')} {', '.join(map(str, runs))}"
            warn(f"{outcome} is infinite or absurdly large in {place}, so it counts as diverged.")


def _is_wild(y: np.ndarray, aim: Aim) -> np.ndarray:
    finite, may_be = y[np.isfinite(y)], np.sign(y) != aim.better
    sizes = np.unique(abs(finite[finite != 0]))
    if not len(sizes):
        return np.isinf(y) & may_be
    # The lower median of distinct values, which neither ties at 0 nor a minority can move far.
    usual = max([sizes[(len(sizes) - 1) // 2], *map(abs, aim.bounds)])
    absurd = ABSURD * max(min(usual, 1e299), 1)
    if len(finite) >= FIRST_RUNS and (early := np.sort(abs(finite[:FIRST_RUNS]))[1]) < absurd:
        usual = max(usual, early)
    if (abs(y[np.isfinite(y) & may_be]) > absurd).any():
        return may_be & (abs(y) > WILD * usual)
    steps = np.r_[usual, sizes[sizes > usual]]
    gaps = steps[:-1][steps[1:] / WILD > steps[:-1]] if len(finite) >= FIRST_RUNS else steps[:0]
    return (np.isinf(y) & may_be) | (aim.worse * np.nan_to_num(y) > gaps.min(initial=np.inf))


def tamed(mean: pd.Series, error: pd.Series, aim: Aim, sources: np.ndarray | None = None) -> Tamed:
    """With each diverged reading at the farthest sound one on its side, or beyond any limit.

    An infinite reading on an objective's good side, or among no finite ones, is left out.

    Args:
        mean: The readings, in the order of the runs.
        error: Their stated errors.
        aim: Which side is bad.
        sources: A code for each run's task or fidelity, which may have units of its own.
    """
    y, errors = mean.to_numpy(float, copy=True), error.to_numpy(float, copy=True)
    has_diverged = np.isinf(y)
    sources = np.zeros(len(y)) if sources is None else sources
    for source in np.unique(sources):
        is_own = sources == source
        is_wild = is_own.copy()
        is_wild[is_own] = _is_wild(y[is_own], aim)
        has_diverged |= is_wild
        if not is_wild.any():
            continue
        if not (is_sound := is_own & ~has_diverged & ~np.isnan(y)).any():
            y[is_wild] = np.nan
            continue
        low, high = min([y[is_sound].min(), *aim.bounds]), max([y[is_sound].max(), *aim.bounds])
        margin = 0.0 if aim.limits is None else (high - low or abs(high) or 1) / 2
        y[is_wild] = y[is_wild].clip(low - margin, high + margin)
        errors[is_wild] = np.median(errors[is_sound])
    if has_diverged.any():
        mean = pd.Series(np.where(np.isinf(y), np.nan, y), mean.index)
        error = pd.Series(errors, mean.index)
    return Tamed(mean, error, has_diverged)


def source_codes(tasks: pd.DataFrame, fidelities: pd.DataFrame) -> np.ndarray | None:
    """Levels of fidelity count only if they are few."""
    frame = pd.concat([tasks, fidelities.loc[:, fidelities.nunique() <= MOST_LEVELS]], axis=1)
    return frame.groupby(list(frame), dropna=False).ngroup().to_numpy() if frame.shape[1] else None


def with_diverged_runs(
    campaign: Campaign, warn: Callable[[str], object], are_failures: bool = True
) -> Campaign:
    """With every outcome tamed."""
    runs, failed, axes = campaign.runs.copy(), campaign.failed, campaign.space.axes
    noise = None if campaign.noise is None else campaign.noise.copy()
    limited = [name for name, goal in campaign.goals.items() if goal.limits]
    kinds = ([axis.name for axis in axes if axis.source == kind] for kind in ("task", "fidelity"))
    sources = source_codes(*(runs[names].reset_index(drop=True) for names in kinds))
    for name in campaign.outcomes:
        goal = campaign.goals.get(name, Goal())
        is_limited = any(name in campaign.outcomes_in(each) for each in limited)
        error = noise[name] if noise is not None and name in noise else 0 * runs[name]
        found = tamed(
            runs[name], error, Aim(goal.sign, goal.limits if is_limited else None), sources
        )
        found.report(name, warn)
        runs[name] = found.mean.to_numpy()
        if noise is not None and name in noise:
            noise[name] = found.error.to_numpy()
        failed = failed | (found.has_diverged & are_failures)
    return replace(campaign, runs=runs, noise=noise, failed=failed)
