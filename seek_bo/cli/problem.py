"""What the table and the flags describe together: runs, objectives and the space to search."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from seek_bo.cli.constraints import Linear, check_feasible, read_limits, read_mixtures
from seek_bo.cli.messages import UsageError, listed, note, rows_named
from seek_bo.cli.space import Input, choose_columns, read_inputs
from seek_bo.cli.table import Table, folded

MAX_DESIGNS = 2000
MAX_CANDIDATES = 20_000
MAX_OBJECTIVES = 4
# Recorded parts are rounded, so their sum may be off by this share of the total.
MIXTURE_TOLERANCE = 0.025
SUMMARY_LABELS = {"total", "sum", "mean", "average", "median", "min", "max", "sd", "std", "stdev"}

Point = dict[str, Any]


@dataclass
class Problem:
    inputs: list[Input]
    objectives: dict[str, bool]  # whether each is maximised
    limits: list[Linear]
    mixtures: dict[str, Linear]
    runs: pd.DataFrame  # indexed by row number
    candidates: pd.DataFrame | None

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.inputs]

    @property
    def free(self) -> list[Input]:
        """The inputs that a model sees."""
        return [each for each in self.inputs if not (each.is_fixed or each.name in self.mixtures)]

    @property
    def running(self) -> pd.DataFrame:
        return self.runs[self.runs[list(self.objectives)].isna().any(axis=1)]

    def measured(self, outcome: str) -> pd.DataFrame:
        return self.runs.dropna(subset=[outcome])

    def features(self, frame: pd.DataFrame) -> np.ndarray:
        return np.hstack([each.features(frame[each.name]) for each in self.free])

    def designs(self, frame: pd.DataFrame) -> np.ndarray:
        """A label for each row, which replicates share."""
        return np.unique(self.features(frame).round(12), axis=0, return_inverse=True)[1].ravel()

    def can_model(self, outcome: str, least_designs: int) -> bool:
        rows = self.measured(outcome)
        return len(set(self.designs(rows))) >= least_designs and rows[outcome].nunique() > 1

    def allows(self, point: Point, mixture_tolerance: float = 1e-12) -> bool:
        sizes = {each.name: max(abs(each.low), abs(each.high)) for each in self.inputs}

        def relative_excess(rule: Linear) -> float:
            return rule.excess(point) / (
                sum(abs(w) * sizes[k] for k, w in rule.weights.items()) or 1
            )

        return (
            all(each.choices or each.low <= point[each.name] <= each.high for each in self.inputs)
            and all(relative_excess(limit) <= 1e-12 for limit in self.limits)
            and all(
                abs(mixture.excess(point)) <= mixture_tolerance * (abs(mixture.bound) or 1)
                for mixture in self.mixtures.values()
            )
        )

    def tidied(self, point: Point) -> Point | None:
        """The free inputs' values completed, with the fewest digits that keep to the limits."""
        fixed = {each.name: each.choices[0] if each.choices else each.low for each in self.inputs}
        for digits in range(4, 13):
            full = fixed | {each.name: each.rounded(point[each.name], digits) for each in self.free}
            for name, mixture in self.mixtures.items():
                places = 13 - int(np.log10(abs(mixture.bound) or 1))
                full[name] = round(full[name] - mixture.excess(full), places)
            if self.allows(full):
                return full
        return None


def load_problem(options: Namespace) -> Problem:
    wanted = options.minimize + options.maximize
    table = Table(options.table, wanted, options, least=2)
    objectives = {table.find(name): name in options.maximize for name in wanted}
    if not len(wanted) == len(objectives) <= MAX_OBJECTIVES:
        raise UsageError(f"Name each outcome once, and at most {MAX_OBJECTIVES} of them.")
    outcomes = {name: table.numbers(name, may_be_empty=True) for name in objectives}
    names, tables = choose_columns(table, list(objectives), options), [table]
    if (first := table.names[0]) not in names:
        for position, cell in enumerate(table.cells(first)):
            if folded(cell).rstrip(":") in SUMMARY_LABELS:
                raise table.fault(first, position, f"{cell!r} marks a summary. Delete the row.")
    if options.candidates:
        tables.append(Table(options.candidates, names, options, least=1))
        if len(tables[1].row_numbers) > MAX_CANDIDATES:
            raise UsageError(f"{options.candidates} is over the limit of {MAX_CANDIDATES:,} rows.")
    inputs, columns = read_inputs(tables, names, options)
    frames = [
        pd.DataFrame(dict(zip(names, values, strict=True)), each.row_numbers)
        for each, values in zip(tables, zip(*columns, strict=True), strict=True)
    ]
    problem = Problem(
        inputs,
        objectives,
        read_limits(options.constraint, inputs),
        read_mixtures(options.mixture, inputs),
        frames[0].join(pd.DataFrame(outcomes, table.row_numbers)),
        frames[1] if options.candidates else None,
    )
    _check(problem)
    _describe(problem)
    return problem


def _check(problem: Problem) -> None:
    if not problem.free:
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
    for each in problem.inputs:
        if each.is_fixed and not each.choices:
            # The model does not see a fixed input, so these rows would pass for noise.
            if len(other := runs.index[runs[each.name] != each.low]):
                note(f"Warning: left out {rows_named(other)}: {each.name!r} is not {each.low:g}.")
            runs = problem.runs = runs.drop(other)
    if (count := len(set(problem.designs(runs)))) > MAX_DESIGNS:
        raise UsageError(
            f"The table has {count:,} different designs; the limit is {MAX_DESIGNS:,}. "
            "For more, use SparseSEEKGP from Python."
        )


def _describe(problem: Problem) -> None:
    runs = problem.runs
    note(f"Read {len(runs)} rows of {len(set(problem.designs(runs)))} designs. The inputs are:")
    for each in problem.inputs:
        note(f"  {each}")
    if len(problem.running):
        note(f"Still running, with an outcome missing: {rows_named(problem.running.index)}.")
    ranges = [each.name for each in problem.free if not each.choices]
    plain = [each.name for each in problem.free if not (each.choices or each.is_integer)]
    if len(runs) and (whole := [name for name in plain if not (runs[name] % 1).any()]):
        note(f"Only whole numbers so far: {listed(whole)}. If they must be, use --integer.")
    totals = runs[ranges].sum(axis=1)
    is_suspect = len(ranges) > 1 and len(runs) > 4 and not problem.mixtures
    if is_suspect and np.ptp(totals) < 2 * MIXTURE_TOLERANCE * runs[ranges].apply(np.ptp).min():
        note(f"{listed(ranges)} sum to about {totals.median():g}. If they must, use --mixture.")
    for name in problem.objectives:
        size = problem.measured(name)[name].abs()
        if len(huge := size.index[size > 1e8 * (size.median() or 1)]):
            note(f"Warning: {name!r} is huge in {rows_named(huge)}. Delete runs that failed.")
