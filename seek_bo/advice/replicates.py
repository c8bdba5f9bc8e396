"""Repeated measurements of one design, reduced to a mean and its variance."""

from typing import NamedTuple

import numpy as np

# A design's own spread is blended with this many observations' worth of the overall one.
PRIOR_COUNT = 3


class Pooled(NamedTuple):
    first: np.ndarray  # each design's first row
    mean: np.ndarray
    variance: np.ndarray | None  # of each mean; None if the replicates say too little
    spread: float  # variance of one measurement about its design's mean


def pool_replicates(design: np.ndarray, y: np.ndarray) -> Pooled:
    """`design` labels the rows of `y`. The results are in the order of the sorted labels."""
    _, first, index, counts = np.unique(
        design, return_index=True, return_inverse=True, return_counts=True
    )
    mean = np.bincount(index, y) / counts
    squares = np.bincount(index, (y - mean[index]) ** 2)
    freedom = counts - 1
    spread = float(squares.sum() / max(freedom.sum(), 1))
    # Rows pasted twice agree exactly, which is no evidence that there is no noise.
    if freedom.sum() < 5 or spread <= 1e-20 * y.var():
        return Pooled(first, mean, None, spread)
    variance = (squares + PRIOR_COUNT * spread) / (freedom + PRIOR_COUNT) / counts
    return Pooled(first, mean, variance, spread)
