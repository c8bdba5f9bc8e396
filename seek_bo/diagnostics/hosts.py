"""A study of any BoTorch model, from what it holds: its rows, its coded columns and its scales."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from botorch.models import MixedSingleTaskGP

from seek_bo.diagnostics.space import Axis, encode, plain_axes
from seek_bo.diagnostics.study import Runs, Study, training_rows
from seek_bo.feasibility.model import SuccessModel


def _kernel(model: Any) -> Any:
    kernel = getattr(getattr(model, "model", model), "covar_module", None)
    return getattr(kernel, "_searched", None) or kernel


def _given(model: Any, dim: int) -> list[int]:
    """The model's columns that the user's `dim` stand for, which may lack the task."""
    place = getattr(model, "_output_task", None)
    return (
        [c for c in range(dim + 1) if c != place[0]]
        if place and dim < place[2]
        else list(range(dim))
    )


def _task(model: Any) -> int | None:
    return getattr(model, "_task_feature", getattr(_kernel(model), "task", None))


def coded_columns(model: Any, dim: int) -> list[int]:
    coded = [*getattr(_kernel(model), "categories", ()), _task(model)]
    if isinstance(model, MixedSingleTaskGP):
        coded += [column % dim for column in model._ignore_X_dims_scaling_check]
    return [index for index, column in enumerate(_given(model, dim)) if column in coded]


@torch.no_grad()
def _on_own_scale(model: Any, axes: list[Axis], row: np.ndarray) -> list[Axis]:
    """An axis is logarithmic if the model's input transform makes it so."""
    like, scaled = getattr(model, "model", model).train_inputs[0], []
    for index, axis in enumerate(axes):
        if (
            hasattr(model, "input_transform")
            and not axis.choices
            and 0 < 2 * axis.knots[0] < axis.knots[-1]
        ):
            x = np.tile(row, (3, 1))
            x[:, index] = np.geomspace(axis.knots[0], axis.knots[-1], 3)
            steps = model.eval().transform_inputs(like.new_tensor(x)).diff(dim=-2).norm(dim=-1)
            if len(steps) == 2 and torch.isclose(steps[0], steps[1], rtol=1e-3):
                axis = replace(axis, knots=np.log10(axis.knots), is_log=True, codes_values=True)
        scaled.append(axis)
    return scaled


def study_of(
    model: Any,
    output: int,
    seen: np.ndarray,
    names: list[str],
    point: np.ndarray | None,
    outcome: str,
    maximize: bool,
    success: SuccessModel | None,
) -> Study:
    """The axes span the rows `seen`. The runs are the model's rows that they have a place for."""
    given = _given(model, len(names))
    axes = _on_own_scale(model, plain_axes(seen, names, coded_columns(model, len(names))), seen[0])

    def placed(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fits = np.all(
            [np.isin(x, a.choices) | (not a.choices) for a, x in zip(axes, X.T, strict=True)], 0
        )
        return np.stack([a.positions(x) for a, x in zip(axes, X[fits].T, strict=True)], 1), fits

    X, y = (each.numpy() for each in training_rows(model, output)[:2])
    labels, task, place = np.arange(len(y)), _task(model), getattr(model, "_output_task", None)
    if place and task not in given:
        labels = labels[X[:, task] == place[1]]
    points, fits = placed(X[labels][:, given])
    y, labels = y[labels[fits]], labels[fits]
    if not len(points):
        points, y, labels = placed(seen)[0], np.full(len(seen), np.nan), np.arange(len(seen))
    runs = Runs(points, y, labels, np.ones(points.shape, dtype=bool))

    held = {}
    for index, column in enumerate(given):
        axis = axes[index]
        if column == task:
            codes, counts = np.unique(seen[:-1, index], return_counts=True)
            code = place[1] if place and place[1] in codes else codes[counts.argmin()]
            held[index] = axis.positions([code if point is None else point[index]])[0]
        elif column in getattr(_kernel(model), "fidelities", ()):
            held[index] = axis.knots[-1] if point is None else axis.positions([point[index]])[0]
    study = Study(model, output, axes, runs, outcome, maximize, held=held)
    if success is not None:
        study.chance = lambda points: success.probability(encode(axes, points).to(success._X))
        study.failed = placed(success._X[~success._succeeded].cpu().numpy())[0]
    return study
