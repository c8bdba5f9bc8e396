"""Data sets as users bring them, drawn at random: a function, a design and a way of measuring."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple
from zlib import crc32

import numpy as np
from numpy.random import Generator
from scipy import stats
from scipy.special import expit

from benchmarks.problems import Function, sobol
from benchmarks.suite import surface

ROWS = (12, 110)
# A data set has one or two of its function's inputs, all of them, or idle ones besides.
INPUT_CHANCES, MOST_INPUTS = (0.15, 0.7, 0.15), 30
TEST_POINTS = 120


def _spread(rows: int, dim: int, function: Function, rng: Generator) -> np.ndarray:
    return sobol(rows, dim, int(rng.integers(2**31)))


def _crowded(rows: int, dim: int, function: Function, rng: Generator) -> np.ndarray:
    """As late in a campaign: most rows close in on the best so far."""
    X = _spread(max(5, rows // 3), dim, function, rng)
    for reach in np.geomspace(0.2, 0.02, rows - len(X)):
        near = X[function(X).argmin()] + reach * rng.normal(size=dim)
        X = np.vstack([X, near.clip(0, 1)])
    return X


def _grid(rows: int, dim: int, function: Function, rng: Generator) -> np.ndarray:
    """Three levels of each input. A small grid is repeated, and a large one sampled."""
    if 3**dim > 10 * rows:
        return rng.integers(3, size=(rows, dim)) / 2
    return np.resize(rng.permutation(list(product([0, 0.5, 1], repeat=dim))), (rows, dim))


def _replicated(rows: int, dim: int, function: Function, rng: Generator) -> np.ndarray:
    return _spread(rows // 3, dim, function, rng).repeat(3, 0)


def _one_at_a_time(rows: int, dim: int, function: Function, rng: Generator) -> np.ndarray:
    X = np.tile(rng.uniform(0.3, 0.7, dim), (rows, 1))
    X[np.arange(1, rows), np.arange(1, rows) % dim] = rng.uniform(size=rows - 1)
    return X


def _held(rows: int, dim: int, function: Function, rng: Generator) -> np.ndarray:
    """One of several inputs stays put, but for a wobble."""
    X = _spread(rows, dim, function, rng)
    if dim > 1:
        wobble = 10 ** rng.uniform(-4, -2) * rng.normal(size=rows)
        X[:, rng.integers(dim)] = (rng.choice([0.05, 0.3, 0.5, 0.9]) + wobble).clip(0, 1)
    return X


DESIGNS = {
    "spread out": _spread,
    "crowded": _crowded,
    "grid": _grid,
    "replicated": _replicated,
    "one at a time": _one_at_a_time,
    "one held": _held,
}


class Instrument(NamedTuple):
    """Each maps the function's values, which have mean 0 and deviation 1 over the box."""

    read: Callable[[np.ndarray], np.ndarray]
    mean: Callable[[np.ndarray], np.ndarray] = np.asarray  # of repeated readings
    variance: float | None = None  # if it is stated


def _gaussian(deviation: float, rng: Generator) -> Instrument:
    return Instrument(lambda z: z + deviation * rng.normal(size=z.shape))


def _stated(box: np.ndarray, rng: Generator) -> Instrument:
    deviation = 10 ** rng.uniform(-1.5, -0.2)
    return _gaussian(deviation, rng)._replace(variance=deviation**2)


def _heavy_tails(box: np.ndarray, rng: Generator) -> Instrument:
    return Instrument(lambda z: z + 0.08 * rng.standard_t(2.5, z.shape))


def _positive(z: np.ndarray) -> np.ndarray:
    return np.logaddexp(0, 2 * z + 1)


def _proportional(box: np.ndarray, rng: Generator) -> Instrument:
    share = rng.uniform(0.05, 0.4)
    return Instrument(
        lambda z: _positive(z) * rng.lognormal(-(share**2) / 2, share, z.shape), _positive
    )


def _counts(box: np.ndarray, rng: Generator) -> Instrument:
    scale = 10 ** rng.uniform(-0.5, 1)
    return Instrument(lambda z: rng.poisson(scale * _positive(z)), lambda z: scale * _positive(z))


def _share(tries: int, rng: Generator) -> Instrument:
    slope, offset = rng.uniform(1, 3), rng.uniform(-1.5, 1.5)

    def chance(z: np.ndarray) -> np.ndarray:
        return expit(slope * z + offset)

    return Instrument(lambda z: rng.binomial(tries, chance(z)) / tries, chance)


def _ratings(box: np.ndarray, rng: Generator) -> Instrument:
    """From 1 to between 3 and 7."""
    low, high = np.quantile(box, [0.1, 0.9])
    cuts = np.linspace(low, high, int(rng.integers(2, 7)))
    return Instrument(
        lambda z: 1 + (_gaussian(0.15, rng).read(z)[:, None] > cuts).sum(1),
        lambda z: 1 + stats.norm.cdf(z[:, None] - cuts, scale=0.15).sum(1),
    )


def _floor(box: np.ndarray, rng: Generator) -> Instrument:
    level, deviation = np.quantile(box, rng.uniform(0.15, 0.6)), rng.choice([0.02, 0.15])

    def mean(z: np.ndarray) -> np.ndarray:
        gap = (z - level) / deviation
        return deviation * (gap * stats.norm.cdf(gap) + stats.norm.pdf(gap))

    return Instrument(lambda z: np.maximum(_gaussian(deviation, rng).read(z) - level, 0), mean)


# Each takes the function's values over the box.
MEASUREMENTS: dict[str, Callable[[np.ndarray, Generator], Instrument]] = {
    "exact": lambda box, rng: _gaussian(0.0, rng),
    "2% noise": lambda box, rng: _gaussian(0.02, rng),
    "15% noise": lambda box, rng: _gaussian(0.15, rng),
    "stated variance": _stated,
    "heavy tails": _heavy_tails,
    "proportional noise": _proportional,
    "counts": _counts,
    "pass or fail": lambda box, rng: _share(1, rng),
    "share of 12": lambda box, rng: _share(12, rng),
    "ratings": _ratings,
    "floor": _floor,
}


class DataSet(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    variance: float | None
    test: np.ndarray  # half over the box, and half near the rows
    truth: np.ndarray  # the mean of repeated runs there
    design: str
    measurement: str


def _with_inputs(name: str, rng: Generator) -> tuple[Function, np.ndarray]:
    """The function of some inputs, and points over their box. The rest, and labels, are held."""
    whole = surface(name)
    numbers = [column for column in range(whole.dim) if column not in whole.labels]
    while True:
        sizes = (rng.integers(1, 3), len(numbers), rng.integers(12, MOST_INPUTS + 1))
        dim = int(rng.choice(np.array(sizes), p=INPUT_CHANCES))
        used, held = rng.permutation(numbers)[:dim], rng.uniform(size=whole.dim)

        def function(X: np.ndarray, used: np.ndarray = used, held: np.ndarray = held) -> np.ndarray:
            full = np.tile(held, (len(X), 1))
            full[:, used] = X[:, : len(used)]
            return whole.function(whole.placed(full))

        box = rng.uniform(size=(512, dim))
        if np.ptp(np.quantile(function(box), [0.1, 0.9])):
            return function, box


def has_numbers(name: str) -> bool:
    return len(surface(name).labels) < surface(name).dim


def draw(name: str, seed: int, rows: int | None = None) -> DataSet:
    rng = np.random.default_rng([seed, crc32(name.encode())])
    design, measurement = (str(rng.choice(list(each))) for each in (DESIGNS, MEASUREMENTS))
    drawn = round(np.exp(rng.uniform(*np.log(ROWS))))
    function, box = _with_inputs(name, rng)
    values = function(box)

    def standard(X: np.ndarray) -> np.ndarray:
        return (function(X) - values.mean()) / values.std()

    X = DESIGNS[design](rows or drawn, box.shape[1], function, rng)
    instrument = MEASUREMENTS[measurement](standard(box), rng)
    near = rng.choice(X, TEST_POINTS // 2)
    near = (near + 0.05 * rng.normal(size=near.shape)).clip(0, 1)
    test = np.vstack([box[: TEST_POINTS // 2], near])
    y, truth = instrument.read(standard(X)).astype(float), instrument.mean(standard(test))
    return DataSet(X, y, instrument.variance, test, truth, design, measurement)
