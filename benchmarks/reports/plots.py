"""The benchmarks' figures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.problems import PROBLEMS
from benchmarks.reports.intervals import Interval
from seek_bo.advice.drawing import COLOURS

DASHES = ("-", "--", "-.", ":")


def _panels(count: int, columns: int, height: float = 2.6) -> tuple[Figure, Any]:
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(3.3 * columns, height * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _style(rank: int) -> dict[str, str]:
    return {"color": COLOURS[rank % len(COLOURS)], "linestyle": DASHES[rank % len(DASHES)]}


def _save(figure: Figure, path: Path, legend: Any = None) -> str:
    if legend is not None:
        figure.legend(*legend.get_legend_handles_labels(), loc="outside upper center", ncols=7)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
    return f"![{path.stem.replace('-', ' ')}]({path.parent.name}/{path.name})"


def ratios(intervals: Mapping[str, Interval], label: str, path: Path) -> str:
    figure = Figure(figsize=(7, 0.9 + 0.3 * len(intervals)), layout="constrained")
    axes, (value, low, high) = figure.subplots(), np.array(list(intervals.values())).T
    axes.errorbar(
        value, list(intervals), xerr=[value - low, high - value], fmt="o", color=COLOURS[0]
    )
    axes.axvline(1, color="grey", lw=1)
    axes.set(xscale="log", xlabel=f"{label} (to the left, SEEK is better)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    return _save(figure, path)


def regrets(panels: Mapping[str, pd.DataFrame], path: Path) -> str:
    """Geometric means over seeds. SEEK's routes are solid, and stock is dashed."""
    styles = {
        "from-data": ("covariance module", COLOURS[2], "-"),
        "seek": ("SEEKGP", COLOURS[0], "-"),
        "stock": ("SingleTaskGP", COLOURS[0], "--"),
        "seek in Ax": ("SEEK in Ax", COLOURS[1], "-"),
        "stock in Ax": ("Ax's default", COLOURS[1], "--"),
    }
    figure, all_axes = _panels(len(panels), 4, 2.8)
    for axes, (title, runs) in zip(all_axes, panels.items(), strict=True):
        for model, (label, colour, dashes) in styles.items():
            if curves := runs.loc[runs["model"] == model, "curve"].tolist():
                curve = 10 ** np.mean(curves, 0)
                axes.plot(np.arange(len(curve)) + 1, curve, dashes, color=colour, label=label)
        axes.set(title=title, xlabel="runs", ylabel="regret", yscale="log")
        axes.locator_params(axis="x", integer=True)
    return _save(figure, path, all_axes[0])


def reliability(bins: pd.DataFrame, path: Path) -> str:
    figure, panels = _panels(bins["group"].nunique(), 4, 2.9)
    for axes, (group, own) in zip(panels, reversed(list(bins.groupby("group"))), strict=True):
        axes.fill_between([0, 1], [-0.1, 0.9], [0.1, 1.1], color="0.92")
        for rank, (model, curve) in enumerate(own.groupby("model")):
            axes.plot(curve["stated"], curve["observed"], marker="o", label=model, **_style(rank))
        axes.set(
            title=group,
            xlabel="stated chance",
            ylabel="share that was right",
            xlim=(0, 1),
            ylim=(0, 1.03),
        )
    return _save(figure, path, panels[0])


def learning(frame: pd.DataFrame, runs: range, path: Path) -> str:
    """Geometric means over problems and seeds."""
    groups = list(frame.groupby(["goal", "group"]))
    figure, panels = _panels(len(groups), 3)
    for axes, ((goal, group), own) in zip(panels, groups, strict=True):
        for rank, model in enumerate(("seek", "stock", "sobol")):
            if curves := own.loc[own["model"] == model, "curve"].tolist():
                axes.plot(runs, np.exp(np.log(curves).mean(0)), label=model, **_style(rank))
        axes.set(title=f"{goal}, {group}", xlabel="runs", ylabel="error", yscale="log")
    return _save(figure, path, panels[0])


def boxes(frame: pd.DataFrame, models: list[str], path: Path) -> str:
    problems = list(dict.fromkeys(frame["problem"]))
    figure, panels = _panels(2 * len(problems), len(problems), 1 + 0.2 * len(models))
    for index, axes in enumerate(panels):
        problem, column = (
            problems[index % len(problems)],
            ("nrmse", "nnois")[index // len(problems)],
        )
        runs = frame[frame["problem"] == problem]
        values = [runs.loc[runs["model"] == model, column].dropna() for model in models]
        axes.boxplot(values, tick_labels=models, orientation="horizontal", whis=(0, 100))
        axes.set(title=problem, xlabel=column.upper(), xlim=(0, None))
        axes.invert_yaxis()
    return _save(figure, path)


def convergence(frame: pd.DataFrame, path: Path) -> str:
    cases = [(p, c) for p in dict.fromkeys(frame["problem"]) for c in ("nrmse", "nnois")]
    figure, panels = _panels(len(cases), 4)
    for axes, (problem, column) in zip(panels, cases, strict=True):
        for rank, (model, runs) in enumerate(frame[frame["problem"] == problem].groupby("model")):
            low, middle, high = (runs.groupby("n")[column].quantile(q) for q in (0.25, 0.5, 0.75))
            axes.errorbar(
                middle.index,
                middle,
                [middle - low, high - middle],
                label=model,
                capsize=3,
                **_style(rank),
            )
        axes.set(title=problem, xlabel="training points", ylabel=column.upper(), ylim=(0, None))
    return _save(figure, path, panels[0])


def illustration(picture: Mapping[str, Any], path: Path) -> str:
    figure, panels = _panels(5, 3)
    mean, deviation = np.array(picture["mean"]), np.array(picture["deviation"])
    x = np.linspace(0, 1, len(mean))
    panels[0].fill_between(x, mean - 1.96 * deviation, mean + 1.96 * deviation, alpha=0.3)
    panels[0].plot(x, mean, label="mean", **_style(0))
    panels[0].plot(x, PROBLEMS["analytic1"].function(x[:, None]), label="truth", lw=1, **_style(1))
    panels[0].set(xlabel="x", ylabel="Analytic I")
    for row, other in enumerate((0.3, 0.9)):
        for rank, name in enumerate(("gaussian", "periodic", "matern52")):
            panels[1 + row].plot(x, picture[name][row], label=name, **_style(rank))
        panels[1 + row].set(xlabel="x", ylabel=f"weighted base kernel, x' = {other}")
        panels[3 + row].plot(x, picture["covariance"][row], **_style(0))
        panels[3 + row].set(xlabel="x", ylabel=f"covariance with x' = {other}")
    for axes in panels[:2]:
        axes.legend(fontsize=8)
    return _save(figure, path)


def maps(pictures: Mapping[str, Mapping[str, Any]], path: Path) -> str:
    cases = [(model, name) for model, picture in pictures.items() for name in picture]
    figure, panels = _panels(len(cases), 4)
    for axes, (model, name) in zip(panels, cases, strict=True):
        top = np.quantile([picture[name] for picture in pictures.values()], 0.995)
        values = np.reshape(pictures[model][name], (50, 50))
        image = axes.imshow(values, origin="lower", extent=(0, 1, 0, 1), vmin=0, vmax=top)
        figure.colorbar(image, label=name)
        axes.set(title=model, xlabel="x1", ylabel="x2")
    return _save(figure, path)
