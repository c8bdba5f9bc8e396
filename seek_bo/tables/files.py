"""From text, a workbook or a DataFrame to rows of cells, in each way that it might be meant."""

import csv
import io
import re
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import chardet
import pandas as pd

from seek_bo.advice.rules import CampaignError
from seek_bo.tables.cells import UNSAVED_FORMULA, Cell, Percent, as_cell
from seek_bo.tables.messages import listed, note, warn

MAX_ROWS = 100_000
MAX_COLUMNS = 500


class Grid(NamedTuple):
    """A workbook's sheet, a DataFrame, or a text file split at one delimiter."""

    rows: dict[int, list[Cell]]  # the rows that hold anything, by their number
    sheet: str | None = None
    delimiter: str | None = None
    fault: str | None = None  # why the rows stop short
    encoding: str = "utf-8"  # in which the program that saved it would open Unicode


def keep_row(
    source: object, rows: dict[int, list[Cell]], number: int, values: Sequence[Any]
) -> None:
    cells = [as_cell(value) for value in values[:MAX_COLUMNS]]
    if any(value not in (None, "") for value in values[MAX_COLUMNS:]):
        raise CampaignError(f"{source} is over the limit of {MAX_COLUMNS} columns.")
    if any(cell != "" for cell in cells):
        rows[number] = cells
    check_rows(source, len(rows))


def check_rows(source: object, count: int) -> None:
    if count > MAX_ROWS:
        raise CampaignError(f"{source} is over the limit of {MAX_ROWS:,} rows.")


def frame_grid(source: str, frame: pd.DataFrame) -> Grid:
    """Rows are numbered by the index, or failing that from 0. The header comes before them."""
    check_rows(source, len(frame))
    is_numbered = pd.api.types.is_integer_dtype(frame.index) and frame.index.is_unique
    numbers = frame.index.tolist() if is_numbered else list(range(len(frame)))
    grid = Grid({})
    keep_row(source, grid.rows, min(numbers, default=0) - 1, list(frame.columns))
    rows = frame.astype(object).where(frame.notna(), None).to_numpy()
    for number, values in zip(numbers, rows, strict=True):
        keep_row(source, grid.rows, number, list(values))
    return grid


MAX_UNPACKED_BYTES = 100_000_000
MAX_SHEET_ROWS = 2**20


def read_sheets(path: Path, content: bytes, wanted: str | None) -> list[Grid]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise CampaignError(f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB.")
    values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    if not values.worksheets:
        raise CampaignError(
            f"{path} may be a Strict Open XML workbook. Save it as plain xlsx or CSV."
        )
    names = [each.title for each in values.worksheets]
    if wanted is None:
        chosen = [name for name in names if values[name].sheet_state == "visible"] or names
    elif not (chosen := [name for name in names if name.casefold() == wanted.casefold()]):
        raise CampaignError(f"--sheet: {path} has no sheet {wanted!r}. It has {listed(names)}.")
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
            raise CampaignError(f"{path} has a row beyond a sheet's last.")
        for column, cell in enumerate(row):
            if hasattr(cell, "row") and written.cell(number, column + 1).data_type == "f":
                formulas[number, column] = cell.value
        shown = [_shown(cell, (number, column) in formulas) for column, cell in enumerate(row)]
        keep_row(path, grid.rows, number, shown)
    is_uncalculated = is_stale and not any(formulas.values())
    for (number, column), value in formulas.items():
        if is_uncalculated and value is not None:
            grid.rows[number][column] = UNSAVED_FORMULA
    # A cell that is merged down several rows holds for each of them.
    for merged in written.merged_cells.ranges:
        top = grid.rows.get(merged.min_row, [])
        column = merged.min_col - 1
        for number in range(merged.min_row + 1, merged.max_row + 1) if column < len(top) else ():
            if cells := grid.rows.get(number):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = top[column]
    return grid


MAX_BYTES = 20_000_000
ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
DELIMITERS = "\t;,|"


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise CampaignError(f"Cannot read {path}: {error.strerror}.") from error
    if len(content) > MAX_BYTES:
        raise CampaignError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB.")
    return content


def read_text(path: Path) -> str:
    return _decode(path, _content(path), None)[0]


def read_grids(path: Path, sheet: str | None, encoding: str | None) -> list[Grid]:
    content = _content(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise CampaignError(
            f"{path} is an xls file or has a password. Save it as plain xlsx or CSV."
        )
    if content.startswith(b"PK\x03\x04"):
        if b"vnd.oasis.opendocument" in content[:200] or path.suffix == ".ods":
            raise CampaignError(f"{path} is an OpenDocument (ods) file. Save it as xlsx or CSV.")
        try:
            return read_sheets(path, content, sheet)
        except CampaignError:
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise CampaignError(f"{path} is not a readable xlsx file: {error}.") from error
    if sheet is not None:
        warn(f"--sheet has no effect, since {path} is not a workbook.")
    text, used = _decode(path, content, encoding)
    if used == "Windows-1252" and not encoding and not content.isascii():
        note(f"Read {path} as Windows-1252. If letters look wrong, set --encoding.")
    # A spreadsheet that did not save plain UTF-8 needs a byte-order mark to recognise it.
    is_plain = content == text.encode(errors="replace")
    written = "utf-8" if is_plain else "utf-16" if "16" in used else "utf-8-sig"
    declared = re.match(r'"?sep=([^"\r\n ])"?[\r\n]', text)
    delimiters = declared[1] if declared else [d for d in DELIMITERS if d in text] or ","
    return [_split(path, text, each)._replace(encoding=written) for each in delimiters]


def _decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, str]:
    detect = partial(chardet.detect, max_bytes=MAX_BYTES, include_encodings=ENCODINGS)
    found = encoding or detect(content)["encoding"] or "utf-8"
    unreadable = CampaignError(f"{path} is not text in a known encoding, nor xlsx. Try --encoding.")
    try:
        text = content.decode(found)
    except LookupError as error:
        raise CampaignError(f"--encoding: there is no text encoding {encoding!r}.") from error
    except UnicodeError as error:
        raise unreadable from error
    if "\0" in text:
        raise unreadable
    return text.replace("\ufeff", "").rstrip("\x1a"), found


def _split(path: Path, text: str, delimiter: str) -> Grid:
    lines, records, first = [*io.StringIO(text, newline=""), "\n"], [], 0
    dialect: dict[str, Any] = {"delimiter": delimiter, "skipinitialspace": True}
    reader, fault = csv.reader(lines, **dialect), None
    try:
        for values in reader:
            # A quote left open swallows the next rows. A strict reader notices, but it would also
            # refuse a space after a closing quote.
            if reader.line_num > first + 1:
                list(csv.reader(lines[first : reader.line_num], strict=True, **dialect))
            records.append(values)
            first = reader.line_num
    except csv.Error as error:
        fault = (
            f"{path}, row {len(records) + 1}: a quote is out of place or never closed ({error})."
        )
    check_rows(path, sum(bool("".join(values).strip(DELIMITERS + " ")) for values in records))
    rows: dict[int, list[Cell]] = {}
    for number, values in enumerate(records, 1):
        keep_row(path, rows, number, values)
    return Grid(rows, delimiter=delimiter, fault=fault)
