"""A table's column as numbers, as results, or as labels. Bad cells are recorded in the table."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seek_bo.advice.rules import CampaignError
from seek_bo.tables.cells import (
    FAILED,
    MARKS,
    PENDING,
    UNSAVED_FORMULA,
    Cell,
    as_text,
    beyond_numbers,
    folded,
    is_ambiguous,
    is_number,
    is_percent,
    is_undetected,
    needed_decimals,
    split_limit,
    split_units,
    to_number,
    without_dust,
)
from seek_bo.tables.messages import flag, listed, note, rows_named, warn
from seek_bo.tables.table import Table

NONE = "none"
_OPTIONAL = re.compile(
    r"additive|ligand|dopant|co-?solvent|co-?catalyst|promoter|modifier|inhibitor"
)
_DURATION = re.compile(r"\d{1,3}(:[0-5]\d){1,2}", re.ASCII)


def is_numeric(cells: list[Cell]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return sum(map(is_number, split_units(filled)[0])) >= len(filled) / 2


def read_durations(tables: list[Table], name: str) -> None:
    """Turn a column such as 0:30 and 1:15 into numbers, unless it may hold ratios."""
    texts = {cell for table in tables for cell in table.cells(name) if ":" in str(cell)}
    if not (texts and all(_DURATION.fullmatch(str(text)) for text in texts)):
        return
    fields = {text: list(map(int, str(text).split(":"))) for text in texts}
    is_padded = any(re.search(r"(^|:)0", str(text)) for text in texts)
    if len(set(map(sum, fields.values()))) == 1 < len(texts) or "ratio" in folded(name).split():
        return
    if not (is_padded or re.search("time|duration", folded(name))):
        return
    has_seconds = any(any(each[2:]) for each in fields.values())
    if has_seconds and len(set(map(len, fields.values()))) > 1:
        raise CampaignError(f"{name!r} mixes durations such as 1:30 and 1:30:15. Write them alike.")
    values = {text: float(np.polyval(each[: 2 + has_seconds], 60)) for text, each in fields.items()}
    for table in tables:
        table.replace(name, [values.get(cell, cell) for cell in table.cells(name)])
    most = max(values, key=values.__getitem__)
    note(
        f"{name!r} is a duration: {most} is read, and printed, as {values[most]:g}. "
        f"For labels: {flag('choice', name)}"
    )


def _parsed(
    table: Table, name: str, cells: list[Cell], size: Callable[[np.ndarray], float] = np.nanmax
) -> tuple[np.ndarray, str]:
    """NaN for whatever is no number, and the decimal mark. Dust beside the `size` is 0."""
    cells, units = split_units(cells)
    doubtful = [position for position, cell in enumerate(cells) if is_ambiguous(cell)]
    marks = (not table.given_decimal and needed_decimals(cells)) or table.decimals
    decimal = [*marks, "point"][0]
    unsettled = [p for p in doubtful if table.style.delimiter == ";" or "," in str(cells[p])]
    for position in [] if marks else unsettled[:1]:
        remedy = "Set --decimal point or comma."
        table.fault(name, position, f"{cells[position]} has two readings. {remedy}")
    surprising = [p for p in doubtful if len(marks) > 1 or MARKS[decimal] not in str(cells[p])]
    for position in [] if table.faults else surprising[:1]:
        warn(
            f"read {cells[position]} in row {table.row_numbers[position]} of {name!r} "
            f"as {to_number(cells[position], decimal):g}. If that is wrong, set --decimal."
        )
    values = np.array([to_number(cell, decimal) for cell in cells], dtype=float)
    values = np.array([without_dust(value) for value in values.tolist()])
    if (values <= 0).any():
        values[np.abs(values) < 1e-15 * size(np.abs(values))] = 0
    percents = np.array([is_percent(cell) for cell in cells], dtype=bool) & ~np.isnan(values)
    if percents.any():
        if (is_plain := ~percents & ~np.isnan(values) & (values != 0)).any():
            odd = min(percents, is_plain, key=np.count_nonzero)
            table.fault(name, int(odd.argmax()), "only some cells have a % sign.")
        else:
            note(f"{name!r} is in percent: 50% is read, and printed, as 50.")
    for unit, _ in Counter(filter(None, units)).most_common(1):
        for position in [p for p, own in enumerate(units) if own not in ("", unit)]:
            table.fault(name, position, f"in {units[position]}, but the column is in {unit}.")
        note(f"{name!r} is in {unit}, and is printed without that.")
    return values, decimal


def _why_no_number(name: str, cell: Cell, decimal: str, advice: str) -> str:
    if cell == UNSAVED_FORMULA:
        return f"{cell}. Open the file in a spreadsheet program and save it."
    if cell == "":
        return f"empty. Fill it in, or use {flag('ignore', name)}."
    if is_number(cell):
        return f"{cell!r} does not use a decimal {decimal}, as expected."
    return f"{as_text(cell)[:40]!r} is not a number. {advice}"


def numbers(table: Table, name: str) -> np.ndarray:
    cells = table.cells(name)
    values, decimal = _parsed(table, name, cells)
    advice = f"Correct it, or for a column of labels use {flag('choice', name)}."
    for position in np.flatnonzero(np.isnan(values)).tolist():
        table.fault(name, position, _why_no_number(name, cells[position], decimal, advice))
    return values


class Results(NamedTuple):
    values: np.ndarray  # NaN where there is none
    failed: np.ndarray
    sides: np.ndarray  # 1 for a cell such as >5, -1 for <5, and otherwise 0


def results(table: Table, name: str, is_failed: np.ndarray) -> Results:
    """`is_failed` are the rows that another column calls so, whose cells are not read."""
    read_durations([table], name)
    cells = ["failed" if lost else c for c, lost in zip(table.cells(name), is_failed, strict=True)]
    limits = [split_limit(cell) for cell in cells]
    values, decimal = _parsed(table, name, [rest for _, rest in limits], np.nanmedian)
    sides = np.array([{"<": -1, ">": 1, "": 0}[side] for side, _ in limits]) * ~np.isnan(values)
    is_absent = np.array([is_undetected(cell) for cell in cells], dtype=bool)
    values[is_absent] = least = float(np.nanmin(values, initial=0))
    values = np.where(np.isnan(values), list(map(beyond_numbers, cells)), values)
    for position in np.flatnonzero(np.isnan(values)).tolist():
        if folded(cells[position]) not in PENDING | FAILED:
            advice = "Write a number, failed, pending, n.d. or a limit such as <5."
            table.fault(name, position, _why_no_number(name, cells[position], decimal, advice))
    if is_absent.any():
        rows = rows_named(table.row_numbers[is_absent].tolist())
        warn(
            f"in {name!r}, read what was not detected as {least:g}, in {rows}. For a run with no "
            "result, write failed or pending."
        )
    if sides.any():
        rows = rows_named(table.row_numbers[sides != 0].tolist())
        note(f"{name!r} is known only to lie beyond the level that is written, in {rows}.")
    return Results(values, np.array([folded(c) in FAILED for c in cells], dtype=bool), sides)


def quietly(table: Table, name: str) -> np.ndarray:
    """The cells that are plain numbers, for a guess at what the column is."""
    cells = split_units(table.cells(name))[0]
    return np.array([to_number(cell, [*table.decimals, "point"][0]) for cell in cells], dtype=float)


def labels(table: Table, name: str) -> list[str]:
    texts = [as_text(without_dust(c) if isinstance(c, float) else c) for c in table.cells(name)]
    blanks = texts.count("")
    is_optional = _OPTIONAL.search(folded(name)) or blanks >= max(2, len(texts) / 5)
    if blanks and is_optional:
        none = next((text for text in texts if folded(text) == NONE), NONE)
        note(f"A blank in {name!r} is read, and printed, as {none}.")
        texts = [text or none for text in texts]
    for position, text in enumerate(texts):
        if text in ("", UNSAVED_FORMULA):
            table.fault(name, position, _why_no_number(name, text, "point", ""))
    return texts


def spellings(name: str, texts: list[str], keeps_case: bool) -> dict[str, str]:
    """Each label's usual spelling."""

    def key(text: str) -> str:
        bare = unicodedata.normalize("NFC", text.rstrip(".,; ").replace(" ", "") or text)
        # In a formula case matters: Co is not CO, nor c1ccccc1 C1CCCCC1.
        is_word = len(bare) > 3 and bare.replace("-", "").isalpha()
        return folded(bare) if is_word and not keeps_case else bare

    counts = Counter(texts)
    usual = dict[str, str]()
    spelled = {}
    for text in sorted(counts, key=lambda text: (-counts[text], len(text))):
        spelled[text] = usual.setdefault(key(text), text)
    if merged := [f"{text!r} as {into!r}" for text, into in spelled.items() if text != into]:
        warn(f"in {name!r}, read {listed(merged)}. To keep case: {flag('choice', name)}")
    cases = Counter(map(folded, usual.values()))
    if alike := [text for text in usual.values() if cases[folded(text)] > 1]:
        warn(f"{listed(alike)} in {name!r} differ only in case, and count as different.")
    return spelled
