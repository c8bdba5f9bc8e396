"""What the user knows, as text: formulas for outcomes, constraints, mixtures and other rules."""

import ast
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from numbers import Real

import pandas as pd
from scipy.optimize import linprog

from seek_bo.advice.expressions import Expression
from seek_bo.advice.rules import AtMost, CampaignError, Formula, Goal, Linear
from seek_bo.advice.space import MIXTURE_TOLERANCE, Space

MAX_FORMULAS = 20


def read_formulas(
    texts: Mapping[str, str], known: Collection[str], owner: str, decimal: str = "point"
) -> dict[str, Expression]:
    """They may use each other, in any order."""
    if len(texts) > MAX_FORMULAS or not all(texts):
        raise CampaignError(f"{owner}: give at most {MAX_FORMULAS} formulas, each with a name.")
    found: dict[str, Expression] = {}
    for name, text in texts.items():
        found[name] = Expression(
            text, [*dict.fromkeys([*known, *texts])], owner, found, decimal=decimal
        )
        found[name].check_names()
    try:
        TopologicalSorter({name: each.names for name, each in found.items()}).prepare()
    except CycleError as error:
        cycle = " needs ".join(error.args[1][::-1])
        raise CampaignError(f"{owner}: the formulas go round in a cycle: {cycle}.") from error
    return found


def limits_in(rule: Expression, space: Space) -> list[tuple[Formula, Goal]]:
    """A rule about outcomes, as values with limits."""
    if (pairs := rule.comparisons()) is None:
        raise rule.unreadable("Write it like 'impurity <= 1.5'.")
    found = []
    for less, more in pairs:
        low, high = rule.constant(less), rule.constant(more)
        if high is not None:
            node, goal = less, Goal(high=high)
        elif low is not None:
            node, goal = more, Goal(low=low)
        else:
            node = ast.BinOp(more, ast.Sub(), less)
            goal = Goal(low=0.0)
        formula = rule.formula(space.choices, node)
        found.append((formula._replace(text=rule.name_at(node) or formula.text), goal))
    return found


def with_rule(space: Space, rule: Expression, is_forbidden: bool = False) -> Space:
    """For a rule about inputs alone. A linear one is kept apart, since a search can follow it."""
    formula = rule.formula(space.choices)
    if not (rule.is_rule and formula.parts):
        raise rule.unreadable()
    if others := [name for name in formula.parts if name not in space.names]:
        raise CampaignError(f"{rule.owner} takes only inputs, and {others[0]!r} is none.")
    if is_forbidden:
        return replace(space, forbidden=[*space.forbidden, formula])
    match rule.tree:
        case ast.Compare(left, [ast.Eq()], [right]) if not {*formula.parts} & {*space.choices}:
            if rule.linear(left, right):
                raise rule.unreadable("Write it like '2*a + b <= 5', or give it as a mixture.")
    limits = [rule.linear(*pair) for pair in rule.comparisons() or ()]
    if limits and all(limits) and all(space[name].scale == "linear" for name in formula.parts):
        space = replace(space, inequalities=[*space.inequalities, *filter(None, limits)])
        if not rule.is_strict:  # otherwise the limits guide the search, and the rule bars the edge
            return space
    return replace(space, required=[*space.required, formula])


def with_at_most(space: Space, text: str, owner: str) -> Space:
    """`text` is such as `2 of salt sugar acid`."""
    if not (match := re.fullmatch(r"\s*(\d{1,3}) of (.+)", text, re.DOTALL)):
        raise CampaignError(f"{owner}: cannot read {text[:200]!r}. Write it like '2 of a b c'.")
    names = Expression(match[2], space.names, owner, is_list=True).formula({}).parts
    if not 0 < (count := int(match[1])) < len(names):
        raise CampaignError(f"{owner}: the count in {text!r} must be 1 to {len(names) - 1}.")
    for each in map(space.__getitem__, names):
        if each.choices or each.is_log or each.name in space.derived or each.low < 0:
            raise CampaignError(f"{owner}: {each.name!r} must be an amount that is set, from 0.")
        if each.low > 0 and not each.is_held:
            raise CampaignError(f"{owner}: the range of {each.name!r} must start at 0.")
    return replace(space, at_most=[*space.at_most, AtMost(count, names)])


def checked_sizes(owner: str, given: object, space: Space) -> dict[str, float]:
    """A size of 0 or more, in an input's own units, by its name."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise TypeError(f"{owner} must map inputs to numbers; got {type(given).__name__}.")
    numbers = [axis.name for axis in space.axes if not (axis.choices or axis.source)]
    for name, size in given.items():
        if name not in numbers:
            raise CampaignError(
                f"{owner}: {name!r} is not one of the numbers that vary: {', '.join(numbers)}."
            )
        if isinstance(size, bool) or not (isinstance(size, Real) and 0 <= float(size) < math.inf):
            raise CampaignError(f"{owner}: that of {name!r} must be 0 or more; got {size!r}.")
    return {name: float(size) for name, size in given.items()}


def with_errors(space: Space, given: object, owner: str) -> Space:
    errors = checked_sizes(owner, given, space)
    return space.with_inputs(replace(space[name], error=size) for name, size in errors.items())


def checked_widths(space: Space, given: object, owner: str) -> dict[str, float]:
    widths = checked_sizes(owner, given, space)
    for name, width in widths.items():
        if width > (extent := space[name].high - space[name].low):
            raise CampaignError(
                f"{owner}: no window can be {width:g} wide in {name!r}, whose range is {extent:g}."
            )
    return widths


def as_texts(owner: str, given: object) -> list[str]:
    texts = [] if given is None else [given] if isinstance(given, str) else given
    if not (isinstance(texts, Sequence) and all(isinstance(each, str) for each in texts)):
        raise TypeError(f"{owner} must be a text or a list of texts; got {given!r}.")
    return list(texts)


def with_mixture(space: Space, text: str, runs: pd.DataFrame, decimal: str) -> Space:
    rule, mixture = Expression(text, space.names, "--mixture", decimal=decimal), None
    match rule.tree:
        case ast.Compare(left, [ast.Eq()], [right]):
            mixture = rule.linear(left, right)
    if mixture is None:
        raise CampaignError(f"--mixture: cannot read {text!r}. Write it like 'a + b + c = 1'.")
    parts = [space[name] for name in mixture.weights]
    if odd := [each.name for each in parts if each.choices or each.is_log]:
        raise CampaignError(f"--mixture: {odd[0]!r} must be a number on a linear scale.")
    if set(mixture.weights.values()) != {1} or sum(not each.is_held for each in parts) < 2:
        raise CampaignError(f"--mixture: {text!r} must be a plain sum of two or more free inputs.")
    if any(mixture.weights.keys() & other.weights.keys() for other in space.mixtures):
        raise CampaignError("--mixture: an input can be in only one mixture.")
    if all(each.is_whole for each in parts) and mixture.bound % 1:
        raise CampaignError(f"--mixture: whole numbers cannot sum to {mixture.bound:g}.")
    excess = mixture.excess(space.applied(dict(runs.items())))
    if len(off := runs.index[abs(excess) > MIXTURE_TOLERANCE * (abs(mixture.bound) or 1)]):
        rows = ", ".join(map(str, off[:8]))
        raise CampaignError(f"--mixture: the parts do not sum to {mixture.bound:g} in row {rows}.")
    return replace(space, mixtures=[*space.mixtures, mixture])


def check_feasible(space: Space) -> None:
    """As far as the linear rules go, which needs no search."""

    def system(rules: list[Linear]) -> tuple[list[list[float]] | None, list[float] | None]:
        rules = [each for each in rules if each.weights.keys().isdisjoint(space.conditions)]
        rows = [[rule.weights.get(each.name, 0) for each in space.inputs] for rule in rules]
        return (rows, [rule.bound for rule in rules]) if rules else (None, None)

    bounds = [(each.low, each.high) for each in space.inputs]
    whole = [each.is_whole for each in space.inputs]
    systems = (*system(space.inequalities), *system(space.mixtures))
    if any(systems) and not linprog([0] * len(whole), *systems, bounds, integrality=whole).success:
        raise CampaignError("No point meets every --constraint and --mixture within the bounds.")


def check_request(tolerance: object, confidence: object, prefix: str = "") -> None:
    def is_within(value: object, high: float) -> bool:
        return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < high

    if tolerance is not None and not is_within(tolerance, math.inf):
        raise CampaignError(f"{prefix}tolerance must be a number above 0; got {tolerance!r}.")
    if not is_within(confidence, 1):
        raise CampaignError(f"{prefix}confidence must lie between 0 and 1; got {confidence!r}.")
