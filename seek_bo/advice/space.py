"""All that can be run. A *point* holds a position along each of the space's `axes`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from seek_bo.advice.inputs import Input, Value
from seek_bo.advice.rules import AtMost, Columns, Condition, Formula, Linear

# Recorded parts are rounded, so their sum may be off by this share of the total.
MIXTURE_TOLERANCE = 0.025
Mask = Any  # NumPy's or torch's


@dataclass(frozen=True, eq=False)
class Space:
    """The inputs, and the rules among them.

    Attributes:
        inequalities: Upper limits on sums of inputs. An input that does not apply counts as 0.
        mixtures: Sums of inputs that are held at their bounds.
        required: Other rules, which must be true, as the `forbidden` must be false.
        derived: Inputs that follow from others.
        bounded: Those among them that must keep to their own range and steps.
        conditions: Inputs that apply only under some values of another.
        candidates: If any, the only runs to choose from.
        hidden: Inputs that the user does not set, such as which campaign a run is from.
    """

    inputs: list[Input]
    inequalities: list[Linear] = field(default_factory=list)
    mixtures: list[Linear] = field(default_factory=list)
    derived: dict[str, Formula] = field(default_factory=dict)
    bounded: tuple[str, ...] = ()
    conditions: dict[str, Condition] = field(default_factory=dict)
    candidates: pd.DataFrame | None = None
    hidden: tuple[str, ...] = ()
    required: list[Formula] = field(default_factory=list)
    forbidden: list[Formula] = field(default_factory=list)
    at_most: list[AtMost] = field(default_factory=list)

    def __getitem__(self, name: str) -> Input:
        return next(each for each in self.inputs if each.name == name)

    def with_inputs(self, inputs: Iterable[Input]) -> "Space":
        """With these in place of those of the same names."""
        new = {each.name: each for each in inputs}
        return replace(self, inputs=[new.get(each.name, each) for each in self.inputs])

    def holding(self, values: Mapping[str, Value]) -> "Space":
        return self.with_inputs(self[name].held_at(value) for name, value in values.items())

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.inputs if each.name not in self.hidden]

    @property
    def backstage(self) -> list[str]:
        """The hidden inputs that stand for nothing that the user sets."""
        return [name for name in self.hidden if self[name].source]

    @cached_property
    def axes(self) -> list[Input]:
        """The inputs that a model sees."""
        return [e for e in self.inputs if not (e.is_constant or e.name in self.derived)]

    @cached_property
    def low(self) -> np.ndarray:
        return np.array([axis.ends[0] for axis in self.axes])

    @cached_property
    def high(self) -> np.ndarray:
        return np.array([axis.ends[1] for axis in self.axes])

    @cached_property
    def width(self) -> np.ndarray:
        return self.high - self.low

    @cached_property
    def levels(self) -> dict[int, np.ndarray]:
        return {i: axis.places for i, axis in enumerate(self.axes) if axis.places is not None}

    @cached_property
    def labels(self) -> list[int]:
        return [index for index, axis in enumerate(self.axes) if axis.choices]

    @cached_property
    def sources(self) -> list[int]:
        return [index for index, axis in enumerate(self.axes) if axis.source]

    @property
    def choices(self) -> dict[str, tuple[Value, ...]]:
        return {each.name: each.choices for each in self.inputs if each.choices}

    @property
    def is_constrained(self) -> bool:
        rules = (self.inequalities, self.mixtures, self.bounded, self.required, self.forbidden)
        return any(rules) or bool(self.at_most)

    @cached_property
    def groups(self) -> list[tuple[int, list[int]]]:
        """For each of `at_most`: how many of its free axes may be above 0, and those axes."""
        free = {axis.name: i for i, axis in enumerate(self.axes) if not axis.is_held}
        return [
            (
                most - sum(self[name].low > 0 for name in names if name not in free),
                [free[name] for name in names if name in free],
            )
            for most, names in self.at_most
        ]

    def positions(self, frame: pd.DataFrame) -> np.ndarray:
        return np.array([axis.positions(frame[axis.name]) for axis in self.axes]).T

    def values(self, points: np.ndarray) -> np.ndarray:
        """For a space whose labels are numbers."""
        columns = [axis.values(x) for axis, x in zip(self.axes, points.T, strict=True)]
        return np.array(columns, dtype=float).T

    def encode(self, points: np.ndarray) -> np.ndarray:
        """Numbers from 0 to 1, and the codes of labels. The fidelity of interest is 1."""
        columns = []
        for axis, x in zip(self.axes, points.T, strict=True):
            if axis.source == "fidelity":
                x = 1 - np.abs(x - axis.ends[0]) / np.abs(axis.knots - axis.ends[0]).max()
            elif not axis.choices:
                x = (x - axis.knots[0]) / axis.extent
            columns.append(x)
        return np.array(columns).T.round(12)

    def columns(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Every input's values at `... x axes` points."""
        columns = {
            each.name: np.full(points.shape[:-1], each.first, object if each.choices else float)
            for each in self.inputs
            if each.is_constant
        }
        columns |= {axis.name: axis.values(points[..., i]) for i, axis in enumerate(self.axes)}
        for name, formula in self.derived.items():
            columns[name] = formula(columns)
        return columns

    def is_off(self, name: str, columns: Columns) -> np.ndarray:
        if name not in self.conditions:
            return np.zeros(np.shape(columns[name]), dtype=bool)
        parent, off, _ = self.conditions[name]
        own = np.frompyfunc(off.__contains__, 1, 1)(np.asarray(columns[parent])).astype(bool)
        return own | self.is_off(parent, columns)

    def applied(self, columns: Columns) -> dict[str, np.ndarray]:
        """With 0, or no label, for each input where it does not apply."""
        return dict(columns) | {
            name: np.where(
                self.is_off(name, columns), "" if self[name].choices else 0, columns[name]
            )
            for name in self.conditions
        }

    def is_active(self, points: np.ndarray) -> np.ndarray:
        columns = self.columns(points)
        return ~np.array([self.is_off(axis.name, columns) for axis in self.axes]).T

    def shown(self, frame: pd.DataFrame) -> pd.DataFrame:
        """As the user is to see runs: with a blank for each input that does not apply."""
        columns = {name: frame[name].to_numpy() for name in frame}
        blanks = {name: frame[name].mask(self.is_off(name, columns)) for name in self.conditions}
        return frame.assign(**blanks).drop(columns=list(self.hidden))

    def verdicts(self, columns: Columns, slack: float = 1e-9) -> dict[str, np.ndarray]:
        """Where each rule is kept, under its words. A mixture may be off by the share `slack`."""
        applied, kept = self.applied(columns), {}
        for rule in self.inequalities:
            size = sum(abs(w) * np.abs(applied[name]) for name, w in rule.weights.items())
            is_moot = np.all([self.is_off(name, columns) for name in rule.weights], 0)
            kept[rule.text("<=")] = (rule.excess(applied) <= 1e-13 * size) | is_moot
        for rule in self.mixtures:
            kept[rule.text("=")] = abs(rule.excess(applied)) <= slack * (abs(rule.bound) or 1)
        for name in self.bounded:
            kept[f"the range of {name}"] = self[name].allows(columns[name])
        for most, names in self.at_most:
            count = sum(applied[name] > 0 for name in names)
            kept[f"at most {most} of {', '.join(names)}"] = np.asarray(count <= most)
        kept |= {each.text: each(applied) == 1 for each in self.required}
        return kept | {f"never {each.text}": each(applied) == 0 for each in self.forbidden}

    def keeps_rules(self, columns: Columns, slack: float = 1e-9) -> np.ndarray:
        everywhere = np.ones(np.shape(columns[self.inputs[0].name]), dtype=bool)
        return np.all([everywhere, *self.verdicts(columns, slack).values()], 0)

    def keeps_own_rules(self, columns: Columns) -> np.ndarray:
        """Apart from the linear ones, which a host keeps with a tolerance of its own."""
        return replace(self, inequalities=[], mixtures=[]).keeps_rules(columns)

    def admits(self, columns: Columns, is_strict: bool = True, slack: float = 1e-9) -> np.ndarray:
        each = [
            self[name].allows(columns[name], is_strict) | self.is_off(name, columns)
            for name in columns.keys() - self.derived.keys()
        ]
        return np.all(each, 0) & self.keeps_rules(columns, slack)

    def allows(self, points: np.ndarray) -> np.ndarray:
        """Whether each could be run as it is."""
        return self.admits(self.columns(points))

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Likewise, but for rounding: a run between two steps says what the space can give."""
        return self.admits(self.columns(points), False, MIXTURE_TOLERANCE)

    @cached_property
    def stock(self) -> pd.DataFrame | None:
        """The candidates that can be run."""
        if (frame := self.candidates) is None:
            return None
        columns = {each.name: frame[each.name].to_numpy() for each in self.inputs}
        return frame[self.admits(columns, True, MIXTURE_TOLERANCE)]

    def matrix(self, rules: list[Linear]) -> np.ndarray:
        """A row of weights on the axes, then the bound, for each rule that is linear in them."""
        names, rows = [axis.name for axis in self.axes], []
        for weights, bound in rules:
            if weights.keys().isdisjoint([*self.derived, *self.conditions]):
                held = sum(w * self[name].low for name, w in weights.items() if name not in names)
                rows.append([*(weights.get(name, 0.0) for name in names), bound - held])
        return np.array(rows).reshape(-1, len(names) + 1)

    def mixed(self, points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Moved to where the mixtures add up, as far as `low` and `high` let them."""
        rows = self.matrix(self.mixtures)
        if not len(points):
            return points
        for _ in range((len(self.axes) + 20) * len(rows) ** 2):
            if np.abs(points @ rows[:, :-1].T - rows[:, -1]).max() <= 1e-12 * self.width.max():
                break
            for row in rows:
                weights = row[:-1]
                lack = (row[-1] - points @ row[:-1])[:, None]
                move = np.where(lack * weights > 0, points < high, points > low) * weights
                move = move * self.width**2
                points = (points + lack * move / ((move @ weights)[:, None] + 1e-300)).clip(
                    low, high
                )
        return points

    def rounded(self, points: np.ndarray) -> np.ndarray:
        return np.array([axis.rounded(x) for axis, x in zip(self.axes, points.T, strict=True)]).T

    def ceilings(self, points: np.ndarray) -> np.ndarray:
        """`high` for each point, but 0 for the smallest amounts that `at_most` has no room for."""
        high = np.tile(self.high, (len(points), 1))
        for most, axes in self.groups:
            ranks = (-np.minimum(points, high)[:, axes] / self.high[axes]).argsort(1).argsort(1)
            high[:, axes] *= ranks < most
        return high

    def settled(self, points: np.ndarray) -> np.ndarray:
        """The runs that would be made for these points. They may still break a rule."""
        points, high = points.clip(self.low, self.high), self.ceilings(points)
        points = self.rounded(self.mixed(np.minimum(points, high), self.low, high))
        for row in self.matrix(self.mixtures):
            # The part with the most room takes up what rounding has left.
            parts = np.flatnonzero(row[:-1])
            lack = row[-1] - points @ row[:-1]
            own = points[:, parts] + lack[:, None] / row[parts]
            own = own.round(13 - int(np.log10(np.abs(own).max(initial=1e-200))))
            fits = np.array([self.axes[i].allows(x) for i, x in zip(parts, own.T, strict=True)]).T
            room = np.minimum(points - self.low, self.high - points)[:, parts]
            fits &= own <= high[:, parts]
            best = np.where(fits, room, -1).argmax(1)
            rows = np.flatnonzero(fits.any(1))
            points[rows, parts[best[rows]]] = own[rows, best[rows]]
        return self.filled(points)

    def filled(self, points: np.ndarray) -> np.ndarray:
        """An input that does not apply has one value, or it could flatter a point."""
        if not self.conditions:
            return points
        points, is_active = points.copy(), self.is_active(points)
        for index, axis in enumerate(self.axes):
            if axis.name in self.conditions:
                filler = axis.positions([self.conditions[axis.name].filler])
                points[~is_active[:, index], index] = filler
        return points


def distinct(points: np.ndarray) -> np.ndarray:
    """Without repeats, in the order given."""
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def preferred(is_kept: Mask, preferences: Iterable[Mask]) -> Mask:
    """Narrowed by each of the `preferences` in turn, but for one that would leave nothing."""
    for each in preferences:
        if (is_kept & each).any():
            is_kept = is_kept & each
    return is_kept
