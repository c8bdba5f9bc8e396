"""Inputs as the user declared them, and the way from there to a model's columns."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from seek_bo._checks import check_matrix


def as_matrix(name: str, value: Any) -> torch.Tensor:
    """A finite `n x columns` tensor in double precision, from a tensor, an array or a table."""
    if not isinstance(value, torch.Tensor):
        try:
            value = torch.tensor(np.array(value, dtype=float))
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must hold only numbers: {error}.") from error
    value = value.detach().double().cpu()
    value = value.unsqueeze(-1) if value.dim() == 1 else value
    if value.dim() != 2 or not len(value):
        raise ValueError(f"{name} must have shape `n x columns`; got {tuple(value.shape)}.")
    check_matrix(name, value)
    return value


def coded_text(name: str, value: Any) -> tuple[Any, list[int]]:
    """A table with codes in place of its columns of text, and which those are."""
    if not isinstance(value, pd.DataFrame):
        return value, []
    table, text = value.set_axis(range(value.shape[1]), axis=1).infer_objects(), []
    for column, values in table.items():
        if not pd.api.types.is_numeric_dtype(values):
            numbers = pd.to_numeric(values.astype(object), errors="coerce")
            is_declared = isinstance(values.dtype, pd.CategoricalDtype)
            if not is_declared and values.count() / 2 < numbers.count() < values.count():
                odd = values[numbers.isna() & values.notna()].iloc[0]
                raise TypeError(
                    f"{name} must hold only numbers or only labels in {value.columns[column]!r}; "
                    f"got {odd!r}."
                )
            if is_declared or numbers.count() < values.count():
                table[column] = pd.Series(pd.factorize(values)[0], values.index).where(
                    values.notna()
                )
                text.append(column)
    return table, text


@dataclass(frozen=True)
class Axis:
    """One input. Its *position* is its value, its log10, or the index of its choice.

    The model's columns are the sum over axes of `codes`, interpolated between `knots`.
    """

    name: str
    knots: np.ndarray  # increasing positions
    codes: np.ndarray  # knots x model columns
    is_log: bool = False
    choices: tuple[Any, ...] = ()
    # For a model that takes a logarithmic input's value, and not its logarithm.
    codes_values: bool = False

    @property
    def span(self) -> float:
        return float(self.knots[-1] - self.knots[0])

    @property
    def lengthscale_label(self) -> str:
        return f"lengthscale along {self.name}" + (" (decades)" if self.is_log else "")

    def values(self, positions: np.ndarray) -> np.ndarray:
        if self.choices:
            return np.array(self.choices, dtype=object)[positions.astype(int)]
        return 10**positions if self.is_log else positions

    def positions(self, values: Any) -> np.ndarray:
        if self.choices:
            return np.array([self.choices.index(value) for value in values], dtype=float)
        return (
            np.log10(np.array(values, dtype=float))
            if self.is_log
            else np.array(values, dtype=float)
        )

    def grid(self, count: int) -> np.ndarray:
        return self.knots if self.choices else np.linspace(self.knots[0], self.knots[-1], count)

    def weights(self, positions: np.ndarray) -> np.ndarray:
        """`n x knots`: how much of each knot's code a position gets."""
        if self.choices:
            return positions[:, None] == self.knots
        if self.codes_values:
            return np.outer(10 ** (positions - self.knots[0]), [1, 0])
        left = np.clip(np.searchsorted(self.knots, positions) - 1, 0, len(self.knots) - 2)
        share = (positions - self.knots[left]) / (self.knots[left + 1] - self.knots[left])
        weights, rows = np.zeros((len(positions), len(self.knots))), np.arange(len(positions))
        weights[rows, left], weights[rows, left + 1] = 1 - share, share
        return weights


def plain_axes(X: np.ndarray, names: list[str], categories: Collection[int] = ()) -> list[Axis]:
    """One axis a column, over its observed range or codes."""
    axes: list[Axis] = []
    for name, column, unit in zip(names, X.T, np.eye(X.shape[1]), strict=True):
        if len(axes) in categories:
            codes = np.unique(column)
            choices = tuple(int(code) if code % 1 == 0 else code for code in codes.tolist())
            axes.append(
                Axis(
                    name, np.arange(len(codes), dtype=float), np.outer(codes, unit), choices=choices
                )
            )
            continue
        margin = 0 if np.ptp(column) else (abs(column[0]) or 1) / 100
        knots = np.array([column.min() - margin, column.max() + margin])
        axes.append(Axis(name, knots, np.outer(knots, unit)))
    return axes


def unit_axes(axes: list[Axis]) -> list[Axis]:
    """The same axes, each to one column: a number from 0 to 1, or the index of a choice."""
    scaled = [a.knots if a.choices else (a.knots - a.knots[0]) / a.span for a in axes]
    units = zip(axes, scaled, np.eye(len(axes)), strict=True)
    return [replace(axis, codes=np.outer(codes, unit)) for axis, codes, unit in units]


def encode(axes: list[Axis], points: np.ndarray) -> torch.Tensor:
    weights = np.hstack([axis.weights(points[:, i]) for i, axis in enumerate(axes)])
    return torch.tensor(weights @ np.vstack([axis.codes for axis in axes]))


def decode(axes: list[Axis], X: np.ndarray) -> np.ndarray:
    """Along each axis, the grid point that comes nearest in the columns that it moves."""
    columns = []
    for index, axis in enumerate(axes):
        grid, moves = axis.grid(401), np.ptp(axis.codes, axis=0) > 0
        points = np.tile([each.knots[0] for each in axes], (len(grid), 1))
        points[:, index] = grid
        gaps = np.abs(X[:, None, moves] - encode(axes, points).numpy()[:, moves]).sum(-1)
        columns.append(grid[gaps.argmin(1)])
    return np.stack(columns, 1)


def positions_of(axes: list[Axis], values: np.ndarray) -> np.ndarray:
    return np.stack([axis.positions(v) for axis, v in zip(axes, values.T, strict=True)], 1)


def as_frame(axes: list[Axis], points: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({axis.name: axis.values(points[:, i]) for i, axis in enumerate(axes)})
