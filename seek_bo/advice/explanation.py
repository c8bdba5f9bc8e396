"""What a fitted model and its runs say: where it breaks, what is safe, and what matters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from botorch.models.model import Model
from numpy.typing import ArrayLike

from seek_bo._checks import as_matrix
from seek_bo.advice import cautions, effects, safety
from seek_bo.advice.character import LocalView, character
from seek_bo.advice.effects import Effect
from seek_bo.advice.question import Question
from seek_bo.advice.rules import Goal
from seek_bo.advice.space import Space, preferred
from seek_bo.advice.study import Study
from seek_bo.advice.tensors import checked_names, read_model, read_space
from seek_bo.advice.thresholds import Threshold, thresholds
from seek_bo.model.success import SuccessModel
from seek_bo.model.view import view_of

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = ["Explanation", "explain"]

BREAKS, SAFE, MATTERS, DOUBTS = (
    "Where does it break?",
    "What is safe?",
    "What matters?",
    "What else did the fit notice?",
)


@dataclass(repr=False, eq=False, kw_only=True)
class Explanation:
    """The result of `explain`. Printing it gives the summary.

    Attributes:
        summary: All the sentences of `answers`.
        answers: Sentences, under the question that they answer.
        thresholds: Where the outcome jumps: `input`, `value`, its 95% interval from `low` to
            `high`, and the `jump` as the input rises. For an oblique edge `input` is a sum.
        safe: For each `input`, its `best` value and the range from `low` to `high`, or the
            `choices`: a box in which the outcome probably stays near its best as all inputs move.
        importance: Each input's share in the variation of the predictions.
        effects: Each `input`'s mean outcome over the runs at each `value`: `mean`, `low`, `high`.
        outliers: The rows that the fit discounted.
        tasks: The `rows` of each other `task`, and its `correlation` with that of `point`.
        point: The best point, or the one that was given. Slices pass through it.
        frame: A row for each row of `X`: the inputs, the lengthscale along each, the amplitude,
            each part's share of the covariance, and the covariance with `point`.
        is_nonstationary: Whether the fit supports a claim that the function changes character.
        nonstationarity: How many times faster the function varies where it is fastest than
            where it is slowest (99th over 5th percentile). A stationary kernel gives 1.
        drivers: Each input's share in that difference. All 0 without a claim.
        fastest_region: For each driving input, its range (or its choices) where the function
            varies fastest. Empty without a claim.
    """

    frame: pd.DataFrame
    summary: str
    is_nonstationary: bool
    nonstationarity: float
    drivers: pd.Series
    fastest_region: dict[str, tuple[Any, ...]]
    point: dict[str, Any]
    answers: dict[str, list[str]]
    thresholds: pd.DataFrame
    safe: pd.DataFrame
    importance: pd.Series
    effects: pd.DataFrame
    outliers: list[Any]
    tasks: pd.DataFrame
    _drawing: tuple[LocalView, np.ndarray, np.ndarray, str]
    _findings: tuple[Study, list[Effect], list[Threshold], dict]
    _through: tuple[Question, Study, np.ndarray]

    @cached_property
    def effect_figure(self) -> "Figure":
        """`effects`, with the runs and the thresholds."""
        from seek_bo.advice.answer_plots import effect_figure

        return effect_figure(*self._findings)

    @cached_property
    def success_figure(self) -> "Figure | None":
        """The chance of success through `point`, if it is known."""
        from seek_bo.advice.answer_plots import success_figure

        return success_figure(*self._through, self._findings[1])

    @cached_property
    def figures(self) -> dict[str, "Figure"]:
        """The kernel's figures: `lengthscale`, `amplitude`, `shares`, `covariance` and `parts`.

        A fit that kept networks also has their `weights`.
        """
        from seek_bo.advice.kernel_plots import explanation_figures

        return explanation_figures(*self._drawing)

    def __repr__(self) -> str:
        return self.summary


def explain(
    model: Model,
    X: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    outcome: str = "outcome",
    output: int = 0,
    point: ArrayLike | None = None,
    maximize: bool = True,
    success: SuccessModel | None = None,
) -> Explanation:
    """Explain a fitted `SEEKGP`, or any Gaussian process that holds a `SEEKKernel`.

    Args:
        model: The fitted model.
        X: `n x d` points, in the units that `model.posterior` takes: usually the training inputs.
            A tensor, an array or a DataFrame.
        names: The inputs' names. By default a DataFrame's columns, or `x0`, `x1`...
        outcome: The outcome's name.
        output: Which of several outputs.
        point: The `d` values that slices pass through and covariances are taken with. By default
            the row of `X` with the best predicted mean: at the top fidelity, in the task of
            interest or else the smallest.
        maximize: Whether best means largest.
        success: Where runs fail, so that what is safe takes it into account.
    """
    asked = view_of(model, output)
    rows = as_matrix("X", X)
    names = getattr(X, "columns", None) if names is None else names
    names = checked_names("names", names, rows.shape[1], "x")
    chosen = rows[:0] if point is None else as_matrix("point", point).reshape(1, -1)
    if chosen.shape[1] != len(names):
        raise ValueError(f"point must have {len(names)} values; got {chosen.shape[1]}.")
    if outcome in names:
        outcome += " (outcome)"
    frame = pd.DataFrame(np.vstack([rows, chosen]), columns=names)
    space = read_space(asked, frame.to_numpy(), names, "X")
    if point is not None:
        space = space.holding({e.name: frame[e.name].iloc[-1] for e in space.inputs if e.source})
    goals = {outcome: Goal(1 if maximize else -1)}
    campaign, studies, chance = read_model({outcome: asked}, space, goals, success)
    if not len(studies[outcome].y):  # the points stand in for runs
        none = np.zeros(len(frame), dtype=bool)
        runs = frame.assign(**{outcome: np.nan})
        own = replace(campaign, runs=runs, failed=none, running=none)
        studies[outcome] = replace(studies[outcome], campaign=own)
    question = Question(campaign, studies, chance)
    points = space.positions(frame)
    best = _best_point(question, studies[outcome], points[: len(rows)])
    # A lengthscale is in the input's own units, whatever the model's transform.
    plain = Space([replace(axis, scale="linear") for axis in space.axes])
    through = best if point is None else points[-1]
    local = plain.positions(pd.DataFrame(space.columns(np.vstack([points[: len(rows)], through]))))
    view = LocalView(studies[outcome], plain.axes, plain.values)
    return describe(question, studies[outcome], best, through, view, local)


def _best_point(question: Question, study: Study, points: np.ndarray) -> np.ndarray:
    """The best predicted mean, among the points of the task of interest that work."""
    space = question.space
    works = question.works(points)
    preferences = [*(points[:, i] == space.low[i] for i in space.sources), works >= works.max() / 2]
    if question.constraints:
        preferences.append(question.meets(np.median(question.marginals(points), 0)))
    points = points[preferred(np.ones(len(points), dtype=bool), preferences)]
    points[:, space.sources] = space.low[space.sources]
    return points[study.merit(study.mean(points)).argmax()]


def explanation_of(question: Question, outcome: str, with_safety: bool = True) -> Explanation:
    """For one of our own models, about its best run."""
    study = question.studies[outcome]
    best = _best_point(question, study, study.points)
    view = LocalView(study, study.axes, study.encode)
    return describe(question, study, best, best, view, np.vstack([study.points, best]), with_safety)


def _keeps(question: Question, points: np.ndarray) -> np.ndarray:
    """A mask of the points that keep the rules and, by their means, the limits."""
    space = question.space
    is_kept = space.keeps_rules(space.columns(points), 1e-6)
    if not question.constraints:
        return is_kept
    means = {name: study.mean(points) for name, study in question.studies.items()}
    return is_kept & question.meets(question.campaign.evaluated(points, means))


def describe(
    question: Question,
    study: Study,
    best: np.ndarray,
    through: np.ndarray,
    view: LocalView,
    local: np.ndarray,
    with_safety: bool = True,
) -> Explanation:
    """What is safe lies about `best`. `local` has the rows, then `through`, on the view's axes."""
    axes, outcome, points, point = view.axes, study.outcome, local[:-1], local[-1]
    columns = {axis.name: axis.values(x) for axis, x in zip(axes, points.T, strict=True)}
    columns |= {view.lengthscale_label(i): view.lengthscale(points, i) for i in view.numeric()}
    columns["amplitude"] = view.amplitude(points)
    columns |= {f"share of {label}": value for label, value in view.shares(points).items()}
    columns["covariance"] = view.covariance(points, point)

    kind = character(view, points)
    edges, study = thresholds(study)
    shares = effects.importance(study)
    curves = effects.effects(study, shares, partial(_keeps, question))
    interaction, paired = effects.interaction(study, curves)
    outliers = cautions.outliers(study)
    tasks = cautions.task_worth(study, through)
    is_known = (edges or any(each.is_clear for each in curves)) and np.isfinite(study.y).all()
    inputs = [each.index for each in curves]
    safe, verdict = safety.what_is_safe(
        question, study, best, inputs, with_safety and bool(is_known)
    )
    answers = {
        BREAKS: [
            *(each.sentence(outcome) for each in edges),
            "" if edges else f"The runs locate no threshold at which {outcome} jumps.",
            kind.sentence(outcome, {axis.name for axis in axes if axis.choices}, bool(edges)),
        ],
        SAFE: [verdict],
        MATTERS: [*effects.what_matters(study, curves, shares, paired), interaction],
        DOUBTS: [
            cautions.about_outliers(study),
            cautions.about_bounds(study),
            cautions.uneven_noise(study),
            *cautions.about_tasks(tasks),
        ],
    }
    answers = {question: list(filter(None, texts)) for question, texts in answers.items()}
    effect_rows = [
        (study.axes[each.index].name, *row)
        for each in curves
        for row in zip(study.axes[each.index].values(each.positions), *each[2:5], strict=True)
    ]
    return Explanation(
        frame=pd.DataFrame(columns),
        summary="\n".join(text for texts in answers.values() for text in texts),
        is_nonstationary=kind.is_nonstationary,
        nonstationarity=kind.ratio,
        drivers=kind.drivers,
        fastest_region=kind.region,
        point={axis.name: axis.values(point[[i]]).tolist()[0] for i, axis in enumerate(axes)},
        answers=answers,
        thresholds=pd.DataFrame(edges, columns=Threshold._fields),
        safe=safe,
        importance=pd.Series(shares, [axis.name for axis in axes], name="share"),
        effects=pd.DataFrame(effect_rows, columns=["input", "value", "mean", "low", "high"]),
        outliers=outliers,
        tasks=tasks,
        _drawing=(view, points, point, outcome),
        _findings=(study, curves, edges, kind.located),
        _through=(question, study, through),
    )
