"""From a file's bytes to rows of cells, in each way that the file might be meant."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import chardet

from seek_bo.planner.tables.cells import Cell
from seek_bo.planner.tables.grid import Grid, check_rows, keep_row
from seek_bo.planner.tables.messages import UsageError, note, warn
from seek_bo.planner.tables.workbooks import read_sheets

MAX_BYTES = 20_000_000
ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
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
        if b"vnd.oasis.opendocument" in content[:200] or path.suffix == ".ods":
            raise UsageError(f"{path} is an OpenDocument (ods) file. Save it as xlsx or CSV.")
        try:
            return read_sheets(path, content, sheet)
        except UsageError:
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise UsageError(f"{path} is not a readable xlsx file: {error}.") from error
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
    found = (
        encoding
        or chardet.detect(content, max_bytes=MAX_BYTES, include_encodings=ENCODINGS)["encoding"]
        or "utf-8"
    )
    unreadable = UsageError(f"{path} is not text in a known encoding, nor xlsx. Try --encoding.")
    try:
        text = content.decode(found)
    except LookupError as error:
        raise UsageError(f"--encoding: there is no text encoding {encoding!r}.") from error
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
