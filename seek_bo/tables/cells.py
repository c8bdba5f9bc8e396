"""Cells as people write them, and as we write them back: numbers in any style, units and words."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from datetime import timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Cell = str | float  # only a workbook or a DataFrame has cells that are known to be numbers

UNSAVED_FORMULA = "a formula with no saved value"
MARKS = {"point": ".", "comma": ","}
# Beyond this squares overflow, and nothing that was measured gets here.
LARGEST = 1e100
PENDING = {
    "",
    "na",
    "n/a",
    "nan",
    "#n/a",
    "pending",
    "running",
    "in progress",
    "planned",
    "queued",
    "tbd",
}
FAILED = {"failed", "fail", "failure", "crashed", "crash", "error", "aborted", "abandoned"}
_UNDETECTED = re.compile(
    r"(< ?|below )(lod|loq|lloq|dl)|n\.? ?[dr]\.?|not detected|no reaction|bdl|traces?"
)

_GROUPS = {"point": ", '\u2019", "comma": ". '\u2019"}
_PATTERNS = {
    name: re.compile(
        rf"[-+]?((\d+|[1-9]\d?\d?([{_GROUPS[name]}]\d\d\d)+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][-+]?\d+)?",
        re.ASCII,
    )
    for name, mark in MARKS.items()
}
_WITH_UNIT = re.compile(
    r"([-+\u2212]?[\d.,]{1,30}(?:[eE][-+]?\d{1,3})?)( ?)((?:[^\W\d_]|[°%$€£¥₹]).{0,15})"
)
# Units that may touch their number. `2a`, `4A` and `316L` are names.
_CLOSE_UNITS = re.compile(
    r"[°º]\s?[cfk]?|degc?|[chksgmv]|sec|mins?|hrs?|days?|eq\.?|equiv\.?|(mol|wt|vol)\s?%|rpm|ppm|psi|atm"
    r"|m?bar|[kmg]?pa|[kmg]?hz|[kmuμn](g|m|s|l|w|v|mol)(/\w+)?|cm|mol(/l)?|g/l|[kmg]b|[$€£¥₹]"
)


_PRICE = re.compile(r"^([-+\u2212]?)([$€£¥₹]) ?(.+)")


class Percent(float):
    """A number that a workbook shows with a % sign, as it is shown."""


def as_cell(value: Any) -> Cell:
    if not isinstance(value, str):
        if isinstance(value, Percent):
            return value
        if isinstance(value, timedelta):
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        if isinstance(value, int | float | np.integer | np.floating) and type(value) is not bool:
            return "inf" if isinstance(value, int) and abs(value) > 1e308 else float(value)
    text = "" if value is None else " ".join(str(value).replace("\u200b", "").split())
    # The apostrophe that keeps text from being a formula, in our own output too.
    return text[1:] if text[:2] in ("'-", "'+", "'=", "'@") else text


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell + 0.0:.15g}"


@lru_cache(4096)
def folded(name: Cell) -> str:
    return unicodedata.normalize("NFKC", " ".join(as_text(name).split())).casefold()


@lru_cache(4096)
def to_number(cell: Cell, decimal: str) -> float | None:
    if isinstance(cell, str):
        text = cell.replace("\u2212", "-").removesuffix("%").rstrip()
        if not _PATTERNS[decimal].fullmatch(text):
            return None
        cell = float(re.sub(f"[{_GROUPS[decimal]}]", "", text).replace(",", "."))
    return float(cell) if abs(cell) < LARGEST else None


def beyond_numbers(cell: Cell) -> float:
    """Infinity, with its sign, for a cell that says so or is too large to be a number. Else NaN."""
    text = folded(cell).replace("\u2212", "-").replace(",", ".")
    if match := re.fullmatch(r"([-+]?)(inf|infinity|\u221e|\d+(\.\d*)?e\+?[1-9]\d\d)", text):
        return -math.inf if match[1] == "-" else math.inf
    return math.nan


def is_number(cell: Cell) -> bool:
    return any(to_number(cell, decimal) is not None for decimal in MARKS)


def is_percent(cell: Cell) -> bool:
    return isinstance(cell, Percent) or str(cell).endswith("%")


def is_ambiguous(cell: Cell) -> bool:
    """Such as 1,234: a little over one, or over a thousand."""
    return len({to_number(cell, decimal) for decimal in MARKS} - {None}) == 2


def is_undetected(cell: Cell) -> bool:
    return bool(_UNDETECTED.fullmatch(folded(cell)))


def needed_decimals(cells: Iterable[Cell]) -> list[str]:
    """The marks that some cells need, the commonest first."""
    votes: Counter[str] = Counter()
    for cell, count in Counter(cells).items():
        if len(readings := [name for name in MARKS if to_number(cell, name) is not None]) == 1:
            votes[readings[0]] += count
    return [mark for mark, _ in votes.most_common()]


def split_limit(cell: Cell) -> tuple[str, Cell]:
    """`<5` as `<` and `5`."""
    match = isinstance(cell, str) and re.fullmatch("([<>≤≥])=? ?(.+)", cell)
    return ("<" if match[1] in "<≤" else ">", match[2]) if match else ("", cell)


def split_units(cells: list[Cell]) -> tuple[list[Cell], list[str]]:
    """The cells without their units, and each one's unit. Labels such as `2 XPhos` stay whole."""
    matches = [
        None if is_number(cell) else _WITH_UNIT.fullmatch(_PRICE.sub(r"\1\3\2", str(cell)))
        for cell in cells
    ]
    spaced = Counter(m[3] for m in matches if m and m[2])
    common = {unit for unit, count in spaced.items() if count > sum(c != "" for c in cells) / 2}
    matches = [
        m
        if m and is_number(m[1]) and (m[3] in common or _CLOSE_UNITS.fullmatch(folded(m[3])))
        else None
        for m in matches
    ]
    units = [m[3].replace(" ", "").replace("º", "°") if m else "" for m in matches]
    # `1c` and `2g` among `1a` and `2b` are names too.
    if len({unit for unit in units if len(unit) == 1 and unit.isalpha()}) > 1 and not spaced:
        return cells, [""] * len(cells)
    return [m[1] if m else cell for m, cell in zip(matches, cells, strict=True)], units


def without_dust(value: float) -> float:
    """0.3 for what arithmetic, or single precision, made of it."""
    if not math.isfinite(value):
        return value
    short = float(f"{value:.6g}")
    single = float(np.float32(short)) if abs(short) < 1e38 else short
    is_single = single != short and abs(single - value) <= 1e-10 * abs(value)
    return short if is_single else float(f"{value:.13g}")


PREDICTION_COLUMNS = ("{} predicted", "{} lower 95%", "{} upper 95%")
OUR_COLUMNS = ("chance of success", "chance of meeting limits", "share in spec")


class Style(NamedTuple):
    delimiter: str = ","
    decimal: str = "point"
    encoding: str = "utf-8"


def rounded(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.map(lambda value: float(f"{value:.7g}") if isinstance(value, float) else value)


def text_rows(frame: pd.DataFrame, decimal: str = "point") -> list[list[str]]:
    def text(cell: Cell) -> str:
        return cell if isinstance(cell, str) else as_text(cell).replace(".", MARKS[decimal])

    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [[text(cell) for cell in row] for row in [list(frame.columns), *body]]


def _inert(cell: str) -> str:
    """With the apostrophe that keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if cell.startswith(tuple("=+-@")) and not is_number(cell) else cell


def as_csv(frame: pd.DataFrame, style: Style) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=style.delimiter, lineterminator="\n")
    writer.writerows(map(_inert, row) for row in text_rows(frame, style.decimal))
    return text.getvalue()
