"""The reader for tables: a campaign from a table and the flags."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from seek_bo.advice.campaign import Campaign, Policy
from seek_bo.advice.diverged import with_diverged_runs
from seek_bo.advice.inputs import Input
from seek_bo.advice.knowledge import (
    check_feasible,
    checked_widths,
    with_at_most,
    with_errors,
    with_mixture,
)
from seek_bo.advice.rules import CampaignError
from seek_bo.advice.space import Space
from seek_bo.tables import columns, understood
from seek_bo.tables.cells import OUR_COLUMNS, PREDICTION_COLUMNS, Style, as_text, folded
from seek_bo.tables.choosing import MAX_INPUTS, choose_settings, measured_names
from seek_bo.tables.goals import Aims, read_table, settle
from seek_bo.tables.marks import block_columns, exclude, read_blocks, read_marks, say_confounded
from seek_bo.tables.messages import flag, listed, note, warn
from seek_bo.tables.options import Options, ends, sizes_by_name, split_names
from seek_bo.tables.relations import fill_blanks, with_conditions, with_relations
from seek_bo.tables.roles import exported
from seek_bo.tables.space import Said, described, is_named_in, read_input
from seek_bo.tables.table import Table, raise_faults

MAX_DESIGNS = 2000
MAX_CANDIDATES = 20_000
SUMMARY_LABELS = {"total", "sum", "mean", "average", "median", "min", "max", "sd", "std", "stdev"}


class Reading(NamedTuple):
    """A campaign, and what else the flags ask of its answers. `flags` would read it alike."""

    campaign: Campaign
    options: Options
    style: Style
    shared: list[str]
    widths: dict[str, float]
    flags: str


def _check_named(
    outcomes: Collection[str], said: Collection[str], given: list[str], ignored: list[str]
) -> None:
    """The flags must agree on what each column is."""
    for name in [*given, *said]:
        if name in outcomes or name in ignored or (given and name not in given):
            role = "ignored" if name in ignored else "not among the --inputs"
            role = "an outcome" if name in outcomes else role
            raise CampaignError(f"{name!r} is {role}, so it cannot be a setting.")
    if both := [name for name in ignored if name in outcomes]:
        raise CampaignError(f"--ignore: {both[0]!r} is an outcome.")


def _tables(table: Table, names: list[str], said: Said, options: Options) -> list[Table]:
    """The runs and any candidates, once they are known to be within the limits."""
    if not 1 <= len(names) <= MAX_INPUTS:
        advice = "See --inputs and --ignore."
        if table.unnamed and not names:
            advice = f"Column {listed(table.unnamed)} has no name. Give it one."
        raise CampaignError(f"Need 1 to {MAX_INPUTS} inputs; found {len(names)}. {advice}")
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
        reading = (options.decimal, options.encoding)
        tables.append(Table(options.candidates, "candidates", needed, 1, None, *reading))
        if len(tables[1].row_numbers) > MAX_CANDIDATES:
            raise CampaignError(f"{tables[1].source} is over the limit of {MAX_CANDIDATES:,} rows.")
    return tables


def _read_inputs(
    tables: list[Table], names: list[str], said: Said
) -> tuple[list[Input], list[pd.DataFrame]]:
    """Also their values in each table. Every bad cell is raised here."""
    inputs = []
    frames = [pd.DataFrame(index=each.row_numbers) for each in tables]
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
    table: Table,
    name: str,
    sources: list[str],
    results: list[columns.Results],
    said: dict[str, object],
    options: Options,
) -> dict[str, object]:
    """What the flags say of an outcome. Its bounds are taken out of `said`."""
    found: dict[str, object] = {} if options.outliers else {"outliers": False}
    if "bounds" in said:
        found["outcome_bounds"] = low, high = ends(said.pop("bounds"), name, may_be_open=True)
        for column, (values, _, sides) in zip(sources, results, strict=True):
            is_past = ((values == low) & (sides < 0)) | ((values == high) & (sides > 0))
            for position in np.flatnonzero((values < low) | (values > high) | is_past).tolist():
                table.fault(column, position, f"{values[position]:g} is outside its --bounds.")
    if found and options.model != "seek":
        warn(f"--model stock makes no use of --bounds or --no-outliers for {name!r}.")
    return found


def _mark_integers(table: Table, names: list[str], said: Said) -> None:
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


def _with_replicates(campaign: Campaign, measured: dict[str, list[columns.Results]]) -> Campaign:
    """A run for each of the measurements that stand side by side in a row."""
    count = max(map(len, measured.values()))
    size = len(campaign.runs)

    def stacked(field: str) -> pd.DataFrame:
        blank = [np.full(size, np.nan)] * count
        own = {name: [getattr(r, field) for r in each] for name, each in measured.items()}
        return pd.DataFrame({n: np.stack([*v, *blank][:count], 1).ravel() for n, v in own.items()})

    values, sides = stacked("values"), stacked("sides")
    rows = np.flatnonzero(values.notna().any(axis=1) | (values.index % count == 0))
    campaign = campaign.rows(rows // count)
    runs = campaign.runs.assign(**{name: values[name].to_numpy()[rows] for name in values})
    return replace(campaign, runs=runs, beyond=sides.iloc[rows] if sides.any(axis=None) else None)


class Roles(NamedTuple):
    sources: dict[str, list[str]]  # each outcome's columns
    settings: list[str]
    block: str
    failed: np.ndarray  # the rows that a mark calls so


def _roles(table: Table, aims: Aims, options: Options, said: Said, is_set: set[str]) -> Roles:
    """The rows that a mark excludes are dropped."""
    given, ignored, block = (
        split_names(getattr(options, key), table.names, f"--{key}")
        for key in ("inputs", "ignore", "block")
    )
    # Bounds alone may be an outcome's.
    is_set = {*is_set, *given, *(name for name in said if said[name].keys() - {"bounds"})}
    measured, doubts = measured_names(table, aims, is_set, bool(given))
    sources = {name: aims.replicates.get(name, [name]) for name in measured}
    outcomes = [column for each in sources.values() for column in each]
    used = [name for each in [*aims.rules, *aims.formulas.values()] for name in each.parts]
    _check_named([*measured, *outcomes], is_set | (said.keys() - {*measured}), given, ignored)
    is_set |= {*said, *used, *aims.objectives} - {*measured}
    if len(block) > 1 or set(block) & {*is_set, *outcomes, *ignored}:
        raise CampaignError("--block: name one column, which is no setting and no outcome.")
    predicted = [*table.names, *aims.formulas, *measured]
    ours = [*OUR_COLUMNS, *(form.format(n) for n in predicted for form in PREDICTION_COLUMNS)]
    skipped = [*outcomes, *measured, *aims.formulas, *ours, *ignored, *block]
    # Two columns may share a name, if neither is wanted.
    skipped += [name for name in table.names if given and table.names.count(name) > 1]
    names = [name for name in table.names if name not in skipped]
    marks = read_marks(table, [name for name in names if name not in is_set], outcomes)
    names = [name for name in names if name not in marks.columns]
    blocks, likeliest, unsure = block_columns(table, [n for n in names if n not in is_set])
    for name, reason in marks.doubts.items() if given else ():
        warn(f"{name!r}: {reason}.")
    if not given:
        names = [name for name in names if name not in blocks]
        given = choose_settings(table, names, outcomes, is_set, doubts | marks.doubts | unsure)
    return Roles(sources, given, next(iter(block), likeliest), marks.failed)


class _Uses(NamedTuple):
    """Columns that the flags put to a use, which makes them settings."""

    independent: list[str]
    shared: list[str]
    errors: dict[str, float]
    widths: dict[str, float]

    @classmethod
    def read(cls, options: Options, names: list[str]) -> "_Uses":
        return cls(
            split_names(options.independent, names, "--independent"),
            split_names(options.shared, names, "--shared"),
            sizes_by_name(options, "setting_error", names),
            sizes_by_name(options, "min_width", names),
        )


def _read_space(
    table: Table, roles: Roles, said: Said, uses: _Uses, options: Options
) -> tuple[Space, pd.DataFrame]:
    """The inputs with their conditions, and the runs' settings."""
    tables = _tables(table, roles.settings, said, options)
    blanks = fill_blanks(tables, roles.settings, uses.independent)
    outcomes = [column for each in roles.sources.values() for column in each]
    if len(table.row_numbers) and (marked := exported(table, outcomes)):
        _mark_integers(table, [name for name in roles.settings if name in marked], said)
    inputs, (runs, *candidates) = _read_inputs(tables, roles.settings, said)
    space = Space(inputs, candidates=next(iter(candidates), None))
    return with_conditions(space, runs, blanks), runs


def _with_rules(
    space: Space, runs: pd.DataFrame, said: Said, uses: _Uses, options: Options, decimal: str
) -> tuple[Space, pd.DataFrame]:
    """Those that the flags give, and those that every run keeps."""
    for text in options.mixture:
        space = with_mixture(space, text, runs, decimal)
    for text in options.at_most:
        space = with_at_most(space, text, "--at-most")
    if space.candidates is None:  # which keep their own relations
        kept = [*uses.shared, *uses.errors, *uses.widths]
        space, runs = with_relations(space, runs, said, uses.independent, kept)
    if not space.width.any():
        raise CampaignError("No input varies. Give ranges with --bounds COLUMN=LOW:HIGH.")
    check_feasible(space)
    return with_errors(space, uses.errors, "--setting-error"), runs


def _states(measured: dict[str, list[columns.Results]]) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the runs that failed, and of those that are under way."""
    is_lacking = [np.isnan([r.values for r in each]).all(0) for each in measured.values()]
    failed = np.any([np.all([r.failed for r in each], 0) for each in measured.values()], 0)
    return failed, np.any(is_lacking, 0) & ~failed


def read_campaign(options: Options) -> Reading:
    options.check()
    table, aims = read_table(options)
    exclude(table, options.exclude)
    said = described(options, [*dict.fromkeys([*table.names, *aims.replicates])])
    uses = _Uses.read(options, table.names)
    is_set = {name for each in uses for name in each}
    is_set |= {name for name in table.names if is_named_in(name, options.mixture + options.at_most)}
    roles = _roles(table, aims, options, said, is_set)

    measured = {
        name: [columns.results(table, column, roles.failed) for column in each]
        for name, each in roles.sources.items()
    }
    model_options = {
        name: _model_options(table, name, each, measured[name], said.get(name, {}), options)
        for name, each in roles.sources.items()
    }
    said = {name: each for name, each in said.items() if each}
    space, runs = _read_space(table, roles, said, uses, options)
    space, goals, formulas = settle(aims, space, roles.sources)
    space, runs = _with_rules(space, runs, said, uses, options, table.style.decimal)

    is_seek = options.model == "seek"
    campaign = Campaign(
        space,
        runs.rename_axis("row"),
        goals,
        *_states(measured),
        formulas=formulas,
        policy=Policy("SEEK" if is_seek else "stock", model_options),
        blocks=read_blocks(table, roles.block, bool(options.block), is_seek),
    )
    campaign = with_diverged_runs(_with_replicates(campaign, measured), warn)
    _check_designs(len(set(campaign.designs)))
    understood.say(campaign)
    say_confounded(campaign)
    flags = understood.as_flags(options, campaign, roles.block, said)
    widths = checked_widths(space, uses.widths, "--min-width")
    return Reading(campaign, options, table.style, uses.shared, widths, flags)


def _check_designs(count: int) -> None:
    if count > MAX_DESIGNS:
        raise CampaignError(
            f"The table has {count:,} different designs; the limit is {MAX_DESIGNS:,}. "
            "For more, use SparseSEEKGP from Python."
        )
