"""Generated ground: rough hills that rise from flat plains, and a sea that is level."""

from functools import cache

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import expit

from benchmarks.problems import Problem

CELLS = 256
# The Hurst exponent, the share of the box that is hills, and the share under the sea.
KINDS = {
    "badlands": (0.45, 1.0, 0.0),
    "foothills": (0.55, 0.5, 0.0),
    "coast": (0.65, 0.7, 0.35),
    "islands": (0.5, 0.4, 0.55),
}


def _fractal(hurst: float, longest: float, rng: np.random.Generator) -> np.ndarray:
    """By spectral synthesis (Saupe 1988), cut from a field twice as wide, which would wrap."""
    waves = np.fft.fftfreq(2 * CELLS, 1 / CELLS)
    size = np.hypot(np.hypot(*np.meshgrid(waves, waves)), 1 / longest)
    field = np.fft.ifft2(np.fft.fft2(rng.normal(size=size.shape)) * size ** -(hurst + 1)).real
    field = field[:CELLS, :CELLS]
    return (field - field.mean()) / field.std()


@cache
def terrain(kind: str, seed: int) -> Problem:
    """Each seed has other ground, so none that was tuned on is reported."""
    hurst, hills, sea = KINDS[kind]
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    uplift = _fractal(2.5, 1.0, rng)
    relief = 0.03 + expit(6 * (uplift - np.quantile(uplift, 1 - hills)))
    height = relief * (2 + _fractal(hurst, 0.4, rng)) + 0.3 * uplift
    grid = np.linspace(0, 1, CELLS)
    surface = RegularGridInterpolator((grid, grid), height.clip(np.quantile(height, sea)))
    return Problem(surface, 2, "terrain")
