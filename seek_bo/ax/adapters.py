"""Reading a fitted Ax adapter back into the parameters that the user declared."""

from dataclasses import replace
from typing import Any

import numpy as np
from ax.core.observation import ObservationFeatures
from ax.core.parameter import ChoiceParameter, RangeParameter

from seek_bo.diagnostics.explanation import best_row
from seek_bo.diagnostics.local import LocalView, single_output
from seek_bo.diagnostics.space import Axis, encode


def _axes(adapter: Any, example: dict[str, Any]) -> list[Axis]:
    """Find each parameter's columns by moving it alone through Ax's own transforms."""
    origin = adapter.transform_observation_features([ObservationFeatures(example)]).cpu().numpy()
    axes: list[Axis] = []
    for name, parameter in adapter._search_space.parameters.items():
        levels: list[Any]
        if isinstance(parameter, RangeParameter):
            levels, is_number = [parameter.lower, parameter.upper], True
        elif isinstance(parameter, ChoiceParameter) and len(parameter.values) > 1:
            is_number = parameter.is_ordered and parameter.parameter_type.is_numeric
            levels = sorted(parameter.values) if is_number else parameter.values  # type: ignore[type-var]
        else:
            continue
        moved = [ObservationFeatures(example | {name: level}) for level in levels]
        codes = adapter.transform_observation_features(moved).cpu().numpy() - (
            origin if axes else 0
        )
        axis = Axis(
            name,
            np.zeros(0),
            codes,
            is_number and parameter.log_scale,
            () if is_number else tuple(levels),
        )
        axes.append(replace(axis, knots=axis.positions(levels)))
    return axes


def metric_index(adapter: Any, metric: str) -> int:
    if metric not in adapter.outcomes:
        raise ValueError(
            f"metric_name must be one of {', '.join(adapter.outcomes)}; got {metric!r}."
        )
    return adapter.outcomes.index(metric)


def view_of(adapter: Any, metric: str, maximize: bool) -> tuple[LocalView, np.ndarray, np.ndarray]:
    """The metric's kernel, the positions of the arms, and that of the best predicted one."""
    if adapter._search_space.is_hierarchical:
        raise ValueError("A search space with dependent parameters cannot be explained.")
    model, output = single_output(adapter.generator.surrogate.model, metric_index(adapter, metric))
    arms = adapter.get_training_data(filter_in_design=True).arm_data
    names = [name for name in adapter._search_space.parameters if name in arms]
    axes = _axes(adapter, arms[names].iloc[:1].to_dict("records")[0])
    points = np.stack([axis.positions(arms[axis.name]) for axis in axes], 1)
    scale = getattr(adapter.transforms.get("StandardizeY"), "Ystd", {}).get(metric, 1.0)
    best = best_row(model, output, encode(axes, points), maximize)
    return LocalView(model, output, axes, scale), points, points[best]
