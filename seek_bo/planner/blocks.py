"""The column that says on which day, plate or lot each run was made."""

import re

import numpy as np
import pandas as pd

from seek_bo.campaign.campaign import Campaign
from seek_bo.planner.tables.cells import as_text, folded
from seek_bo.planner.tables.messages import flag, listed, note, warn
from seek_bo.planner.tables.roles import Column
from seek_bo.planner.tables.table import Table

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
        note(
            f"Runs with the same {name!r} may share an error, and the answers are for a typical "
            f"one of those {count}." + f" If not: {flag('ignore', name)}" * (not is_told)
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
