"""Reading a fitted Ax adapter back into the parameters and outcomes that the user declared."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from ax.core.observation import ObservationFeatures
from ax.core.parameter import ChoiceParameter, RangeParameter

from seek_bo.ax.adapter import success_model
from seek_bo.diagnostics.explanation import Explanation, describe
from seek_bo.diagnostics.local import LocalView, single_output
from seek_bo.diagnostics.predictor import Predictor, Rows
from seek_bo.study.space import Axis, encode, unit_axes
from seek_bo.study.study import Runs, Study


class Measured(NamedTuple):
    """A metric's runs before Ax's transforms, some of which clip or bend the outcome."""

    axes: list[Axis]  # to the columns of the adapter's model
    runs: Runs
    held: dict[int, float]
    rows: Rows


def _axes(adapter: Any, example: dict[str, Any]) -> list[Axis]:
    """Find each parameter's columns by moving it alone through Ax's own transforms."""

    def columns(points: list[dict[str, Any]]) -> np.ndarray:
        features = list(map(ObservationFeatures, points))
        return adapter.transform_observation_features(features).cpu().numpy()

    origin = columns([example])
    axes: list[Axis] = []
    for name, parameter in adapter._model_space.parameters.items():
        levels: list[Any]
        if isinstance(parameter, RangeParameter):
            levels, is_number = [parameter.lower, parameter.upper], True
        elif isinstance(parameter, ChoiceParameter) and len(parameter.values) > 1:
            is_number = (
                parameter.is_ordered
                and parameter.parameter_type.is_numeric
                and not parameter.is_task
            )
            levels = sorted(parameter.values) if is_number else parameter.values  # type: ignore[type-var]
        else:
            continue
        codes = columns([example | {name: level} for level in levels]) - (origin if axes else 0)
        choices = () if is_number else tuple(levels)
        axis = Axis(name, np.zeros(0), codes, is_number and parameter.log_scale, choices)
        axes.append(replace(axis, knots=axis.positions(levels)))
    return axes


def _completed(adapter: Any, arms: pd.DataFrame) -> pd.DataFrame:
    """With the values that Ax gives the parameters that a run did not have."""
    space = adapter._model_space
    if not space.is_hierarchical:
        return arms
    points = [ObservationFeatures(row.dropna().to_dict()) for _, row in arms.iterrows()]
    flat = [space.flatten_observation_features(each, True).parameters for each in points]
    return pd.DataFrame(flat, arms.index)


def measured(adapter: Any, metric: str) -> Measured:
    if metric not in adapter.outcomes:
        raise ValueError(
            f"metric_name must be one of {', '.join(adapter.outcomes)}; got {metric!r}."
        )
    data, parameters = (
        adapter.get_training_data(filter_in_design=True),
        adapter._model_space.parameters,
    )
    if ("mean", metric) not in data.observation_data:
        raise ValueError(f"The latest model has no trial with {metric!r} yet. Ask for one more.")
    values = (
        data.observation_data.dropna(subset=[("mean", metric)])
        .groupby(["trial_index", "arm_name"])
        .last()
    )
    given = data.arm_data.loc[values.index].reindex(columns=list(parameters))
    arms = _completed(adapter, given).dropna(axis=1)
    axes = _axes(adapter, arms.iloc[:1].to_dict("records")[0])
    points = np.stack([axis.positions(arms[axis.name]) for axis in axes], 1)
    y, sem = (values[kind, metric].to_numpy(float) for kind in ("mean", "sem"))
    labels = np.array([f"trial {index}" for index, _ in values.index])
    runs = Runs(points, y, labels, given[[axis.name for axis in axes]].notna().to_numpy())
    held, task = {}, None
    for index, axis in enumerate(axes):
        if (target := parameters[axis.name].target_value) is not None:
            held[index] = axis.positions([target])[0]
            task = index if axis.choices else task
    levels = {index: len(axis.choices) for index, axis in enumerate(axes) if axis.choices}
    X = encode(unit_axes(axes), points).numpy()
    return Measured(
        axes, runs, held, Rows(X, y, None if np.isnan(sem).any() else sem**2, levels, task)
    )


def _units(adapter: Any, metric: str, y: np.ndarray) -> tuple[float, float] | None:
    """The outcome's centre and scale, unless a transform did more than shift and scale it."""
    datasets = adapter.generator.surrogate.training_data
    data = next(each for each in datasets if metric in each.outcome_names)
    column = data.outcome_names.index(metric) if data.Y.shape[1] > 1 else 0
    seen, y = np.sort(data.Y[:, column].cpu().numpy()), np.sort(y)
    if len(seen) != len(y) or not np.ptp(seen):
        return None
    scale = np.ptp(y) / np.ptp(seen)
    centre = y[0] - scale * seen[0]
    return (centre, scale) if np.abs(centre + scale * seen - y).max() < 1e-6 * np.ptp(y) else None


def explanation(adapter: Any, metric: str, maximize: bool) -> Explanation:
    """Of the adapter's model, or of a `SEEKGP` fitted afresh if that saw another outcome."""
    axes, runs, held, rows = measured(adapter, metric)
    success, own_axes = success_model(adapter), axes
    if (units := _units(adapter, metric, runs.y)) is None:
        model, output, axes, units = Predictor("SEEK", rows, 0).model, 0, unit_axes(axes), (0, 1)
        names = {} if rows.task is None else dict(enumerate(axes[rows.task].choices))
    else:
        model, output = single_output(
            adapter.generator.surrogate.model, adapter.outcomes.index(metric)
        )
        names = {i: each.name for i, each in enumerate(getattr(adapter, "campaigns", ()), 1)}
        if rows.task is not None:
            names = dict(enumerate(axes[rows.task].choices))
    study = Study(
        model, output, axes, runs, metric, maximize, units[0], units[1], held, task_names=names
    )
    if success is not None:
        study.chance = lambda points: success.probability(encode(own_axes, points).to(success._X))
        study.failed = _positions(own_axes, success._X[~success._succeeded].cpu().numpy())
    best = study.best()
    return describe(study, best, LocalView(model, output, axes, units[1]), runs.points, best)
