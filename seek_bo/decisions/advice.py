"""Which point to take, how sure that is, and whether to stop.

The rule is a probabilistic regret bound (Wilson 2024), read from joint samples.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from seek_bo.decisions.question import JOINT, Question, is_on_front, margin
from seek_bo.decisions.window import EDGE, Box, Nearness, Window, in_words
from seek_bo.study.space import as_frame
from seek_bo.study.words import joined, percent, within

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = ["Recommendation"]

# Chances this close are alike, and the merit then decides.
ALIKE = 0.03
MOST_ON_FRONT = 20


@dataclass(repr=False, eq=False)
class Recommendation:
    """The result of `recommend`. Printing it gives the summary.

    Attributes:
        point: The settings to take: a tensor of `d` inputs or, from Ax or a table, a dict.
        predictions: For each outcome there: the `median` of its true value, the `low` and `high`
            ends of its 95% interval, and the `chance` that it meets its limits.
        chance: That the point meets the limits, and is within the tolerance of the best that
            does. It is at most half the confidence until the model has shown that it predicts.
        should_stop: Whether `chance` reaches the confidence. None without a tolerance, and with
            several objectives.
        has_been_run: Whether the point is one of the runs.
        tolerance: The one that was given, or picked.
        front: With several objectives, the best trade-offs with their intervals. `point` is then
            the most balanced of them.
        summary: All this in a few sentences.
    """

    point: Any
    predictions: pd.DataFrame
    chance: float
    should_stop: bool | None
    has_been_run: bool
    tolerance: float | None
    front: pd.DataFrame | None
    summary: str
    _finder: Window = field(kw_only=True)
    _settings: Callable[[np.ndarray], dict[str, Any]] = field(kw_only=True)
    _position: np.ndarray = field(kw_only=True)
    _shortlist: np.ndarray = field(kw_only=True)

    @property
    def _has_conditions(self) -> bool:
        finder = self._finder
        return len(finder.conditions) > 1 or finder.question.studies[0].chance is not None

    @cached_property
    def _obstacle(self) -> str:
        """Why there can be no window."""
        finder, question = self._finder, self._finder.question
        if not self._has_conditions:
            return "A window needs a limit or a tolerance."
        if question.lacking_runs or (finder.nearness and not question.has_skill):
            return "There are too few runs, or too much noise in them, for a window."
        return ""

    @cached_property
    def _box(self) -> Box | None:
        return None if self._obstacle else self._finder.find(self._position)

    @cached_property
    def window(self) -> pd.DataFrame | None:
        """A box in which the limits, and any tolerance, hold while all inputs move at once.

        It has a row for each input: `low` and `high`, or the `choices`, and the limit that each
        end is `set by`. It is None if no box is safe enough. It is found on first use.
        """
        return None if self._box is None else self._finder.table(self._box, self._settings)

    @cached_property
    def window_summary(self) -> str:
        """The window in words, or why there is none."""
        sure, conditions = percent(self._finder.confidence), self._finder.conditions[:-1]
        goal = joined(conditions or ["runs succeed"])
        if (table := self.window) is None:
            return self._obstacle or (
                f"There is no window yet: no box of settings keeps {goal} with {sure} confidence."
            )
        lines = [f"With {sure} confidence, {goal} all through this window:"]
        for phrase, (_, (*_, low, high)) in zip(in_words(table), table.iterrows(), strict=True):
            if low == high:
                ends = "all that was searched" if low == EDGE else f"set by {low}"
            else:
                ends = f"low end: {low}; high end: {high}"
            lines.append(f"  {phrase} ({ends})")
        if self._finder.region.rules is not None:
            lines.append("The constraints on the inputs still apply within it.")
        return "\n".join(lines)

    @cached_property
    def figure(self) -> "Figure":
        """The chance of meeting every limit over two inputs, with the window and the runs."""
        from seek_bo.decisions.window_plot import window_figure

        return window_figure(self._finder, self._box, self._position)

    def __repr__(self) -> str:
        return self.summary


def check_wishes(tolerance: object, confidence: object) -> None:
    def is_number(value: object) -> bool:
        return isinstance(value, Real) and not isinstance(value, bool)

    if tolerance is not None and not (is_number(tolerance) and 0 < tolerance < math.inf):  # type: ignore[operator]
        raise ValueError(
            f"tolerance must be a number above 0, in the outcome's units; got {tolerance!r}."
        )
    if not (is_number(confidence) and 0 < confidence < 1):  # type: ignore[operator]
        raise ValueError(f"confidence must lie between 0 and 1; got {confidence!r}.")


def _summaries(question: Question, points: np.ndarray) -> np.ndarray:
    """`points x goals x 4`: the median, the ends of the 95% interval, and the limits' chance."""
    samples = question.marginals(points, JOINT)
    met = [goal.is_met(samples[..., i]).mean(0) for i, goal in enumerate(question.goals.values())]
    return np.stack([*np.quantile(samples, [0.5, 0.025, 0.975], axis=0), np.array(met).T], -1)


def _chosen(
    merit: np.ndarray, score: np.ndarray, is_eligible: np.ndarray, is_run: np.ndarray, slack: float
) -> int:
    """The best merit among the best scores, or a run that is nearly as good."""
    is_top = is_eligible & (score >= score[is_eligible].max() - ALIKE)
    if (is_top & is_run & (merit >= merit[is_top].max() - slack)).any():
        is_top &= is_run
    return int(np.where(is_top, merit, -np.inf).argmax())


def _front(merits: np.ndarray, is_eligible: np.ndarray) -> tuple[np.ndarray, int]:
    """The indices of some points spread along the front, and that of the most balanced."""
    rows = np.flatnonzero(is_eligible)
    rows = rows[is_on_front(merits[rows])]
    unit = (merits[rows] - merits[rows].min(0)) / (np.ptp(merits[rows], axis=0) + 1e-300)
    kept = list(dict.fromkeys([int(unit.min(1).argmax()), *unit.argmax(0).tolist()]))
    while len(kept) < min(len(rows), MOST_ON_FRONT):
        gaps = np.linalg.norm(unit[:, None] - unit[kept], axis=-1).min(1)
        if gaps.max() < 0.02:
            break
        kept.append(int(gaps.argmax()))
    return rows[sorted(kept, key=lambda row: -unit[row, 0])], int(rows[kept[0]])


def _settings(question: Question, point: np.ndarray) -> dict[str, Any]:
    return as_frame(question.studies[0].axes, point[None]).iloc[0].to_dict()


def advise(
    question: Question,
    tolerance: float | None,
    confidence: float,
    settings: Callable[[np.ndarray], dict[str, Any]] | None = None,
    narrows_window: bool = True,
) -> Recommendation:
    """`settings` maps a point to the values that the user is to set."""
    check_wishes(tolerance, confidence)
    settings = settings or partial(_settings, question)
    is_single = len(question.objectives) == 1
    if not len(question.scattered):
        raise ValueError("No point of the search space meets its constraints on the inputs.")
    points = question.shortlist(confidence)
    samples = question.samples(points[None], 2 * JOINT)[:, 0]
    luck = np.random.default_rng(question.seed).uniform(size=(len(samples), 1))
    is_met = question.meets(samples).all(-1) & (luck < question.works(points))
    merits, safety = question.merits(samples), is_met[:JOINT].mean(0)
    medians, is_eligible = (
        np.median(merits[:JOINT], 0),
        safety >= min(confidence, safety.max() - ALIKE / 3),
    )
    if safety.max() < 0.02:  # then the point that comes nearest
        nearest = sum(
            np.minimum(margin(samples[..., g], s, b), 0) for g, s, b, _ in question.limits
        )
        is_eligible = np.arange(len(points)) == np.argmax(nearest)
    width = np.where(question.region.width > 0, question.region.width, 1)
    is_run = (np.abs(points[:, None] - question.runs) <= 1e-7 * width).all(-1).any(-1)

    front = nearness = should_stop = None
    if not is_single:
        tolerance = None
        rows, index = _front(medians, is_eligible)
        front = pd.DataFrame([settings(p) for p in points[rows]])
        for name, columns in zip(
            question.goals, _summaries(question, points[rows]).swapaxes(0, 1), strict=True
        ):
            for label, column in zip(("median", "low", "high"), columns.T, strict=False):
                front[f"{name} {label}"] = column
        is_good = is_met
    elif tolerance is None:
        slack = float(np.ptp(np.quantile(merits[:, medians.argmax()], [0.4, 0.5])))
        index, is_good = _chosen(medians[:, 0], 0 * safety, is_eligible, is_run, slack), is_met
    else:
        best = np.where(is_met, merits[..., 0], -np.inf).max(1, keepdims=True)
        is_good = is_met & (merits[..., 0] >= best - tolerance)
        # Half the samples choose the point and the others judge it, or luck would flatter it.
        score = is_good[:JOINT].mean(0)
        # While no point is likely to be near the best, the least unlikely one is a gamble.
        score = score * (score[is_eligible].max() >= 0.5)
        index = _chosen(medians[:, 0], score, is_eligible, is_run, tolerance / 4)
        regrets = np.nan_to_num(best[:, 0] - merits[:, index, 0], neginf=0)
        nearness = Nearness(points[index], tolerance, regrets) if narrows_window else None
    chance = float(is_good[JOINT:, index].mean())
    if tolerance is not None:
        chance = chance if question.has_skill else min(chance, confidence / 2)
        should_stop = chance >= confidence

    point, columns = points[index], ["median", "low", "high", "chance"]
    names = pd.Index(list(question.goals), name="outcome")
    predictions = pd.DataFrame(_summaries(question, point[None])[0], names, columns)
    advice = Recommendation(
        settings(point),
        predictions,
        chance,
        should_stop,
        bool(is_run[index]),
        tolerance,
        front,
        "",
        _finder=Window(question, confidence, nearness),
        _settings=settings,
        _position=point,
        _shortlist=points,
    )
    limits = question.meets(samples[:, index]).mean(0)
    advice.summary = "\n".join(
        _sentences(advice, question, limits, float(is_met[:, index].mean()), confidence)
    )
    return advice


def _sentences(
    advice: Recommendation, question: Question, limits: np.ndarray, safety: float, confidence: float
) -> list[str]:
    values = [f"{k} = {f'{v:.6g}' if isinstance(v, float) else v}" for k, v in advice.point.items()]
    settings, texts = joined(values, most=60), []
    if safety < min(0.5, confidence) and len(limits):
        binding = question.limits[int(limits.argmin())].text
        texts.append(
            f"No setting is likely to meet the limits. The one that binds is {binding}, whose "
            f"chance is {percent(limits.min())} where they come nearest: at {settings}."
        )
    elif advice.front is not None:
        texts.append(
            f"The objectives trade off along a front of {len(advice.front)} settings, so there is "
            f"no advice on stopping. The most balanced is {settings}."
        )
    else:
        texts.append(f"Take {settings}.")
    expected = []
    for name, (median, low, high, _) in advice.predictions.iterrows():
        median, low, high = (within(v, (high - low) / 5) for v in (median, low, high))
        expected.append(f"{name} {median} (95% interval {low} to {high})")
    texts.append(f"Expect {joined(expected)}.")
    if len(limits) and safety >= min(0.5, confidence):
        names = joined(limit.text for limit in question.limits)
        weakest = f" The tightest is {question.limits[int(limits.argmin())].text}."
        texts.append(
            f"The chance that it meets {names} is {percent(safety)}."
            + weakest * (len(limits) > 1 and safety < confidence)
        )
    if not advice.has_been_run:
        texts.append("This point has not been run, so confirm it with a run.")
    if advice.tolerance is None:
        return texts
    name = list(question.goals)[question.objectives[0]]
    if question.lacking_runs:
        more = question.lacking_runs
        texts.append(
            f"Go on: it takes {more} more run{'s' * (more > 1)} before stopping can be judged."
        )
    elif not question.has_skill:
        texts.append(f"Go on: the model has not shown that it can predict {name}.")
    else:
        claim = "it meets the limits and " * bool(len(limits))
        texts.append(
            f"{'You can stop' if advice.should_stop else 'Go on'}: the chance that {claim}{name} "
            f"is within {advice.tolerance:.3g} of the best possible is {percent(advice.chance)}."
        )
    return texts
