"""The column that says on which day, plate or lot each run was made."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from seek_bo.campaign.campaign import Campaign
from seek_bo.planner.tables.cells import as_text, folded, is_number
from seek_bo.planner.tables.messages import flag, listed, note
from seek_bo.planner.tables.roles import DATE, SURE
from seek_bo.planner.tables.table import Table

_NAME = re.compile(r"(day|plate|batch|lot|block)([ _.-]*(id|no|nr|number|#))?\.?")
_TIME_OF_DAY = re.compile(r"(?<=\d)[ T]\d\d?:\d\d.*")


def _codes(table: Table, name: str) -> np.ndarray:
    """A run with a blank is a block of its own."""
    texts = [folded(_TIME_OF_DAY.sub("", as_text(cell))) for cell in table.cells(name)]
    return pd.factorize(np.array([text or row for row, text in enumerate(texts)], dtype=object))[0]


def likely_block(table: Table, signs: dict[str, tuple[str, int]], settled: Collection[str]) -> str:
    """Of several, the one with the most blocks. `day` with 3, 7 and 14 is rather a setting."""
    counts: dict[str, int] = {}
    for name in signs.keys() - settled:
        cells = [cell for cell in table.cells(name) if cell != ""]
        is_counted = set(map(as_text, cells)) <= set(map(str, range(len(set(cells)) + 1)))
        is_named = _NAME.fullmatch(folded(name)) and (
            is_counted or not all(map(is_number, cells)) or folded(name) != "day"
        )
        if is_named or (signs[name][0] == DATE and signs[name][1] >= SURE):
            count = len(set(_codes(table, name)[[cell != "" for cell in table.cells(name)]]))
            counts |= {name: count} if 2 <= count <= len(cells) / 2 else {}
    return max(sorted(counts), key=counts.__getitem__, default="")


def read_blocks(table: Table, name: str, is_told: bool, is_modelled: bool) -> pd.Series | None:
    if not name:
        return None
    count = len(set(codes := _codes(table, name)))
    if not is_modelled:
        note(f"Warning: --model stock takes no account of the blocks in {name!r}.")
    elif count < 2 or count == len(codes):
        fault = "only one value" if count < 2 else "a different value in each row"
        note(f"Warning: --block: {name!r} has {fault}, so blocks cannot be told from noise yet.")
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
        note(
            f"Warning: {listed(held)} never varied within one {blocks.name}, so that effect cannot "
            f"be told apart from a shift between them. Repeat a level in another {blocks.name}."
        )
