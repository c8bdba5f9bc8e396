"""What a fitted model and its runs say: where it breaks, what is safe, and what matters."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from botorch.models.model import Model

from seek_bo.decisions.question import Question
from seek_bo.diagnostics import cautions, effects, safety
from seek_bo.diagnostics.character import character
from seek_bo.diagnostics.local import LocalView
from seek_bo.diagnostics.thresholds import Threshold, thresholds
from seek_bo.feasibility.model import SuccessModel
from seek_bo.study.hosts import (
    axes_of,
    checked_names,
    coded_columns,
    given_columns,
    held_values,
    single_output,
    study_of,
)
from seek_bo.study.space import as_frame, as_matrix, plain_axes, positions_of
from seek_bo.study.study import Runs, Study

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from seek_bo.diagnostics.answer_plots import Findings

__all__ = ["Explanation", "explain"]

BREAKS, SAFE, MATTERS, DOUBTS = (
    "Where does it break?",
    "What is safe?",
    "What matters?",
    "What else did the fit notice?",
)


@dataclass(repr=False, eq=False)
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
        outliers: The rows that the fit discounted. `slips` is the same.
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
    answers: dict[str, list[str]] = field(kw_only=True)
    thresholds: pd.DataFrame = field(kw_only=True)
    safe: pd.DataFrame = field(kw_only=True)
    importance: pd.Series = field(kw_only=True)
    effects: pd.DataFrame = field(kw_only=True)
    slips: list[Any] = field(kw_only=True)
    tasks: pd.DataFrame = field(kw_only=True)
    _drawing: tuple[LocalView, np.ndarray, np.ndarray, str] = field(kw_only=True)
    _findings: "Findings" = field(kw_only=True)

    @property
    def outliers(self) -> list[Any]:
        return self.slips

    @cached_property
    def effect_figure(self) -> "Figure":
        """`effects`, with the runs and the thresholds."""
        from seek_bo.diagnostics.answer_plots import effect_figure

        return effect_figure(*self._findings)

    @cached_property
    def success_figure(self) -> "Figure | None":
        """The chance of success through `point`, if it is known."""
        from seek_bo.diagnostics.answer_plots import success_figure

        return success_figure(*self._findings[:3])

    @cached_property
    def figures(self) -> dict[str, "Figure"]:
        """The kernel's figures: `lengthscale`, `amplitude`, `shares`, `covariance` and `parts`."""
        from seek_bo.diagnostics.kernel_plots import explanation_figures

        return explanation_figures(*self._drawing)

    def __repr__(self) -> str:
        return self.summary


def explain(
    model: Model,
    X: Any,
    *,
    names: Sequence[str] | None = None,
    outcome: str = "outcome",
    output: int = 0,
    point: Any = None,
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
    model, output = single_output(model, output)
    points = as_matrix("X", X).numpy()
    dim = points.shape[1]
    given_columns(model, dim, "X")
    names = checked_names(
        "names", getattr(X, "columns", None) if names is None else names, dim, "x"
    )
    chosen = None if point is None else as_matrix("point", point).flatten().numpy()
    if chosen is not None and len(chosen) != dim:
        raise ValueError(f"point must have {dim} values; got {len(chosen)}.")
    categories, held, seen = coded_columns(model, dim), held_values(model, output, points), points
    if chosen is not None:
        # The point may lie outside the rows' range, but its category must be one of the choices.
        seen = np.vstack([points, np.where(np.isin(np.arange(dim), categories), chosen, points[0])])
        held = {index: chosen[index] for index in held}
    view = LocalView(model, output, plain_axes(seen, names, categories))
    study = study_of(model, output, axes_of(model, seen, names), held, outcome, success)
    study.maximize, rows = maximize, positions_of(study.axes, points)
    if not len(study.runs.y):
        nothing = np.full(len(rows), np.nan)
        study.runs = Runs(rows, nothing, np.arange(len(rows)), np.ones(rows.shape, dtype=bool))
    top = study.best_of(rows)
    chosen = points[top] if chosen is None else chosen
    local = positions_of(view.axes, np.vstack([points, chosen]))
    through = positions_of(study.axes, chosen[None])[0]
    return describe(study, through, view, local[:-1], local[-1], best=rows[top])


def describe(
    study: Study,
    through: np.ndarray,
    view: LocalView,
    points: np.ndarray,
    point: np.ndarray,
    question: Question | None = None,
    remark: str = "",
    best: np.ndarray | None = None,
) -> Explanation:
    """`through` lies along the study's axes, and is `point` along the view's.

    What is safe lies about the `best` run, if that is another, and within any `question`'s limits.
    """
    axes, outcome = view.axes, study.outcome
    columns = {axes[i].lengthscale_label: view.lengthscale(points, i) for i in view.numeric()}
    columns["amplitude"] = view.amplitude(points)
    columns |= {f"share of {label}": value for label, value in view.shares(points).items()}
    columns["covariance"] = view.covariance(points, point)

    kind, (edges, study) = character(view, points), thresholds(study)
    shares = effects.importance(study)
    curves = effects.effects(study, shares)
    outliers, tasks = cautions.outliers(study), cautions.task_worth(study, through)
    is_known = (edges or any(each.is_clear for each in curves)) and np.isfinite(study.runs.y).all()
    best = through if best is None else best
    safe, verdict = safety.what_is_safe(
        study, best, [e.index for e in curves], question, bool(is_known)
    )
    answers = {
        BREAKS: [
            *(each.sentence(outcome) for each in edges),
            f"The runs locate no threshold at which {outcome} jumps." * (not edges),
            kind.sentence(outcome, {axis.name for axis in axes if axis.choices}, bool(edges)),
        ],
        SAFE: [verdict],
        MATTERS: effects.what_matters(study, curves),
        DOUBTS: [
            remark,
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
        pd.concat([as_frame(axes, points), pd.DataFrame(columns)], axis=1),
        "\n".join(text for texts in answers.values() for text in texts),
        kind.is_nonstationary,
        kind.ratio,
        kind.drivers,
        kind.region,
        as_frame(axes, point[None]).iloc[0].to_dict(),
        answers=answers,
        thresholds=pd.DataFrame(edges, columns=Threshold._fields),
        safe=safe,
        importance=pd.Series(shares, [axis.name for axis in axes], name="share"),
        effects=pd.DataFrame(effect_rows, columns=["input", "value", "mean", "low", "high"]),
        slips=outliers,
        tasks=tasks,
        _drawing=(view, points, point, outcome),
        _findings=(study, through, curves, edges, kind.located),
    )
