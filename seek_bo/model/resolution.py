"""Readings that lie on a lattice: counts, ratings, shares, pass or fail, and rounded numbers."""

import math

import numpy as np
import torch
from torch import Tensor

# Values off any lattice come this near to one at most once in a thousand.
LOG_CHANCE = math.log(1e-3)


def distinct_readings(X: Tensor, y: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """The values, in order, and how many different designs gave each."""
    designs = np.unique(torch.column_stack([X, y]).cpu().numpy(), axis=0)
    values = np.sort(designs[:, -1])
    is_new = np.diff(values, prepend=-np.inf) > 1e-12 * np.ptp(values)
    return values[is_new], np.bincount(is_new.cumsum())[1:]


def lattice_step(X: Tensor, y: Tensor) -> float:
    """The step between the values that a reading can take, or 0 if no designs tie on a lattice."""
    values, counts = distinct_readings(X, y)
    if len(values) < 2 or counts.max() < 2:
        return 0.0
    gaps = np.diff(values)
    multiples = (gaps / gaps.min()).round()
    step = float(gaps.sum() / multiples.sum())
    # A share of 12 may have been typed with two decimals, so the fit need not be exact.
    misfit = max(2 * abs(gaps / step - multiples).max(), 1e-9)
    return step if len(gaps) == 1 or (len(gaps) - 1) * math.log(misfit) < LOG_CHANCE else 0.0
