"""How columns depend on each other. A relation counts only if chance would hardly produce it."""

import math
from collections.abc import Callable, Collection, Iterator
from itertools import combinations, permutations, product
from typing import Any

import numpy as np
import pandas as pd

from seek_bo.advice.inputs import to_digits
from seek_bo.advice.rules import Formula, Linear, weighted_sum
from seek_bo.tables.cells import PENDING, folded
from seek_bo.tables.columns import is_numeric, quietly
from seek_bo.tables.table import Table

# The log chances below which a pairing of levels, and one of the many formulas tried, are believed.
PAIRED, COMPUTED = math.log(1e-4), math.log(1e-6)
ROWS_SEEN = 200


def _log_chance_of_following(leader: Any, follower: Any) -> float:
    """That `follower`, if shuffled, would be constant within each level of `leader`, as it is."""
    groups, values = (pd.factorize(np.array(each, dtype=object))[0] for each in (leader, follower))
    if len(set(zip(groups, values, strict=True))) > groups.max() + 1:
        return 0.0
    shares = np.bincount(values) / len(values)
    return float(np.logaddexp.reduce(np.bincount(groups)[:, None] * np.log(shares), 1).sum())


def _log_chance_of_counting(count: np.ndarray, is_blank: np.ndarray) -> float:
    """That the blanks would be just where a small count is lowest, as for a network's layers."""
    is_count = np.isin(count, range(30)).all() and count[is_blank].max() < count[~is_blank].min()
    return -math.log(math.comb(len(count), int(is_blank.sum()))) if is_count else 0.0


def blank_parent(table: Table, name: str, names: list[str]) -> tuple[str, list[bool]] | None:
    """The column whose values say exactly where this one is blank, and those rows."""
    cells = table.cells(name)
    is_blank = [folded(cell) in PENDING | {"-"} for cell in cells]
    if not 0 < sum(is_blank) < len(cells) or "+" in cells:
        return None
    # A blank label has another reading, "none". A blank number has none.
    filled = [cell for cell, blank in zip(cells, is_blank, strict=True) if not blank]
    doubt = math.log(0.1) if is_numeric(filled) else PAIRED
    chances = {
        other: min(
            _log_chance_of_following(list(map(folded, table.cells(other))), is_blank),
            _log_chance_of_counting(quietly(table, other), np.array(is_blank)),
        )
        for other in names
        if other != name and set(table.cells(other)) - {""}
    }
    # Of two columns that are blank together, neither is the cause.
    whole = [other for other in chances if chances[other] < doubt]
    parent = min(whole, key=lambda other: ("" in table.cells(other), chances[other]), default=None)
    return None if parent is None or "" in table.cells(parent) else (parent, is_blank)


def one_hot_groups(runs: pd.DataFrame) -> Iterator[tuple[str, ...]]:
    """Columns of 0 and 1, of which each row has one 1: neighbours, or named alike."""
    left = [name for name in runs if set(runs[name]) == {0, 1}]
    while left:
        group = [left.pop(0)]
        for name in sorted(left, key=lambda name: name[:3] != group[0][:3]):
            if runs[[*group, name]].sum(axis=1).max() == 1:
                group.append(name)
        if runs[group].sum(axis=1).min() == 1 and (len(group) > 2 or len(runs) >= 10):
            left = [name for name in left if name not in group]
            yield tuple(group)


def _looked_up(pairs: pd.DataFrame, is_label: bool) -> Callable[[np.ndarray], np.ndarray]:
    """From the first column to the second. A number between two levels takes the next one's."""
    keys, values = (column.to_numpy() for _, column in pairs.sort_values(pairs.columns[0]).items())
    slack = "" if is_label else -1e-9 * np.ptp(keys)
    return lambda x: values[np.searchsorted(keys, x + slack).clip(max=len(keys) - 1)]


def twins(
    runs: pd.DataFrame, labels: Collection[str], can_follow: Collection[str]
) -> dict[str, Formula]:
    """Columns that a label determines, and numbers that determine each other."""
    found: dict[str, Formula] = {}
    designs, counts = runs.drop_duplicates(), runs.nunique()
    order = sorted(runs, key=lambda name: (name in can_follow, name not in labels, -counts[name]))
    for leader, name in combinations([name for name in order if counts[name] > 1], 2):
        if leader in found or name in found or name not in can_follow:
            continue
        if leader not in labels and counts[leader] != counts[name]:
            continue
        pairs = designs[[leader, name]].drop_duplicates()
        if len(pairs) > counts[leader]:
            continue
        # Labels that never recur are no evidence, but many of them, or names alike, say as much.
        is_alike = folded(leader) in folded(name) and len(leader) > 2
        is_told = leader in labels and counts[leader] == counts[name]
        is_told = is_told and (is_alike or (name in labels and counts[name] >= 8))
        if is_told or _log_chance_of_following(designs[leader], designs[name]) < PAIRED:
            lookup = _looked_up(pairs, leader in labels)
            found[name] = Formula((leader,), lookup, f"goes with {leader!r}")
    return found


def _places(x: np.ndarray) -> int:
    """The decimal places to which a column is written."""
    size = np.abs(x).max()
    return next(p for p in range(400) if np.abs(x - x.round(p)).max() <= 1e-9 * size)


def _is_beyond_chance(x: np.ndarray, errors: np.ndarray) -> bool:
    """Whether a formula comes closer to `x` than its other rows would."""
    is_near = np.abs(x[:, None] - x) <= 2 * np.abs(errors).max() + 1e-9 * np.ptp(x)
    return len(set(x)) >= 5 and (len(x) - 1) * math.log(is_near.mean()) < COMPUTED


def _simplest(value: float, holds: Callable[[float], Any]) -> float | None:
    """`value` with the fewest digits that will do."""
    return next(filter(holds, (float(f"{value:.{digits}g}") for digits in range(1, 9))), None)


def _weighted_powers(
    powers: dict[str, int], weights: np.ndarray
) -> tuple[Callable[..., np.ndarray], str]:
    """The last of the `weights` is a constant."""
    terms = [f"1/{name}" if power < 0 else name for name, power in powers.items()]
    total = weighted_sum(dict(zip(terms, weights, strict=False)), weights[-1])
    text = f"{total.text} + {weights[-1]:g}" if weights[-1] else total.text
    return lambda *parts: total.function(*map(np.power, parts, powers.values())), text


class Numbers:
    """The columns of numbers that vary, each with the error that rounding allows it."""

    def __init__(self, runs: pd.DataFrame) -> None:
        rows = runs.drop_duplicates()
        rows = rows.iloc[:: max(1, len(rows) // ROWS_SEEN)]
        self.x = {name: x.to_numpy(float) for name, x in rows.items() if x.nunique() > 1}
        self.places = {name: _places(x) for name, x in self.x.items()}
        self.slack = {n: 0.51 / 10**p + 1e-9 * np.ptp(self.x[n]) for n, p in self.places.items()}
        # A whole number that was set is exact.
        self.error = {n: slack if self.places[n] else 0 for n, slack in self.slack.items()}

    def _groups(self, names: list[str], target: np.ndarray) -> list[tuple[str, ...]]:
        """Columns that may add up to `target`: few, or neighbours, or picked by least squares."""
        groups = [*combinations(names, 2), *combinations(names[:16], 3)]
        groups += [tuple(names[a : b + 1]) for a, b in combinations(range(len(names)), 2)]
        if 2 < len(names) < len(target):
            weights = np.linalg.lstsq(np.stack([self.x[n] for n in names], 1), target)[0]
            groups.append(tuple(np.array(names)[weights > weights.max() / 2].tolist()))
        return sorted(dict.fromkeys(group for group in groups if len(group) > 1), key=len)

    def mixtures(self, names: list[str]) -> Iterator[Linear]:
        names = [name for name in names if name in self.x]
        used = set[str]()
        for group in self._groups(names, np.ones(len(self.x[names[0]]))) if names else ():
            sums = np.sum([self.x[name] for name in group], 0)
            widest = max(group, key=lambda name: len(set(self.x[name])))
            room = min(sum(self.slack[name] for name in group), 0.02 * abs(sums[0]))
            if used.isdisjoint(group) and np.ptp(sums) <= 2 * room:
                total = _simplest(np.median(sums), lambda t: np.abs(sums - t).max() <= room)  # noqa: B023
                if total and _is_beyond_chance(self.x[widest], sums - total):
                    used.update(group)
                    yield Linear(dict.fromkeys(group, 1.0), total)

    def _linear(self, name: str, powers: dict[str, int]) -> Iterator[tuple[Any, ...]]:
        """A weighted sum of these `powers` of other columns, with ever more digits."""
        y = self.x[name]
        terms = np.stack([self.x[n] ** power for n, power in powers.items()], 1)
        if not np.isfinite(terms).all():
            return
        slopes = np.linalg.lstsq(terms - terms.mean(0), y - y.mean())[0]
        for digits in range(1, 7) if np.ptp(y - terms @ slopes) < 4 * self.slack[name] else ():
            own = to_digits(slopes, digits, np.abs(slopes))
            constant = np.mean(y - terms @ own).round(self.places[name])
            yield tuple(powers), *_weighted_powers(powers, np.append(own, constant)), 0

    def _formulas(self, name: str, others: list[str]) -> Iterator[tuple[Any, ...]]:
        """Each as its parts, a function of them, its text, and the error that they bring."""
        x, error, y = self.x, self.error, self.x[name]
        for a in others:
            yield from self._linear(name, {a: 1})
        for group in self._groups(others, y):
            yield group, lambda *u: sum(u), " + ".join(group), sum(error[n] for n in group)
        for a, b in permutations(others, 2):
            shares = sum(error[n] / np.maximum(abs(x[n]), 1e-150) for n in (a, b))
            for sign, power in [("*", 1), ("/", -1)] if x[b].all() else [("*", 1)]:
                plain = x[a] * x[b] ** power
                ratios = (y / plain)[plain != 0]
                if len(ratios) and np.ptp(ratios) < 0.2 * abs(ratios[0]):
                    for digits in range(1, 7):
                        k = float(f"{np.median(ratios):.{digits}g}")
                        text = f"{a} {sign} {b}" if k == 1 else f"{k:g} * {a} {sign} {b}"
                        yield (a, b), lambda u, v, k=k, p=power: k * u * v**p, text, abs(y) * shares
        for a, b in combinations(others[:10], 2) if len(y) >= 10 else ():
            for p, q in product((1, -1), repeat=2):
                yield from self._linear(name, {a: p, b: q})

    @np.errstate(all="ignore")
    def computed(self, can_follow: list[str]) -> dict[str, Formula]:
        """`can_follow` has first the columns that are best left free."""
        found: dict[str, Formula] = {}
        # Where each of three follows from the others, the one with most digits was worked out.
        order = sorted((n for n in can_follow[::-1] if n in self.x), key=lambda n: -self.places[n])
        for name in order:
            if any(name in each.parts for each in found.values()):
                continue
            others = [each for each in self.x if each != name and each not in found]
            for parts, function, text, error in self._formulas(name, others):
                errors = function(*(self.x[each] for each in parts)) - self.x[name]
                is_close = (np.abs(errors) <= self.slack[name] + error).all()
                if is_close and _is_beyond_chance(self.x[name], errors):
                    found[name] = Formula(parts, _tidied(function), f"is {text}")
                    break
        return found


def related(runs: pd.DataFrame) -> set[str]:
    """The columns of numbers that follow exactly from others, or make up a mixture."""
    if len(runs := runs.dropna()) < 4:
        return set()
    numbers, names = Numbers(runs), list(runs)
    parts = [name for each in numbers.mixtures(names) for name in each.weights]
    return {*parts, *numbers.computed(names), *twins(runs, (), names)}


def _tidied(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    return lambda *parts: to_digits(x := function(*parts), 10, np.abs(x))
