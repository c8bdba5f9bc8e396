"""The chance of meeting every limit over two inputs, with the window and the runs."""

import numpy as np
import plotly.graph_objects as go

from seek_bo.advice.boxes import Box
from seek_bo.advice.drawing import COLOURS, axis_style, escaped, ticks_of
from seek_bo.advice.window import Window
from seek_bo.advice.words import joined

GRID = 45


def _shown(window: Window, box: Box | None, point: np.ndarray) -> list[int]:
    """The two inputs that matter most: numbers first, and those that the window narrows most."""
    space, keys = window.space, {}
    for index in np.flatnonzero(space.width).tolist():
        if box is None:
            points = np.tile(point, (9, 1))
            points[:, index] = np.linspace(space.low[index], space.high[index], 9)
            share = -np.ptp(window.risk(space.settled(points)))
        else:
            share = (box.high[index] - box.low[index]) / space.width[index]
        keys[index] = (index in space.labels, share)
    return sorted(sorted(keys, key=keys.__getitem__)[:2])


def window_figure(window: Window, box: Box | None) -> go.Figure:
    space, point, campaign = window.space, window.point, window.question.campaign
    shown = _shown(window, box, point) or [0]
    grids = [
        np.asarray(levels)
        if len(levels := space.levels.get(i, ())) in range(1, GRID)
        else np.linspace(space.low[i], space.high[i], GRID)
        for i in shown
    ]
    points = np.tile(point, (int(np.prod(list(map(len, grids)))), 1))
    points[:, shown] = np.stack([each.ravel() for each in np.meshgrid(*grids)], 1)
    # The parts of a mixture that are not drawn take up what is left.
    is_shown = np.isin(np.arange(len(point)), shown)
    points = space.mixed(points, *(np.where(is_shown, points, e) for e in (space.low, space.high)))
    chance = np.where(
        space.keeps_rules(space.columns(points), 1e-6), 1 - window.risk(points), np.nan
    )
    axes = [space.axes[index] for index in shown]
    x = ticks_of(axes[0], grids[0])
    figure = go.Figure()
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
        corners = np.tile(point, (5, 1))
        for index, sides in zip(shown, ([0, 1, 1, 0, 0], [0, 0, 1, 1, 0]), strict=False):
            ends = box.choices.get(index, np.array([box.low[index], box.high[index]]))
            corners[:, index] = ends[[0, -1]][sides]
        pieces = [corners]
        for index in box.choices.keys() & set(shown):  # a line for each label
            pieces = [
                np.where(np.arange(len(point)) == index, level, each)
                for level in box.choices[index]
                for each in pieces
            ]
        for rank, piece in enumerate(pieces):
            line = {"color": COLOURS[1], "width": 3}
            heights = np.array([0, 0, 1, 1, 0])
            draw("window", piece, heights, mode="lines", line=line, showlegend=not rank)
    failed = campaign.points[campaign.failed]
    marks = [
        ("runs", window.question.runs[:500], {"size": 6, "color": "black"}),
        ("failed runs", failed, {"size": 9, "color": "black", "symbol": "x"}),
        ("recommended", point[None], {"size": 15, "color": COLOURS[4], "symbol": "star"}),
    ]
    for name, at, marker in marks:
        if len(at):
            draw(name, at, np.zeros(len(at)), mode="markers", marker=marker)
    held = [
        f"{axis.name} = {axis.text(value)}"
        for index, axis in enumerate(space.axes)
        if index not in shown and axis.name not in space.backstage
        for value in axis.values(point[[index]])
    ]
    title = f"The chance that {joined(window.conditions[:-1] or ['a run succeeds'])}"
    key = f"At {joined(held)}. The runs are shown whatever their other inputs." if held else ""
    figure.update_xaxes(**axis_style(axes[0]))
    return figure.update_layout(
        template="simple_white",
        title_text=f"{escaped(title)}<br><sup>{escaped(key, 130)}</sup>",
        legend={"orientation": "h", "y": -0.18},
        height=580,
    )
