"""Floors and ceilings: those that the user declares, and the evidence for others."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from botorch.exceptions import InputDataError
from scipy.special import betaln, expit
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo._checks import name_rows
from seek_bo.model.resolution import distinct_readings, lattice_step

Pair = tuple[float, float]
UNBOUNDED = (-math.inf, math.inf)


def checked_pair(name: str, value: Any) -> Pair:
    """A low and a high end, either of which may be None."""
    ends = value.tolist() if hasattr(value, "tolist") else value
    if not (
        isinstance(ends, Sequence)
        and len(ends) == 2
        and all(end is None or isinstance(end, Real) for end in ends)
    ):
        raise TypeError(f"{name} must be a pair of numbers or None, low then high; got {value!r}.")
    low, high = (float(e if e is not None else d) for e, d in zip(ends, UNBOUNDED, strict=True))
    if not low < high:
        raise ValueError(f"{name} must have its low end below its high end; got {value!r}.")
    return low, high


def checked_bounds(value: Any) -> tuple[Pair, ...]:
    """`outcome_bounds`, which is one pair, or a pair or None for each output."""
    value = value.tolist() if hasattr(value, "tolist") else value
    is_nested = isinstance(value, list | tuple) and any(isinstance(v, list | tuple) for v in value)
    pairs = [(None, None) if each is None else each for each in value] if is_nested else [value]
    return tuple(checked_pair("outcome_bounds", each) for each in pairs)


def declared_for(pairs: tuple[Pair, ...], Y: Tensor) -> Tensor:
    """`m x 2` bounds, within which every row of `Y` lies."""
    if len(pairs) not in (1, Y.shape[-1]):
        raise ValueError(
            f"outcome_bounds must be one pair, or one for each of {Y.shape[-1]} outputs; "
            f"got {len(pairs)}."
        )
    bounds = Y.new_tensor(pairs).expand(Y.shape[-1], 2)
    if (is_outside := (bounds[:, 0] > Y) | (bounds[:, 1] < Y)).any():
        rows = is_outside.nonzero()[:, -2].unique().tolist()
        output = is_outside.nonzero()[0, -1]
        raise InputDataError(
            f"train_Y lies outside outcome_bounds {tuple(bounds[output].tolist())} in "
            f"{name_rows(rows)}: it is {float(Y[is_outside][0]):g}. Correct it, or widen them."
        )
    return bounds


def _leak(log_odds: float) -> float:
    return max(float(expit(-log_odds)), priors.LEAST_LEAK)


def from_ties(X: Tensor, y: Tensor) -> list[tuple[int, float, float]]:
    """The ends (0 is the floor) at which designs tie, with the value and the chance of passing it.

    Under a bound any number of designs may tie. Without one, they tie by rounding, at a rate that
    the other values show. Ties on a lattice say nothing if readings reach them step by step.
    """
    values, counts = distinct_readings(X, y)
    step = lattice_step(X, y)
    inner, found = counts[1:-1], []
    repeats = priors.ROUNDING[0] + (inner - 1).sum()
    new = priors.ROUNDING[1] + len(inner)
    for end in (0, -1) if len(values) > 1 else ():
        if np.diff(values)[end] < priors.LATTICE_REACH * step:
            continue
        by_rounding = betaln(repeats + counts[end] - 1, new + 1) - betaln(repeats, new)
        is_natural = not values[end] or abs((math.log10(abs(values[end])) + 0.5) % 1 - 0.5) < 1e-6
        log_odds = -math.log(counts.sum()) - by_rounding - priors.BOUND_COSTS[not is_natural]
        if log_odds > 0:
            found.append((-end, float(values[end]), _leak(log_odds)))
    return found


def from_sign(y: Tensor, skew: float) -> list[tuple[int, float, float]]:
    """Likewise for 0, if the outcomes crowd toward it, far closer than chance would put them."""
    gap, reach = map(float, (math.copysign(1, skew) * y).aminmax())
    log_odds = math.log(reach / gap) - priors.SIGN_COST if gap > 0 else 0
    return [(int(skew < 0), 0.0, _leak(log_odds))] if log_odds > 0 else []
