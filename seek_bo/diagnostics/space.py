"""Inputs as the user declared them, and the way from there to a model's columns."""

from dataclasses import dataclass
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

    def encode(self, positions: np.ndarray) -> np.ndarray:
        left = np.clip(np.searchsorted(self.knots, positions) - 1, 0, len(self.knots) - 2)
        share = ((positions - self.knots[left]) / np.diff(self.knots)[left])[:, None]
        return (1 - share) * self.codes[left] + share * self.codes[left + 1]


def plain_axes(X: np.ndarray, names: list[str]) -> list[Axis]:
    """One axis a column, over its observed range."""
    axes = []
    for name, column, unit in zip(names, X.T, np.eye(X.shape[1]), strict=True):
        margin = 0 if np.ptp(column) else (abs(column[0]) or 1) / 100
        knots = np.array([column.min() - margin, column.max() + margin])
        axes.append(Axis(name, knots, np.outer(knots, unit)))
    return axes


def encode(axes: list[Axis], points: np.ndarray) -> torch.Tensor:
    return torch.tensor(sum(axis.encode(points[:, i]) for i, axis in enumerate(axes)))


def as_frame(axes: list[Axis], points: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({axis.name: axis.values(points[:, i]) for i, axis in enumerate(axes)})
