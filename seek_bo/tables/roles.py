"""What a column is: plainly a setting, plainly none, or in doubt. A doubt is never guessed past."""

import re
from collections.abc import Collection
from functools import cached_property

import numpy as np
import pandas as pd

from seek_bo.tables.cells import FAILED, PENDING, as_text, folded
from seek_bo.tables.columns import is_numeric, quietly
from seek_bo.tables.table import Table

# Two columns track each other from this correlation on, over so many rows.
TRACKING, TRACKING_THE_OUTCOME, TRACKED_ROWS = 0.95, 0.98, 8
# Their ranks must agree too, or one far row could make the correlation.
TRACKING_IN_RANKS = 0.8

_RUN_NUMBER = (
    r"(run|trial|exp|expt|experiment|entry|sample|reaction|rxn|row|idx|index|id|no|nr|#|name|well"
    r"|vial|barcode|notebook|eln|unnamed: \d+|(run|std)? ?order)"
    r"([ _.-]*(id|no|nr|num|number|index|name|code|#)([ _]\d)?)?\.?"
)
_BOOKKEEPING = r"round|campaign|iteration|replicate|rep|operator|chemist|initials"
_DAY = r"(0?[1-9]|[12]\d|3[01])"
_DATE = (
    rf"((19|20)\d\d([-/.])\d\d?\3{_DAY}"
    rf"|{_DAY}([-/. ])({_DAY}|[A-Za-z]{{3,9}})\6(\d\d|(19|20)\d\d))([ T].*)?"
)
_RESULT = (
    r"measured|observed|actual|obtained|achieved|predicted|yields?|conv|conversion|selectivity"
    r"|(im)?purity|recovery|assay|peak|ee|loss|accuracy|score|result|response|absorbance|titer"
    r"|titre|viability|efficiency|pce|voc|jsc|ff|sd|std|stdev|sem|error|uncertainty"
)
_REAGENT = (
    r"catalyst|cat|ligand|base|solvent|additive|substrate|reagent|acid|salt|metal|material|polymer"
    r"|monomer|dopant|enzyme|strain|medium|smiles|type|method"
)
_AMOUNT = r"temp|temperature|time|conc|concentration|loading|eq|equiv|pressure|amount|speed|dose"


class Column:
    def __init__(self, table: Table, name: str) -> None:
        self.name = name
        self.cells = table.cells(name)
        self.position = table.names.index(name)
        self.is_blank = np.array([folded(c) in PENDING | FAILED for c in self.cells], dtype=bool)
        self.filled = [c for c, blank in zip(self.cells, self.is_blank, strict=True) if not blank]
        self.levels = len(set(self.filled))
        self.is_numeric = is_numeric(self.filled[:400])
        self.table = table

    @cached_property
    def values(self) -> np.ndarray:
        return quietly(self.table, self.name)

    @property
    def is_whole(self) -> bool:
        return self.is_numeric and not np.nan_to_num(self.values % 1).any()

    @property
    def words(self) -> list[str]:
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID)", " ", re.sub(r"[(\[].*", "", self.name))
        return re.findall(r"[^\W_]+|#", folded(spaced))

    def says(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)

    def is_named(self, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, folded(self.name)))

    @property
    def sounds_measured(self) -> bool:
        return self.is_numeric and self.says(_RESULT)

    @property
    def is_reagent(self) -> bool:
        return self.says(_REAGENT) and not self.says(_RESULT)

    @property
    def is_amount(self) -> bool:
        return self.says(_AMOUNT) and not self.says(_RESULT)

    @property
    def is_date(self) -> bool:
        dates = sum(bool(re.fullmatch(_DATE, as_text(cell))) for cell in self.filled[:100])
        is_written_so = dates > len(self.filled[:100]) / 2 and not self.says(f"ratio|{_REAGENT}")
        return is_written_so or self.says("date|datetime|timestamp")

    @property
    def plain_role(self) -> str:
        """What it is, if it is plainly no setting."""
        if set(self.cells) == {""}:
            return "empty"
        if self.is_date:
            return "a date"
        if self.says("notes?|comments?|remarks?|description|observations?"):
            return "a note"
        if self.is_numeric and not self.is_whole:
            return ""
        names_runs = self.is_named(_RUN_NUMBER) and self.levels >= 0.45 * len(self.filled)
        return "a run number or ID" if names_runs or self.is_named(_BOOKKEEPING) else ""

    @property
    def is_numbered_label(self) -> bool:
        """Such as `Substrate number`."""
        return self.is_whole and self.words[-1:] in (["number"], ["no"], ["id"], ["code"], ["#"])

    def tracks(self, other: "Column", least: float) -> bool:
        pair = pd.DataFrame(np.c_[self.values, other.values]).dropna().drop_duplicates()
        if len(pair) < TRACKED_ROWS or pair.nunique().min() < 3:
            return False
        in_values, in_ranks = (abs(pair.corr(kind).iloc[0, 1]) for kind in ("pearson", "spearman"))
        return bool(in_values > least and in_ranks > TRACKING_IN_RANKS)

    def determines(self, other: "Column") -> bool:
        pairs = set(zip(self.cells, other.cells, strict=True))
        return other.levels > 1 and len(pairs) == len(set(self.cells)) < len(self.cells)

    def own_doubt(self, outcome: "Column", others: list["Column"]) -> str:
        """Why it may be no setting, or nothing. `outcome` is the first, and `others` may be set."""
        if self.levels == 1 and not self.is_blank.any():
            return ""
        if self.position > outcome.position:
            return f"it stands to the right of {outcome.name!r}, so it may be a measurement"
        if not others:
            return ""
        if self.sounds_measured or (self.is_numeric and self.words[:-1] == outcome.words):
            return "its name suggests a measurement"
        if self.is_numbered_label or self.is_named(_RUN_NUMBER):
            return "its values may be codes"
        steps = np.diff(np.sort(self.values))
        if len(steps) > 3 and (steps > 0).all() and (steps == 1).mean() >= 0.7:
            return "" if self.is_amount else "it counts the rows"
        is_last = all(o.position < self.position or o.position > outcome.position for o in others)
        if is_last and not self.is_amount and self.tracks(outcome, TRACKING_THE_OUTCOME):
            return f"it tracks {outcome.name!r}"
        if self.is_numeric or self.is_reagent:
            return ""
        if self.levels == len(self.filled) and (self.levels > 5 or self.is_blank.mean() > 0.5):
            return "no text in it recurs, as in a code or a note"
        followers = [o for o in others if o.is_numeric and self.determines(o)]
        is_signs = set(self.filled) <= {"+", "-", "\u2212", "0", 0.0} and followers
        if is_signs or (self.levels > 3 and sum(o.levels < self.levels for o in followers) > 1):
            return f"it may be a code for {followers[0].name!r} and the like"
        return ""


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
