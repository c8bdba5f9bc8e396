"""A study of any BoTorch model, from what it holds: its rows, its coded columns and its scales."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from botorch.models import MixedSingleTaskGP, MultiTaskGP
from botorch.models.transforms.input import InputPerturbation

from seek_bo import _private
from seek_bo._checks import check_count
from seek_bo.feasibility.model import SuccessModel
from seek_bo.study.space import Axis, plain_axes, positions_of
from seek_bo.study.study import FittedModel, Runs, Study, like_inputs, training_rows


def _nominal(model: Any) -> Any:
    """A perturbation belongs to a risk measure. What is studied is the function under it."""
    if not any(isinstance(each, InputPerturbation) for each in model.modules()):
        return model
    model = deepcopy(model)
    for each in model.modules():
        if isinstance(each, InputPerturbation):
            each.transform_on_eval = False
    return model


def single_output(model: Any, output: int) -> tuple[Any, int]:
    """The model that holds `output`, and the output's index in it."""
    if not hasattr(model, "posterior"):
        raise TypeError(f"model must be a BoTorch model; got {type(model).__name__}.")
    check_count("output", output, 0, model.num_outputs - 1)
    for part in getattr(model, "models", ()):
        if output < part.num_outputs:
            return _nominal(part), output
        output -= part.num_outputs
    return _nominal(model), output


def _kernel(model: Any) -> Any:
    kernel = getattr(getattr(model, "model", model), "covar_module", None)
    return getattr(kernel, "_searched", None) or kernel


def task_place(model: Any, output: int = 0) -> tuple[int, int, int] | None:
    """The task's column, the task of interest, and the number of columns with it."""
    if isinstance(model, MultiTaskGP) and len(_private.output_tasks(model)) > output:
        return _task(model), _private.output_tasks(model)[output], model.num_non_task_features + 1
    return getattr(model, "_output_task", None)


def given_columns(model: FittedModel, dim: int, name: str) -> list[int]:
    """The model's columns that the user's `dim` stand for, which may lack the task."""
    place, width = task_place(model), like_inputs(model).shape[-1]
    if place and dim == place[2] - 1:
        return [c for c in range(dim + 1) if c != place[0]]
    if width not in (0, dim) and training_rows(model, 0)[0].shape[-1] != dim:
        transform = getattr(model, "input_transform", None)
        if not getattr(transform, "is_one_to_many", False):
            raise ValueError(f"{name} must have {width} columns, as the model has; got {dim}.")
    return list(range(dim))


def _task(model: FittedModel) -> Any:
    column = _private.task_column(model)
    return getattr(_kernel(model), "task", None) if column is None else column


def fidelity_columns(model: FittedModel, dim: int) -> list[int]:
    columns = _private.fidelity_columns(model)
    return [
        c % dim for c in (*columns, *getattr(_kernel(model), "fidelities", ())) if c is not None
    ]


def coded_columns(model: FittedModel, dim: int) -> list[int]:
    coded = [*getattr(_kernel(model), "categories", ()), _task(model)]
    if isinstance(model, MixedSingleTaskGP):
        coded += [column % dim for column in _private.mixed_categories(model)]
    return [index for index, c in enumerate(given_columns(model, dim, "X")) if c in coded]


@torch.no_grad()
def _on_own_scale(model: Any, axes: list[Axis], row: np.ndarray) -> list[Axis]:
    """An axis is logarithmic if the model's input transform makes it so."""
    like, scaled = like_inputs(model), []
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


def axes_of(model: FittedModel, seen: np.ndarray, names: list[str]) -> list[Axis]:
    """Axes that span the rows `seen`."""
    return _on_own_scale(model, plain_axes(seen, names, coded_columns(model, len(names))), seen[0])


def held_values(model: FittedModel, output: int, rows: np.ndarray) -> dict[int, float]:
    """Among `rows`: the top fidelity, and the task of interest or else the rarest."""
    given, place, held = given_columns(model, rows.shape[1], "X"), task_place(model, output), {}
    for index, column in enumerate(given):
        if column == _task(model):
            codes, counts = np.unique(rows[:, index], return_counts=True)
            is_named = place and place[1] in codes and model.num_outputs == 1
            held[index] = place[1] if place and is_named else codes[counts.argmin()]
        elif column in fidelity_columns(model, given[-1] + 1):
            held[index] = rows[:, index].max()
    return held


def study_of(
    model: FittedModel,
    output: int,
    axes: list[Axis],
    held: dict[int, float],
    outcome: str,
    success: SuccessModel | None,
) -> Study:
    """The runs are the model's rows that the axes have a place for. `held` has values."""
    if success is not None and not isinstance(success, SuccessModel):
        raise TypeError(f"success must be a SuccessModel; got {type(success).__name__}.")
    given, place = given_columns(model, len(axes), "X"), task_place(model, output)
    X, y = (each.numpy() for each in training_rows(model, output)[:2])
    X, fits = X if len(y) else np.zeros((0, len(axes) + 1)), np.ones(len(y), dtype=bool)
    if place and place[0] not in given:
        fits &= X[:, place[0]] == place[1]
    for axis, x in zip(axes, X[:, given].T, strict=True):
        fits &= np.isin(x, axis.choices) if axis.choices else (x > 0) | (not axis.is_log)
    points = positions_of(axes, X[fits][:, given])
    runs = Runs(points, y[fits], np.flatnonzero(fits), np.ones(points.shape, dtype=bool))
    positions = {index: axes[index].positions([value])[0] for index, value in held.items()}
    study = Study(model, output, axes, runs, outcome, True, held=positions)
    if success is not None:
        study.learn_failures(success)
    return study


def checked_names(name: str, names: Any, count: int, stem: str) -> list[str]:
    names = [f"{stem}{index}" for index in range(count)] if names is None else list(names)
    if len(names) != count or len(set(names)) != count:
        raise ValueError(f"{name} must be {count} different names; got {names}.")
    return list(map(str, names))
