"""What the figures share. They are imported only when one is asked for."""

import html
import textwrap
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from seek_bo.advice.inputs import Input

# Okabe and Ito's palette, which people with colour blindness can tell apart; dashes help too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("solid", "dash", "dot", "dashdot")


def escaped(value: object, width: int = 90) -> str:
    """Plotly reads labels as HTML, so users' names are escaped."""
    return "<br>".join(html.escape(line, quote=False) for line in textwrap.wrap(str(value), width))


def ticks_of(axis: Input, positions: np.ndarray) -> Any:
    values = axis.values(positions)
    return [escaped(value) for value in values] if axis.choices else values


def axis_style(axis: Input) -> dict[str, Any]:
    kind = "category" if axis.choices else "log" if axis.is_log else "linear"
    return {"title_text": escaped(axis.name, 35), "type": kind, "exponentformat": "e"}


def panels(
    count: int, most: int, gap: float, below: int = 90, **options: Any
) -> tuple[go.Figure, list[dict[str, int]]]:
    columns = min(count, most)
    rows = -(-count // columns)
    figure = make_subplots(
        rows,
        columns,
        horizontal_spacing=gap,
        vertical_spacing=below / (220 + below) / rows,
        **options,
    )
    figure.update_layout(template="simple_white", height=110 + (220 + below) * rows)
    return figure, [{"row": i // columns + 1, "col": i % columns + 1} for i in range(count)]
