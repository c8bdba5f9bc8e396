"""What a fitted model and its runs say: where it breaks, what is safe, and what matters."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from botorch.models.model import Model

from seek_bo.diagnostics import cautions, effects
from seek_bo.diagnostics.character import character
from seek_bo.diagnostics.hosts import coded_columns, study_of
from seek_bo.diagnostics.local import LocalView, single_output
from seek_bo.diagnostics.space import as_frame, as_matrix, plain_axes
from seek_bo.diagnostics.study import Study
from seek_bo.diagnostics.thresholds import Threshold, thresholds
from seek_bo.diagnostics.words import joined
from seek_bo.feasibility.model import SuccessModel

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
            `choices`, in which the outcome probably stays near its best while the others are held.
        importance: Each input's share in the variation of the predictions.
        effects: Each `input`'s mean outcome over the runs at each `value`: `mean`, `low`, `high`.
        slips: The rows that the fit discounted.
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
    dim, inner = points.shape[1], getattr(model, "model", model)
    if hasattr(inner, "train_inputs") and not hasattr(model, "input_transform"):
        expected = inner.train_inputs[0].shape[-1]
        if expected - dim not in (0, bool(getattr(model, "_output_task", None))):
            raise ValueError(f"X must have {expected} columns, as the model has; got {dim}.")
    if names is None:
        names = list(getattr(X, "columns", [f"x{index}" for index in range(dim)]))
    if len(names) != dim or len(set(names)) != dim:
        raise ValueError(
            f"names must be {dim} different names, one for each column of X; got {names}."
        )
    if success is not None and not isinstance(success, SuccessModel):
        raise TypeError(f"success must be a SuccessModel; got {type(success).__name__}.")
    chosen = None if point is None else as_matrix("point", point).flatten().numpy()
    if chosen is not None and len(chosen) != dim:
        raise ValueError(f"point must have {dim} values; got {len(chosen)}.")
    names, categories = list(map(str, names)), coded_columns(model, dim)
    # The point may lie outside the rows' range, but its category must be one of the choices.
    is_code = np.isin(np.arange(dim), categories)
    seen = np.vstack(
        [points, points[0] if chosen is None else np.where(is_code, chosen, points[0])]
    )
    view = LocalView(model, output, plain_axes(seen, names, categories))
    study = study_of(model, output, seen, names, chosen, outcome, maximize, success)

    def along(axes: list[Any], values: np.ndarray) -> np.ndarray:
        return np.stack([axis.positions(v) for axis, v in zip(axes, values.T, strict=True)], 1)

    if chosen is None:
        rows = along(study.axes, points)
        chosen = points[study.best_of(rows)]
    local = along(view.axes, np.vstack([points, chosen]))
    return describe(study, along(study.axes, chosen[None])[0], view, local[:-1], local[-1])


def describe(
    study: Study,
    best: np.ndarray,
    view: LocalView,
    points: np.ndarray,
    point: np.ndarray,
) -> Explanation:
    """`best` lies along the study's axes, and is `point` along the view's."""
    axes, outcome = view.axes, study.outcome
    columns = {axes[i].lengthscale_label: view.lengthscale(points, i) for i in view.numeric()}
    columns["amplitude"] = view.amplitude(points)
    columns |= {f"share of {label}": value for label, value in view.shares(points).items()}
    columns["covariance"] = view.covariance(points, point)

    kind, (edges, study) = character(view, points), thresholds(study)
    shares = effects.importance(study)
    curves = effects.effects(study, shares)
    nearest = np.abs(study.background - best).sum(1).argmin()
    ranges = [
        effects.safe_range(study, e.index, best)
        for e in curves
        if study.runs.is_active[nearest, e.index]
    ]
    slips, tasks = cautions.slips(study), cautions.task_worth(study, best)
    is_known = (edges or any(each.is_clear for each in curves)) and np.isfinite(study.runs.y).all()
    answers = {
        BREAKS: [
            *(each.sentence(outcome) for each in edges),
            f"The runs locate no threshold at which {outcome} jumps." * (not edges),
            kind.sentence(outcome, {axis.name for axis in axes if axis.choices}, bool(edges)),
        ],
        SAFE: [
            effects.what_is_safe(study, ranges)
            if is_known and ranges
            else "The data cannot yet say what is safe."
        ],
        MATTERS: effects.what_matters(study, curves),
        DOUBTS: [
            f"These runs look like slips, and were discounted: {joined(slips)}." * bool(slips),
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
        safe=pd.DataFrame(ranges, columns=effects.Safe._fields),
        importance=pd.Series(shares, [axis.name for axis in axes], name="share"),
        effects=pd.DataFrame(effect_rows, columns=["input", "value", "mean", "low", "high"]),
        slips=slips,
        tasks=tasks,
        _drawing=(view, points, point, outcome),
        _findings=(study, best, curves, edges, kind.located),
    )
