"""Keeping samples from where a formula breaks, as a ratio or a logarithm does at 0.

An error bar can reach below 0 though no reading does, and one sample by a pole outweighs the rest.
"""

import numpy as np

from seek_bo.advice.rules import Columns, Formula

# Steps of the walk below 0. At a pole one step spans most of the values, however many there are.
STEPS, JUMP = 256, 0.25
# A reading below this share of the largest is 0 but for rounding.
ROUNDING = 1e-12


def positive_parts(formula: Formula, readings: Columns, inputs: Columns) -> dict[str, float]:
    """The least reading of each part that was always positive, if the formula breaks at or below 0.

    `readings` has those of the measured parts, and `inputs` the settings of some runs.
    """
    if not all(map(len, readings.values())):
        return {}
    least = {name: values.min() for name, values in readings.items()}
    positive = [name for name in least if least[name] > ROUNDING * readings[name].max()]
    for name in positive:
        walk = np.linspace(0, -readings[name].max(), STEPS)[:, None]
        if _breaks(formula({**inputs, **least, name: walk})):
            return {name: float(least[name]) for name in positive}
    return {}


def _breaks(values: np.ndarray) -> bool:
    """Along the first dimension."""
    if not np.isfinite(values).all():
        return True
    jumps = abs(np.diff(values, axis=0)).max(0)
    return bool((jumps > JUMP * np.ptp(values, axis=0)).any())
