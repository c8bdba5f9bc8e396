"""Finding the header among a file's rows, and reading the columns under it."""

import difflib
import unicodedata
from argparse import Namespace
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from seek_bo.cli.files import UNSAVED_FORMULA, Cell, Grid, read_grids
from seek_bo.cli.messages import UsageError, listed, note, rows_named
from seek_bo.cli.numbers import MARKS, as_text, evident_decimal, is_ambiguous, is_number, to_number

HEADER_SEARCH = 100  # rows
NO_VALUE = {"", "na", "n/a", "nan", "#n/a"}


def folded(name: Cell) -> str:
    return unicodedata.normalize("NFKC", " ".join(as_text(name).split())).casefold()


def find_name(name: str, names: Sequence[str], where: object) -> str:
    matches = [each for each in names if each == name] or [
        each for each in names if folded(each) == folded(name)
    ]
    if len(matches) > 1:
        raise UsageError(f"{where}: {len(matches)} columns are named {name!r}. Rename them.")
    if matches:
        return matches[0]
    spelled = {folded(each): each for each in names}
    near = difflib.get_close_matches(folded(name), spelled, 3)
    near += [each for each in spelled if folded(name) in each and each not in near]
    hint = f"Did you mean {listed([repr(spelled[each]) for each in near], 4)}?" if near else ""
    raise UsageError(f"{where}: no column {name!r}. {hint or f'There are: {listed(names, 20)}.'}")


class Table:
    """The rows below the header that holds the `wanted` names."""

    def __init__(self, path: Path, wanted: Sequence[str], options: Namespace, least: int) -> None:
        grids = read_grids(path, options.sheet if path == options.table else None, options.encoding)
        grid, first = _locate_header(path, grids, wanted, least)
        self.path, self._delimiter, self._given_decimal = path, grid.delimiter, options.decimal
        header = [as_text(cell) for cell in grid.rows[first]]
        self.names = [name for name in header if name]
        for name in wanted:
            self.find(name)
        self._header, self._rows = header, {}
        for number, cells in grid.rows.items():
            filled = [cell for cell in cells if cell != ""]
            if number <= first or (len(filled) == 1 and str(cells[0]).startswith("# ")):
                continue
            if [folded(cell) for cell in filled] == [folded(name) for name in self.names]:
                if [as_text(cell) for cell in filled] != self.names or cells[0] != header[0]:
                    raise UsageError(f"{path}, row {number}: a second table starts here.")
                continue
            if grid.delimiter and any(cell != "" for cell in cells[len(header) :]):
                raise UsageError(
                    f"{path}, row {number}: {len(cells)} cells under a header of {len(header)}. "
                    f"A cell that holds {grid.delimiter!r} must be in quotes."
                )
            self._rows[number] = cells
        self.row_numbers = np.array(list(self._rows), dtype=int)
        self._report_oddities(grid, first)

    def _report_oddities(self, grid: Grid, first: int) -> None:
        above = [n for n, cells in grid.rows.items() if n < first and any(map(is_number, cells))]
        if above:
            note(f"Warning: ignored {rows_named(above)}, above the header in row {first}.")
        header, rows = self._header, self._rows
        if grid.delimiter and (short := [n for n in rows if len(rows[n]) < len(self.names)]):
            note(f"Warning: too few cells in {rows_named(short)}; the last ones count as empty.")
        unnamed = {
            index + 1
            for cells in rows.values()
            for index, cell in enumerate(cells)
            if cell != "" and (index >= len(header) or not header[index])
        }
        if unnamed:
            note(f"Warning: ignored column {listed(sorted(unnamed))}, which has no name.")

    def find(self, name: str) -> str:
        return find_name(name, self.names, self.path)

    def cells(self, name: str) -> list[Cell]:
        index = self._header.index(self.find(name))
        return [cells[index] if index < len(cells) else "" for cells in self._rows.values()]

    def fault(self, name: str, position: int, problem: str) -> UsageError:
        return UsageError(
            f"{self.path}, row {self.row_numbers[position]}, column {name!r}: {problem}"
        )

    @cached_property
    def _decimal(self) -> str | None:
        return evident_decimal(cell for cells in self._rows.values() for cell in cells)

    def numbers(self, name: str, may_be_empty: bool = False) -> np.ndarray:
        """The column's values, with NaN for the empty ones."""
        cells = self.cells(name)
        doubtful = [position for position, cell in enumerate(cells) if is_ambiguous(cell)]
        decimal = self._given_decimal or evident_decimal(cells) or self._decimal
        if decimal is None:
            for position in doubtful:
                if self._delimiter == ";" or "," in str(cells[position]):
                    problem = f"{cells[position]} has two readings. Set --decimal point or comma."
                    raise self.fault(name, position, problem)
            decimal = "point"
        for position in [p for p in doubtful if MARKS[decimal] not in str(cells[p])][:1]:
            note(
                f"Warning: read {cells[position]} in row {self.row_numbers[position]} of {name!r} "
                f"as {to_number(cells[position], decimal):g}. If that is wrong, set --decimal."
            )
        values = np.array([to_number(cell, decimal) for cell in cells], dtype=float)
        for position in np.flatnonzero(np.isnan(values)).tolist():
            if not (may_be_empty and folded(cells[position]) in NO_VALUE):
                raise self.fault(name, position, _why_no_number(cells[position], decimal))
        is_percent = np.array([str(cell).endswith("%") for cell in cells], dtype=bool)
        if is_percent.any():
            is_plain = ~is_percent & ~np.isnan(values)
            if is_plain.any():
                odd = min(is_percent, is_plain, key=np.count_nonzero)
                raise self.fault(name, int(odd.argmax()), "only some cells have a % sign.")
            note(f"{name!r} is in percent: 50% is read, and printed, as 50.")
        return values

    def labels(self, name: str) -> np.ndarray:
        labels = [as_text(cell) for cell in self.cells(name)]
        for missing in ("", UNSAVED_FORMULA):
            if missing in labels:
                raise self.fault(name, labels.index(missing), _why_no_number(missing, "point"))
        return np.array(labels, dtype=object)


def _why_no_number(cell: Cell, decimal: str) -> str:
    if cell == UNSAVED_FORMULA:
        return f"{cell}. Open the file in a spreadsheet program and save it."
    if cell == "":
        return "empty. Fill it in, or leave the column out with --inputs."
    if is_number(cell):
        return f"{cell!r} does not use a decimal {decimal}, as expected."
    return f"{as_text(cell)[:40]!r} is not a number. Correct it; an input of labels needs --choice."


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
        raise UsageError(faults[0] if faults else f"{path} is empty.")
    (found, width), grid, first = max(best, key=lambda each: (each[0], not each[1].fault))
    if grid.fault:
        raise UsageError(grid.fault)
    sheets = [each.sheet for score, each, _ in best if each.sheet and score[0] == len(names)]
    if len(sheets) > 1:
        raise UsageError(f"{path}: the sheets {listed(sheets)} all fit. Choose one with --sheet.")
    if not found and width < least:
        raise UsageError(
            f"{path} has no header row that names inputs and outcome, "
            "between commas, semicolons or tabs."
        )
    return grid, first
