"""A box of settings: its ends as they can be set, as the user gives them, and in words."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from seek_bo._checks import as_matrix
from seek_bo.advice.inputs import Input
from seek_bo.advice.space import Space
from seek_bo.advice.words import joined

# A narrower share of an input's range is no window. One with few levels may keep to one.
LEAST_WIDTH, FEW_LEVELS = 0.01, 8


class Box(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    choices: dict[int, np.ndarray]

    def at(self, unit: np.ndarray) -> np.ndarray:
        """Its points for those of the unit cube. Each choice has an equal share."""
        points = self.low + (self.high - self.low) * unit
        for index, levels in self.choices.items():
            ranks = (unit[:, index] * len(levels)).astype(int)
            points[:, index] = levels[ranks.clip(max=len(levels) - 1)]
        return points


def read_box(space: Space, point: np.ndarray, given: object) -> Box:
    names = [axis.name for axis in space.axes]
    if not isinstance(given, Mapping):
        if (ends := as_matrix("box", given)).shape != (2, len(space.names)):
            raise ValueError(f"box must be 2 x {len(space.names)}, or by name; got {ends.shape}.")
        given = {k: v for k, v in zip(space.names, ends.T, strict=True) if k in names}
        for name in given.keys() & space.choices.keys():
            low, high = given[name]
            given[name] = [code for code in space.choices[name] if low <= code <= high]
    box = Box(point.copy(), point.copy(), {index: point[[index]] for index in space.labels})
    for key, values in given.items():
        name = space.names[key] if isinstance(key, int) and key < len(space.names) else key
        if name not in names:
            raise ValueError(f"box names {name!r}, but the inputs that vary are {joined(names)}.")
        axis, index = space[name], names.index(name)
        values = list(values) if pd.api.types.is_list_like(values) else [values] * 2
        if axis.choices:
            if not values or not set(values) <= set(axis.choices):
                raise ValueError(f"box[{name!r}] must be among {axis.choices}; got {values}.")
            box.choices[index] = np.unique(axis.positions(values))
            continue
        with np.errstate(all="ignore"):
            ends = axis.positions(as_matrix(f"box[{name!r}]", values).ravel())
        if len(ends) != 2 or not -np.inf < ends[0] <= ends[1] < np.inf:
            raise ValueError(f"box[{name!r}] must be a low and a high value; got {values}.")
        box.low[index], box.high[index] = ends
    return box


def inward(axis: Input, low: float, high: float) -> np.ndarray:
    dust = 1e-9 * (axis.ends[1] - axis.ends[0])
    if axis.places is not None:
        inside = axis.places[(low - dust <= axis.places) & (axis.places <= high + dust)]
        return inside[[0, -1]] if len(inside) else np.array([high, low])
    ends = axis.values(np.array([low, high]))
    sizes = np.ptp(ends) if axis.scale == "linear" else np.minimum(ends, np.ptp(ends))
    step = axis.step or 10.0 ** np.floor(np.log10(np.maximum(sizes, 1e-200) / 30))
    found = axis.positions(np.ceil(ends / step * [1, -1] - 1e-6) * step * [1, -1] + 0.0)
    return np.where(np.abs([low, high] - axis.ends) <= dust, axis.ends, found)


def least_ends(axis: Input, place: float, share: float, width: float) -> np.ndarray:
    """Of the narrowest range about `place` that counts, with about `share` of it below."""
    value = axis.values(np.array([place]))[0]
    shares = np.array([-share, 1 - share])
    if axis.places is not None:
        values = axis.values(axis.places)
        own = np.abs(axis.places - place).argmin()
        ends = [own, own]
        while np.ptp(values[ends]) < width - 1e-9 or (
            len(values) > FEW_LEVELS and not np.ptp(ends)
        ):
            is_down = (own - ends[0] + 0.5) * (1 - share) < (ends[1] - own + 0.5) * share
            is_down = ends[1] == len(values) - 1 or (is_down and ends[0] > 0)
            ends[not is_down] += -1 if is_down else 1
        return axis.places[ends]
    if width:  # with a little more, for what rounding takes off
        ends = value + min(1.07 * width + 2 * axis.step, axis.high - axis.low) * shares
        return axis.positions(ends + max(axis.low - ends[0], 0) - max(ends[1] - axis.high, 0))
    ends = place + 1.07 * LEAST_WIDTH * np.ptp(axis.ends) * shares
    return ends + max(axis.ends[0] - ends[0], 0) - max(ends[1] - axis.ends[1], 0)


def ranges(axes: list[Input], box: Box) -> pd.DataFrame:
    """A row for each input."""
    rows = {
        axis.name: (np.nan, np.nan, tuple(axis.values(box.choices[index])))
        if index in box.choices
        else (*axis.values(np.array([box.low[index], box.high[index]])), ())
        for index, axis in enumerate(axes)
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["low", "high", "choices"]).rename_axis(
        "input"
    )


def extent_in_words(axis: Input, row: pd.Series) -> str:
    if axis.choices:
        return joined(row["choices"], "or")
    low, high = axis.text(row["low"]), axis.text(row["high"])
    return low if low == high else f"from {low} to {high}"
