"""Which columns are measured and which are set. Where that is not plain, the user is asked."""

from collections.abc import Collection
from itertools import combinations

import pandas as pd

from seek_bo.advice.rules import CampaignError
from seek_bo.tables.goals import Aims
from seek_bo.tables.messages import DoubtError, flag, listed, note
from seek_bo.tables.roles import TRACKING, Column, exported
from seek_bo.tables.structure import blank_parent, related
from seek_bo.tables.table import LONG_FORMAT, Table

MAX_INPUTS = 50


def measured_names(
    table: Table, aims: Aims, settings: Collection[str], is_whole: bool
) -> tuple[list[str], dict[str, str]]:
    """The outcomes, and why any is in doubt. `settings` are known, and if `is_whole` are all."""
    wanted = [rule for rule in aims.rules if rule.owner == "--require"]
    wanted += [aims.formulas[name] for name in aims.objectives if name in aims.formulas]
    alone = [name for name in aims.objectives if name not in aims.formulas]
    alone += [e.names[0] for e in wanted if len(e.names) == 1 and e.names[0] not in aims.formulas]
    named = dict.fromkeys([*alone, *(name for each in wanted for name in each.parts)])
    if not (unsure := [name for name in named if name not in settings]):
        raise CampaignError(
            f"{next(iter(named))!r} is an outcome, so it cannot be a setting."
            if named
            else "No outcome is named."
        )
    limited = [n for rule in aims.rules if rule.owner == "--constraint" for n in rule.parts]
    limited = [name for name in dict.fromkeys(limited) if name not in [*settings, *unsure]]
    if is_whole:
        return unsure + limited, {}
    columns = {n: Column(table, aims.replicates.get(n, [n])[0]) for n in unsure + limited}
    numbers = [
        each for n, each in columns.items() if n in alone or (n in unsure and each.is_numeric)
    ]
    # Results are written last. Each step to the left takes more of a sign.
    first = max(each.position for each in numbers or columns.values())
    rest = [
        Column(table, n)
        for n in table.names[:first]
        if n not in columns and table.names.count(n) == 1
    ]
    last_setting = max((each.position for each in rest if not each.plain_role), default=-1)
    measured, doubts = [], {}
    for name, column in sorted(columns.items(), key=lambda each: each[1].position):
        is_later = column.position >= first and (name in unsure or last_setting >= 0)
        is_among = column.position < last_setting
        if name in aims.replicates or is_later or column.sounds_measured:
            is_measured = True
        elif name in alone:
            is_dosed = column.is_amount and (is_among or 2 * column.levels <= len(column.filled))
            is_measured = bool(column.is_blank.any()) or not (column.is_reagent or is_dosed)
        else:
            is_measured = False
            is_set = is_among or column.is_reagent or column.is_amount or not column.is_numeric
            if name in unsure and not is_set:
                doubts[name] = "a formula or a limit uses it, and it may be set or measured"
        if is_measured:
            measured.append(name)
            first = min(first, column.position)
    if not doubts and (known := [name for name in unsure if name not in measured]):
        note(f"Measured: {listed(measured)}. Set: {listed(known)}. If not, use --inputs.")
    return sorted(measured, key=list(columns).index), doubts


def _doubts(table: Table, outcome: Column, columns: list[Column], said: set[str]) -> dict[str, str]:
    names, found = [each.name for each in columns], {}
    for each in [column for column in columns if column.name not in said]:
        others = [other for other in columns if other is not each]
        if not each.is_numeric and each.levels > 1 and each.is_named("metric([ _]name)?|variable"):
            remedy = flag("choice", each.name)
            raise CampaignError(
                f"{table.source} {LONG_FORMAT} If {each.name!r} is a setting: {remedy}"
            )
        # One blank is a slip, and is named with the other bad cells.
        is_gappy = each.is_blank.sum() > 1 or (each.is_blank & outcome.is_blank).any()
        if reason := each.own_doubt(outcome, others):
            found[each.name] = reason
        elif others and each.is_numeric and is_gappy and not blank_parent(table, each.name, names):
            found[each.name] = "it has blanks that no other column explains"
    numbers = [each for each in columns if each.is_numeric and each.name not in found]
    pairs = [
        (a, b) for a, b in combinations(numbers, 2) if b.name not in said and b.tracks(a, TRACKING)
    ]
    exact = related(pd.DataFrame({each.name: each.values for each in numbers})) if pairs else set()
    for a, b in pairs:
        if exact.isdisjoint([a.name, b.name]):
            found.setdefault(b.name, f"it tracks {a.name!r}")
    return found


def choose_settings(
    table: Table, names: list[str], outcomes: list[str], said: set[str], doubts: dict[str, str]
) -> list[str]:
    """Among the `names`. The flags have `said` that some are. `doubts` are those found so far."""
    columns = [Column(table, name) for name in names]
    if (marked := exported(table, outcomes)) is not None:
        note("This is an export that marks its settings. For others, see --inputs.")
        # Ax does not say where its metrics end.
        said = said | {
            c.name for c in columns if "arm_name" not in table.names or not c.sounds_measured
        }
        columns = [each for each in columns if each.name in marked]
    roles = {c.name: role for c in columns if c.name not in said and (role := c.plain_role)}
    for name, role in roles.items():
        note(f"Left out {name!r}, which is {role}. If it is a setting, name it in --inputs.")
    columns = [each for each in columns if each.name not in roles]
    outcome = Column(table, min(outcomes, key=table.names.index))
    if len(columns) <= 4 * MAX_INPUTS:
        doubts = _doubts(table, outcome, columns, said) | doubts
    if not doubts:
        return [each.name for each in columns]
    plain = [each.name for each in columns if each.name not in doubts]
    codes = [c.name for c in columns if c.is_numbered_label and c.position < outcome.position]
    codes = [name for name in codes if name in doubts]
    raise DoubtError(doubts, {"inputs": plain + codes if plain else list(doubts), "choice": codes})
