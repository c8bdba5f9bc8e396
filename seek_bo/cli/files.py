"""From a file's bytes to rows of cells, in each way that the file might be meant."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from seek_bo.cli.messages import UsageError, listed, note

MAX_BYTES = 20_000_000
MAX_UNPACKED_BYTES = 100_000_000
MAX_ROWS = 100_000
MAX_COLUMNS = 500
DELIMITERS = "\t;,|"
UNSAVED_FORMULA = "a formula with no saved value"

Cell = str | float  # only a workbook has cells that are known to be numbers


class Grid(NamedTuple):
    """A workbook's sheet, or a text file split at one delimiter."""

    rows: dict[int, list[Cell]]  # the rows that hold anything, by their number in the file
    sheet: str | None = None
    delimiter: str | None = None
    fault: str | None = None  # why the rows stop short


def read_grids(path: Path, sheet: str | None, encoding: str | None) -> list[Grid]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from error
    if len(content) > MAX_BYTES:
        raise UsageError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise UsageError(f"{path} is an xls file or has a password. Save it as plain xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        try:
            return _sheets(path, content, sheet)
        except UsageError:
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise UsageError(f"{path} is not a readable xlsx file: {error}.") from error
    text = _decode(path, content, encoding)
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    return [_split(path, text, each) for each in (declared[1] if declared else DELIMITERS)]


def _decode(path: Path, content: bytes, encoding: str | None) -> str:
    head = content[:2000]
    if encoding is None:
        if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif head.count(0) > len(head) / 4:
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = content.decode(attempt)
        except LookupError as error:
            raise UsageError(f"--encoding: there is no text encoding {encoding!r}.") from error
        except UnicodeError:
            continue
        if "\0" in text:
            break
        if attempt == "cp1252" and not encoding:
            note(f"Read {path} as Windows-1252. If letters look wrong, set --encoding.")
        return text.replace("\ufeff", "").rstrip("\x1a")
    raise UsageError(f"{path} is not text in a known encoding, nor xlsx. Try --encoding.")


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = "" if value is None else " ".join(str(value).replace("\u200b", "").split())
    # The apostrophe that keeps text from being a formula, in our own output too.
    return text[1:] if re.match("'[-+=@]", text) else text


def _keep(path: Path, rows: dict[int, list[Cell]], number: int, values: Sequence[Any]) -> None:
    cells = [_cell(value) for value in values[:MAX_COLUMNS]]
    if any(value not in (None, "") for value in values[MAX_COLUMNS:]):
        raise UsageError(f"{path} is over the limit of {MAX_COLUMNS} columns.")
    if any(cell != "" for cell in cells):
        rows[number] = cells
    if len(rows) > MAX_ROWS:
        raise UsageError(f"{path} is over the limit of {MAX_ROWS:,} rows.")


def _split(path: Path, text: str, delimiter: str) -> Grid:
    # A strict reader, which notices a quote left open, would refuse spaces after a closing one.
    text = re.sub(f'" +(?=[{re.escape(delimiter)}\r\n]|$)', '"', text)
    lines = io.StringIO(text, newline="")
    rows: dict[int, list[Cell]] = {}
    number = 0
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        for number, values in enumerate(reader, 1):
            _keep(path, rows, number, values)
    except csv.Error as error:
        fault = f"{path}, row {number + 1}: a quote is out of place or never closed ({error})."
        return Grid(rows, delimiter=delimiter, fault=fault)
    return Grid(rows, delimiter=delimiter)


def _sheets(path: Path, content: bytes, wanted: str | None) -> list[Grid]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise UsageError(f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB.")
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=each)
        for each in (True, False)
    )
    names = [each.title for each in values.worksheets]
    chosen = [name for name in names if wanted is None or name.casefold() == wanted.casefold()]
    if not chosen:
        raise UsageError(f"--sheet: {path} has no sheet {wanted!r}. It has {listed(names)}.")
    grids = []
    for name in chosen:
        rows: dict[int, list[Cell]] = {}
        for book in (values, formulas):
            book[name].reset_dimensions()  # some programs record the size wrongly
        for number, pair in enumerate(zip(values[name], formulas[name], strict=True), 1):
            _keep(path, rows, number, _saved_values(zip(*pair, strict=True)))
        grids.append(Grid(rows, sheet=name))
    return grids


def _saved_values(cells: Iterable[tuple[Any, Any]]) -> list[Any]:
    """A formula that was never calculated must not pass for an empty cell."""
    return [
        UNSAVED_FORMULA
        if saved.value is None and written.data_type == "f" and saved.data_type == "n"
        else saved.value
        for saved, written in cells
    ]
