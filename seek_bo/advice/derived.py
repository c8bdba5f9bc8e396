"""A formula's samples, from those of its measured parts."""

import warnings
from collections.abc import Mapping

import numpy as np

from seek_bo.advice.rules import Columns, Formula
from seek_bo.exceptions import FallbackWarning


def _kept_positive(values: np.ndarray, least: float) -> np.ndarray:
    """Below the `least` reading they near 0 as a hyperbola, so that a ratio goes on in a line."""
    return np.where(values < least, least**2 / (2 * least - np.minimum(values, least)), values)


def sampled_formula(
    name: str, formula: Formula, columns: Columns, positive: Mapping[str, float], known: np.ndarray
) -> np.ndarray:
    """A formula of samples, which lie along the first dimension.

    Where it is undefined it takes the median of its other samples, or else of its `known` values.
    """
    kept = {k: _kept_positive(columns[k], least) for k, least in positive.items() if k in columns}
    values = formula({**columns, **kept})
    if (is_defined := np.isfinite(values)).all():
        return values
    if is_defined.mean() < 0.8:
        message = f"{name} is undefined for many likely outcomes, which get its usual value."
        warnings.warn(message, FallbackWarning, stacklevel=2)
    usual = np.ma.median(np.ma.masked_invalid(values), 0)
    return np.where(is_defined, values, np.ma.filled(usual, np.nanmedian(known)))
