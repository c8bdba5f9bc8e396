"""Numbers as spreadsheets write them: with a decimal point or comma, and thousands grouped."""

import math
import re
from collections import Counter
from collections.abc import Iterable

from seek_bo.cli.files import Cell

MARKS = {"point": ".", "comma": ","}
_GROUPS = {"point": ", '\u2019", "comma": ". '\u2019"}
_PATTERNS = {
    name: re.compile(
        rf"[-+]?((\d+|[1-9]\d?\d?([{_GROUPS[name]}]\d\d\d)+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][-+]?\d+)?",
        re.ASCII,
    )
    for name, mark in MARKS.items()
}


def to_number(cell: Cell, decimal: str) -> float | None:
    if isinstance(cell, str):
        text = cell.replace("\u2212", "-").removesuffix("%").rstrip()
        if not _PATTERNS[decimal].fullmatch(text):
            return None
        cell = float(re.sub(f"[{_GROUPS[decimal]}]", "", text).replace(",", "."))
    return cell if math.isfinite(cell) else None


def is_number(cell: Cell) -> bool:
    return any(to_number(cell, decimal) is not None for decimal in MARKS)


def is_ambiguous(cell: Cell) -> bool:
    """Such as 1,234: a little over one, or over a thousand."""
    return len({to_number(cell, decimal) for decimal in MARKS} - {None}) == 2


def evident_decimal(cells: Iterable[Cell]) -> str | None:
    """The mark that most cells need, if any need one."""
    votes: Counter[str] = Counter()
    for cell, count in Counter(cells).items():
        if len(readings := [name for name in MARKS if to_number(cell, name) is not None]) == 1:
            votes[readings[0]] += count
    return votes.most_common(1)[0][0] if votes else None


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell + 0.0:.15g}"
