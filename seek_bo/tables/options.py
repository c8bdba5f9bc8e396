"""What the user asks for, in the same form from either door."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import Field, dataclass, field, fields
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from seek_bo.advice.knowledge import check_request
from seek_bo.advice.rules import CampaignError
from seek_bo.tables.cells import LARGEST, MARKS, as_cell, as_text, folded, to_number
from seek_bo.tables.table import find_name

MAX_COUNT, MAX_SEED = 100, 2**31 - 1
# `COLUMN=VALUE` texts, or from Python a mapping.
Assignments = Sequence[str] | Mapping[str, Any]


# The commands that take an option. Most are for all of them.
FOR_A_BATCH, FOR_ADVICE = ("suggest", "report"), ("recommend", "report")


def _option(
    default: Any, metavar: str | None, text: str, kind: type = str, only: tuple[str, ...] = ()
) -> Any:
    """A list takes texts, and a tuple takes `COLUMN=VALUE` texts or a mapping."""
    metadata = {"metavar": metavar, "help": text, "type": kind, "only": only}
    return field(default_factory=lambda: copy(default), metadata=metadata)


@dataclass
class Options:
    """Each is an argument of `suggest` and a flag of the command."""

    table: Path | pd.DataFrame
    minimize: list[str] = _option([], "COLUMN", "outcomes to make small")
    maximize: list[str] = _option([], "COLUMN", "outcomes to make large")
    target: Assignments = _option((), "COLUMN=VALUE", "outcomes to bring near a value")
    map: list[str] = _option([], "COLUMN", "outcomes to learn everywhere, or at a limit's edge")
    require: list[str] = _option([], "RULE", "a limit, such as 'impurity <= 1.5'")
    inputs: list[str] = _option([], "COLUMN", "the settings (default: those left of the outcomes)")
    ignore: list[str] = _option([], "COLUMN", "columns that are no settings")
    exclude: list[str] = _option([], "ROWS", "runs to leave out: '4,7-9', or 'operator == Kim'")
    bounds: Assignments = _option((), "COLUMN=LOW:HIGH", "ranges to search, or an outcome's own")
    step: Assignments = _option((), "COLUMN=SIZE", "the steps in which an input can be set")
    levels: Assignments = _option((), "COLUMN=A,B,C", "the only labels or numbers to suggest")
    hold: Assignments = _option((), "COLUMN=VALUE", "hold an input for this round")
    task: Assignments = _option(
        (), "COLUMN=LABEL", "plan for this label, and learn from the others"
    )
    integer: list[str] = _option([], "COLUMN", "inputs that are whole numbers")
    log: list[str] = _option([], "COLUMN", "inputs to search on a log scale")
    choice: list[str] = _option([], "COLUMN", "inputs that are labels, though they look numeric")
    constraint: list[str] = _option([], "RULE", "a limit on inputs, such as '2*a + b <= 5'")
    mixture: list[str] = _option([], "RULE", "inputs that sum to a total: 'a + b + c = 1'")
    independent: list[str] = _option([], "COLUMN", "inputs that the table ties only by accident")
    formula: Assignments = _option((), "NAME=FORMULA", "such as 'margin=3*yield - 20*catalyst'")
    forbid: list[str] = _option([], "RULE", "never to be run: 'solvent == water and temp > 100'")
    at_most: list[str] = _option([], "RULE", "how many may be above zero: '2 of salt sugar acid'")
    replicates: Assignments = _option((), "NAME=A,B,C", "columns that each measure one outcome")
    block: list[str] = _option([], "COLUMN", "the days, plates or lots whose runs share an error")
    setting_error: Assignments = _option((), "COLUMN=SIZE", "how far an input is missed when set")
    candidates: Path | pd.DataFrame | None = _option(
        None, "FILE", "use only rows of this table", Path
    )
    outliers: bool = _option(True, None, "whether a row that looks like a mistake is discounted")
    model: str = _option("seek", None, "seek, or stock for BoTorch's SingleTaskGP")
    seed: int = _option(0, None, "the same table and seed give the same answer", int)
    sheet: str | None = _option(None, None, "the xlsx sheet (default: the one with the outcome)")
    decimal: str | None = _option(None, None, "point or comma (default: inferred)")
    encoding: str | None = _option(None, None, "such as cp1251 (default: Unicode or Windows-1252)")
    count: int = _option(4, None, "how many runs to suggest (default: 4)", int, FOR_A_BATCH)
    shared: list[str] = _option(
        [], "COLUMN", "inputs that the whole batch has alike", str, FOR_A_BATCH
    )
    repeats: int | None = _option(None, None, "how many repeat the best so far", int, FOR_A_BATCH)
    min_width: Assignments = _option((), "COLUMN=SIZE", "the window's least width", str, FOR_ADVICE)
    tolerance: float | None = _option(
        None, None, "how far from the best is good enough", float, FOR_ADVICE
    )
    confidence: float = _option(0.9, None, "the chance asked (default: 0.9)", float, FOR_ADVICE)

    def check(self) -> None:
        for name, low, high in [
            ("count", 1, MAX_COUNT),
            ("seed", 0, MAX_SEED),
            ("repeats", 0, self.count),
        ]:
            value = getattr(self, name)
            is_whole = isinstance(value, Integral) and not isinstance(value, bool)
            if not (is_whole and low <= value <= high) and (name, value) != ("repeats", None):
                raise CampaignError(
                    f"--{name} must be a whole number from {low} to {high}; got {value!r}."
                )
        for name, allowed in [("model", ("seek", "stock")), ("decimal", tuple(MARKS))]:
            if (value := getattr(self, name)) not in allowed and (name, value) != ("decimal", None):
                raise CampaignError(f"--{name} must be one of {', '.join(allowed)}; got {value!r}.")
        check_request(self.tolerance, self.confidence, "--")
        if not isinstance(self.outliers, bool):
            raise TypeError(f"outliers must be True or False; got {self.outliers!r}.")


def options_for_command(command: str) -> list[Field]:
    """Without the table."""
    return [f for f in fields(Options)[1:] if command in (f.metadata["only"] or [command])]


def split_names(given: list[str], names: list[str], flag: str) -> list[str]:
    """Columns given one by one, or between commas."""
    known = set(map(folded, names))
    parts = [p for text in given for p in ([text] if folded(text) in known else text.split(","))]
    return list(dict.fromkeys(find_name(part, names, flag) for part in parts))


def pairs(
    given: Assignments, flag: str, names: Sequence[str] = (), is_new: bool = False
) -> list[tuple[str, Any]]:
    """Names and values may both hold `=`, so a text is split where a known name ends.

    A name that `is_new` ends at the first.
    """
    if isinstance(given, Mapping):
        return [(as_text(as_cell(name)), value) for name, value in given.items()]
    known = set(map(folded, names))
    found = []
    for text in given:
        if not (cuts := [match.start() for match in re.finditer("=", text[:1000])]):
            example = "LOW:HIGH" if flag == "--bounds" else "VALUE"
            raise CampaignError(f"{flag}: write COLUMN={example}; got {text!r}.")
        cut = max((cut for cut in cuts if folded(text[:cut]) in known), default=cuts[is_new - 1])
        found.append((text[:cut], text[cut + 1 :]))
    return found


def by_name(given: Assignments, flag: str, names: list[str]) -> dict[str, Any]:
    """Where a column is named twice, the last counts."""
    return {find_name(name, names, flag): value for name, value in pairs(given, flag, names)}


def number(value: Any, flag: str, name: str) -> float:
    if (found := to_number(as_cell(value), "point")) is None or "," in str(value):
        raise CampaignError(
            f"{flag}: {name!r} needs a number, with a decimal point; got {value!r}."
        )
    return found


def sizes_by_name(options: Options, key: str, names: list[str]) -> dict[str, float]:
    flag = "--" + key.replace("_", "-")
    return {n: number(v, flag, n) for n, v in by_name(getattr(options, key), flag, names).items()}


def ends(value: Any, name: str, may_be_open: bool = False) -> tuple[float, float]:
    """An input's range, or an outcome's, which `may_be_open` at either end."""
    try:
        low, high = value.split(":") if isinstance(value, str) else value
        low = float(-math.inf if low in (None, "") else low)
        high = float(math.inf if high in (None, "") else high)
    except (TypeError, ValueError, OverflowError):
        low = high = math.nan
    if may_be_open and low == high:
        raise CampaignError(f"--bounds: those of the outcome {name!r} must differ.")
    if not (low <= high and (may_be_open or -LARGEST < low <= high < LARGEST)):
        raise CampaignError(
            f"--bounds: write COLUMN=LOW:HIGH, with LOW <= HIGH; got {value!r} for {name!r}."
        )
    return low, high


def split_levels(value: Any, name: str, known: set[str]) -> list[str]:
    """Between commas, but for those in quotes, in `known` labels and in names like 1,4-dioxane."""
    if not isinstance(value, str):
        items = list(value) if pd.api.types.is_list_like(value) else [value]
    else:
        try:
            pieces = next(csv.reader([" ".join(value.split())], skipinitialspace=True), [])
        except csv.Error as error:
            raise CampaignError(f"--levels: cannot read those of {name!r}: {error}.") from error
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
        raise CampaignError(
            f"--levels: write COLUMN=A,B,C with none of them empty; got {value!r} for {name!r}."
        )
    return list(dict.fromkeys(texts))
