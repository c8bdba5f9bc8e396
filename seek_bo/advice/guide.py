"""Formulas and rules, for a host that has its own columns, model and acquisition function."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from seek_bo.advice.derived import sampled_formula
from seek_bo.advice.inputs import Value
from seek_bo.advice.planning import RESOLUTIONS, best_untried, gaps_between
from seek_bo.advice.poles import positive_parts
from seek_bo.advice.rules import Columns, Formula
from seek_bo.advice.space import Space
from seek_bo.model.formulas import Derived


class Coding:
    """`transform` takes rows one by one, which is too slow for a search. So it is asked once, with
    each input moved in turn through its `probes`: all its values, or the two ends of a `range`.
    """

    def __init__(
        self,
        space: Space,
        probes: Mapping[str, Sequence[Value]],
        ranges: Collection[str],
        transform: Callable[[list[dict[str, Value]]], np.ndarray],
    ) -> None:
        first = {name: values[0] for name, values in probes.items()}
        rows = transform([first | {name: x} for name, values in probes.items() for x in values])
        tables = np.split(rows, np.cumsum([len(values) for values in probes.values()])[:-1])
        self.space, self.ranges, self.first = space, ranges, rows[0]
        # For each input: its probes' positions, the columns that it moves, and what they hold.
        self.tables = {}
        for (name, values), table in zip(probes.items(), tables, strict=True):
            moved = np.flatnonzero(np.ptp(table, axis=0))
            self.tables[name] = (space[name].positions(values), moved, table[:, moved])

    def encode(self, columns: Columns) -> np.ndarray:
        """From `n` values of each input to `n x d`."""
        X = np.tile(self.first, (len(next(iter(columns.values()))), 1))
        for name, (places, moved, table) in self.tables.items():
            positions = self.space[name].positions(columns[name])[:, None]
            if name in self.ranges:
                X[:, moved] = _on_line(positions, places, table[:, 0])
            else:
                X[:, moved] = table[abs(positions - places).argmin(1)]
        return X

    def decode(self, X: np.ndarray) -> dict[str, np.ndarray]:
        """From `... x d` to every input's values."""
        points = np.tile(self.space.low, (*X.shape[:-1], 1))
        for index, axis in enumerate(self.space.axes):
            if axis.name in self.ranges:
                places, moved, table = self.tables[axis.name]
                points[..., index] = _on_line(X[..., moved[0]], table[:, 0], places)
            elif axis.name in self.tables:
                places, moved, table = self.tables[axis.name]
                points[..., index] = places[abs(X[..., None, moved] - table).sum(-1).argmin(-1)]
        return self.space.columns(points)


def _on_line(x: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """Through two points. In this form the identity is exact, so a rule's edge does not move."""
    slope = (ys[1] - ys[0]) / (xs[1] - xs[0])
    return np.asarray(slope * x + (ys[0] - slope * xs[0]))


class Readings(NamedTuple):
    """An output's rows as the host's model sees them, and what takes them to the user's units."""

    X: Tensor
    y: Tensor
    centre: float
    scale: float

    def restored(self, values: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * values


# Points in one call of an acquisition function.
CHUNK = 256


class Guide:
    """Tensors are in the host's units.

    Attributes:
        formulas: By the names of the host's outputs.
        space: What to search next.
        taken: Its points that are not to be repeated.
    """

    def __init__(self, coding: Coding) -> None:
        self.coding, self.space, self.taken = coding, coding.space, coding.first[:0]
        self.formulas: dict[str, Derived] = {}

    def allows(self, X: Tensor) -> Tensor:
        return X.new_tensor(self.coding.space.keeps_own_rules(self._columns(X)), dtype=torch.bool)

    def is_new(self, X: Tensor) -> Tensor:
        """Whether each differs from what is `taken`, and from the rows before it."""
        columns = pd.DataFrame(self._columns(X))
        points = np.vstack([self.taken, self.space.positions(columns)])
        is_same = np.tril(gaps_between(self.space, points, points) < RESOLUTIONS[-1], -1)
        return X.new_tensor(~is_same[len(self.taken) :].any(1), dtype=torch.bool)

    def _columns(self, X: Tensor) -> dict[str, np.ndarray]:
        return self.coding.decode(X.detach().cpu().numpy())

    def add_formula(
        self, output: str, formula: Formula, parts: Mapping[str, str], data: Mapping[str, Readings]
    ) -> None:
        """`parts` has the output of each measured part, and `data` every output's readings."""
        own = {part: data[name] for part, name in parts.items()}
        readings = {part: each.restored(each.y.cpu().numpy()) for part, each in own.items()}
        inputs = self.coding.space.applied(self._columns(data[output].X))
        positive = positive_parts(formula, readings, inputs)
        function = partial(self._derived, formula, own, positive, data[output])
        self.formulas[output] = Derived(tuple(parts.values()), function)

    def _derived(
        self,
        formula: Formula,
        parts: Mapping[str, Readings],
        positive: Mapping[str, float],
        output: Readings,
        samples: np.ndarray,
        X: np.ndarray,
    ) -> np.ndarray:
        columns = {name: parts[name].restored(samples[..., i]) for i, name in enumerate(parts)}
        if len(parts) < len(formula.parts):
            columns |= self.coding.space.applied(self.coding.decode(X))
        known = output.restored(output.y.cpu().numpy())
        values = sampled_formula(formula.text, formula, columns, positive, known)
        return (values - output.centre) / output.scale

    def encoded(self, points: np.ndarray, held: Mapping[int, float]) -> Tensor:
        """Points of `space`, with the values of some of the host's columns `held`."""
        X = self.coding.encode(self.space.columns(points))
        X[:, list(held)] = list(held.values())
        return torch.as_tensor(X)

    @torch.no_grad()
    def maximise(
        self, acquisition: Any, count: int, held: Mapping[int, float], **effort: int
    ) -> tuple[Tensor, Tensor]:
        """Up to `count` points that keep the rules, chosen one by one, and their values."""
        like = next(acquisition.model.parameters())
        pending = getattr(acquisition, "X_pending", None)
        rng = np.random.default_rng(int(torch.randint(2**31, ())))
        chosen, values = self.taken[:0], []

        def score(points: np.ndarray) -> np.ndarray:
            chunks = self.encoded(points, held).to(like)[:, None].split(CHUNK)
            return torch.cat(list(map(acquisition, chunks))).cpu().numpy()

        for _ in range(count):
            if len(chosen):
                X = self.encoded(chosen, held).to(like)
                acquisition.set_X_pending(X if pending is None else torch.cat([pending, X]))
            point = best_untried(self.space, score, np.vstack([self.taken, chosen]), rng, **effort)
            if not len(point):
                break
            chosen = np.vstack([chosen, point])
            values.append(score(point)[0])
        return self.encoded(chosen, held).to(like), like.new_tensor(values)
