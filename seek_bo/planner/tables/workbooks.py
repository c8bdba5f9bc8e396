"""The sheets of an xlsx file, with each cell as the spreadsheet shows it."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

from seek_bo.planner.tables.cells import UNSAVED_FORMULA, Percent
from seek_bo.planner.tables.grid import Grid, check_rows, keep_row
from seek_bo.planner.tables.messages import UsageError, listed

MAX_UNPACKED_BYTES = 100_000_000
MAX_SHEET_ROWS = 2**20


def read_sheets(path: Path, content: bytes, wanted: str | None) -> list[Grid]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise UsageError(f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB.")
    values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    if not values.worksheets:
        raise UsageError(f"{path} may be a Strict Open XML workbook. Save it as plain xlsx or CSV.")
    names = [each.title for each in values.worksheets]
    if wanted is None:
        chosen = [name for name in names if values[name].sheet_state == "visible"] or names
    elif not (chosen := [name for name in names if name.casefold() == wanted.casefold()]):
        raise UsageError(f"--sheet: {path} has no sheet {wanted!r}. It has {listed(names)}.")
    # openpyxl would take long to count the rows, and reports this flag as set where it is absent.
    # Programs that write formulas without working them out store 0, and set it.
    parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
    check_rows(path, max(part.count(b"</c></row>") for part in parts))
    is_stale = any(re.search(rb"fullCalcOnLoad=.(1|true)", part) for part in parts)
    written = openpyxl.load_workbook(io.BytesIO(content))
    return [_grid(path, values[name], written[name], is_stale) for name in chosen]


def _shown(saved: Any, is_formula: bool) -> Any:
    if saved.value is None:
        return UNSAVED_FORMULA if is_formula and saved.data_type == "n" else None
    # In quotes or brackets, or after an escape, a padding or a fill, a % is only a character.
    codes = re.sub(r'"[^"]*"|\[[^]]*]|[\\_*].', "", saved.number_format).split(";")
    is_number = saved.data_type == "n"
    is_scaled = is_number and "%" in codes[saved.value < 0 and len(codes) > 1]
    return Percent(100 * saved.value) if is_scaled else saved.value


def _grid(path: Path, values: Any, written: Any, is_stale: bool) -> Grid:
    grid, formulas = Grid({}, sheet=values.title, encoding="utf-8-sig"), {}
    values.reset_dimensions()  # some programs record the size wrongly
    for number, row in enumerate(values, 1):
        if number > MAX_SHEET_ROWS:
            raise UsageError(f"{path} has a row beyond a sheet's last.")
        for column, cell in enumerate(row):
            if hasattr(cell, "row") and written.cell(number, column + 1).data_type == "f":
                formulas[number, column] = cell.value
        shown = [_shown(cell, (number, column) in formulas) for column, cell in enumerate(row)]
        keep_row(path, grid.rows, number, shown)
    for (number, column), value in (
        formulas.items() if is_stale and not any(formulas.values()) else ()
    ):
        if value is not None:
            grid.rows[number][column] = UNSAVED_FORMULA
    # A cell that is merged down several rows holds for each of them.
    for merged in written.merged_cells.ranges:
        top, column = grid.rows.get(merged.min_row, []), merged.min_col - 1
        for number in range(merged.min_row + 1, merged.max_row + 1) if column < len(top) else ():
            if cells := grid.rows.get(number):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = top[column]
    return grid
