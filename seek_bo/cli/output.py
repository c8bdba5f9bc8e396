"""CSV and the report's page. In both, users' text stays text."""

import csv
import io
from html import escape
from typing import Any

import pandas as pd

from seek_bo.cli.numbers import as_text, is_number

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 1050px; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; display: block; overflow-x: auto }
th, td { padding: .25em .8em; border-bottom: 1px solid #ccc; text-align: right }
"""


def _rows(frame: pd.DataFrame) -> list[list[str]]:
    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [[as_text(cell) for cell in row] for row in [list(frame.columns), *body]]


def as_csv(frame: pd.DataFrame) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        ["'" * (cell.startswith(tuple("=+-@")) and not is_number(cell)) + cell for cell in row]
        for row in _rows(frame)
    )
    return text.getvalue()


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts, self._figures = title, [f"<h1>{escape(title)}</h1>"], 0

    def text(self, text: str, tag: str = "p") -> None:
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def table(self, frame: pd.DataFrame) -> None:
        header, *rows = _rows(frame)
        self._parts.append(pd.DataFrame(rows, columns=header).to_html(index=False, border=0))

    def figure(self, figure: Any) -> None:
        self._parts.append(
            figure.to_html(
                full_html=False,
                include_plotlyjs=not self._figures,
                div_id=f"figure-{self._figures}",
                config={"displaylogo": False},
            )
        )
        self._figures += 1

    def __str__(self) -> str:
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f'<link rel="icon" href="data:,"><title>{escape(self._title)}</title>'
            f"<style>{_STYLE}</style>"
        )
        body = "\n".join(self._parts)
        return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>{body}</body></html>\n'
