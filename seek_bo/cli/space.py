"""The inputs: which columns they are, and the values that each may take."""

import math
import re
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np

from seek_bo.cli.messages import UsageError, listed, note
from seek_bo.cli.numbers import MARKS, as_text, is_number, to_number
from seek_bo.cli.table import Table, find_name, folded

MAX_INPUTS = 50
MAX_CHOICES = 30
PREDICTION_COLUMNS = ("{} predicted", "{} lower 95%", "{} upper 95%")

_RUN_NUMBER = re.compile(
    r"(run|trial|exp|experiment|sample|row|index|id|no|nr|#|unnamed: \d+)"
    r"([ _.-]*(id|no|nr|number|index|#))?\.?|.*[ _]id"
)
_NOTE = re.compile(r"(.*[ _])?(notes?|comments?|remarks?|description)|date|timestamp")
_DATE = re.compile(r"\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{1,4}([ T].*)?|\d\d?:\d\d(:\d\d)?")


@dataclass(frozen=True)
class Input:
    """Ax sees a range as a *code* of moderate size, since its tolerances are absolute."""

    name: str
    low: float = 0.0
    high: float = 0.0
    is_integer: bool = False
    is_log: bool = False
    choices: tuple[str, ...] = ()

    @property
    def is_fixed(self) -> bool:
        return len(self.choices) == 1 if self.choices else self.low == self.high

    @property
    def origin(self) -> float:
        return 0.0 if self.is_integer or self.is_log else self.low

    @property
    def unit(self) -> float:
        return 1.0 if self.is_integer else self.low if self.is_log else self.high - self.low

    def code(self, value: Any) -> Any:
        if self.choices:
            return value
        return round(value) if self.is_integer else float((value - self.origin) / self.unit)

    def value(self, code: Any) -> Any:
        return code if self.choices else self.origin + self.unit * code

    def rounded(self, value: Any, digits: int) -> Any:
        if self.choices or self.is_fixed:
            return value
        size = value if self.is_log else self.high - self.low
        places = 0 if self.is_integer else digits - math.ceil(math.log10(size))
        return min(max(round(float(value), places), self.low), self.high)

    def features(self, values: Any) -> np.ndarray:
        """Columns from 0 to 1, in which distance makes sense."""
        if self.choices:
            return np.array([[v == c for c in self.choices] for v in values], dtype=float).reshape(
                -1, len(self.choices)
            )
        scaled = np.array([self.low, self.high, *values], dtype=float)
        scaled = np.log(scaled) if self.is_log else scaled
        return ((scaled[2:] - scaled[0]) / (scaled[1] - scaled[0]))[:, None]

    def __str__(self) -> str:
        if self.is_fixed:
            return f"{self.name}: held at {as_text(self.choices[0] if self.choices else self.low)}"
        if self.choices:
            return f"{self.name}: one of {listed(self.choices)}"
        kind = "whole numbers" if self.is_integer else "any number"
        scale = ", on a log scale" * self.is_log
        return f"{self.name}: {kind} from {self.low:.10g} to {self.high:.10g}{scale}"


def split_names(given: list[str], names: list[str], flag: str) -> list[str]:
    """Columns given one by one, or between commas."""
    known = set(map(folded, names))
    parts = [p for text in given for p in ([text] if folded(text) in known else text.split(","))]
    return list(dict.fromkeys(find_name(part, names, flag) for part in parts))


def _not_an_input(table: Table, name: str) -> str | None:
    cells = table.cells(name)
    filled = [cell for cell in cells if cell != ""]
    if cells and not filled:
        return "an empty column"
    if _NOTE.fullmatch(folded(name)):
        return "a date or a note"
    has_fractions = any((to_number(cell, mark) or 0) % 1 for cell in filled for mark in MARKS)
    is_varied = len(set(filled)) >= len(filled) / 4
    if _RUN_NUMBER.fullmatch(folded(name)) and is_varied and not has_fractions:
        return "a run number"
    if sum(bool(_DATE.fullmatch(str(cell))) for cell in filled) > len(filled) / 2:
        return "a date"
    if sum(map(is_number, filled)) < len(filled) / 2:
        if len(filled) < len(cells) / 2 or len(set(filled)) > max(8, 0.8 * len(cells)):
            return "a note"
    elif len(cells) > 4 and all(map(is_number, cells)):
        steps = np.diff(np.array([to_number(cell, "point") for cell in cells], dtype=float))
        if (steps == 1).all():
            note(f"Warning: {name!r} looks like a run number. If so, leave it out with --inputs.")
    return None


def choose_columns(table: Table, outcomes: list[str], options: Namespace) -> list[str]:
    if options.inputs:
        names = split_names(options.inputs, table.names, "--inputs")
    else:
        ours = [form.format(name) for name in outcomes for form in PREDICTION_COLUMNS]
        flagged = options.integer + options.log + options.choice
        flagged = flagged + [text.rpartition("=")[0] or text for text in options.bounds]
        described, names = split_names(flagged, table.names, str(table.path)), []
        for name in [each for each in table.names if each not in outcomes + ours]:
            if name not in described and (reason := _not_an_input(table, name)):
                note(f"Warning: left out {name!r}, which looks like {reason}. See --inputs.")
            else:
                names.append(name)
    if both := [name for name in names if name in outcomes]:
        raise UsageError(f"--inputs: {both[0]!r} is an outcome.")
    if not 1 <= len(names) <= MAX_INPUTS:
        raise UsageError(f"Need 1 to {MAX_INPUTS} inputs; found {len(names)}. See --inputs.")
    return names


def _bounds(given: list[str], names: list[str]) -> dict[str, tuple[float, float]]:
    bounds = {}
    for text in given:
        name, _, ends = text.rpartition("=")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            low = high = math.nan
        if not (name and -math.inf < low <= high < math.inf):
            raise UsageError(f"--bounds: write COLUMN=LOW:HIGH, with LOW <= HIGH; got {text!r}.")
        bounds[find_name(name, names, "--bounds")] = (low, high)
    return bounds


def read_inputs(
    tables: list[Table], names: list[str], options: Namespace
) -> tuple[list[Input], list[list[np.ndarray]]]:
    """Each input, and its column in each table. Candidates widen the ranges, as runs do."""
    bounds = _bounds(options.bounds, names)
    integers, logs, choices = (
        split_names(getattr(options, flag), names, f"--{flag}")
        for flag in ("integer", "log", "choice")
    )
    inputs, columns = [], []
    for name in names:
        is_range = name in [*bounds, *integers, *logs]
        if is_range and name in choices:
            raise UsageError(f"--choice: {name!r} cannot also have --bounds, --integer or --log.")
        cells = [cell for table in tables for cell in table.cells(name) if cell != ""]
        numeric = sum(map(is_number, cells))
        if name in choices or not (is_range or numeric >= len(cells) / 2):
            columns.append([table.labels(name) for table in tables])
            inputs.append(_choice(name, np.concatenate(columns[-1])))
            if numeric and name not in choices:
                first = next(p for p, cell in enumerate(cells) if not is_number(cell))
                note(
                    f"Warning: {name!r} mixes numbers and text ({cells[first]!r}): all are labels."
                )
        else:
            columns.append([table.numbers(name) for table in tables])
            kinds = (bounds.get(name), name in integers, name in logs)
            inputs.append(_range(name, tables, columns[-1], *kinds))
    return inputs, columns


def _choice(name: str, labels: np.ndarray) -> Input:
    choices = tuple(sorted(set(labels)))
    if not 1 <= len(choices) <= MAX_CHOICES:
        raise UsageError(
            f"{name!r} has {len(choices)} labels; 1 to {MAX_CHOICES} are allowed. See --inputs."
        )
    spellings = [folded(each) for each in choices]
    if alike := [each for each in choices if spellings.count(folded(each)) > 1]:
        note(f"Warning: {listed(alike)} in {name!r} differ only in case, and count as different.")
    return Input(name, choices=choices)


def _range(
    name: str,
    tables: list[Table],
    columns: list[np.ndarray],
    bounds: tuple[float, float] | None,
    is_integer: bool,
    is_log: bool,
) -> Input:
    for table, values in zip(tables, columns, strict=True):
        if is_integer and (values % 1).any():
            raise table.fault(
                name, int((values % 1 != 0).argmax()), "--integer needs whole numbers."
            )
        if is_log and (values <= 0).any():
            raise table.fault(name, int((values <= 0).argmax()), "--log needs numbers above 0.")
    values = np.concatenate(columns)
    if bounds is None and not len(values):
        raise UsageError(f"{name!r} has no values yet. Give --bounds '{name}=LOW:HIGH'.")
    low, high = bounds or (float(values.min()), float(values.max()))
    if is_integer:
        low, high = math.ceil(low), math.floor(high)
    if low > high or (is_log and low <= 0):
        need = "a whole number between them" if low > high else "to be above 0, for --log"
        raise UsageError(f"--bounds: those of {name!r} need {need}.")
    return Input(name, low, high, is_integer, is_log)
