"""The report's page, in which users' text stays text."""

from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import pandas as pd

from seek_bo.planner.tables.writing import text_rows

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 1050px; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; display: block; overflow-x: auto }
th, td { padding: .25em .8em; border-bottom: 1px solid #ccc; text-align: right }
summary { cursor: pointer; font-weight: 600; margin: 1em 0 }
"""


# A figure that was drawn while hidden has no width.
_ON_OPENING = "this.querySelectorAll('.js-plotly-plot').forEach(p => Plotly.Plots.resize(p))"


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts, self._figures = title, [f"<h1>{escape(title)}</h1>"], 0

    def text(self, text: str, tag: str = "p") -> None:
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def sentences(self, texts: list[str]) -> None:
        for text in filter(None, texts):
            self.text(text)

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        self._parts.append(f'<details ontoggle="{_ON_OPENING}"><summary>{escape(title)}</summary>')
        yield
        self._parts.append("</details>")

    def table(self, frame: pd.DataFrame) -> None:
        header, *rows = text_rows(frame)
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
