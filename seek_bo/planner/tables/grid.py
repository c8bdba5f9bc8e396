"""Rows of cells, before anything is known of their meaning."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from seek_bo.planner.tables.cells import Cell, as_cell
from seek_bo.planner.tables.messages import UsageError

MAX_ROWS = 100_000
MAX_COLUMNS = 500


class Grid(NamedTuple):
    """A workbook's sheet, a DataFrame, or a text file split at one delimiter."""

    rows: dict[int, list[Cell]]  # the rows that hold anything, by their number
    sheet: str | None = None
    delimiter: str | None = None
    fault: str | None = None  # why the rows stop short
    encoding: str = "utf-8"  # in which the program that saved it would open Unicode


def keep_row(
    source: object, rows: dict[int, list[Cell]], number: int, values: Sequence[Any]
) -> None:
    cells = [as_cell(value) for value in values[:MAX_COLUMNS]]
    if any(value not in (None, "") for value in values[MAX_COLUMNS:]):
        raise UsageError(f"{source} is over the limit of {MAX_COLUMNS} columns.")
    if any(cell != "" for cell in cells):
        rows[number] = cells
    check_rows(source, len(rows))


def check_rows(source: object, count: int) -> None:
    if count > MAX_ROWS:
        raise UsageError(f"{source} is over the limit of {MAX_ROWS:,} rows.")


def frame_grid(source: str, frame: pd.DataFrame) -> Grid:
    """Rows are numbered by the index, or failing that from 0. The header comes before them."""
    check_rows(source, len(frame))
    is_numbered = pd.api.types.is_integer_dtype(frame.index) and frame.index.is_unique
    numbers = frame.index.tolist() if is_numbered else list(range(len(frame)))
    grid = Grid({})
    keep_row(source, grid.rows, min(numbers, default=0) - 1, list(frame.columns))
    for number, values in zip(
        numbers, frame.astype(object).where(frame.notna(), None).to_numpy(), strict=True
    ):
        keep_row(source, grid.rows, number, list(values))
    return grid
