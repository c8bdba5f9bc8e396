"""Reading a table and the flags into a problem, and saying what was understood."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from seek_bo.planner.constraints import check_feasible, read_limits, read_mixtures
from seek_bo.planner.goals import as_requirement, outcome_names, read_goals
from seek_bo.planner.inputs import Input
from seek_bo.planner.options import Options, outcome_ends, split_names
from seek_bo.planner.problem import (
    CHANCE_COLUMN,
    LIMITS_COLUMN,
    MIXTURE_TOLERANCE,
    PREDICTION_COLUMNS,
    Problem,
)
from seek_bo.planner.relations import add_conditions, add_relations, fill_blanks
from seek_bo.planner.space import MAX_INPUTS, choose_columns, described, is_named_in, read_input
from seek_bo.planner.structure import names_the_design
from seek_bo.planner.tables import columns
from seek_bo.planner.tables.cells import as_text, folded
from seek_bo.planner.tables.messages import UsageError, flag, listed, note, rows_named
from seek_bo.planner.tables.roles import ID, MEASURED, STATUS, SURE, exported, roles
from seek_bo.planner.tables.table import LONG_FORMAT, Table, raise_faults

MAX_DESIGNS = 2000
MAX_CANDIDATES = 20_000
SUMMARY_LABELS = {"total", "sum", "mean", "average", "median", "min", "max", "sd", "std", "stdev"}


def _check_named(
    goals: Collection[str], said: Collection[str], given: list[str], ignored: list[str]
) -> None:
    """The flags must agree on what each column is."""
    for name in [*given, *said]:
        if name in goals or name in ignored or (given and name not in given):
            role = "ignored" if name in ignored else "not among the --inputs"
            raise UsageError(
                f"{name!r} is {'an outcome' if name in goals else role}, so it cannot be a setting."
            )
    if both := [name for name in ignored if name in goals]:
        raise UsageError(f"--ignore: {both[0]!r} is an outcome.")


def _with_requirements(options: Options, measured: list[str]) -> Options:
    """A limit on a measured column is a requirement, whichever flag it came by."""
    names, rules = set(map(folded, measured)), {t: as_requirement(t) for t in options.constraint}
    moved = [text for text, rule in rules.items() if rule and folded(rule[0]) in names]
    if moved:
        note(f"Read {flag('constraint', *moved)} as --require, since it limits a measurement.")
    rest = [text for text in options.constraint if text not in moved]
    return replace(options, constraint=rest, require=options.require + moved)


def _tables(
    table: Table, names: list[str], said: dict[str, dict[str, Any]], options: Options
) -> list[Table]:
    """The runs and any candidates, once they are known to be within the limits."""
    if not 1 <= len(names) <= MAX_INPUTS:
        advice = "See --inputs and --ignore."
        if table.unnamed and not names:
            advice = f"Column {listed(table.unnamed)} has no name. Give it one."
        raise UsageError(f"Need 1 to {MAX_INPUTS} inputs; found {len(names)}. {advice}")
    # Before the cells are read. Some may yet prove to be one value, written in two ways.
    if (count := len(set(zip(*map(table.cells, names), strict=True)))) > 2 * MAX_DESIGNS:
        _check_designs(count)
    if (first := table.names[0]) not in names:
        for position, cell in enumerate(table.cells(first)):
            if folded(cell).rstrip(":") in SUMMARY_LABELS:
                table.fault(first, position, f"{cell!r} marks a summary. Delete the row.")
    tables = [table]
    if options.candidates is not None:
        needed = [name for name in names if not said.get(name, {}).keys() & {"hold", "task"}]
        tables.append(
            Table(
                options.candidates, "candidates", needed, 1, None, options.decimal, options.encoding
            )
        )
        if len(tables[1].row_numbers) > MAX_CANDIDATES:
            raise UsageError(f"{tables[1].source} is over the limit of {MAX_CANDIDATES:,} rows.")
    return tables


def _read_inputs(
    tables: list[Table], names: list[str], said: dict[str, dict[str, Any]]
) -> tuple[list[Input], list[pd.DataFrame]]:
    """Also their values in each table. Every bad cell is raised here."""
    inputs, frames = [], [pd.DataFrame(index=each.row_numbers) for each in tables]
    for name in names:
        holders = [each for each in tables if folded(name) in map(folded, each.names)]
        if not said.get(name, {}).keys() & {"choice", "levels", "hold", "task"}:
            columns.read_durations(holders, name)
        each, values = read_input(name, holders, said.get(name, {}))
        inputs.append(each)
        for frame, column in zip(frames, [*values, each.first], strict=False):
            frame[name] = column
    raise_faults(tables)
    return inputs, frames


def _model_options(
    table: Table, name: str, values: np.ndarray, said: dict[str, Any], options: Options
) -> dict[str, Any]:
    """What the flags say of an outcome. Its bounds are taken out of `said`."""
    found: dict[str, Any] = {} if options.outliers else {"outliers": False}
    if "bounds" in said:
        low, high = found["outcome_bounds"] = outcome_ends(said.pop("bounds"), name)
        is_outside = (values < (-np.inf if low is None else low)) | (
            values > (np.inf if high is None else high)
        )
        for position in np.flatnonzero(is_outside).tolist():
            table.fault(name, position, f"{values[position]:g} is outside its --bounds.")
    if found and options.model != "seek":
        note(f"Warning: --model stock makes no use of --bounds or --no-outliers for {name!r}.")
    return found


def _settings(table: Table, signs: dict[str, tuple[str, int]], settled: set[str]) -> list[str]:
    likely = [name for name, (_, weight) in signs.items() if name in settled or weight < SURE]
    for name in [name for name in likely[:MAX_INPUTS] if name not in settled]:
        cells, is_key = table.cells(name), re.fullmatch("metric([ _]name)?|variable", folded(name))
        if is_key and len(set(cells)) > 1 and not columns.is_numeric(cells[:100]):
            raise UsageError(
                f"{table.source} {LONG_FORMAT} If {name!r} is a setting: {flag('choice', name)}"
            )
        if len(table.row_numbers) < 10 * MAX_DESIGNS and names_the_design(table, name, likely):
            signs[name] = (ID, SURE)
            likely.remove(name)
    return choose_columns(signs, settled)


def _mark_integers(table: Table, names: list[str], said: dict[str, dict[str, Any]]) -> None:
    """An export writes a real number with its point, so it says which settings are integers."""
    whole = [
        name
        for name in names
        if said.get(name, {}).keys() <= {"log", "bounds"}
        and all(as_text(cell).lstrip("-").isdecimal() for cell in table.cells(name))
    ]
    for name in whole:
        said.setdefault(name, {})["integer"] = True
        note(f"The export has {name!r} as an integer. If not: {flag('step', f'{name}=0.01')}")


def load_problem(options: Options) -> Problem:
    reading = (options.sheet, options.decimal, options.encoding)
    table = Table(options.table, "frame", outcome_names(options), 2, *reading)
    results = {name: columns.results(table, name) for name in read_goals(table, options)}
    said = described(options, table.names)
    told = {
        n: _model_options(table, n, y, said.get(n, {}), options) for n, (y, _) in results.items()
    }
    said = {name: each for name, each in said.items() if each}
    independent = split_names(options.independent, table.names, "--independent")
    given = split_names(options.inputs, table.names, "--inputs")
    ignored = split_names(options.ignore, table.names, "--ignore")
    _check_named(results, said, given, ignored)

    ours = [form.format(name) for name in table.names for form in PREDICTION_COLUMNS]
    others = [
        name for name in table.names if name not in [*results, *ours, CHANCE_COLUMN, LIMITS_COLUMN]
    ]
    # Two columns may share a name, if neither is wanted.
    others = [n for n in others if table.names.count(n) == 1 or not (given or n in ignored)]
    signs = roles(table, others, {name: values for name, (values, _) in results.items()})
    settled = {
        *said,
        *given,
        *independent,
        *(name for name in others if is_named_in(name, options.mixture)),
    }
    sure = {n: role for n, (role, weight) in signs.items() if weight >= SURE and n not in settled}
    options = _with_requirements(options, [*results, *(n for n in sure if sure[n] == MEASURED)])
    goals = read_goals(table, options)
    results |= {name: columns.results(table, name) for name in goals if name not in results}
    signs = {name: sign for name, sign in signs.items() if name not in [*goals, *ignored]}
    names = given or _settings(table, signs, settled)
    _check_named(goals, independent, names, ignored)
    tables = _tables(table, names, said, options)
    blanks = fill_blanks(tables, names, independent)
    if len(table.row_numbers) and (marked := exported(table, goals)):
        _mark_integers(table, [name for name in names if name in marked], said)
    inputs, frames = _read_inputs(tables, names, said)

    runs = frames[0].join(
        pd.DataFrame({n: values for n, (values, _) in results.items()}, table.row_numbers)
    )
    failed = np.any([has_failed for _, has_failed in results.values()], 0)
    has_no_result = runs[list(goals)].isna().all(axis=1).to_numpy()
    for name in [name for name in sure if sure[name] == STATUS]:
        failed |= columns.says_failed(table.cells(name)) & has_no_result
    limits = read_limits(options.constraint, inputs)
    mixtures = read_mixtures(options.mixture, inputs)
    candidates = frames[1] if len(frames) > 1 else None
    problem = Problem(inputs, goals, limits, mixtures, runs, failed, candidates, table.style)
    problem.model_options = {n: told.get(n, {"outliers": options.outliers}) for n in goals}
    add_conditions(problem, blanks)
    if candidates is None:  # which keep their own relations
        add_relations(problem, said, independent)
    _check(problem)
    _describe(problem)
    return problem


def _check(problem: Problem) -> None:
    if not problem.searched:
        raise UsageError("No input varies. Give ranges with --bounds COLUMN=LOW:HIGH.")
    runs = problem.runs
    for mixture in problem.mixtures.values():
        excess = mixture.excess(runs)
        if len(off := excess[excess.abs() > MIXTURE_TOLERANCE * (abs(mixture.bound) or 1)]):
            raise UsageError(
                f"--mixture: the parts do not sum to {mixture.bound:g} in {rows_named(off.index)}."
            )
    if problem.limits or problem.mixtures:
        check_feasible(problem.inputs, problem.limits, list(problem.mixtures.values()))
    _check_designs(len(set(problem.designs(runs))))


def _check_designs(count: int) -> None:
    if count > MAX_DESIGNS:
        raise UsageError(
            f"The table has {count:,} different designs; the limit is {MAX_DESIGNS:,}. "
            "For more, use SparseSEEKGP from Python."
        )


def _describe(problem: Problem) -> None:
    runs = problem.runs
    note(f"Read {len(runs)} rows of {len(set(problem.designs(runs)))} designs. The inputs are:")
    for each in problem.inputs:
        note(f"  {problem.described(each)}")
    if len(problem.running):
        note(f"Still running, with an outcome missing: {rows_named(problem.running.index)}.")
    if problem.failed.any():
        note(f"Failed: {rows_named(runs.index[problem.failed])}. The plan learns where runs fail.")
    plain = [each.name for each in problem.searched if not each.is_discrete]
    if len(runs) and (whole := [name for name in plain if not (runs[name] % 1).any()]):
        note(
            f"Only whole numbers so far: {listed(whole)}. If they must be, use --integer or --step."
        )
    for name in problem.goals:
        size = problem.measured(name)[name].abs()
        if len(huge := size.index[size > 1e8 * (size.median() or 1)]):
            note(
                f"Warning: {name!r} is huge in {rows_named(huge)}. For a run that failed, write "
                "failed."
            )
