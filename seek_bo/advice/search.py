"""A random search over all that can be run."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import torch
from botorch.utils.sampling import find_interior_point, sample_polytope
from scipy.stats import qmc

from seek_bo.advice.boxes import Box
from seek_bo.advice.space import Space, distinct

# Neighbours that a climber tries in a round, and its first step as a share of the box.
TRIES, STRIDE = 8, 0.15
# Rounds of points that may be tried against rules which leave little.
ATTEMPTS = 32
BURN_IN = 200

# Maps `n` points, and the numbers of `k x 1` or `1 x n` criteria, to `k x n` scores.
Score = Callable[[np.ndarray, np.ndarray], np.ndarray]


def sobol(count: int, dim: int, rng: np.random.Generator | int) -> np.ndarray:
    return qmc.Sobol(dim, rng=rng).random_base2(int(np.ceil(np.log2(count))))[:count]


def room(space: Space, points: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """How many times its move each point can go before a limit or the box stops it."""
    rows = space.matrix(space.inequalities)
    gaps = np.hstack(
        [rows[:, -1] - points @ rows[:, :-1].T, space.high - points, points - space.low]
    )
    rates = np.hstack([moves @ rows[:, :-1].T, moves, -moves])
    return np.where(rates > 0, gaps.clip(0) / rates.clip(1e-150), 1e9).min(1, keepdims=True)


def _walked(space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    """By hit and run, for inequalities that leave too little of the box to hit."""
    rows = space.matrix(space.inequalities)
    free = space.width > 0
    # As `A @ u <= b` in the unit cube of the free inputs.
    weights = (rows[:, :-1] * space.width)[:, free]
    gaps = rows[:, -1] - rows[:, :-1] @ space.low
    used = weights.any(1)
    sizes = np.abs(weights[used]).sum(1)
    eye = np.eye(free.sum())
    A = np.vstack([weights[used] / sizes[:, None], eye, -eye])
    b = np.r_[gaps[used] / sizes, eye.sum(0), 0 * eye[0]]
    points = np.tile(space.low, (count, 1))
    with suppress(ValueError):  # there is no interior
        start = torch.tensor(find_interior_point(A, b)[:, None])
        seed = int(rng.integers(2**31))
        unit = sample_polytope(
            torch.tensor(A), torch.tensor(b[:, None]), start, count, BURN_IN, seed=seed
        )
        points[:, free] += rng.permutation(unit.numpy()) * space.width[free]
    return points


def _spread(space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    """Over the box. They keep the rules that points can be moved onto, and maybe no others."""
    points = Box(space.low, space.high, space.levels).at(sobol(count, len(space.axes), rng))
    for most, axes in space.groups:  # mostly as many as may be, and any of them alike
        used = np.where(
            rng.uniform(size=count) < 0.75, most, rng.integers(max(most, 1), size=count) + 1
        )
        points[:, axes] *= rng.uniform(size=(count, len(axes))).argsort(1) < used[:, None]
    return space.settled(points)


def scatter(space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    """About `count` distinct points that can be run, spread evenly."""
    if space.stock is not None:
        return rng.permutation(distinct(space.positions(space.stock)))[:count]
    found: list[np.ndarray] = []
    while len(found) < ATTEMPTS and sum(map(len, found)) < count / 4:
        points = _spread(space, count, rng)
        if space.inequalities and space.allows(points).mean() < 0.25:
            walked = _walked(space, count // 3 + 1, rng)  # fewer, since the walk is slow
            walked[:, space.labels] = points[: len(walked), space.labels]
            points = np.vstack([points, space.settled(walked)])
        found.append(points[space.allows(points)])
    points = np.vstack(found)
    for index in space.labels if space.required or space.forbidden else ():
        for label in np.setdiff1d(space.levels[index], points[:, index]):
            points = rng.permutation(
                np.vstack([points, _confined(space, index, label, count, rng)])
            )
    return distinct(points)


def _confined(
    space: Space, index: int, label: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Points with a label that the rules may allow only at one value of another input.

    That value is then an end of the input's range, or a number in a rule.
    """
    rules, points = [*space.required, *space.forbidden], _spread(space, count, rng)
    points[:, index] = label
    for column, axis in enumerate(space.axes):
        texts = " ".join(rule.text for rule in rules if axis.name in rule.parts)
        if texts and not axis.choices:
            numbers = np.array(re.findall(r"-?\d+\.?\d*", texts), dtype=float)
            places = [*axis.ends, *axis.positions(numbers[axis.allows(numbers)])]
            is_moved = rng.uniform(size=count) < 0.7
            points[is_moved, column] = rng.choice(places, is_moved.sum())
    points = space.settled(points)
    return points[space.allows(points)]


def why_nothing(space: Space) -> str:
    """For a space in which `scatter` finds nothing."""
    if space.candidates is not None:
        return "No candidate is within the limits on the inputs."
    verdicts = space.verdicts(space.columns(_spread(space, 4096, np.random.default_rng(0))))
    causes = [text for text, is_kept in verdicts.items() if not is_kept.any()] or verdicts
    return f"No setting within the bounds was found that keeps to: {'; '.join(causes)}."


def near(
    space: Space, points: np.ndarray, strides: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A neighbour of each point, or the point itself where that cannot be run."""
    is_moved = rng.uniform(size=points.shape) < rng.uniform(0.2, 1, (len(points), 1))
    moves = rng.normal(size=points.shape) * is_moved * strides[:, None] * space.width
    for index, levels in space.levels.items():
        leaps = rng.integers(len(levels), size=len(points))
        if index not in space.labels:  # a short stride would never leave its level
            own = np.searchsorted(levels, points[:, index])
            leaps = (own + rng.choice([-1, 1], len(points))).clip(0, len(levels) - 1)
        is_leap = rng.uniform(size=len(points)) < 0.5 / len(space.levels) ** 0.5
        moves[:, index] *= index not in space.labels
        moves[is_leap, index] = (levels[leaps] - points[:, index])[is_leap]
    moved = (points + moves).clip(space.low, space.high)
    for _, axes in space.groups:  # one ingredient takes another's place
        rows = np.flatnonzero(rng.uniform(size=len(points)) < (0.3 if axes else 0))
        a, b = rng.choice(axes or [0], (2, len(rows)))
        moved[rows, a], moved[rows, b] = moved[rows, b], moved[rows, a]
    high = space.ceilings(moved)
    moves = space.mixed(moved.clip(space.low, high), space.low, high) - points
    if space.inequalities:
        shares = np.minimum(1, room(space, points, moves) * (1 - 1e-9))
        moves *= np.where(np.isin(np.arange(len(space.axes)), space.labels), 1, shares)
    moved = space.settled(points + moves)
    return np.where(space.allows(moved)[:, None], moved, points)


def _climb(
    space: Space,
    score: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each start, moved uphill. `score` takes `tries x starts x d` points."""
    points = starts
    strides = np.full(len(starts), STRIDE)
    each = np.arange(len(starts))
    best = score(points[None])[0]
    for _ in range(min(8 + 2 * int(np.count_nonzero(space.width)), 32)):
        sizes = np.tile(strides, TRIES) * rng.lognormal(0, 0.7, TRIES * len(points))
        tried = near(space, np.tile(points, (TRIES, 1)), sizes, rng).reshape(TRIES, *points.shape)
        scores = np.vstack([best, score(tried)])
        winner = scores.argmax(0)
        points, best = np.vstack([points[None], tried])[winner, each], scores[winner, each]
        strides = strides * np.where(winner > 0, 0.85, 0.45)
    return points


def peaks(
    space: Space,
    score: Score,
    pool: np.ndarray,
    runs: np.ndarray,
    rng: np.random.Generator,
    climbers: int,
    criteria: int = 1,
) -> tuple[np.ndarray, np.ndarray]:
    """Local maxima, which the `climbers` seek for each criterion in turn. Also the starts that
    were weighed, best first: the `pool`, and points beside the `runs`.
    """
    # Late in a campaign the peak lies close to a run, and is too narrow to be hit from afar.
    runs = runs.repeat(2, 0)
    beside = near(space, runs, rng.choice([0.02, 0.1], len(runs)), rng) if len(runs) else runs
    pool = np.vstack([pool, beside])
    if not len(pool):
        return pool, pool
    ranked = np.argsort(-score(pool, np.arange(criteria)[:, None]), -1)
    turn, criterion = np.divmod(np.arange(climbers), criteria)
    # Ranks grow as a square, so that some start far down the list.
    starts = pool[ranked[criterion, np.arange(climbers) * turn // 2 % len(pool)]]

    def own_score(tried: np.ndarray) -> np.ndarray:
        each = score(np.concatenate(tried), np.tile(criterion, (1, len(tried))))
        return each.reshape(-1, climbers)

    return _climb(space, own_score, starts, rng), pool[ranked.T.ravel()]
