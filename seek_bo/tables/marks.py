"""Columns that speak of the rows: which failed or are left out, and which share a day or lot."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from seek_bo.advice.campaign import Campaign
from seek_bo.advice.expressions import Expression
from seek_bo.advice.rules import CampaignError
from seek_bo.tables.cells import FAILED, PENDING, as_text, folded
from seek_bo.tables.messages import flag, listed, note, rows_named, warn
from seek_bo.tables.roles import Column
from seek_bo.tables.table import Table

YES, NO = {"yes", "y", "true", "t", "x", "1", "\u2713"}, {"no", "n", "false", "f", "0"}
DONE = {"done", "ok", "complete", "completed", "finished", "success", "pass", "passed", "valid"}
EXCLUDED = {"exclude", "excluded", "invalid", "discard", "discarded", "rejected", "outlier", "omit"}
_LEFT_OUT = rf"(is[ _]?)?({'|'.join(EXCLUDED)}|ignored?|skip|drop|reject|bad|do not use)\??"
_KEPT = r"(is[ _]?)?(included?|use|keep|valid)\??"
_FAILURE = r"(is[ _]?|run[ _])?(fail|failed|failure|crashed|aborted)\??"
_STATUS = r"(.*[ _])?status|state|qc|flag(ged)?|(done|completed?|success(ful)?|ok|passed)\??"


class Marks(NamedTuple):
    """`failed` is a mask of the rows that were kept."""

    columns: list[str]
    failed: np.ndarray
    doubts: dict[str, str]


def _read(column: Column) -> tuple[np.ndarray, np.ndarray, list[str]] | None:
    """If it holds marks: masks of the excluded and the failed rows, and any unknown words."""
    words = np.array([folded(cell) for cell in column.cells], dtype=str)
    is_no = np.isin(words, list(NO))
    none = np.zeros(len(words), dtype=bool)
    is_yes = ~is_no & ~np.isin(words, [*PENDING, "-"])
    is_flag = not column.is_numeric or set(column.filled) <= {0.0, 1.0, "0", "1"}
    if is_flag and column.is_named(_LEFT_OUT):
        return is_yes, none, []
    if is_flag and column.is_named(_FAILURE):
        return none, is_yes, []
    unknown = sorted(set(words.tolist()) - PENDING - FAILED - DONE - EXCLUDED)
    if is_flag and column.is_named(_KEPT):
        unknown = sorted({*unknown} - YES - NO)
        if is_yes.any() and (~is_yes & ~is_no).any():
            unknown.append("a blank")
        return is_no, none, unknown
    is_stated = column.levels > 0 or column.is_blank.any()
    if (is_flag and column.is_named(_STATUS)) or (is_stated and not unknown and any(words)):
        is_verdict = column.is_named(r"(qc|success(ful)?|ok|passed)\??")
        is_failed = np.isin(words, list(FAILED)) | (is_no & is_verdict)
        understood = (YES | NO) if is_verdict or column.says("done|completed?") else set()
        return np.isin(words, list(EXCLUDED)), is_failed, sorted({*unknown} - understood)
    return None


def read_marks(table: Table, names: list[str], outcomes: list[str]) -> Marks:
    """Among the `names`. The rows that they exclude are dropped from the table."""
    found = {name: each for name in names if (each := _read(Column(table, name))) is not None}
    has_result = ~np.all([Column(table, name).is_blank for name in outcomes], 0)
    excluded, failed = np.zeros((2, len(table.row_numbers)), dtype=bool)
    doubts = {}
    for name, (is_excluded, is_failed, unknown) in found.items():
        for mask, verb in [(is_excluded, "Left out"), (is_failed, "Counted as failed")]:
            if mask.any():
                rows = rows_named(table.row_numbers[mask].tolist())
                note(f"{verb}, as {name!r} says: {rows}. If not: {flag('ignore', name)}")
        if unknown and "arm_name" not in table.names and name != "state":
            doubts[name] = f"it may mark rows, but {listed(unknown, 3)} is no mark that is known"
        elif (is_failed & has_result).any() and not re.fullmatch(_FAILURE, folded(name)):
            doubts[name] = (
                "it says that runs failed which have results, and those are then not used"
            )
        excluded, failed = excluded | is_excluded, failed | is_failed
    table.drop(excluded)
    return Marks(list(found), failed[~excluded], doubts)


def exclude(table: Table, texts: list[str]) -> None:
    """Each is row numbers, as in `4,7-9`, or a condition."""
    numbers, masks = table.row_numbers, []
    for text in texts:
        if re.fullmatch(r"\d+(-\d+)?( ?, ?\d+(-\d+)?)*", text.strip()):
            spans = [[int(end) for end in each.split("-")] for each in text.split(",")]
            if odd := [end for span in spans for end in span if end not in numbers]:
                raise CampaignError(f"--exclude: {table.source} has no run in row {odd[0]}.")
            masks += [(min(span) <= numbers) & (numbers <= max(span)) for span in spans]
            continue
        rule = Expression(text, table.names, "--exclude", decimal=table.style.decimal)
        if not (rule.is_rule and rule.names):
            raise rule.unreadable("Give row numbers, or a condition such as 'temp > 100'.")
        columns = {name: Column(table, name) for name in rule.names}
        labels = {n: list(map(as_text, c.cells)) for n, c in columns.items() if not c.is_numeric}
        values = {n: np.array(labels.get(n) or c.values) for n, c in columns.items()}
        masks.append(rule.formula({n: sorted(set(v)) for n, v in labels.items()})(values) == 1)
        if not masks[-1].any():
            warn(f"--exclude: no row has {rule.reading}.")
    if masks and (is_excluded := np.any(masks, 0)).any():
        note(f"Left out, by --exclude: {rows_named(numbers[is_excluded].tolist())}.")
        table.drop(is_excluded)


_NAME = r"(day|plate|batch|lot|block)([ _.-]*(id|no|nr|number|#))?\.?"
_TIME_OF_DAY = re.compile(r"(?<=\d)[ T]\d\d?:\d\d.*")


def _codes(table: Table, name: str) -> np.ndarray:
    """A run with a blank is a block of its own."""
    texts = [folded(_TIME_OF_DAY.sub("", as_text(cell))) for cell in table.cells(name)]
    return pd.factorize(np.array([text or row for row, text in enumerate(texts)], dtype=object))[0]


def block_columns(table: Table, names: list[str]) -> tuple[list[str], str, dict[str, str]]:
    """Those named as blocks; of those and the dates, the one with most blocks; and any doubts."""
    named, counts, doubts = [], dict[str, int](), {}
    for column in (Column(table, name) for name in names):
        is_counted = set(map(as_text, column.filled)) <= set(map(str, range(column.levels + 1)))
        is_amount = column.is_numeric and not is_counted
        # `day` with 3, 7 and 14 is a setting, and `batch` with 16, 32 and 64 may be one.
        if column.is_named(_NAME) and not (is_amount and column.is_named("day")):
            named.append(column.name)
        elif not column.is_date:
            continue
        if is_amount and column.is_named("batch|block"):
            doubts[column.name] = (
                "it may be a size that is set, or say which runs were made together"
            )
        count = len(set(_codes(table, column.name)[~column.is_blank]))
        counts |= {column.name: count} if 2 <= count <= len(column.filled) / 2 else {}
    return named, max(sorted(counts), key=counts.__getitem__, default=""), doubts


def read_blocks(table: Table, name: str, is_told: bool, is_modelled: bool) -> pd.Series | None:
    if not name:
        return None
    count = len(set(codes := _codes(table, name)))
    if not is_modelled:
        warn(f"--model stock takes no account of the blocks in {name!r}.")
    elif count < 2 or count == len(codes):
        fault = "only one value" if count < 2 else "a different value in each row"
        warn(f"--block: {name!r} has {fault}, so blocks cannot be told from noise yet.")
    else:
        remedy = "" if is_told else f" If not: {flag('ignore', name)}"
        note(
            f"Runs with the same {name!r} may share an error, and the answers are for a typical "
            f"one of those {count}.{remedy}"
        )
        return pd.Series(codes, table.row_numbers, name=name)
    return None


def say_confounded(campaign: Campaign) -> None:
    if (blocks := campaign.blocks) is None:
        return
    runs = campaign.runs[[axis.name for axis in campaign.space.axes]]
    within = runs.groupby(blocks.to_numpy()).nunique().max()
    if held := [name for name in runs if within[name] == 1 < runs[name].nunique()]:
        warn(
            f"{listed(held)} never varied within one {blocks.name}, so that effect cannot "
            f"be told apart from a shift between them. Repeat a level in another {blocks.name}."
        )
