"""CSV in which users' text stays text."""

import csv
import io
from typing import NamedTuple

import pandas as pd

from seek_bo.planner.tables.cells import MARKS, Cell, as_text, is_number

PREDICTION_COLUMNS = ("{} predicted", "{} lower 95%", "{} upper 95%")
OUR_COLUMNS = ("chance of success", "chance of meeting limits", "share in spec")


class Style(NamedTuple):
    delimiter: str = ","
    decimal: str = "point"
    encoding: str = "utf-8"


def rounded(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.map(lambda value: float(f"{value:.7g}") if isinstance(value, float) else value)


def text_rows(frame: pd.DataFrame, decimal: str = "point") -> list[list[str]]:
    def text(cell: Cell) -> str:
        return cell if isinstance(cell, str) else as_text(cell).replace(".", MARKS[decimal])

    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [[text(cell) for cell in row] for row in [list(frame.columns), *body]]


def as_csv(frame: pd.DataFrame, style: Style) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=style.delimiter, lineterminator="\n").writerows(
        ["'" * (cell.startswith(tuple("=+-@")) and not is_number(cell)) + cell for cell in row]
        for row in text_rows(frame, style.decimal)
    )
    return text.getvalue()
