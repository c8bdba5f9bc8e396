"""The report's page, in which users' text stays text."""

from collections.abc import Iterator
from contextlib import contextmanager
from html import escape

import pandas as pd
from plotly.graph_objects import Figure

from seek_bo.tables.cells import text_rows

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 1020px; margin: 2em auto; padding: 0 1em;
  color: #1b1b1b; overflow-wrap: break-word }
h1 { font-size: 1.1em; color: #555 }
h2 { font-size: 1.25em; margin: 1.8em 0 .5em; break-after: avoid }
p, li { max-width: 50em; margin: .4em 0 }
.verdict { font-size: 1.3em; font-weight: 600; padding: .6em .9em; max-width: none;
  border-left: 6px solid #E69F00; background: #FDF5E3 }
.verdict.stop { border-color: #009E73; background: #E5F5F0 }
table { border-collapse: collapse; margin: 1em 0; break-inside: avoid }
th, td { padding: .3em .8em; border-bottom: 1px solid #ccc; text-align: left; vertical-align: top;
  font-variant-numeric: tabular-nums }
.wide, pre { overflow-x: auto }
.gallery { display: flex; flex-wrap: wrap; gap: .5em }
.gallery > div { break-inside: avoid }
small { color: #555 }
summary { cursor: pointer; font-weight: 600; margin: .8em 0 }
@media (max-width: 600px) { th, td { padding: .25em .3em; font-size: 13px } }
@media print { body { font-size: 11pt; margin: 0 } }
@media print { details:not([open]), h2:last-of-type { display: none } }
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

    def verdict(self, text: str, is_stop: bool) -> None:
        kind = "verdict stop" if is_stop else "verdict"
        self._parts.append(f'<p class="{kind}">{escape(text)}</p>')

    def bullets(self, texts: list[str]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{escape(t)}</li>' for t in texts if t)}</ul>")

    def gallery(self, figures: list[Figure], key: str) -> None:
        """Small figures, as many abreast as there is room for."""
        self._parts.append('<div class="gallery">')
        for figure in figures:
            self.figure(figure)
        self._parts.append("</div>")
        self.text(key, "small")

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        self._parts.append(f'<details ontoggle="{_ON_OPENING}"><summary>{escape(title)}</summary>')
        yield
        self._parts.append("</details>")

    def table(self, frame: pd.DataFrame) -> None:
        header, *rows = text_rows(frame)
        table = pd.DataFrame(rows, columns=header).to_html(index=False, border=0)
        self._parts.append(f'<div class="wide">{table}</div>')

    def figure(self, figure: Figure) -> None:
        self._parts.append(
            figure.to_html(
                full_html=False,
                include_plotlyjs=not self._figures,
                div_id=f"figure-{self._figures}",
                config={"displaylogo": False}
                | ({"displayModeBar": False} if figure.layout.width else {}),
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
