"""Reading a fitted Ax adapter back into the parameters and outcomes that the user declared."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from ax.adapter.adapter_utils import extract_objective_weight_matrix, extract_outcome_constraints
from ax.adapter.transforms.utils import derelativize_optimization_config_with_raw_status_quo
from ax.core.observation import ObservationFeatures
from ax.core.parameter import (
    ChoiceParameter,
    ParameterType,
    RangeParameter,
    get_dummy_value_for_parameter,
)

from seek_bo import _private
from seek_bo.ax.adapter import success_model, units
from seek_bo.decisions.goals import Goal
from seek_bo.decisions.question import Question
from seek_bo.decisions.region import Region
from seek_bo.diagnostics.explanation import Explanation, describe
from seek_bo.diagnostics.local import LocalView
from seek_bo.diagnostics.predictor import Predictor, Rows
from seek_bo.study.hosts import single_output
from seek_bo.study.space import Axis, encode, unit_axes
from seek_bo.study.study import Runs, Study

# A whole number with more values is searched as a range, and rounded.
MOST_LEVELS = 2000
REFITTED = "Ax's model saw a clipped or bent {}, so this shows a SEEKGP fitted to it as measured."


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
    for name, parameter in adapter.model_space.parameters.items():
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
    space = adapter.model_space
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
        adapter.model_space.parameters,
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
    if "ScaleY" in adapter.transforms:
        return units(adapter, metric)
    datasets = adapter.generator.surrogate.training_data
    data = next(each for each in datasets if metric in each.outcome_names)
    column = data.outcome_names.index(metric) if data.Y.shape[1] > 1 else 0
    seen, y = np.sort(data.Y[:, column].cpu().numpy()), np.sort(y)
    if len(seen) != len(y) or not np.ptp(seen):
        return None
    scale = np.ptp(y) / np.ptp(seen)
    centre = y[0] - scale * seen[0]
    return (centre, scale) if np.abs(centre + scale * seen - y).max() < 1e-6 * np.ptp(y) else None


def _study(adapter: Any, metric: str, maximize: bool) -> tuple[Study, str]:
    """Of the adapter's model or, with a remark, of a new `SEEKGP` if that saw another outcome."""
    own, runs, held, rows = measured(adapter, metric)
    names = {i: each.name for i, each in enumerate(getattr(adapter, "campaigns", ()), 1)}
    if (scales := _units(adapter, metric, runs.y)) is None:
        part, axes, scales = (Predictor("SEEK", rows, 0).model, 0), unit_axes(own), (0, 1)
        names, remark = {}, REFITTED.format(metric)
    else:
        part = single_output(adapter.generator.surrogate.model, adapter.outcomes.index(metric))
        axes, remark = own, ""
    if rows.task is not None:
        names = dict(enumerate(axes[rows.task].choices))
    (model, output), (centre, scale) = part, scales
    study = Study(
        model, output, axes, runs, metric, maximize, centre, scale, held, task_names=names
    )
    if (success := success_model(adapter)) is not None:
        study.learn_failures(success, own)
    return study, remark


def _region(adapter: Any, study: Study) -> Region:
    space, ends, levels = _private.search_space(adapter), [], {}
    for index, axis in enumerate(study.axes):
        parameter = space.parameters[axis.name]
        if isinstance(parameter, RangeParameter):
            values = [parameter.lower, parameter.upper]
            if parameter.parameter_type is ParameterType.INT and np.ptp(values) < MOST_LEVELS:
                levels[index] = axis.positions(range(int(values[0]), int(values[1]) + 1))
        else:
            values = getattr(parameter, "values", None) or [parameter.value]
            levels[index] = np.sort(axis.positions(values))
        places = axis.positions(values)
        if index in (study.held or {}):
            places = levels[index] = np.array([(study.held or {})[index]])
        ends.append((places.min(), places.max()))
    names = [axis.name for axis in study.axes]
    rules: list[list[float]] = []
    sums: list[list[float]] = []
    for rule in space.parameter_constraints:
        row = [*(rule.constraint_dict.get(name, 0.0) for name in names), rule.bound]
        (sums if getattr(rule, "is_equality", False) else rules).append(row)
    low, high = np.array(ends).T
    unordered = tuple(i for i, axis in enumerate(study.axes) if axis.choices)
    region = Region(low, high, levels, unordered, np.array(rules) if rules else None)
    region = region.with_sums(np.array(sums)) if sums else region
    return _with_dependents(adapter, study.axes, region) if space.is_hierarchical else region


def _with_dependents(adapter: Any, axes: list[Axis], region: Region) -> Region:
    """An unused parameter stays at the value that Ax gives it, or it could flatter a point."""
    space = _private.search_space(adapter)
    bound = {name for rule in space.parameter_constraints for name in rule.constraint_dict}
    dependents = {n: p.dependents for n, p in space.parameters.items() if p.is_hierarchical}
    children = {name for each in dependents.values() for names in each.values() for name in names}
    parents = [i for i, axis in enumerate(axes) if axis.name in dependents]
    resting = {
        index: axis.positions([get_dummy_value_for_parameter(space.parameters[axis.name])])
        for index, axis in enumerate(axes)
        if axis.name in children - bound
    }

    def settle(points: np.ndarray) -> np.ndarray:
        settled = points.copy()
        for choice, row in zip(*np.unique(points[:, parents], True, axis=0), strict=True):
            used, rows = parameters_at(adapter, axes, points[row]), points[:, parents] == choice
            for index, position in resting.items():
                if axes[index].name not in used:
                    settled[rows.all(1), index] = position
        return settled if region.settle is None else region.settle(settled)

    return replace(region, settle=settle, dependent=tuple(resting))


def _sum_name(weights: np.ndarray, metrics: list[str]) -> str:
    terms = [f"{w:g}*" * bool(w != 1) + name for w, name in zip(weights, metrics, strict=True) if w]
    return " + ".join(terms).replace("+ -", "- ")


def question_of(adapter: Any, seed: int = 0) -> Question:
    """The experiment's objectives and limits. Objective thresholds count as limits."""
    config, metrics = _private.optimization_config(adapter), list(adapter.outcomes)
    limits = [*config.outcome_constraints, *getattr(config, "objective_thresholds", ())]
    if any(each.relative for each in limits):
        config = derelativize_optimization_config_with_raw_status_quo(config, adapter)
        limits = [*config.outcome_constraints, *getattr(config, "objective_thresholds", ())]
    rows = [(row, None) for row in extract_objective_weight_matrix(config.objective, metrics)]
    rows += zip(*extract_outcome_constraints(limits, metrics) or ((), ()), strict=True)
    goals: dict[str, Goal] = {}
    sums = {}
    for row, bound in rows:
        sign = int(np.sign(row[np.flatnonzero(row)[0]]))
        goal = goals.get(name := _sum_name(sign * row, metrics), Goal())
        if bound is None:
            goal = replace(goal, sign=sign)
        elif sign > 0:
            goal = replace(goal, high=min(goal.high, float(bound[0])))
        else:
            goal = replace(goal, low=max(goal.low, -float(bound[0])))
        if goal.low >= goal.high:
            raise ValueError(f"The outcome constraints on {name} contradict each other.")
        goals[name], sums[name] = goal, sign * row
    weights = np.array(list(sums.values()))
    used = np.flatnonzero(weights.any(0))
    studies = [_study(adapter, metrics[index], True)[0] for index in used]
    return Question(studies, goals, _region(adapter, studies[0]), weights[:, used], seed)


def parameters_at(adapter: Any, axes: list[Axis], point: np.ndarray) -> dict[str, Any]:
    """As `attach_trial` takes them: with fixed and derived parameters, and no inactive ones."""
    space = _private.search_space(adapter)
    found: dict[str, Any] = {}
    values = {axis.name: axis.values(point[[i]]).tolist()[0] for i, axis in enumerate(axes)}
    for name, parameter in space.parameters.items():
        if isinstance(parameter, RangeParameter):
            value = float(f"{values[name]:.15g}")
            value = round(value) if parameter.parameter_type is ParameterType.INT else value
            found[name] = parameter.cast(min(max(value, parameter.lower), parameter.upper))
        elif isinstance(parameter, ChoiceParameter):
            found[name] = values.get(name, parameter.values[0])
            if parameter.parameter_type.is_numeric:
                gaps = np.abs(np.array(parameter.values) - found[name])
                found[name] = parameter.values[int(gaps.argmin())]
        elif hasattr(parameter, "value"):
            found[name] = parameter.value
    found |= {n: p.compute(found) for n, p in space.parameters.items() if n not in found}
    if space.is_hierarchical:
        return space.cast_observation_features(ObservationFeatures(found)).parameters
    return found


def explanation(adapter: Any, metric: str, maximize: bool) -> Explanation:
    study, remark = _study(adapter, metric, maximize)
    question = (
        question_of(adapter) if _private.optimization_config(adapter).outcome_constraints else None
    )
    is_met: Any = None
    if question is not None:
        is_met = question.meets(np.median(question.marginals(study.runs.points), 0)).all(-1)
    best, view = study.best(is_met), LocalView(study.model, study.output, study.axes, study.scale)
    return describe(study, best, view, study.runs.points, best, question, remark)
