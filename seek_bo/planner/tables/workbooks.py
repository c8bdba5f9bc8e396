"""The sheets of an xlsx file, with each cell as the spreadsheet shows it."""

import io
import re
import zipfile
from bisect import bisect_right
from pathlib import Path
from typing import Any

from seek_bo import _private
from seek_bo.planner.tables.cells import UNSAVED_FORMULA, Percent
from seek_bo.planner.tables.grid import Grid, check_rows, keep_row
from seek_bo.planner.tables.messages import UsageError, listed

MAX_UNPACKED_BYTES = 100_000_000
MAX_MERGED_CELLS = 1_000_000
MAX_SHEET_ROWS = 2**20


def read_sheets(path: Path, content: bytes, wanted: str | None) -> list[Grid]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise UsageError(f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB.")
    if any(
        b"purl.oclc.org/ooxml" in archive.read(n) for n in archive.namelist() if "workbook.xml" in n
    ):
        raise UsageError(f"{path} is a Strict Open XML workbook. Save it as plain xlsx or CSV.")
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=each)
        for each in (True, False)
    )
    names = [each.title for each in values.worksheets]
    if wanted is None:
        chosen = [name for name in names if values[name].sheet_state == "visible"] or names
    elif not (chosen := [name for name in names if name.casefold() == wanted.casefold()]):
        raise UsageError(f"--sheet: {path} has no sheet {wanted!r}. It has {listed(names)}.")
    # Programs that write formulas without working them out store 0, and ask for this.
    settings = b"".join(archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml"))
    is_stale = bool(re.search(rb"fullCalcOnLoad=.(1|true)", settings))
    grids = []
    for name in chosen:
        grid = Grid({}, sheet=name, encoding="utf-8-sig")
        xml = archive.read(_private.sheet_path(values[name]))
        check_rows(path, xml.count(b"</c></row>"))  # long before openpyxl would get there
        _fill(path, grid, values[name], formulas[name], is_stale)
        _unmerge(path, grid, xml)
        grids.append(grid)
    return grids


def _shown(saved: Any, written: Any) -> Any:
    if saved.value is None:
        return UNSAVED_FORMULA if written.data_type == "f" and saved.data_type == "n" else None
    # In quotes or brackets, or after an escape, a padding or a fill, a % is only a character.
    codes = re.sub(r'"[^"]*"|\[[^]]*]|[\\_*].', "", saved.number_format).split(";")
    is_number = saved.data_type == "n"
    is_scaled = is_number and "%" in codes[saved.value < 0 and len(codes) > 1]
    return Percent(100 * saved.value) if is_scaled else saved.value


def _fill(path: Path, grid: Grid, values: Any, formulas: Any, is_stale: bool) -> None:
    zeros = []
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record the size wrongly
    for number, pair in enumerate(zip(values, formulas, strict=True), 1):
        if number > MAX_SHEET_ROWS:
            raise UsageError(f"{path} has a row beyond a sheet's last.")
        cells = list(zip(*pair, strict=True))
        keep_row(path, grid.rows, number, [_shown(*cell) for cell in cells])
        for column, (saved, written) in enumerate(cells):
            if written.data_type == "f" and saved.value is not None:
                is_stale = is_stale and saved.value == 0
                zeros.append((number, column))
    for number, column in zeros if is_stale else ():
        grid.rows[number][column] = UNSAVED_FORMULA


def _unmerge(path: Path, grid: Grid, xml: bytes) -> None:
    """A cell that is merged down several rows holds for each of them."""
    from openpyxl.utils import column_index_from_string

    numbers, count = list(grid.rows), 0
    for letters, first, last in re.findall(
        rb"mergeCell ref=.([A-Z]{1,2})(\d{1,7}):[A-Z]+(\d{1,7})", xml
    ):
        column, top = column_index_from_string(letters.decode()) - 1, grid.rows.get(int(first), [])
        below = numbers[bisect_right(numbers, int(first)) : bisect_right(numbers, int(last))]
        if (count := count + len(below)) > MAX_MERGED_CELLS:
            raise UsageError(f"{path} has over {MAX_MERGED_CELLS:,} merged cells.")
        for number in below if column < len(top) else ():
            cells = grid.rows[number]
            cells += [""] * (column + 1 - len(cells))
            cells[column] = top[column]
