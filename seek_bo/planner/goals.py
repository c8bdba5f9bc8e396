"""What is wanted of the outcomes."""

import math
import re
from dataclasses import replace

from seek_bo.decisions.goals import Goal
from seek_bo.planner.options import Options, number, pairs
from seek_bo.planner.tables.messages import UsageError
from seek_bo.planner.tables.table import Table

MAX_OBJECTIVES, MAX_OUTCOMES = 4, 8
_RELATION = re.compile(r"(<=?|>=?|≤|≥)")


def as_requirement(text: str) -> tuple[str, float, float] | None:
    """The name and limits in `a <= 1`, `1 >= a` or `0 <= a <= 1`."""
    terms = [term.strip() for term in _RELATION.split(text)]
    limits, names = [-math.inf, math.inf], []
    for left, relation, right in zip(terms[::2], terms[1::2], terms[2::2], strict=False):
        for name, value, is_upper in [
            (left, right, relation[0] in "<≤"),
            (right, left, relation[0] in ">≥"),
        ]:
            try:
                limits[is_upper] = number(value, "--require", name)
            except UsageError:
                continue
            names.append(name)
            break
    is_whole = len(set(names)) == 1 and len(names) == len(terms) // 2 == sum(
        map(math.isfinite, limits)
    )
    return (names[0], limits[0], limits[1]) if is_whole and names[0] else None


def _requirements(texts: list[str]) -> list[tuple[str, float, float]]:
    for text in texts:
        if as_requirement(text) is None:
            raise UsageError(f"--require: cannot read {text!r}. Write it like 'impurity <= 1.5'.")
    return list(filter(None, map(as_requirement, texts)))


def outcome_names(options: Options) -> list[str]:
    objectives = [
        *options.minimize,
        *options.maximize,
        *(n for n, _ in pairs(options.target, "--target")),
    ]
    if not (objectives or options.map):
        raise UsageError("Name the outcome with --minimize, --maximize, --target or --map.")
    if objectives and options.map:
        raise UsageError(
            "--map plans no best run, so it takes no --minimize, --maximize or --target."
        )
    return objectives + options.map + [name for name, _, _ in _requirements(options.require)]


def read_goals(table: Table, options: Options) -> dict[str, Goal]:
    wanted = [(name, Goal(-1)) for name in options.minimize] + [
        (name, Goal(1)) for name in options.maximize
    ]
    wanted += [
        (name, Goal(target=number(value, "--target", name)))
        for name, value in pairs(options.target, "--target")
    ]
    wanted += [(name, Goal()) for name in options.map]
    goals = {table.find(name): goal for name, goal in wanted}
    if not len(wanted) == len(goals) <= MAX_OBJECTIVES:
        raise UsageError(f"Name each outcome once, and at most {MAX_OBJECTIVES} of them.")
    for name, low, high in _requirements(options.require):
        goal = goals.get(name := table.find(name), Goal())
        goals[name] = replace(goal, low=max(low, goal.low), high=min(high, goal.high))
        if goals[name].low >= goals[name].high:
            raise UsageError(f"--require: no range of {name!r} meets every limit.")
    if len(goals) > MAX_OUTCOMES:
        raise UsageError(f"--require: at most {MAX_OUTCOMES} outcomes can be modelled.")
    return goals
