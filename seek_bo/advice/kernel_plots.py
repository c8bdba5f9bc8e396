"""Figures of the kernel: its lengthscales, amplitude and parts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import plotly.graph_objects as go

from seek_bo.advice.character import LocalView
from seek_bo.advice.drawing import COLOURS, DASHES, axis_style, escaped, panels, ticks_of

# Maps points, and the axis that they run along (None on a map), to labelled values.
Series = Callable[[np.ndarray, int | None], dict[str, np.ndarray]]


def _curves(
    view: LocalView, point: np.ndarray, series: Series, label: str, along: list[int], log: bool
) -> go.Figure:
    figure, cells = panels(len(along), 3, 0.11)
    for cell, index in zip(cells, along, strict=True):
        axis = view.axes[index]
        positions = axis.grid(300 if len(along) == 1 else 80)
        points = np.tile(point, (len(positions), 1))
        points[:, index] = positions
        lines = series(points, index)
        for rank, (name, values) in enumerate(lines.items()):
            colour = COLOURS[rank % len(COLOURS)]
            trace = go.Scatter(
                x=ticks_of(axis, positions),
                y=values,
                name=escaped(name),
                legendgroup=str(rank),
                showlegend=len(lines) > 1 and index == along[0],
                mode="markers" if axis.choices else "lines",
                line={"color": colour, "dash": DASHES[rank % len(DASHES)]},
                marker={"color": colour, "symbol": rank, "size": 9},
            )
            figure.add_trace(trace, **cell)
        if not axis.choices:
            (chosen,) = axis.values(point[[index]])
            figure.add_vline(chosen, line_color="grey", line_width=1, opacity=0.7, **cell)
        figure.update_xaxes(**axis_style(axis), **cell)
        title = next(iter(lines)) if len(lines) == 1 else label
        figure.update_yaxes(
            title_text=escaped(title, 32), title_standoff=4, exponentformat="e", **cell
        )
        # From zero, or over a decade at least, so that a constant looks like one.
        low, high = min(map(np.min, lines.values())), max(map(np.max, lines.values()))
        scale = (
            {"type": "log", "dtick": "D2" if high < 1000 * low else 1, "tickformat": "~g"}
            if log and high > 10 * low
            else {"range": [1.1 * min(low, 0), 1.1 * high]}
        )
        figure.update_yaxes(**scale, **cell)
    return figure


def _maps(
    view: LocalView, rows: np.ndarray, point: np.ndarray, series: Series, log: bool
) -> go.Figure:
    across, up = view.axes
    xs, ys = across.grid(60), up.grid(60)
    layers = series(np.stack(np.meshgrid(xs, ys), -1).reshape(-1, 2), None)
    figure, cells = panels(
        len(layers), 2, 0.2, subplot_titles=[escaped(name, 45) for name in layers]
    )
    white = {"color": "white", "line": {"width": 0.7, "color": "black"}}
    marks = {
        "rows": (rows[:500], white | {"size": 4}),
        "chosen point": (point[None], white | {"size": 13, "symbol": "star"}),
    }
    for cell, values in zip(cells, layers.values(), strict=True):
        panel = figure.get_subplot(**cell)
        bar = {
            "x": panel.xaxis.domain[1] + 0.005,
            "y": np.mean(panel.yaxis.domain),
            "len": np.ptp(panel.yaxis.domain),
        }
        scale: dict[str, Any] = {"zmin": min(values.min(), 0), "zmax": values.max()}
        shown = values.reshape(len(ys), len(xs))
        z = shown
        if log and values.max() > 10 * values.min():
            ticks = np.geomspace(values.min(), values.max(), 5)
            bar |= {
                "tickvals": np.log10(ticks),
                "ticktext": [f"{float(f'{tick:.2g}'):g}" for tick in ticks],
            }
            z, scale = np.log10(shown), {}
        heat = go.Heatmap(
            x=ticks_of(across, xs),
            y=ticks_of(up, ys),
            z=z,
            customdata=shown,
            hovertemplate="%{x}, %{y}: %{customdata:.3g}<extra></extra>",
            colorscale="Viridis",
            colorbar=bar | {"thickness": 12, "exponentformat": "e"},
            **scale,
        )
        figure.add_trace(heat, **cell)
        for name, (at, marker) in marks.items():
            x, y = ticks_of(across, at[:, 0]), ticks_of(up, at[:, 1])
            figure.add_scatter(x=x, y=y, mode="markers", marker=marker, name=name, **cell)
        figure.update_xaxes(**axis_style(across), **cell)
        figure.update_yaxes(**axis_style(up), **cell)
    return figure.update_layout(showlegend=False)


def explanation_figures(
    view: LocalView, rows: np.ndarray, point: np.ndarray, outcome: str
) -> dict[str, go.Figure]:
    """Curves for one input, maps for two, and slices through `point` for more."""

    def lengthscales(points: np.ndarray, along: int | None) -> dict[str, np.ndarray]:
        indices = view.numeric() if along is None else [along]
        return {view.lengthscale_label(i): view.lengthscale(points, i) for i in indices}

    has_parts = bool(view.shares(point[None]))
    everywhere = [i for i, axis in enumerate(view.axes) if len(axis.knots) > 1]
    figures = {}

    def add(name: str, title: str, series: Series, along: list[int], log: bool = False) -> None:
        if not along:
            return
        if len(view.axes) == 2:
            figure = _maps(view, rows, point, series, log)
            key = "Dots: the data. Star: the chosen point."
        else:
            figure = _curves(view, point, series, name, along, log)
            key = "Grey line: the chosen point."
            if len(view.axes) > 2:
                key += " The other inputs are held there."
        figures[name] = figure.update_layout(title_text=f"{escaped(title)}<br><sup>{key}</sup>")

    title = f"Local lengthscale of {outcome} (shorter: varies faster)"
    add("lengthscale", title, lengthscales, view.numeric(), log=True)
    title, label = f"Local amplitude of {outcome}", f"amplitude of {outcome}"
    add("amplitude", title, lambda x, _: {label: view.amplitude(x)}, everywhere, log=True)
    if has_parts:
        add(
            "shares", "Each part's share of the covariance", lambda x, _: view.shares(x), everywhere
        )
    if view.anatomy.network_weights(point[None]):
        title = "Each network's learned weight (larger: varies faster)"
        add(
            "weights", title, lambda x, _: view.anatomy.network_weights(x), view.numeric(), log=True
        )
    title = f"Covariance of {outcome} with the chosen point"
    add("covariance", title, lambda x, _: {"covariance": view.covariance(x, point)}, everywhere)
    if has_parts:
        title = "Each part's term in the covariance with the chosen point"
        add("parts", title, lambda x, _: view.parts(x, point), everywhere)
    return figures
