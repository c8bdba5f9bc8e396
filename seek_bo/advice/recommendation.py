"""Which point to take, how sure that is, and whether to stop.

The rule is a probabilistic regret bound (Wilson 2024), read from joint samples.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from seek_bo.advice import stopping
from seek_bo.advice.boxes import Box, extent_in_words, read_box
from seek_bo.advice.knowledge import check_request
from seek_bo.advice.question import JOINT, MARGINAL, MISSES, Question, is_on_front
from seek_bo.advice.rules import CampaignError
from seek_bo.advice.search import why_nothing
from seek_bo.advice.space import distinct
from seek_bo.advice.summary import LIKELY_FINISHED, Verdict, Words, in_words
from seek_bo.advice.window import BALANCE, EDGE, Nearness, Window
from seek_bo.advice.words import joined, percent

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = ["Recommendation"]

# Chances this close are alike, and the merit then decides.
ALIKE = 0.03
MOST_ON_FRONT = 20
# An optimum takes in the points within this share of each range, that have its labels.
NEARBY = 0.2


@dataclass(repr=False, eq=False, kw_only=True)
class Recommendation:
    """The result of `recommend`. Printing it gives the summary.

    Attributes:
        point: The settings to take: a tensor of `d` inputs or, from Ax or a table, a dict.
        predictions: For each outcome there: the `median` of its true value, the `low` and `high`
            ends of its 95% interval, and the `chance` that it meets its limits.
        chance: That the point meets the limits, and is within the tolerance of the best that
            does. It is at most half the confidence until the model has shown that it predicts,
            and the runs bear it out.
        should_stop: Whether `chance` reaches the confidence. None without a tolerance, and with
            several objectives.
        has_been_run: Whether the point is one of the runs.
        tolerance: The one that was given, or picked.
        front: With several objectives, the best trade-offs with their intervals. `point` is then
            the most balanced of them.
        summary: All this in a few sentences.
        in_spec: The expected share of production runs that meet every limit, given any
            `setting_error`, and over all days or other blocks.
    """

    point: Any
    predictions: pd.DataFrame
    chance: float
    should_stop: bool | None
    has_been_run: bool
    tolerance: float | None
    front: pd.DataFrame | None
    in_spec: float
    summary: str = field(init=False)
    _finder: Window
    _widths: dict[str, float]
    _shortlist: np.ndarray
    _verdict: Verdict
    _words: Words = field(init=False)

    @property
    def _has_conditions(self) -> bool:
        return len(self._finder.conditions) > 1 or self._finder.question.chance is not None

    @cached_property
    def _found(self) -> tuple[Box | None, str]:
        """The window, or why there is none."""
        finder, question = self._finder, self._finder.question
        if not self._has_conditions:
            return None, "A window needs a limit or a tolerance."
        if stopping.lacking_runs(question) or (finder.nearness and stopping.lacks_skill(question)):
            return None, "There are too few runs, or too much noise in them, for a window."
        box, runs = finder.find(self._widths)
        if box is None and finder.nearness and question.constraints:
            plain = Window(question, finder.point, finder.confidence, None)
            if plain.find(self._widths)[0] is not None:
                return None, (
                    f"There is no window within the tolerance of {self.tolerance:.3g}. The limits "
                    "alone leave one: widen the tolerance, or leave it out."
                )
        settings = [joined(question.campaign.in_words(run), most=60) for run in distinct(runs)[:2]]
        width = "as wide as was asked" if any(self._widths.values()) else "of real width"
        reason = (
            f"There is no window yet: no box {width} about the point keeps {self._claim} "
            f"with {percent(finder.confidence)} confidence."
        )
        if settings:
            reason += f" These runs could open one: {'; '.join(settings)}."
        return box, reason

    @property
    def _claim(self) -> str:
        return joined(self._finder.conditions[:-1] or ["runs succeed"])

    @cached_property
    def window(self) -> pd.DataFrame | None:
        """A box about the point in which the limits, and any tolerance, hold as all inputs move.

        It has a row for each input: `low` and `high`, or the `choices`, and the limit that each
        end is `set by`. It is None if no box is safe enough. It is found on first use.
        """
        return None if (box := self._found[0]) is None else self._finder.table(box)

    @cached_property
    def window_summary(self) -> str:
        """The window in words, or why there is none."""
        if (table := self.window) is None:
            return self._found[1]
        sure, space = percent(self._finder.confidence), self._finder.space
        lines = [f"With {sure} confidence, {self._claim} all through this window:"]
        for name, row in table.iterrows():
            lines.append(f"  {name} is {extent_in_words(space[name], row)} ({causes(row)})")
        return "\n".join([*lines, *self._cuts])

    @property
    def _cuts(self) -> list[str]:
        """Where the rules on the inputs cut the window."""
        box = self._found[0]
        return [
            f"{percent(share).capitalize()} of this box cannot be run, by the rule: {rule}."
            for rule, share in ({} if box is None else self._finder.cuts(box)).items()
        ]

    def check(self, box: Mapping[str | int, object] | ArrayLike) -> float:
        """The chance that what is asked of `window` holds all through a box of your own.

        Args:
            box: `2 x d`, or by name: `{"temp": (90, 95), "solvent": ["THF", "MeCN"]}`. Inputs that
                are left out stay at `point`.
        """
        if not self._has_conditions:
            raise ValueError("A box can be checked only against a limit or a tolerance.")
        finder = self._finder
        return finder.chance(finder.balanced(read_box(finder.space, finder.point, box)))

    @cached_property
    def figure(self) -> "Figure":
        """The chance of meeting every limit over two inputs, with the window and the runs."""
        from seek_bo.advice.window_plot import window_figure

        return window_figure(self._finder, self._found[0])

    def __repr__(self) -> str:
        return self.summary


def causes(row: pd.Series) -> str:
    """What sets the ends of a row of the window."""
    low, high = row["low set by"], row["high set by"]
    if low != high:
        return f"low end: {low}; high end: {high}"
    return {EDGE: "all that was searched", BALANCE: BALANCE}.get(low, f"set by {low}")


def _summaries(question: Question, points: np.ndarray) -> np.ndarray:
    """`points x goals x 4`: the median, the ends of the 95% interval, and the limits' chance."""
    samples = question.promising.marginals(points, JOINT)
    goals = question.campaign.goals.values()
    met = [goal.is_met(samples[..., index]).mean(0) for index, goal in enumerate(goals)]
    return np.stack([*np.quantile(samples, [0.5, 0.025, 0.975], axis=0), np.array(met).T], -1)


def _nearest(question: Question, samples: np.ndarray) -> int:
    """The point that misses the limits by least, each against its goal's spread over the space."""
    slacks = question.slacks(samples[:MARGINAL])
    spread = question.slacks(np.median(question.marginals(question.scattered[:MARGINAL]), 0)).std(0)
    misses = np.minimum(slacks, 0) / np.where(spread > 0, spread, 1)
    return int(np.square(misses).sum(-1).mean(0).argmin())


def _is_nearby(question: Question, points: np.ndarray, point: np.ndarray) -> np.ndarray:
    space = question.space
    reach = [0 if axis.choices else NEARBY for axis in space.axes] * space.width
    return np.asarray((abs(points - point) <= reach).all(1))


def _rivals(question: Question, points: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """The few points that between them beat ours in most samples. `beats` is `samples x points`."""
    chosen = list[int]()
    while len(chosen) < stopping.SETTLING and beats.sum(0).max(initial=0) > 0.005 * JOINT:
        chosen.append(int(beats.sum(0).argmax()))
        beats = beats[~beats[:, chosen[-1]]] & ~_is_nearby(question, points, points[chosen[-1]])
    return points[chosen]


def _judged(
    question: Question,
    points: np.ndarray,
    index: int,
    merits: np.ndarray,
    tolerance: float,
    confidence: float,
) -> Verdict:
    """`merits` are `samples x points`, with -inf where a limit is broken."""
    point, is_met = points[index], np.isfinite(merits[:, index])
    beats = is_met[:, None] & (merits > merits[:, index, None] + tolerance)
    is_finished = is_met & ~beats[:, _is_nearby(question, points, point)].any(1)
    own = float(np.mean(is_met & ~beats.any(1)))
    chance, obstacle, hidden = stopping.checked(question, point, own, tolerance, confidence)
    if obstacle:
        return Verdict(chance, obstacle)
    finished = float(is_finished.mean())
    settling = points[:0]
    if chance < confidence and finished >= LIKELY_FINISHED:
        rivals = _rivals(question, points, beats[is_finished])
        # Most of the runs go to the larger doubt: that which the model has, or that beyond it.
        both = [rivals, hidden] if finished - own > own - chance else [hidden, rivals]
        settling = distinct(np.vstack(both))[: stopping.SETTLING]
    return Verdict(chance, "", finished, tuple(settling))


def _front(
    question: Question, points: np.ndarray, is_eligible: np.ndarray
) -> tuple[pd.DataFrame, int]:
    """Some points spread along the front, and the index of the most balanced."""
    samples = question.merits(question.marginals(points))
    low, merits, high = np.quantile(samples, [0.025, 0.5, 0.975], axis=0)
    # A point whose interval is wider than all the results so far is a guess, and no trade-off.
    results = pd.DataFrame(question.merits(question.campaign.results))
    is_known = is_eligible & (high - low <= (results.max() - results.min()).to_numpy()).all(1)
    rows = np.flatnonzero(is_known if is_known.any() else is_eligible)
    rows = rows[is_on_front(merits[rows])]
    unit = (merits[rows] - merits[rows].min(0)) / (np.ptp(merits[rows], axis=0) + 1e-300)
    kept = list(dict.fromkeys([int(unit.min(1).argmax()), *unit.argmax(0).tolist()]))
    while len(kept) < min(len(rows), MOST_ON_FRONT):
        gaps = np.linalg.norm(unit[:, None] - unit[kept], axis=-1).min(1)
        if gaps.max() < 0.02:
            break
        kept.append(int(gaps.argmax()))
    shown = points[rows[sorted(kept, key=lambda row: -unit[row, 0])]]
    front = pd.DataFrame(list(map(question.campaign.settings, shown)))
    for name, each in zip(
        question.campaign.goals, _summaries(question, shown).swapaxes(0, 1), strict=True
    ):
        front[[f"{name} {label}" for label in ("median", "low", "high")]] = each[:, :3]
    return front, int(rows[kept[0]])


class _Shortlist(NamedTuple):
    """Half of the `samples` choose the point and the others judge it, or luck would flatter it."""

    points: np.ndarray
    samples: np.ndarray  # samples x points x goals
    merits: np.ndarray  # samples x points, in production
    medians: np.ndarray  # of the merits
    is_met: np.ndarray  # samples x points: the constraints hold, and the run succeeds
    is_eligible: np.ndarray  # sure enough of that, or as sure as any
    is_run: np.ndarray


def _shortlisted(question: Question, confidence: float) -> _Shortlist:
    points = question.shortlist(confidence)
    samples = question.promising.samples(points[None], 2 * JOINT)[:, 0]
    luck = np.random.default_rng(question.seed).uniform(size=(len(samples), 1))
    is_met = question.meets(samples) & (luck < question.works(points))
    safety = is_met[:JOINT].mean(0)
    loss = np.zeros((len(points), 1))
    if question.has_errors:
        share, loss = question.promising.in_production(points, 4 * MISSES)
        # A rival counts as one if it would hold in production whenever it holds as it is set.
        is_met = is_met & (share >= confidence * safety)
        safety = np.minimum(safety, share - (1 - confidence) / 10)
    is_eligible = safety >= min(confidence, safety.max() - ALIKE / 3)
    if safety.max() < 0.02:
        is_eligible = np.arange(len(points)) == _nearest(question, samples)
    runs = set(map(tuple, question.runs))
    return _Shortlist(
        points=points,
        samples=samples,
        merits=(question.merits(samples) - loss)[..., 0],
        medians=np.median(question.merits(question.marginals(points)) - loss, 0)[:, 0],
        is_met=is_met,
        is_eligible=is_eligible,
        is_run=np.array([tuple(point) in runs for point in points]),
    )


def _chosen(shortlist: _Shortlist, score: np.ndarray, slack: float) -> int:
    """The best merit among the best scores, or a run that is nearly as good."""
    merit, is_eligible = shortlist.medians, shortlist.is_eligible
    is_top = is_eligible & (score >= score[is_eligible].max() - ALIKE)
    if (is_top & shortlist.is_run & (merit >= merit[is_top].max() - slack)).any():
        is_top &= shortlist.is_run
    return int(np.where(is_top, merit, -np.inf).argmax())


def _best(shortlist: _Shortlist) -> int:
    leader = shortlist.merits[:, shortlist.medians.argmax()]
    slack = float(np.ptp(np.quantile(leader, [0.4, 0.5])))
    return _chosen(shortlist, np.zeros(len(shortlist.points)), slack)


def _likeliest(shortlist: _Shortlist, tolerance: float) -> tuple[int, np.ndarray]:
    """The point that is most often within the tolerance of the best, and its regrets."""
    best = np.where(shortlist.is_met, shortlist.merits, -np.inf).max(1, keepdims=True)
    is_good = shortlist.is_met & (shortlist.merits >= best - tolerance)
    score = is_good[:JOINT].mean(0)
    # While no point is likely to be near the best, the least unlikely one is a gamble.
    if score[shortlist.is_eligible].max() < 0.5:
        score = np.zeros_like(score)
    index = _chosen(shortlist, score, tolerance / 4)
    return index, np.nan_to_num(best[:, 0] - shortlist.merits[:, index], neginf=0)


def _in_spec(question: Question, point: np.ndarray, samples: np.ndarray) -> float:
    if question.has_errors or question.has_blocks:
        misses, count = (JOINT, MARGINAL) if question.has_errors else (1, JOINT)
        samples = question.promising.production(point[None], misses, count)
    return float(question.meets(samples).mean())


def advise(
    question: Question,
    tolerance: float | None,
    confidence: float,
    widths: dict[str, float],
    narrows_window: bool = True,
) -> Recommendation:
    """Every point of the shortlist is as it would be run, so the answer is judged as that."""
    check_request(tolerance, confidence)
    if not len(question.scattered):
        raise CampaignError(why_nothing(question.space))
    shortlist = _shortlisted(question, confidence)
    points = shortlist.points
    front = nearness = None
    if len(question.objectives) > 1:
        tolerance = None
        front, index = _front(question, points, shortlist.is_eligible)
    elif tolerance is None:
        index = _best(shortlist)
    else:
        index, regrets = _likeliest(shortlist, tolerance)
        nearness = Nearness(tolerance, regrets) if narrows_window else None

    verdict = Verdict(float(shortlist.is_met[JOINT:, index].mean()))
    if tolerance is not None:
        merits = np.where(shortlist.is_met, shortlist.merits, -np.inf)[JOINT:]
        verdict = _judged(question, points, index, merits, tolerance, confidence)

    point, samples = points[index], shortlist.samples[:, index]
    names = pd.Index(list(question.campaign.goals), name="outcome")
    columns = ["median", "low", "high", "chance"]
    advice = Recommendation(
        point=question.campaign.settings(point),
        predictions=pd.DataFrame(_summaries(question, point[None])[0], names, columns),
        chance=verdict.chance,
        should_stop=None if tolerance is None else verdict.chance >= confidence,
        has_been_run=bool(shortlist.is_run[index]),
        tolerance=tolerance,
        front=front,
        in_spec=_in_spec(question, point, samples),
        _finder=Window(question, point, confidence, nearness),
        _widths=widths,
        _shortlist=points,
        _verdict=verdict,
    )
    advice._words = in_words(advice._finder, advice, samples, verdict)
    advice.summary = "\n".join(advice._words.lines)
    return advice
