"""Between the user's inputs and the columns of a model that someone else has set up."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from seek_bo.campaign.inputs import Value
from seek_bo.campaign.rules import Columns
from seek_bo.campaign.space import Space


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
