"""Ax's search space as ours. What is not understood is refused by name."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from ax.core.parameter import (
    ChoiceParameter,
    DerivedParameter,
    FixedParameter,
    Parameter,
    ParameterType,
    RangeParameter,
    get_dummy_value_for_parameter,
)
from ax.core.search_space import SearchSpace
from ax.exceptions.core import UnsupportedError

from seek_bo.advice.campaign import Settings
from seek_bo.advice.expressions import Expression
from seek_bo.advice.inputs import Input
from seek_bo.advice.knowledge import read_formulas, with_at_most, with_rule
from seek_bo.advice.rules import Condition, Formula, Linear
from seek_bo.advice.space import Space
from seek_bo.ax.options import StrategyOptions

KINDS = (RangeParameter, ChoiceParameter, FixedParameter, DerivedParameter)


def _number(parameter: Parameter, values: list[float], seen: pd.Series) -> Input:
    is_logit, is_log = (getattr(parameter, k, False) for k in ("logit_scale", "log_scale"))
    seen = pd.to_numeric(seen, errors="coerce").dropna()
    seen = seen[(seen > 0) & ((seen < 1) | is_log)] if is_log or is_logit else seen
    ends = [*values, *seen, *([] if parameter.target_value is None else [parameter.target_value])]
    each = Input(parameter.name, min(values), max(values), (min(ends), max(ends)))  # type: ignore[arg-type]
    each = replace(each, scale="logit" if is_logit else "log" if is_log else "linear")
    if not isinstance(parameter, RangeParameter):
        return replace(each, levels=tuple(sorted(values)))
    if parameter.parameter_type is ParameterType.INT:
        return replace(each, step=1.0)
    return replace(each, step=0.0 if parameter.digits is None else 10.0**-parameter.digits)


def _input(parameter: Parameter, seen: pd.Series) -> Input:
    """`seen` has the runs' values, which a model still covers if the space has since shrunk."""
    if type(parameter) not in KINDS:
        raise UnsupportedError(
            f"{parameter.name} is a {type(parameter).__name__}, which is not supported."
        )
    is_task, is_number = getattr(parameter, "is_task", False), parameter.parameter_type.is_numeric
    if isinstance(parameter, RangeParameter):
        each = _number(parameter, [parameter.lower, parameter.upper], seen)
    elif isinstance(parameter, DerivedParameter):
        each = Input(parameter.name, -math.inf, math.inf, (0, 1))
    else:
        values = getattr(parameter, "values", None) or [parameter.value]  # type: ignore[attr-defined]
        if is_number and getattr(parameter, "is_ordered", True) and not is_task:
            each = _number(parameter, values, seen)
        else:
            choices = tuple(dict.fromkeys([*values, *map(parameter.cast, seen.dropna())]))
            each = Input(parameter.name, choices=choices, levels=tuple(values))  # type: ignore[arg-type]
    if parameter.is_disabled:
        value = parameter.default_value
        span = each.span if each.choices else (min(value, each.span[0]), max(value, each.span[1]))  # type: ignore[type-var]
        each = replace(each, span=span).held_at(value)  # type: ignore[arg-type]
    if (is_task or parameter.is_fidelity) and parameter.target_value is not None:
        source = "task" if each.choices else "fidelity"
        each = replace(each.held_at(parameter.target_value), source=source)  # type: ignore[arg-type]
    return each


def _computed(
    parameter: DerivedParameter, names: tuple[str, ...], *parts: np.ndarray
) -> np.ndarray:
    one = np.frompyfunc(
        lambda *x: parameter.compute(dict(zip(names, x, strict=True))), len(names), 1
    )
    return np.asarray(one(*parts), dtype=float if parameter.parameter_type.is_numeric else object)


def read_space(source: SearchSpace, arms: pd.DataFrame) -> Space:
    parameters = source.parameters
    space = Space([_input(each, arms[name]) for name, each in parameters.items()])
    derived, conditions = {}, {}
    for name, each in parameters.items():
        if isinstance(each, DerivedParameter):
            parts = tuple(each.parameter_names_to_weights)
            derived[name] = Formula(parts, partial(_computed, each, parts), each.expression_str)
        dependents = each.dependents if each.is_hierarchical else {}
        for child in {child for names in dependents.values() for child in names}:
            values = {*space[name].choices, *space[name].levels, *arms[name].dropna()}
            off = frozenset(value for value in values if child not in dependents.get(value, ()))
            filler = None if child in derived else get_dummy_value_for_parameter(parameters[child])
            conditions[child] = Condition(name, off, filler)  # type: ignore[arg-type]
    limits, sums = (
        [
            Linear(dict(c.constraint_dict), c.bound)
            for c in source.parameter_constraints
            if c.is_equality == kind
        ]
        for kind in (False, True)
    )
    return replace(
        space, inequalities=limits, mixtures=sums, derived=derived, conditions=conditions
    )


def with_knowledge(
    space: Space, options: StrategyOptions, sums: dict[str, dict[str, float]], metrics: list[str]
) -> tuple[Space, dict[str, Formula]]:
    """A name in a formula that nothing has yet is a metric that is still to be reported."""
    if both := options.formulas.keys() & set(space.names):
        raise ValueError(f"formulas: {min(both)!r} is a parameter's name.")
    known = [*dict.fromkeys([*space.names, *metrics, *options.formulas])]
    for text in options.formulas.values():
        known += Expression(text, known, "formulas").unknown
    read = read_formulas(options.formulas, known, "formulas")
    for text in options.forbid:
        space = with_rule(space, Expression(text, known, "forbid", read), True)
    for text in options.at_most:
        space = with_at_most(space, text, "at_most")
    for name, weights in sums.items():
        text = " + ".join(f"{weight!r} * `{part}`" for part, weight in weights.items())
        read[name] = Expression(text, known, "", read)
    return space, {name: each.formula(space.choices) for name, each in read.items()}


def vetted(source: SearchSpace, settings: Settings) -> Settings:
    """As `attach_trial` takes them, by Ax's own casts and its own check."""
    parameters, found = source.parameters, {}
    for name, value in settings.items():
        parameter: Any = parameters[name]
        if isinstance(parameter, ChoiceParameter) and parameter.parameter_type.is_numeric:
            # Ax compares levels exactly, and a step of 0.05 makes such as 0.35000000000000003.
            value = parameter.values[abs(np.array(parameter.values) - value).argmin()]  # type: ignore[assignment]
        is_whole = parameter.parameter_type is ParameterType.INT
        found[name] = parameter.cast(round(value) if is_whole else value)  # type: ignore[arg-type]
    # Ax's check cannot take a constraint on a parameter that does not apply.
    rules = [c for c in source.parameter_constraints if c.constraint_dict.keys() <= found.keys()]
    if len(rules) < len(source.parameter_constraints):
        source = SearchSpace(parameters=list(parameters.values()), parameter_constraints=rules)
    source.check_membership(parameterization=found, raise_error=True)
    return found  # type: ignore[return-value]
