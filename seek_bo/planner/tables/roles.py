"""Which columns are settings. Each sign counts for or against another role, and they are summed."""

import re
import warnings
from collections.abc import Callable, Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from seek_bo.planner.tables.cells import FAILED, PENDING, as_text, folded
from seek_bo.planner.tables.columns import is_numeric, quietly
from seek_bo.planner.tables.table import Table

MEASURED, ID, NOTE, DATE, STATUS, EMPTY, RECORD, SIGNS_OF = (
    "a measurement",
    "a run number or ID",
    "a note",
    "a date",
    "a status",
    "an empty column",
    "a record of the search",
    "another column's levels, written as signs",
)
# From this sum a column is left out, and from the lower one it is kept with a warning.
SURE, UNCLEAR = 25, 15
# Between the lower one and this, its role is still in doubt.
CERTAIN = 30
ROWS_SEEN = 400

_STATISTIC = (
    r"sd|std|stdev|stddev|dev|sem|se|var|variance|mean|avg|average|median|err|error|uncertainty|ci"
)
_RESULT = (
    r"yields?|yld|conv|conversion|selectivity|sel|purity|impurity|impurities|byproduct"
    r"|recovery|assay|area|peak"
    r"|ee|er|dr|ton|tof|sty|efactor|loss|accuracy|acc|auc|rmse|mse|mae|f1|score|objective|result|response"
    r"|output|absorbance|od|signal|titer|titre|viability|strength|toughness|hardness|efficiency|pce|pdi"
    r"|throughput|productivity|latency|runtime|cost|sd|std|stdev|sem|variance|error|uncertainty"
    r"|measurements?"
)
_OBSERVED = r"measured|observed|actual|obtained|achieved|predicted|found"
_SETTING = (
    r"temp|temperature|t|time|duration|conc|concentration|loading|eq|equiv|equivalents?|rate|pressure|ph|ratio"
    r"|amount|speed|volume|flow|flowrate|power|size|dose|layers|depth|fraction|weight|voltage|current|setpoint"
    r"|surface"
)
_FACTOR = (
    r"catalyst|cat|ligand|base|solvent|additive|substrate|reagent|acid|salt|metal|material|gas|method|type"
    r"|polymer|monomer|dopant|electrophile|nucleophile|halide|enzyme|strain|medium|smiles"
)
_ID_NAME = (
    r"(run|trial|exp|expt|experiment|entry|sample|reaction|rxn|row|idx|no|nr|#|name|well|vial"
    r"|unnamed: \d+|(run|std)? ?order)([ _.-]*(id|no|nr|num|number|index|name|code|#)([ _]\d)?)?\.?"
)
_STATUS_NAME = r"(.*[ _])?status|(done|completed?|success|failed|valid|qc|ok)\??"
_BOOKKEEPING = r"round|campaign|iteration|replicate|rep|operator|chemist|initials"
_DAY = r"(0?[1-9]|[12]\d|3[01])"
_DATE = re.compile(
    rf"((19|20)\d\d([-/.])\d\d?\3{_DAY}"
    rf"|{_DAY}([-/. ])({_DAY}|[A-Za-z]{{3,9}})\6(\d\d|(19|20)\d\d))([ T].*)?"
)
# In the small hours, it is more likely a duration.
_CLOCK = re.compile(r"(0?[6-9]|1\d|2[0-3]):[0-5]\d(:[0-5]\d)?|\d\d?(:\d\d)+ ?[AaPp][Mm]")
_STATES = (
    PENDING
    | FAILED
    | {"done", "ok", "complete", "completed", "finished", "success", "pass", "passed", "valid"}
)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID)", " ", name)))


def is_id_name(name: str) -> bool:
    is_coded = {"id", "index", "code", "barcode", "notebook", "eln"} & set(_words(name))
    return bool(is_coded or re.fullmatch(_ID_NAME, folded(name)))


def is_factor_name(name: str) -> bool:
    return any(re.fullmatch(_FACTOR, word) for word in _words(name))


class Column:
    """What the signs ask of a column."""

    def __init__(self, table: Table, name: str, outcomes: dict[str, np.ndarray]) -> None:
        self.table = table
        self.name, self.cells = name, table.cells(name)[:ROWS_SEEN]
        self.outcomes = {key: values[:ROWS_SEEN] for key, values in outcomes.items()}
        self.filled = [cell for cell in self.cells if folded(cell) not in PENDING | FAILED]
        self.is_numeric = is_numeric(self.filled)
        self.values = quietly(table, name, ROWS_SEEN)
        self.distinct = len(set(self.filled)) / max(1, len(self.filled))
        self.position = table.names.index(name)
        # From the first outcome: 1 is just to its right.
        self.offset = self.position - min(map(table.names.index, outcomes))
        self.settings: list[Column] = []  # the likely ones, to its left and the outcomes'

    def says(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in _words(self.name))

    def is_named(self, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, folded(self.name)))

    @property
    def follows_outcome(self) -> bool:
        """Where the settings stand on the outcome's other side."""
        return self.offset > 0 and bool(self.settings)

    @property
    def varies_more_than_settings(self) -> bool:
        most = max((each.distinct for each in self.settings), default=1)
        return len(self.filled) > 5 and self.distinct > 0.85 > most

    def mostly(self, test: Callable[[str], object]) -> bool:
        return sum(bool(test(as_text(cell))) for cell in self.filled) > len(self.filled) / 2

    @property
    def repeats_an_outcome(self) -> bool:
        """Such as `yield 2`, `yield3` or `SD of yield`."""
        extra = rf"(\d+|[abc]|rep(licate)?\d*|run\d*|of|log|raw|{_STATISTIC}|{_OBSERVED})"
        for name in self.outcomes:
            stem = "".join(re.findall(r"[^\W\d_]+", folded(re.sub(r"[(\[].*", "", name))))
            own = _words(re.sub(r"[(\[].*", "", self.name))
            rest = [word for word in own if not re.fullmatch(extra, word)]
            is_telling = len(stem) > 1 or (stem and name[-1].isdigit() and self.name[-1].isdigit())
            if is_telling and own and "".join(rest).rstrip("0123456789") == stem:
                return True
        return False

    @cached_property
    def tie(self) -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a constant, whose correlation is NaN
            ties = [
                pd.Series(self.values).corr(pd.Series(y), "spearman", 6)
                for y in self.outcomes.values()
            ]
        return float(np.nan_to_num(np.abs(ties)).max())

    @property
    def is_blank_with_outcomes(self) -> bool:
        is_blank = np.array([folded(cell) in PENDING | FAILED for cell in self.cells], dtype=bool)
        has_no_result = np.isnan(list(self.outcomes.values())).all(0)
        # A row that is yet to be filled in says nothing.
        if not self.table.filled_cells[:ROWS_SEEN][has_no_result].max(initial=0) > 1:
            return False
        return bool(
            is_blank[has_no_result].all()
            and is_blank[~has_no_result].sum() <= len(is_blank) / 4
            and self.filled
        )

    @property
    def counts_up(self) -> bool:
        """Whether it numbers the rows, in any order and with some left out."""
        steps = np.diff(np.sort(self.values))
        return len(steps) > 3 and bool((steps > 0).all() and (steps == 1).mean() >= 0.7)

    @property
    def numbers_the_rows(self) -> bool:
        has_others = len(self.table.names) > len(self.outcomes) + 1
        return (
            has_others and self.counts_up and len(self.cells) >= 8 and self.values.min() in (0, 1)
        )

    @property
    def has_few_levels(self) -> bool:
        values = self.values[np.nan_to_num(self.values) != 0]
        return len(values) >= 6 and len(set(values)) <= len(values) / 2


class Sign(NamedTuple):
    role: str
    weight: int
    holds: Callable[[Column], object]


SIGNS = [
    Sign(EMPTY, 100, lambda c: set(c.table.cells(c.name)) == {""}),
    Sign(STATUS, 30, lambda c: c.cells and all(folded(cell) in _STATES for cell in c.cells)),
    Sign(STATUS, 25, lambda c: c.is_named(_STATUS_NAME)),
    Sign(DATE, 50, lambda c: c.mostly(_DATE.fullmatch)),
    Sign(DATE, 30, lambda c: c.says("date|datetime|timestamp")),
    Sign(DATE, 25, lambda c: c.mostly(_CLOCK.fullmatch) and c.distinct > 0.8),
    Sign(DATE, -25, lambda c: c.says(f"ratio|duration|{_FACTOR}")),
    Sign(ID, 40, lambda c: c.is_named(_BOOKKEEPING)),
    Sign(ID, 20, lambda c: is_id_name(c.name)),
    Sign(ID, 5, lambda c: is_id_name(c.name) and (c.distinct > 0.45 or not c.cells)),
    Sign(ID, 20, lambda c: c.counts_up),
    Sign(ID, 10, lambda c: c.numbers_the_rows and not c.says(_SETTING)),
    Sign(ID, 21, lambda c: not c.is_numeric and c.distinct == 1 and len(c.filled) >= 6),
    Sign(ID, 25, lambda c: not c.is_numeric and len(set(c.filled)) > 30),
    Sign(ID, 15, lambda c: c.follows_outcome and c.has_few_levels and not c.says(_SETTING)),
    Sign(ID, 4, lambda c: c.position == 0),
    Sign(ID, -30, lambda c: np.nan_to_num(c.values % 1).any()),
    Sign(ID, -20, lambda c: c.says(_FACTOR)),
    Sign(NOTE, 50, lambda c: c.says("notes?|comments?|remarks?|description|observations?")),
    Sign(NOTE, 15, lambda c: not c.is_numeric and len(c.filled) < len(c.cells) / 2),
    Sign(NOTE, 15, lambda c: c.mostly(lambda text: len(text.split()) > 2)),
    Sign(NOTE, 10, lambda c: not c.is_numeric and c.distinct > 0.8),
    Sign(NOTE, -25, lambda c: c.says(_FACTOR)),
    Sign(MEASURED, 50, lambda c: c.repeats_an_outcome),
    Sign(MEASURED, 30, lambda c: c.is_blank_with_outcomes),
    Sign(MEASURED, 30, lambda c: c.says(_OBSERVED)),
    Sign(MEASURED, 20, lambda c: c.says(_RESULT) or c.is_named(r"de\W*")),
    Sign(MEASURED, 15, lambda c: c.follows_outcome),
    Sign(MEASURED, 5, lambda c: c.offset == -1 and c.settings),
    Sign(MEASURED, 10, lambda c: c.varies_more_than_settings),
    Sign(MEASURED, 5, lambda c: c.tie > 0.8),
    Sign(MEASURED, 10, lambda c: c.tie > 0.95),
    Sign(MEASURED, -15, lambda c: c.has_few_levels or len(set(c.filled)) == 1 < len(c.filled)),
    Sign(MEASURED, -15, lambda c: c.says(_SETTING) or c.is_named(r"\w+ ?/ ?\w+")),
    Sign(MEASURED, -80, lambda c: not c.is_numeric),
]


def is_dosed(table: Table, name: str, outcome: dict[str, np.ndarray], plain: list[str]) -> bool:
    """Whether a column that is named as a goal is nonetheless set, as an amount of catalyst is."""
    column, place = Column(table, name, outcome), table.names.index
    is_among = any(column.position < place(other) < place(min(outcome)) for other in plain)
    is_told = column.says(_FACTOR) or (
        column.says(_SETTING) and (is_among or column.has_few_levels)
    )
    is_full = len(column.filled) == len(column.cells)
    return is_full and is_told and column.offset < 0 and not column.says(_RESULT)


def exported(table: Table, outcomes: Collection[str]) -> list[str] | None:
    """The settings, if the table is an export of Optuna, of scikit-learn's searches or of Ax."""
    names = table.names
    if {"trial_index", "arm_name", "trial_status"} <= set(names):  # the metrics come first
        return names[1 + max(map(names.index, [*outcomes, "trial_status"])) :] or None
    for prefix, mark in [("params_", "number|state|values?(_.*)?"), ("param_", "mean_test_.*")]:
        marked = [name for name in names if name.startswith(prefix)]
        if marked and any(re.fullmatch(mark, name) for name in names):
            return marked
    return None


def roles(
    table: Table, names: list[str], outcomes: dict[str, np.ndarray]
) -> dict[str, tuple[str, int]]:
    """For each column, from left to right: its likeliest role other than a setting, and the sum."""
    found: dict[str, tuple[str, int]] = {}
    settings: list[Column] = []
    marked = exported(table, outcomes)
    for name in names:
        column, sums = Column(table, name, outcomes), dict[str, int]()
        column.settings = settings
        for role, weight, holds in SIGNS:
            sums[role] = sums.get(role, 0) + weight * bool(holds(column))
        if marked is not None and name not in marked:
            sums = {STATUS if name in ("state", "trial_status") else RECORD: SURE}
        elif marked is not None:
            # Ax does not say where its metrics end.
            is_metric = "arm_name" in table.names and (
                column.is_blank_with_outcomes or (column.says(_RESULT) and sums[MEASURED] > 0)
            )
            sums = {MEASURED: SURE * is_metric}
        found[name] = max(sums.items(), key=lambda each: each[1])
        if column.offset < 0 and found[name][1] < UNCLEAR:
            settings.append(column)
    return found
