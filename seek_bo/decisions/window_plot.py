"""The chance of meeting every limit over two inputs, with the window and the runs."""

import numpy as np
import plotly.graph_objects as go

from seek_bo.decisions.window import Box, Window
from seek_bo.study.drawing import COLOURS, axis_style, escaped, ticks_of
from seek_bo.study.words import joined

GRID = 45


def _shown(window: Window, box: Box | None, point: np.ndarray) -> list[int]:
    """The two inputs that matter most: numbers first, and those that the window narrows most."""
    region, keys = window.region, {}
    for index in np.flatnonzero(region.width).tolist():
        if box is None:
            points = np.tile(point, (9, 1))
            points[:, index] = np.linspace(region.low[index], region.high[index], 9)
            points = region.snapped(points)
            share = -np.ptp(window.risk(np.where(np.isnan(points), point, points)))
        else:
            share = (box.high[index] - box.low[index]) / region.width[index]
        keys[index] = (index in region.unordered, share)
    return sorted(sorted(keys, key=keys.__getitem__)[:2])


def window_figure(window: Window, box: Box | None, point: np.ndarray) -> go.Figure:
    region, study = window.region, window.question.studies[0]
    centre = point.copy()
    if box is not None and not box.holds(point[None])[0]:
        centre = (box.low + box.high) / 2
        centre[list(box.choices)] = [levels[0] for levels in box.choices.values()]
        centre = np.nan_to_num(region.snapped(centre[None])[0], nan=centre)
    shown = _shown(window, box, centre) or [0]
    grids = [
        np.asarray(levels)
        if len(levels := region.levels.get(i, ())) in range(1, GRID)
        else np.linspace(region.low[i], region.high[i], GRID)
        for i in shown
    ]
    points = np.tile(centre, (int(np.prod(list(map(len, grids)))), 1))
    points[:, shown] = np.stack([each.ravel() for each in np.meshgrid(*grids)], 1)
    chance = np.where(region.holds(points), 1 - window.risk(points), np.nan)
    axes = [study.axes[index] for index in shown]
    x, figure = ticks_of(axes[0], grids[0]), go.Figure()
    if len(shown) == 1:
        figure.add_scatter(x=x, y=chance, line_color=COLOURS[0], name="chance")
        figure.update_yaxes(title_text="chance", tickformat=".0%", range=[-0.05, 1.05])
    else:
        figure.add_heatmap(
            x=x,
            y=ticks_of(axes[1], grids[1]),
            z=chance.reshape(-1, len(x)),
            zmin=0,
            zmax=1,
            zsmooth=False if any(a.choices or a.is_log for a in axes) else "best",
            colorscale=[[0, "#F7F7F7"], [0.5, "#C6DBEF"], [1, "#4292C6"]],
            colorbar={"title": "chance", "tickformat": ".0%", "thickness": 14},
            hovertemplate="%{x}, %{y}: %{z:.0%}<extra></extra>",
        )
        figure.update_yaxes(**axis_style(axes[1]))

    def draw(name: str, at: np.ndarray, heights: np.ndarray, **style: object) -> None:
        y = heights if len(shown) == 1 else ticks_of(axes[1], at[:, shown[1]])
        figure.add_scatter(x=ticks_of(axes[0], at[:, shown[0]]), y=y, name=name, **style)

    if box is not None:
        corners = np.tile(centre, (5, 1))
        for index, sides in zip(shown, ([0, 1, 1, 0, 0], [0, 0, 1, 1, 0]), strict=False):
            ends = box.choices.get(index, np.array([box.low[index], box.high[index]]))
            corners[:, index] = ends[[0, -1]][sides]
        pieces = [corners]
        for index in box.choices.keys() & set(shown):  # a line for each label
            pieces = [
                np.where(np.arange(len(centre)) == index, level, each)
                for level in box.choices[index]
                for each in pieces
            ]
        for rank, piece in enumerate(pieces):
            line = {"color": COLOURS[1], "width": 3}
            draw(
                "window",
                piece,
                np.array([0, 0, 1, 1, 0]),
                mode="lines",
                line=line,
                showlegend=not rank,
            )
    marks = [
        ("runs", window.question.runs[:500], {"size": 6, "color": "black"}),
        ("failed runs", study.failed, {"size": 9, "color": "black", "symbol": "x"}),
        ("recommended", point[None], {"size": 15, "color": COLOURS[4], "symbol": "star"}),
    ]
    for name, at, marker in marks:
        if at is not None and len(at):
            draw(name, at, np.zeros(len(at)), mode="markers", marker=marker)
    held = [
        f"{axis.name} = {value if axis.choices else f'{value:.4g}'}"
        for index, axis in enumerate(study.axes)
        if index not in shown
        for value in axis.values(centre[[index]])
    ]
    title = f"The chance that {joined(window.conditions[:-1] or ['a run succeeds'])}"
    key = f"At {joined(held)}. The runs are shown whatever their other inputs." * bool(held)
    figure.update_xaxes(**axis_style(axes[0]))
    return figure.update_layout(
        template="simple_white",
        title_text=f"{escaped(title)}<br><sup>{escaped(key, 130)}</sup>",
        legend={"orientation": "h", "y": -0.18},
        height=580,
    )
