"""From a file's bytes to rows of cells, in each way that the file might be meant."""

import codecs
import csv
import io
import re
from pathlib import Path

from seek_bo.planner.tables.cells import Cell
from seek_bo.planner.tables.grid import Grid, keep_row
from seek_bo.planner.tables.messages import UsageError, note
from seek_bo.planner.tables.workbooks import read_sheets

MAX_BYTES = 20_000_000
DELIMITERS = "\t;,|"


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from error
    if len(content) > MAX_BYTES:
        raise UsageError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB.")
    return content


def read_text(path: Path) -> str:
    return _decode(path, _content(path), None)[0]


def read_grids(path: Path, sheet: str | None, encoding: str | None) -> list[Grid]:
    content = _content(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise UsageError(f"{path} is an xls file or has a password. Save it as plain xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        try:
            return read_sheets(path, content, sheet)
        except UsageError:
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise UsageError(f"{path} is not a readable xlsx file: {error}.") from error
    if sheet is not None:
        note(f"Warning: --sheet has no effect, since {path} is not a workbook.")
    text, used = _decode(path, content, encoding)
    # A spreadsheet that did not save plain UTF-8 needs a byte-order mark to recognise it.
    is_plain = used == "utf-8" and not content.startswith(codecs.BOM_UTF8)
    written = "utf-8" if is_plain else "utf-16" if used.startswith("utf-16") else "utf-8-sig"
    declared = re.match(r'"?sep=([^"\r\n ])"?[\r\n]', text)
    delimiters = declared[1] if declared else DELIMITERS
    return [_split(path, text, each)._replace(encoding=written) for each in delimiters]


def _decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, str]:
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
        return text.replace("\ufeff", "").rstrip("\x1a"), codecs.lookup(attempt).name
    raise UsageError(f"{path} is not text in a known encoding, nor xlsx. Try --encoding.")


def _split(path: Path, text: str, delimiter: str) -> Grid:
    # A strict reader, which notices a quote left open, would refuse spaces after a closing one.
    text = re.sub(f'" +(?=[{re.escape(delimiter)}\r\n]|$)', '"', text)
    lines = io.StringIO(text, newline="")
    rows: dict[int, list[Cell]] = {}
    number = 0
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        for number, values in enumerate(reader, 1):
            keep_row(path, rows, number, values)
    except csv.Error as error:
        fault = f"{path}, row {number + 1}: a quote is out of place or never closed ({error})."
        return Grid(rows, delimiter=delimiter, fault=fault)
    return Grid(rows, delimiter=delimiter)
