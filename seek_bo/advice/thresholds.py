"""Where does it break? Edges in the runs, in the user's units."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from seek_bo.advice.inputs import Input
from seek_bo.advice.study import Study
from seek_bo.advice.words import about, within
from seek_bo.model.edges import Edge, Stepped, find_edges

# An input with a smaller share of an oblique edge is left out of its description.
LEAST_SHARE = 0.12
SCALED = {"linear": "{}", "log": "log10({})", "logit": "logit({})"}


class Threshold(NamedTuple):
    input: str  # a name, or for an oblique edge a sum of them
    value: float
    low: float
    high: float
    jump: float

    def sentence(self, outcome: str) -> str:
        value, low, high = (
            within(v, min(self.high - self.low, 4 * abs(v) or 1)) for v in self[1:4]
        )
        verb = "rises" if self.jump > 0 else "falls"
        return (
            f"{outcome} {verb} by about {about(abs(self.jump))} where {self.input} passes "
            f"{value} ({low} to {high})."
        )


def _described(
    edge: Edge, axes: list[Input], lower: np.ndarray, extent: np.ndarray, unit: np.ndarray
) -> Threshold:
    direction = edge.direction.numpy()
    main = int(np.abs(direction).argmax())
    is_kept = direction**2 >= min(LEAST_SHARE, direction[main] ** 2)
    # As weights on positions, with 1 on the main input and the minor ones at their means.
    weights = direction / extent
    offset = weights[is_kept] @ lower[is_kept] - direction[~is_kept] @ unit.mean(0)[~is_kept]
    value, *ends = (np.array([edge.value, edge.low, edge.high]) + offset) / weights[main]
    numbers = np.array([value, *sorted(ends)])
    jump = edge.jump * np.sign(weights[main])
    if is_kept.sum() == 1:
        return Threshold._make([axes[main].name, *axes[main].values(numbers), jump])
    names = [SCALED[axis.scale].format(axis.name) for axis in axes]
    text = names[main]
    middle = lower + extent * unit.mean(0)
    for index in np.flatnonzero(is_kept & (np.arange(len(axes)) != main)):
        exact = weights[index] / weights[main]
        text += f" {'+' if exact > 0 else '-'} {about(abs(exact))} * {names[index]}"
        numbers += (float(about(exact)) - exact) * middle[index]
    return Threshold._make([text, *numbers, jump])


def _draw(
    stepped: Stepped,
    columns: list[int],
    lower: np.ndarray,
    extent: np.ndarray,
    points: np.ndarray,
    count: int,
    seed: int,
) -> np.ndarray:
    half = np.random.default_rng(seed).normal(size=(points.shape[-2], count // 2))
    X = torch.tensor((points[..., columns] - lower) / extent)
    normals = torch.tensor(np.c_[half, -half])
    return torch.cat([stepped.draw(x, normals) for x in X.split(512)]).movedim(-1, 0).numpy()


def thresholds(study: Study) -> tuple[list[Threshold], Study]:
    """Also the study to go on with: one that predicts from the edges, if they fit all the runs.

    Runs are searched together only if they have the same parameters.
    """
    points, y, is_active = (v[study.peers] for v in (study.points, study.y, study.is_active))
    found: list[Threshold] = []
    if not np.isfinite(y).all():
        return found, study
    for pattern in np.unique(is_active, axis=0):
        rows = (is_active == pattern).all(1)
        columns = [i for i in study.varied if pattern[i] and np.ptp(points[rows, i])]
        axes, X = [study.axes[i] for i in columns], points[rows][:, columns]
        if not any(not axis.choices for axis in axes):
            continue
        lower = X.min(0)
        extent = np.ptp(X, axis=0)
        unit = (X - lower) / extent
        categories = tuple(i for i, a in enumerate(axes) if a.choices)
        if stepped := find_edges(torch.tensor(unit), torch.tensor(y[rows]), categories):
            found += [_described(edge, axes, lower, extent, unit) for edge in stepped.edges]
            if len(stepped.data) == len(study.y):
                study = replace(study, draw=partial(_draw, stepped, columns, lower, extent))
    return sorted(found, key=lambda each: (each.input, each.value)), study
