"""Applying a table's structure to a problem, and saying each inference with its overruling flag."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from seek_bo.planner.constraints import remainder
from seek_bo.planner.problem import MIXTURE_TOLERANCE, Problem
from seek_bo.planner.structure import Condition, Numbers, blank_parent, twins
from seek_bo.planner.tables.cells import PENDING, folded, to_number
from seek_bo.planner.tables.messages import flag, listed, note
from seek_bo.planner.tables.table import Table


def _say(text: str, name: str) -> None:
    note(f"{text}. If not: {flag('independent', name)}")


def fill_blanks(
    tables: list[Table], names: list[str], independent: Collection[str]
) -> dict[str, tuple[str, list[bool]]]:
    """Put a middling value where a setting does not apply. Returns its parent, and those rows."""
    parents = {n: blank_parent(tables[0], n, names) for n in names if n not in independent}
    found = {name: each for name, each in parents.items() if each is not None}
    for name, (parent, is_blank) in found.items():
        rows = list(zip(tables[0].cells(name), tables[0].cells(parent), is_blank, strict=True))
        filled = [cell for cell, _, blank in rows if not blank]
        filled.sort(key=lambda cell: to_number(cell, "point") or to_number(cell, "comma") or 0)
        off = {folded(value) for _, value, blank in rows if blank}
        for table in tables:
            if {folded(name), folded(parent)} <= set(map(folded, table.names)):
                pairs = zip(table.cells(name), table.cells(parent), strict=True)
                table.replace(
                    name,
                    [
                        filled[len(filled) // 2]
                        if folded(by) in off and folded(cell) in PENDING | {"-"}
                        else cell
                        for cell, by in pairs
                    ],
                )
    return found


def add_conditions(problem: Problem, blanks: dict[str, tuple[str, list[bool]]]) -> None:
    for name, (parent, is_blank) in blanks.items():
        rows = problem.runs[is_blank]
        problem.conditions[name] = Condition(parent, frozenset(rows[parent]), rows[name].iloc[0])
        _say(f"{name!r} is left blank when {parent!r} is {listed(sorted(set(rows[parent])))}", name)
        _keep_to_seen(problem, parent)


def _keep_to_seen(problem: Problem, name: str) -> None:
    """Of a number that others are looked up by, only the values in the table mean anything."""
    each = problem.inputs[index := problem.names.index(name)]
    seen = tuple(value for value in sorted(set(problem.runs[name])) if each.allows(value))
    if seen and not (each.choices or each.levels or each.is_held):
        problem.inputs[index] = replace(each, levels=seen, low=seen[0], high=seen[-1], step=0.0)


def add_relations(
    problem: Problem, said: dict[str, dict[str, Any]], independent: Collection[str]
) -> None:
    """Mixtures, computed columns and twins. A column that a flag describes is left to be set."""
    inputs = {each.name: each for each in problem.inputs}
    taken = {
        *problem.conditions,
        *(name for each in problem.mixtures.values() for name in each.weights),
    }
    runs = problem.runs[
        [name for name in inputs if name not in [*independent, *problem.conditions]]
    ]
    labels = [name for name in runs if inputs[name].choices]
    if len(runs) < 4:
        return
    numbers = Numbers(runs.drop(columns=labels))
    parts = [n for n in runs if n not in taken and not inputs[n].is_log and not inputs[n].choices]
    for mixture in numbers.mixtures(parts):
        is_kept = mixture.excess(runs).abs().max() <= MIXTURE_TOLERANCE * abs(mixture.bound)
        if is_kept and (last := remainder(mixture, problem.inputs)):
            problem.mixtures[last] = mixture
            taken.update(mixture.weights)
            _say(
                f"{' + '.join(mixture.weights)} is kept at {mixture.bound:g}, as in every row", last
            )
    taken.update(each.parent for each in problem.conditions.values())
    can_follow = [n for n in runs if n not in taken and said.get(n, {}).keys() <= {"bounds"}]
    found = numbers.computed([name for name in can_follow if name not in said])
    # A range that the user gave for one of three related columns is best searched as it is.
    used = {*found, *(part for each in found.values() for part in each.parts)}
    if said.keys() & set(can_follow) - used:
        more = numbers.computed([name for name in can_follow if name in said and name not in used])
        found |= {name: each for name, each in more.items() if found.keys().isdisjoint(each.parts)}
    taken.update(part for each in found.values() for part in each.parts)
    limited = {name for limit in problem.limits for name in limit.weights}
    rest = [
        n
        for n in runs
        if n not in [*found, *taken, *limited] and said.get(n, {}).keys() <= {"choice"}
    ]
    paired = twins(runs.drop(columns=[*found, *problem.mixtures], errors="ignore"), labels, rest)
    for each in paired.values():
        _keep_to_seen(problem, each.parts[0])
    problem.followers = paired | found
    problem.bounded = tuple(name for name in found if name in said)
    for name, each in problem.followers.items():
        _say(f"{name!r} {each.text}, and is filled in to match", name)
