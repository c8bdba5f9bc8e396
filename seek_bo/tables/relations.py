"""Applying a table's structure to its space, and saying each inference with its overruling flag."""

import os
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from seek_bo.advice.inputs import Input
from seek_bo.advice.rules import Condition, Formula, Linear
from seek_bo.advice.space import MIXTURE_TOLERANCE, Space
from seek_bo.tables.cells import LARGEST, folded, to_number
from seek_bo.tables.messages import flag, listed, note, warn
from seek_bo.tables.space import Said
from seek_bo.tables.structure import Numbers, blank_parent, one_hot_groups, twins
from seek_bo.tables.table import Table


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
                    [filled[len(filled) // 2] if folded(by) in off else cell for cell, by in pairs],
                )
    return found


def with_conditions(
    space: Space, runs: pd.DataFrame, blanks: dict[str, tuple[str, list[bool]]]
) -> Space:
    for name, (parent, is_blank) in blanks.items():
        rows = runs[is_blank]
        condition = Condition(parent, frozenset(rows[parent]), rows[name].iloc[0])
        space = _kept_to_seen(
            replace(space, conditions=space.conditions | {name: condition}), runs[parent]
        )
        _say(f"{name!r} is left blank when {parent!r} is {listed(sorted(condition.off))}", name)
    return space


def _kept_to_seen(space: Space, column: pd.Series) -> Space:
    """Of a number that others are looked up by, only the values in the table mean anything."""
    each = space[str(column.name)]
    seen = np.unique(column)
    if each.choices or each.levels or each.is_held or not len(seen := seen[each.allows(seen)]):
        return space
    return space.with_inputs(
        [replace(each, levels=tuple(seen), low=seen[0], high=seen[-1], step=0)]
    )


def _is_label(label: str, x: np.ndarray) -> np.ndarray:
    return np.asarray(x == label, dtype=float)


def _with_one_hot(space: Space, runs: pd.DataFrame, free: list[str]) -> tuple[Space, pd.DataFrame]:
    """Columns of which exactly one is 1 become a hidden label, and follow from it."""
    for group in one_hot_groups(runs[free]):
        name = os.path.commonprefix(group).strip(" _-.=:")  # noqa: RUF071 (names, and no paths)
        name = name if len(name) > 1 and name not in runs else " or ".join(group)
        runs = runs.assign(**{name: runs[list(group)].idxmax(axis=1)})
        space = space.with_inputs(replace(space[n], step=1) for n in group)
        text = f"is 1 where {name} is that one"
        space = replace(
            space,
            inputs=[*space.inputs, Input(name, choices=group, levels=group)],
            derived=space.derived
            | {n: Formula((name,), partial(_is_label, n), text) for n in group},
            hidden=(*space.hidden, name),
        )
        _say(f"Exactly one of {listed(group)} is 1, as in every row", ",".join(group))
    return space, runs


def _computed(space: Space, numbers: Numbers, said: Said, free: list[str]) -> Space:
    """A column that a flag describes is left to be set, if another can follow in its place."""
    found: dict[str, Formula] = {}
    is_fixed = {n: bool(said.get(n, {}).keys() & {"hold", "levels"}) for n in free}
    for rank in (lambda n: n not in said, lambda n: not is_fixed[n], is_fixed.get):
        used = {*found, *(part for each in found.values() for part in each.parts)}
        for name, each in numbers.computed([n for n in free if n not in used and rank(n)]).items():
            if not found.keys().isdisjoint(each.parts):
                continue
            is_sum = each.text == f"is {' + '.join(each.parts)}" and set(each.parts) <= set(free)
            if not is_fixed[name]:
                found[name] = each
            elif is_sum and not any(space[part].is_log for part in each.parts):
                weights = dict.fromkeys(each.parts, 1.0) | {name: -1.0}
                space = replace(space, mixtures=[*space.mixtures, Linear(weights, 0.0)])
                _say(f"{name!r} {each.text}, and that is kept", name)
            else:
                warn(f"{name!r} {each.text} in the table, but is set by its flag alone.")
    for name, each in found.items():
        # It keeps to its observed range, unless the flags say where its parts may go.
        is_moved = any(said.get(part, {}).keys() & {"bounds", "levels"} for part in each.parts)
        if is_moved and name not in said:
            space = space.with_inputs([replace(space[name], low=-LARGEST, high=LARGEST)])
    return replace(space, derived=space.derived | found, bounded=tuple(found))


def with_relations(
    space: Space, whole: pd.DataFrame, said: Said, independent: Collection[str], kept: list[str]
) -> tuple[Space, pd.DataFrame]:
    """One-hot groups, mixtures, computed columns and twins. The `kept` follow from no others."""
    if len(whole) < 4:
        return space, whole
    taken = {*space.conditions, *(name for each in space.mixtures for name in each.weights)}
    set_apart = {*kept, *(each.parent for each in space.conditions.values())}
    set_apart |= {name for each in space.at_most for name in each.names}
    names = [name for name in space.names if name not in [*independent, *space.conditions]]
    plain = [n for n in names if n not in {*taken, *set_apart, *space.choices}]
    space, whole = _with_one_hot(
        space, whole, [n for n in plain if said.get(n, {}).keys() <= {"integer"}]
    )
    runs = whole[[name for name in names if name not in space.derived]]
    before = space.derived
    labels = [name for name in runs if name in space.choices]
    numbers = Numbers(runs.drop(columns=labels))
    for mixture in numbers.mixtures([n for n in runs if n not in taken and not space[n].is_log]):
        is_kept = abs(mixture.excess(runs)).max() <= MIXTURE_TOLERANCE * abs(mixture.bound)
        if is_kept and (free := [n for n in mixture.weights if not space[n].is_held])[1:]:
            space = replace(space, mixtures=[*space.mixtures, mixture])
            taken.update(mixture.weights)
            _say(
                f"{' + '.join(mixture.weights)} is kept at {mixture.bound:g}, as in every row",
                free[-1],
            )
    space = _computed(space, numbers, said, [n for n in plain if n in runs and n not in taken])
    taken |= set_apart | {part for each in space.derived.values() for part in each.parts}
    taken |= {name for each in [*space.inequalities, *space.mixtures] for name in each.weights}
    runs = runs.drop(columns=list(space.derived), errors="ignore")
    rest = [n for n in runs if n not in taken and said.get(n, {}).keys() <= {"choice"}]
    paired = twins(runs, labels, rest)
    for each in paired.values():
        space = _kept_to_seen(space, runs[each.parts[0]])
    space = replace(space, derived=paired | space.derived)
    for name in [name for name in space.derived if name not in before]:
        _say(f"{name!r} {space.derived[name].text}, and is filled in to match", name)
    return space, whole
