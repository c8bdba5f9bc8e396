"""What is wanted: objectives, formulas and rules, and which of the columns in them are measured."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from seek_bo.advice.expressions import Expression
from seek_bo.advice.knowledge import limits_in, read_formulas, with_rule
from seek_bo.advice.rules import CampaignError, Formula, Goal
from seek_bo.advice.space import Space
from seek_bo.tables.cells import folded
from seek_bo.tables.messages import listed, note, warn
from seek_bo.tables.options import Options, number, pairs, split_levels
from seek_bo.tables.table import Table, find_name

MAX_OBJECTIVES, MAX_OUTCOMES = 4, 8


@dataclass
class Aims:
    objectives: dict[str, Goal]
    formulas: dict[str, Expression]
    rules: list[Expression]
    replicates: dict[str, list[str]]  # an outcome's columns


def read_table(options: Options) -> tuple[Table, Aims]:
    wanted = [(name, Goal(-1)) for name in options.minimize]
    wanted += [(name, Goal(1)) for name in options.maximize]
    wanted += [
        (n, Goal(target=number(v, "--target", n))) for n, v in pairs(options.target, "--target")
    ]
    if not (wanted or options.map):
        raise CampaignError("Name the outcome with --minimize, --maximize, --target or --map.")
    if wanted and options.map:
        raise CampaignError(
            "--map plans no best run, so it takes no --minimize, --maximize or --target."
        )
    wanted += [(name, Goal()) for name in options.map]
    texts = {n.strip(): str(v) for n, v in pairs(options.formula, "--formula", is_new=True)}
    sides = {
        name.strip(): split_levels(value, name, set())
        for name, value in pairs(options.replicates, "--replicates", is_new=True)
    }
    new = set(map(folded, [*texts, *sides]))
    needed = [name for name, _ in wanted if folded(name) not in new]
    needed += [name for each in sides.values() for name in each]
    hints = re.findall(r"\w+", " ".join(texts.values()))
    reading = (options.sheet, options.decimal, options.encoding)
    table = Table(options.table, "frame", needed, 2, *reading, hints)
    if replaced := [name for name in table.names if name in texts]:
        note(f"The column {listed(replaced)} is not read, since --formula gives it.")
    known = [*(n for n in table.names if n not in [*texts, *sides]), *texts, *sides]
    objectives = {find_name(name, known, table.source): goal for name, goal in wanted}
    if not len(wanted) == len(objectives) <= MAX_OBJECTIVES:
        raise CampaignError(f"Name each outcome once, and at most {MAX_OBJECTIVES} of them.")
    formulas = read_formulas(texts, known, "--formula", table.style.decimal)
    rules = [
        Expression(text, known, f"--{key}", formulas, decimal=table.style.decimal)
        for key in ("require", "constraint", "forbid")
        for text in getattr(options, key)
    ]
    for rule in rules:
        if not rule.is_rule:
            raise rule.unreadable("Write it like 'impurity <= 1.5'.")
        rule.check_names()
    used = {name for each in [*formulas.values(), *rules] for name in each.names} | {*objectives}
    if idle := [name for name in [*texts, *sides] if name not in used]:
        warn(f"{listed(idle)} is in no objective and no rule, so it is not used.")
    sides = {name: list(map(table.find, each)) for name, each in sides.items()}
    return table, Aims(objectives, formulas, rules, sides)


def settle(
    aims: Aims, space: Space, measured: Collection[str]
) -> tuple[Space, dict[str, Goal], dict[str, Formula]]:
    """A rule on the inputs alone narrows the space. Any other is a limit, by either flag."""
    goals = dict(aims.objectives)
    formulas = {n: each.formula(space.choices) for n, each in aims.formulas.items() if n in goals}
    for name, expression in aims.formulas.items():
        note(f"{name} is {expression.reading}.")
    for rule in aims.rules:
        if rule.owner == "--forbid" or not any(name in measured for name in rule.parts):
            space = with_rule(space, rule, rule.owner == "--forbid")
            note(f"{'No' if rule.owner == '--forbid' else 'Every'} run has {rule.reading}.")
            continue
        note(f"A limit on what is measured: {rule.reading}.")
        for formula, limits in limits_in(rule, space):
            name = formula.text
            goals[name] = goals.get(name, Goal()).within(limits.low, limits.high)
            formulas |= {} if name in measured else {name: formula}
            if goals[name].low >= goals[name].high:
                raise CampaignError(f"--require: no range of {name!r} meets every limit.")
    _check_parts(goals, formulas, space, measured)
    return space, goals, formulas


def _check_parts(
    goals: Collection[str], formulas: Mapping[str, Formula], space: Space, measured: Collection[str]
) -> None:
    if len(measured) > MAX_OUTCOMES:
        raise CampaignError(f"--require: at most {MAX_OUTCOMES} outcomes can be modelled.")
    for name in goals:
        for part in formulas[name].parts if name in formulas else [name]:
            if part not in [*measured, *space.names] or (part == name and part in space.choices):
                raise CampaignError(
                    f"{part!r} must be a measurement, or a setting that is a number."
                )
