"""What the user asks for, in the same form from either door."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from seek_bo.planner.tables.cells import LARGEST, as_cell, as_text, folded, to_number
from seek_bo.planner.tables.messages import UsageError
from seek_bo.planner.tables.table import find_name

MAX_COUNT, MAX_SEED = 100, 2**31 - 1
MODELS = ("seek", "stock")
# `COLUMN=VALUE` texts, or from Python a mapping.
Settings = Sequence[str] | Mapping[str, Any]


@dataclass
class Options:
    table: Path | pd.DataFrame
    minimize: list[str] = field(default_factory=list)
    maximize: list[str] = field(default_factory=list)
    target: Settings = ()
    map: list[str] = field(default_factory=list)
    require: list[str] = field(default_factory=list)
    inputs: list[str] = field(default_factory=list)
    ignore: list[str] = field(default_factory=list)
    bounds: Settings = ()
    step: Settings = ()
    levels: Settings = ()
    hold: Settings = ()
    task: Settings = ()
    integer: list[str] = field(default_factory=list)
    log: list[str] = field(default_factory=list)
    choice: list[str] = field(default_factory=list)
    constraint: list[str] = field(default_factory=list)
    mixture: list[str] = field(default_factory=list)
    independent: list[str] = field(default_factory=list)
    outliers: bool = True
    candidates: Path | pd.DataFrame | None = None
    model: str = "seek"
    count: int = 4
    seed: int = 0
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    formula: Settings = ()
    forbid: list[str] = field(default_factory=list)
    at_most: list[str] = field(default_factory=list)
    replicates: Settings = ()
    block: list[str] = field(default_factory=list)
    shared: list[str] = field(default_factory=list)
    repeats: int | None = None
    setting_error: Settings = ()
    min_width: Settings = ()


def split_names(given: list[str], names: list[str], flag: str) -> list[str]:
    """Columns given one by one, or between commas."""
    known = set(map(folded, names))
    parts = [p for text in given for p in ([text] if folded(text) in known else text.split(","))]
    return list(dict.fromkeys(find_name(part, names, flag) for part in parts))


def pairs(
    given: Settings, flag: str, names: Sequence[str] = (), is_new: bool = False
) -> list[tuple[str, Any]]:
    """Names and values may both hold `=`, so a text is split where a known name ends.

    A name that `is_new` ends at the first.
    """
    if isinstance(given, Mapping):
        return [(as_text(as_cell(name)), value) for name, value in given.items()]
    known, found = set(map(folded, names)), []
    for text in given:
        if not (cuts := [match.start() for match in re.finditer("=", text[:1000])]):
            example = "LOW:HIGH" if flag == "--bounds" else "VALUE"
            raise UsageError(f"{flag}: write COLUMN={example}; got {text!r}.")
        cut = max((cut for cut in cuts if folded(text[:cut]) in known), default=cuts[is_new - 1])
        found.append((text[:cut], text[cut + 1 :]))
    return found


def by_name(given: Settings, flag: str, names: list[str]) -> dict[str, Any]:
    """Where a column is named twice, the last counts."""
    return {find_name(name, names, flag): value for name, value in pairs(given, flag, names)}


def number(value: Any, flag: str, name: str) -> float:
    if (found := to_number(as_cell(value), "point")) is None or "," in str(value):
        raise UsageError(f"{flag}: {name!r} needs a number, with a decimal point; got {value!r}.")
    return found


def sizes_by_name(options: Options, key: str, names: list[str]) -> dict[str, float]:
    flag = "--" + key.replace("_", "-")
    return {n: number(v, flag, n) for n, v in by_name(getattr(options, key), flag, names).items()}


def ends(value: Any, name: str) -> tuple[float, float]:
    try:
        low, high = map(float, value.split(":") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        low = high = math.nan
    if not -LARGEST < low <= high < LARGEST:
        raise UsageError(
            f"--bounds: write COLUMN=LOW:HIGH, with LOW <= HIGH; got {value!r} for {name!r}."
        )
    return low, high


def outcome_ends(value: Any, name: str) -> tuple[float | None, float | None]:
    """Either may be left out."""
    given = value.split(":") if isinstance(value, str) else value
    if not pd.api.types.is_list_like(given) or len(given) != 2:
        return ends(value, name)
    is_open = [each is None or each in ("", "inf", "-inf", math.inf, -math.inf) for each in given]
    widest = (-LARGEST / 2, LARGEST / 2)
    low, high = ends([w if o else g for g, o, w in zip(given, is_open, widest, strict=True)], name)
    if low == high:
        raise UsageError(f"--bounds: those of the outcome {name!r} must differ.")
    return None if is_open[0] else low, None if is_open[1] else high


def split_levels(value: Any, name: str, known: set[str]) -> list[str]:
    """Between commas, but for those in quotes, in `known` labels and in names like 1,4-dioxane."""
    if not isinstance(value, str):
        items = list(value) if pd.api.types.is_list_like(value) else [value]
    else:
        try:
            pieces = next(csv.reader([" ".join(value.split())], skipinitialspace=True), [])
        except csv.Error as error:
            raise UsageError(f"--levels: cannot read those of {name!r}: {error}.") from error
        items = []
        while pieces:
            joins = [
                (count, ",".join(pieces[:count])) for count in range(min(len(pieces), 8), 1, -1)
            ]
            is_name = re.compile(r"[^,]*(?<![\d.])[\dN]'?(,[\dN]'?)+-[^\W\d][^,]*").fullmatch
            count, item = next(
                ((n, text) for n, text in joins if text in known or is_name(text[:200])),
                (1, pieces[0]),
            )
            items.append(item)
            del pieces[:count]
    texts = [as_text(as_cell(item)) for item in items]
    if not texts or not all(texts):
        raise UsageError(
            f"--levels: write COLUMN=A,B,C with none of them empty; got {value!r} for {name!r}."
        )
    return list(dict.fromkeys(texts))
