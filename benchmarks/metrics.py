"""Scores of Gaussian predictions against held-out values."""

import numpy as np

Z95 = 1.96


def interval_scores(mean: np.ndarray, deviation: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Width of each 95% interval, plus 40 times the distance by which it misses."""
    return 2 * Z95 * deviation + 40 * np.maximum(np.abs(mean - truth) - Z95 * deviation, 0)


def score(mean: np.ndarray, deviation: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Coverage, and NRMSE, NNOIS and log loss (`nlpd`) in units of the truth's deviation."""
    scale, error = truth.std(), np.abs(mean - truth)
    density = np.log(np.sqrt(2 * np.pi) * deviation / scale) + (error / deviation) ** 2 / 2
    return {
        "nrmse": float(np.sqrt(np.mean(error**2)) / scale),
        "nnois": float(interval_scores(mean, deviation, truth).mean() / scale),
        "nlpd": float(density.mean()),
        "coverage": float(np.mean(error <= Z95 * deviation)),
    }
