"""Simulated processes. Each maps the unit cube to its own units, and gives a loss.

The wing, the borehole, the circuit, the piston, the arm and the spill are the standard models of
computer experiments, as collected by Surjanovic and Bingham (2013). The rest are invented.
"""

import numpy as np

from benchmarks.suite.surface import Surface


def _scaled(X: np.ndarray, *ranges: tuple[float, float]) -> np.ndarray:
    """A row for each input."""
    low, high = np.array(ranges).T
    return (low + (high - low) * X[:, : len(ranges)]).T


def wing(X: np.ndarray) -> np.ndarray:
    """A light aircraft's wing weight, which is least with most inputs on a bound."""
    shape = (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18)
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = _scaled(
        X, *shape, (2.5, 6), (1700, 2500), (0.025, 0.08)
    )
    cosine = np.cos(np.radians(sweep))
    frame = 0.036 * area**0.758 * fuel**0.0035 * (aspect / cosine**2) ** 0.6 * pressure**0.006
    frame *= taper**0.04 * (100 * thickness / cosine) ** -0.3 * (load * gross) ** 0.49
    return frame + area * paint


def borehole(X: np.ndarray) -> np.ndarray:
    """Minus the flow of water, which is greatest in a corner."""
    aquifers = (63070, 115600), (990, 1110), (63.1, 116), (700, 820)
    radius, reach, upper, upper_head, lower, lower_head, length, conductivity = _scaled(
        X, (0.05, 0.15), (100, 50000), *aquifers, (1120, 1680), (9855, 12045)
    )
    spread = np.log(reach / radius)
    resistance = 1 + 2 * length * upper / (spread * radius**2 * conductivity) + upper / lower
    return -2 * np.pi * upper * (upper_head - lower_head) / (spread * resistance)


def circuit(X: np.ndarray) -> np.ndarray:
    """A push-pull circuit's miss of a midpoint of 6 V, plus the costs of its bias and gain."""
    base1, base2, feedback, collector1, collector2, gain = _scaled(
        X, (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)
    )
    load, bias = gain * (collector2 + 9), 12 * base2 / (base1 + base2)
    volts = (bias + 0.74) * load + 11.35 * feedback + 0.74 * feedback * load / collector1
    return (volts / (load + feedback) - 6) ** 2 + 60 / (base1 + base2) + gain / 1000


def piston(X: np.ndarray) -> np.ndarray:
    """A piston's cycle time."""
    gas = (90000, 110000), (290, 296), (340, 360)
    mass, area, volume, spring, pressure, ambient, filling = _scaled(
        X, (30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), *gas
    )
    force = pressure * area + 19.62 * mass - spring * volume / area
    energy = pressure * volume * ambient / filling
    settled = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * energy) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * energy / settled**2))


def arm(X: np.ndarray) -> np.ndarray:
    """How far the tip of an arm of three segments is from a target."""
    angles, lengths = np.pi * (2 * X[:, :3] - 1), X[:, 3:]
    return abs((lengths * np.exp(1j * angles.cumsum(1))).sum(1) - (1.2 + 1.3j))


def spill(X: np.ndarray) -> np.ndarray:
    """The squared error of a model of two spills in a channel, against the true parameters'."""
    place, time = (each.ravel() for each in np.meshgrid([0, 1, 2.5], [15, 30, 45, 60]))

    def concentrations(*parameters: np.ndarray) -> np.ndarray:
        mass, diffusion, where, when = (np.reshape(each, (-1, 1)) for each in parameters)

        def plume(distance: np.ndarray, age: np.ndarray) -> np.ndarray:
            width = 4 * diffusion * np.maximum(age, 1e-9)
            return (age > 0) * mass * np.exp(-(distance**2) / width) / np.sqrt(np.pi * width)

        return plume(place, time) + plume(place - where, time - when)

    guess = concentrations(*_scaled(X, (7, 13), (0.02, 0.12), (0.01, 3), (30.01, 30.295)))
    return ((guess - concentrations(*np.array([10, 0.07, 1.505, 30.1525]))) ** 2).sum(1)


def reaction(X: np.ndarray) -> np.ndarray:
    """Minus the yield of B in A -> B -> C, less the cost of one of four catalysts."""
    kelvin, log_minutes, loading = _scaled(X, (300, 400), (0, 5), (0.1, 3))
    activity, selectivity = np.array([[1, 2.5, 0.6, 1.6], [1, 0.5, 1.4, 2.2]])[
        :, X[:, 3].astype(int)
    ]
    warmth, minutes = 1 / 350 - 1 / kelvin, np.exp(log_minutes)
    first = 0.04 * activity * loading * np.exp(5000 * warmth)
    second = 0.02 / selectivity * np.exp(3000 * warmth) + 0.01 * np.exp(14000 * warmth)
    gap = np.where(abs(second - first) < 1e-9, 1e-9, second - first)
    return 6 * loading - 100 * first / gap * (np.exp(-first * minutes) - np.exp(-second * minutes))


def fermenter(X: np.ndarray) -> np.ndarray:
    """Minus a chemostat's output. It washes out, and gives nothing, in much of the box."""
    dilution, feed, celsius, acidity, stirring = _scaled(
        X, (0.02, 0.4), (5, 80), (25, 42), (5, 8), (0.1, 1)
    )
    comfort = np.exp(-(((celsius - 35) / 9) ** 2) - ((acidity - 6.8) / 1.6) ** 2)
    growth = (
        0.75 * comfort * stirring / (0.15 + stirring + 0.5 * stirring**3) / (1 + (feed / 70) ** 2)
    )
    left = 2 * dilution / np.maximum(growth - dilution, 1e-9)
    return -0.5 * dilution * np.maximum(feed - left, 0)


def controller(X: np.ndarray) -> np.ndarray:
    """The absolute error of a PID loop's step response, on a lag of third order. It can diverge."""
    gain, integral, derivative = 10 ** _scaled(X, (-1, 1.1), (-1.5, 0.6), (-1.5, 0.8))
    (first, second, output, summed, loss), step = np.zeros((5, len(X))), 0.1
    for _ in range(200):
        error = 1 - output
        push = (gain * error + integral * summed - derivative * (second - output)).clip(-5, 5)
        first, second, output = (
            first + step * (push - first),
            second + step * (first - second),
            output + step * (second - output),
        )
        summed, loss = summed + step * error, loss + step * (abs(error) + 0.05 * (push - 1) ** 2)
    return loss


def absorber(X: np.ndarray) -> np.ndarray:
    """The peak response of a mass with a tuned damper, plus the damper's own mass."""
    mass, tuning, damping = (
        each[:, None] for each in _scaled(X, (0.02, 0.4), (0.5, 1.3), (0.02, 0.5))
    )
    squared = np.linspace(0.4, 1.6, 121) ** 2
    link = tuning**2 + 2j * damping * tuning * np.sqrt(squared)
    stiffness = 1 - squared + 0.04j - mass * squared * link / (link - squared)
    return (1 / abs(stiffness)).max(1) + 12 * mass[:, 0]


PROCESSES = {
    "wing": Surface(wing, 10),
    "borehole": Surface(borehole, 8),
    "circuit": Surface(circuit, 6),
    "piston": Surface(piston, 7),
    "arm": Surface(arm, 6, known_minimum=0.0),
    "spill": Surface(spill, 4, known_minimum=0.0),
    "reaction": Surface(reaction, 4, labels={3: 4}),
    "fermenter": Surface(fermenter, 5),
    "controller": Surface(controller, 3),
    "absorber": Surface(absorber, 3),
}
