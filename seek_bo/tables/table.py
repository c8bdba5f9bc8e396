"""Finding the header among a file's rows, and reading the columns under it."""

import difflib
from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from seek_bo.advice.rules import CampaignError
from seek_bo.tables.cells import (
    FAILED,
    PENDING,
    UNSAVED_FORMULA,
    Cell,
    Style,
    as_cell,
    as_text,
    folded,
    is_number,
    is_undetected,
    needed_decimals,
    split_limit,
    split_units,
)
from seek_bo.tables.files import Grid, frame_grid, read_grids
from seek_bo.tables.messages import flag, listed, rows_named, warn

HEADER_SEARCH = 100  # rows
UNIT_ROWS = 2
MOST_FAULTS = 50
LONG_FORMAT = "has one row for each metric. Pivot it: a row for each run, a column for each metric."


def find_name(name: str, names: Sequence[str], where: object) -> str:
    matches = [each for each in names if each == name] or [
        each for each in names if folded(each) == folded(name)
    ]
    if len(matches) > 1:
        raise CampaignError(f"{where}: {len(matches)} columns are named {name!r}. Rename them.")
    if matches:
        return matches[0]
    spelled = {folded(each): each for each in names}
    near = difflib.get_close_matches(folded(name), spelled, 3)
    near += [each for each in spelled if folded(name) in each and each not in near]
    hint = f"Did you mean {listed([repr(spelled[each]) for each in near], 4)}?" if near else ""
    raise CampaignError(
        f"{where}: no column {name!r}. {hint or f'There are: {listed(names, 20)}.'}"
    )


class Table:
    """The rows below the header that holds the `wanted` names, in `least` cells or more.

    The `hints` may be names too.
    """

    def __init__(
        self,
        source: Path | pd.DataFrame,
        argument: str,
        wanted: Sequence[str],
        least: int,
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        hints: Sequence[str] = (),
    ) -> None:
        path = self.source = source if isinstance(source, Path) else argument
        if isinstance(source, Path):
            grids = read_grids(source, sheet, encoding)
            grid, first = _locate_header(source, grids, [*wanted, *hints], least)
        elif not any(as_text(as_cell(name)) for name in source.columns):
            raise CampaignError(f"{path} has no named columns.")
        else:
            grid = frame_grid(argument, source)
            first = min(grid.rows)
        self._grid, self.given_decimal = grid, decimal
        self.faults: list[tuple[int, str]] = []
        header = [as_text(cell) for cell in grid.rows[first]]
        self.names = [name for name in header if name]
        present = set(map(folded, self.names))
        is_short = present < set(map(folded, wanted))
        for name in wanted:
            _refuse_long_format(path, name, grid, first)
            # With no column to spare, none is a misspelling of this one.
            if argument == "candidates" and is_short and folded(name) not in present:
                raise CampaignError(
                    f"{path}: no column {name!r}. Add it, or leave it out of the model: "
                    f"{flag('ignore', name)}"
                )
            self.find(name)
        self._header, self._rows = header, {}
        for number, cells in grid.rows.items():
            filled = [cell for cell in cells if cell != ""]
            if number <= first or (len(filled) == 1 and str(cells[0]).startswith("# ")):
                continue
            if [folded(cell) for cell in filled] == [folded(name) for name in self.names]:
                if [as_text(cell) for cell in filled] != self.names or cells[0] != header[0]:
                    raise CampaignError(f"{path}, row {number}: a second table starts here.")
                continue
            if grid.delimiter and any(cell != "" for cell in cells[len(header) :]):
                raise CampaignError(
                    f"{path}, row {number}: {len(cells)} cells under a header of {len(header)}. "
                    f"A cell that holds {grid.delimiter!r} must be in quotes, and a first "
                    "column of row labels needs a name too."
                )
            self._rows[number] = cells
        for number in list(self._rows)[:UNIT_ROWS]:
            if not self._holds_units(number):
                break
            units = [as_text(cell) for cell in self._rows.pop(number) if cell != ""]
            warn(f"skipped row {number}, which looks like units: {listed(units)}.")
        self.row_numbers = np.array(list(self._rows), dtype=int)
        self._report_oddities(grid, first)

    def _holds_units(self, number: int) -> bool:
        """Whether a row has no number, nothing that recurs, and text above a column of numbers."""
        has_unit = False
        later = [cells for n, cells in list(self._rows.items())[:200] if n != number]
        for index, cell in enumerate(self._rows[number]):
            is_word = (
                folded(cell) in PENDING | FAILED or is_undetected(cell) or cell == UNSAVED_FORMULA
            )
            if is_word:
                continue
            below = [cells[index] for cells in later if index < len(cells) and cells[index] != ""]
            own, *below = split_units([split_limit(each)[1] for each in [cell, *below]])[0]
            if is_number(own) or own in below:
                return False
            has_unit |= sum(map(is_number, below)) >= len(below) / 2
        return has_unit

    def _report_oddities(self, grid: Grid, first: int) -> None:
        above = [n for n, cells in grid.rows.items() if n < first and any(map(is_number, cells))]
        if above:
            warn(f"ignored {rows_named(above)}, above the header in row {first}.")
        header, rows = self._header, self._rows
        if grid.delimiter and (short := [n for n in rows if len(rows[n]) < len(self.names)]):
            warn(f"too few cells in {rows_named(short)}; the last ones count as empty.")
        unnamed = {
            index + 1
            for cells in rows.values()
            for index, cell in enumerate(cells)
            if cell != "" and (index >= len(header) or not header[index])
        }
        if unnamed:
            warn(f"ignored column {listed(sorted(unnamed))}, which has no name.")
        self.unnamed = sorted(unnamed)

    def find(self, name: str) -> str:
        return find_name(name, self.names, self.source)

    def cells(self, name: str) -> list[Cell]:
        index = self._header.index(self.find(name))
        return [cells[index] if index < len(cells) else "" for cells in self._rows.values()]

    def replace(self, name: str, column: Sequence[Cell]) -> None:
        index = self._header.index(self.find(name))
        for cells, cell in zip(self._rows.values(), column, strict=True):
            cells += [""] * (index + 1 - len(cells))
            cells[index] = cell

    def fault(self, name: str, position: int, problem: str) -> None:
        """Record a bad cell, so that all of them can be listed at once."""
        number = int(self.row_numbers[position])
        self.faults.append((number, f"{self.source}, row {number}, column {name!r}: {problem}"))

    def drop(self, is_dropped: np.ndarray) -> None:
        self.row_numbers = self.row_numbers[~is_dropped]
        self._rows = {number: self._rows[number] for number in self.row_numbers.tolist()}

    @cached_property
    def decimals(self) -> list[str]:
        """The marks to go by, the likeliest first."""
        if self.given_decimal:
            return [self.given_decimal]
        return needed_decimals(cell for cells in islice(self._rows.values(), 500) for cell in cells)

    @property
    def style(self) -> Style:
        """That of the spreadsheet that saved it."""
        delimiter = self._grid.delimiter or ","
        usual = "comma" if delimiter == ";" else "point"
        return Style(delimiter, [*self.decimals, usual][0], self._grid.encoding)


def _refuse_long_format(path: object, name: str, grid: Grid, first: int) -> None:
    """In such a table the outcome's name stands in rows of data, and in no header."""
    rows = islice(grid.rows.items(), 5 * HEADER_SEARCH)
    holders = {
        n: any(map(is_number, cells)) for n, cells in rows if folded(name) in map(folded, cells)
    }
    if sum(holders.values()) > 1 and holders.get(first, True):
        raise CampaignError(f"{path} {LONG_FORMAT}")


def raise_faults(tables: list[Table]) -> None:
    faults = [text for table in tables for _, text in sorted(table.faults, key=lambda f: f[0])]
    count = len(faults)
    if count > 1:
        faults = [f"{count} cells cannot be read:", *faults[:MOST_FAULTS]]
    if count > MOST_FAULTS:
        faults.append(f"and {count - MOST_FAULTS} more.")
    if faults:
        raise CampaignError("\n".join(faults))


def _locate_header(
    path: Path, grids: list[Grid], wanted: Sequence[str], least: int
) -> tuple[Grid, int]:
    """The first of the widest rows that hold the most wanted names, in `least` cells or more."""
    names, best = {folded(name) for name in wanted}, []
    for grid in grids:
        scores = {}
        for number, cells in list(grid.rows.items())[:HEADER_SEARCH]:
            filled = [cell for cell in cells if cell != ""]
            found = len(names & set(map(folded, filled))) * (len(filled) >= least)
            scores[number] = (found, sum(not is_number(cell) for cell in filled))
        if scores:
            first = max(scores, key=scores.__getitem__)
            best.append((scores[first], grid, first))
    faults = [grid.fault for grid in grids if grid.fault]
    if not best:
        raise CampaignError(faults[0] if faults else f"{path} is empty.")
    (found, width), grid, first = max(best, key=lambda each: (each[0], not each[1].fault))
    if grid.fault:
        raise CampaignError(grid.fault)
    sheets = [each.sheet for score, each, _ in best if each.sheet and score[0] == found > 0]
    if len(sheets) > 1:
        raise CampaignError(
            f"{path}: the sheets {listed(sheets)} all fit. Choose one with --sheet."
        )
    if not found and width < least:
        if len(grid.rows[first]) > 1 and "" in grid.rows[first]:
            raise CampaignError(
                f"{path}: column {grid.rows[first].index('') + 1} has no name. Give it one."
            )
        raise CampaignError(
            f"{path} has no header row that names inputs and outcome, "
            "between commas, semicolons or tabs."
        )
    return grid, first
