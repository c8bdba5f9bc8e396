"""Figures of the outcome itself: effects, the chance of success, and held-out predictions."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.express as px
import plotly.graph_objects as go

from seek_bo.advice.drawing import COLOURS, axis_style, escaped, panels, ticks_of
from seek_bo.advice.effects import Effect
from seek_bo.advice.question import Question
from seek_bo.advice.study import Study
from seek_bo.advice.thresholds import Threshold

MOST_DOTS = 500
EFFECTS_KEY = (
    "Blue: the average over the runs' other inputs, with its 95% interval. Grey: the runs. "
    "Orange: any threshold."
)
STYLE = {"template": "simple_white", "color_discrete_sequence": COLOURS, "height": 440}
BAND = "rgba(0, 114, 178, 0.2)"


def _dots(x: Any, y: Any, name: str, **marker: Any) -> go.Scatter:
    style = {"color": "grey", "size": 5, "opacity": 0.6} | marker
    return go.Scatter(x=x[:MOST_DOTS], y=y[:MOST_DOTS], mode="markers", marker=style, name=name)


def _panels_for(study: Study, curves: list[Effect]) -> tuple[go.Figure, list[dict[str, int]]]:
    """With room under each for labels that stand upright."""
    lengths = [len(str(label)) for each in curves for label in study.axes[each.index].choices]
    return panels(max(1, len(curves)), 3, 0.09, 80 + 7 * min(max(lengths, default=1), 30))


def effect_figure(
    study: Study,
    curves: list[Effect],
    edges: list[Threshold],
    fastest: dict[str, tuple[Any, ...]],
) -> go.Figure:
    figure, cells = _panels_for(study, curves)
    points, y, is_active = (v[study.peers] for v in (study.points, study.y, study.is_active))
    for cell, (index, positions, mean, low, high, *_) in zip(cells, curves, strict=False):
        axis = study.axes[index]
        if axis.choices:
            order = np.argsort(-study.merit(mean))
            x = ticks_of(axis, positions[order])
            mean, low, high = (v[order] for v in (mean, low, high))
            marker = {"color": COLOURS[0], "size": 10}
            bars = {"array": high - mean, "arrayminus": mean - low, "symmetric": False}
            traces = [go.Scatter(x=x, y=mean, mode="markers", marker=marker, error_y=bars)]
        else:
            x = axis.values(positions)
            band = {"fill": "toself", "fillcolor": BAND, "mode": "none", "hoverinfo": "skip"}
            traces = [
                go.Scatter(x=np.r_[x, x[::-1]], y=np.r_[high, low[::-1]], **band),
                go.Scatter(x=x, y=mean, mode="lines", line_color=COLOURS[0]),
            ]
        traces[-1].name, rows = "average", is_active[:, index]
        for trace in [*traces, _dots(ticks_of(axis, points[rows, index]), y[rows], "run")]:
            figure.add_trace(trace, **cell)
        marked = [((e.low, e.high), COLOURS[1], 0.4) for e in edges if e.input == axis.name]
        if axis.name in fastest and not axis.choices:
            marked.insert(0, (fastest[axis.name], "#F0E442", 0.25))
        for ends, colour, opacity in marked:
            figure.add_vrect(*ends, fillcolor=colour, opacity=opacity, line_width=0, **cell)
        figure.update_xaxes(**axis_style(axis), **cell)
        figure.update_yaxes(
            title_text=escaped(study.outcome, 32), title_standoff=4, exponentformat="e", **cell
        )
    key = EFFECTS_KEY + (" Yellow: where it varies fastest." if fastest else "")
    title = escaped(f"How each input moves {study.outcome}, the strongest first")
    return figure.update_layout(title_text=f"{title}<br><sup>{key}</sup>", showlegend=False)


def effect_panels(
    study: Study, curves: list[Effect], edges: list[Threshold], _: object
) -> list[go.Figure]:
    """A small figure for each input, which a page can lay out for any width."""
    size = {"width": 325, "height": 240, "margin": {"l": 55, "r": 10, "t": 10, "b": 45}}
    return [
        effect_figure(study, [c], edges, {}).update_layout(title_text="", **size) for c in curves
    ]


def success_figure(
    question: Question, study: Study, best: np.ndarray, curves: list[Effect]
) -> go.Figure | None:
    if question.chance is None or not curves:
        return None
    lost = question.campaign.points[question.campaign.failed]
    figure, cells = _panels_for(study, curves)
    for cell, each in zip(cells, curves, strict=True):
        axis = study.axes[each.index]
        points = np.tile(best, (len(positions := axis.grid(80)), 1))
        points[:, each.index] = positions
        mode = "markers" if axis.choices else "lines"
        line = go.Scatter(
            x=ticks_of(axis, positions),
            y=question.chance(points),
            mode=mode,
            line_color=COLOURS[0],
            name="chance",
        )
        worked, failed = (ticks_of(axis, v[:, each.index]) for v in (study.points, lost))
        crosses = _dots(
            failed, np.zeros(len(failed)), "failed", color=COLOURS[1], symbol="x", size=8
        )
        for trace in (line, _dots(worked, np.ones(len(worked)), "succeeded"), crosses):
            figure.add_trace(trace, **cell)
        figure.update_xaxes(**axis_style(axis), **cell)
        figure.update_yaxes(
            title_text="chance of success", range=[-0.05, 1.05], tickformat=".0%", **cell
        )
    key = (
        "The other inputs are held at the best run. Dots: runs that succeeded. Crosses: runs "
        "that failed."
    )
    return figure.update_layout(title_text=f"Where runs fail<br><sup>{key}</sup>", showlegend=False)


def _with_diagonal(figure: go.Figure, low: float, high: float) -> go.Figure:
    line = {"color": "grey", "dash": "dot", "width": 1.5}
    return figure.add_shape(type="line", x0=low, y0=low, x1=high, y1=high, line=line, opacity=1)


def prediction_figure(predictions: pd.DataFrame, model: str) -> go.Figure:
    rows = predictions.iloc[:: -(-len(predictions) // MOST_DOTS)]
    mean, low, high = (rows[f"{model} {name}"].to_numpy() for name in ("mean", "low", "high"))
    key = "Each run is predicted by a model that did not see it. The dotted line is exactly right."
    figure = px.scatter(
        x=rows["value"].to_numpy(),
        y=mean,
        error_y=high - mean,
        error_y_minus=mean - low,
        hover_name=[escaped(f"row {label}") for label in rows.index],
        labels={"x": "measured", "y": "predicted, with its 95% interval"},
        title=f"Predicted against measured<br><sup>{key}</sup>",
        **STYLE,
    )
    figure.update_traces(error_y={"color": BAND, "width": 0})
    return _with_diagonal(figure, rows["value"].min(), rows["value"].max())


def calibration_figure(calibration: pd.DataFrame) -> go.Figure:
    figure = px.line(
        calibration.rename_axis(columns="model"),
        symbol="model",
        line_dash="model",
        labels={"stated": "stated probability of the interval", "value": "share of rows inside it"},
        title="Calibration on held-out rows<br><sup>Below the diagonal: overconfident.</sup>",
        **STYLE,
    )
    figure.update_layout(xaxis_tickformat=".0%", yaxis_tickformat=".0%")
    return _with_diagonal(figure, 0, 1)


def side_by_side(*figures: go.Figure) -> go.Figure:
    titles = [each.layout.title.text.partition("<br>")[0] for each in figures]
    both, cells = panels(len(figures), len(figures), 0.12, subplot_titles=titles)
    for figure, cell in zip(map(go.Figure, figures), cells, strict=True):
        both.add_traces(figure.data, rows=cell["row"], cols=cell["col"])
        both.add_shape(figure.layout.shapes[0], **cell)
        both.update_xaxes(figure.layout.xaxis.update(anchor=None, domain=None), **cell)
        both.update_yaxes(figure.layout.yaxis.update(anchor=None, domain=None), **cell)
    return both
