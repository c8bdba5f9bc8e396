"""Test functions, all on the unit cube and all minimised. Add one with `@problem`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import torch
from botorch import test_functions
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import minimize
from torch.quasirandom import SobolEngine

from benchmarks.data import locate

Function = Callable[[np.ndarray], np.ndarray]


def sobol(n: int, dim: int, seed: int) -> np.ndarray:
    return SobolEngine(dim, scramble=True, seed=seed).draw(n, dtype=torch.float64).numpy()


@dataclass
class Problem:
    function: Function
    dim: int
    group: str

    @cached_property
    def deviation(self) -> float:
        return float(self.function(sobol(4096, self.dim, 0)).std())

    @cached_property
    def minimum(self) -> float:
        """The least value, by a dense search and a local polish."""
        X = sobol(2**16, self.dim, 0)
        return min(
            minimize(
                lambda x: self.function(x[None])[0],
                start,
                method=method,
                bounds=[(0, 1)] * self.dim,
                tol=1e-12,
            ).fun
            for start in X[np.argsort(self.function(X))[:8]]
            for method in (["Nelder-Mead"] if self.dim <= 4 else ["L-BFGS-B"])
        )


PROBLEMS: dict[str, Problem] = {}


def problem(dim: int, group: str) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        PROBLEMS[function.__name__.replace("_", "-")] = Problem(function, dim, group)
        return function

    return register


def names(*groups: str) -> list[str]:
    return [name for name, each in PROBLEMS.items() if each.group in groups]


@cache
def _test_function(name: str, **options: int) -> test_functions.SyntheticTestFunction:
    return getattr(test_functions, name)(**options)


def _botorch(name: str, X: np.ndarray, **options: int) -> np.ndarray:
    function = _test_function(name, **options)
    low, high = function.bounds  # type: ignore[misc]
    return function.evaluate_true(low + (high - low) * torch.tensor(X).clamp(0, 1)).numpy()


@problem(2, "smooth")
def branin(X: np.ndarray) -> np.ndarray:
    return _botorch("Branin", X)


@problem(3, "smooth")
def hartmann3(X: np.ndarray) -> np.ndarray:
    return _botorch("Hartmann", X, dim=3)


@problem(6, "smooth")
def hartmann6(X: np.ndarray) -> np.ndarray:
    return _botorch("Hartmann", X, dim=6)


@problem(4, "smooth")
def linear(X: np.ndarray) -> np.ndarray:
    return X @ np.array([1.0, -2.0, 0.5, 3.0])


@problem(3, "smooth")
def gp_draw(X: np.ndarray) -> np.ndarray:
    """A fixed draw from a Matern-5/2 process of lengthscale 0.4, by Fourier features."""
    rng = np.random.default_rng(0)
    frequency = rng.normal(size=(3, 512)) / np.sqrt(rng.chisquare(5, 512) / 5) / 0.4
    return np.cos(X @ frequency + rng.uniform(0, 2 * np.pi, 512)) @ rng.normal(size=512) / 16


@problem(20, "smooth")
def hartmann6_in_20(X: np.ndarray) -> np.ndarray:
    return hartmann6(X[:, [1, 4, 7, 11, 14, 18]])


@problem(1, "nonstationary")
def analytic1(X: np.ndarray) -> np.ndarray:
    x = X[:, 0]
    slow = (np.sin(5 * x) + np.cos(10 * x)) / 3.94
    return slow + 1.435 * (x - 0.4) ** 2 * np.cos(100 * x) + 0.659


@problem(1, "nonstationary")
def analytic2(X: np.ndarray) -> np.ndarray:
    x = 10 * X[:, 0]
    t = (x - 6) % 0.5
    regimes = [
        np.minimum(2, 4 * np.minimum(x, 2 - x)) + 0.1 * np.sin(8 * np.pi * x),
        0.5 * np.exp(x - 2) * np.sin(2 * np.pi * x),
        np.sin(np.pi * (2 + (x - 4) ** 2) * (x - 4)),
        np.minimum(16 * t, 8 - 16 * t),
        np.sin(2 * np.pi * x) + 0.5 * np.sin(8 * np.pi * x),
    ]
    return np.choose(np.clip(x // 2, 0, 4).astype(int), regimes)


@problem(2, "nonstationary")
def gramacy(X: np.ndarray) -> np.ndarray:
    x = 8 * X - 2
    return x[:, 0] * np.exp(-(x**2).sum(1))


@problem(1, "nonstationary")
def xiong(X: np.ndarray) -> np.ndarray:
    x = X[:, 0] - 0.9
    return np.sin(30 * x**4) * np.cos(2 * x) + x / 2


@problem(2, "nonstationary")
def michalewicz(X: np.ndarray) -> np.ndarray:
    return _botorch("Michalewicz", X, dim=2)


@problem(4, "nonstationary")
def ackley(X: np.ndarray) -> np.ndarray:
    """Ackley's function on a box of side 32 that has the optimum off its centre."""
    return _botorch("Ackley", 0.5 + (X - np.array([0.3, 0.65, 0.4, 0.72])) * 32 / 65.536, dim=4)


@problem(2, "nonstationary")
def peak(X: np.ndarray) -> np.ndarray:
    """A narrow well in a gently rolling plateau."""
    well = np.exp(-((X - np.array([0.71, 0.27])) ** 2).sum(1) / (2 * 0.08**2))
    return 0.05 * np.sin(3 * X[:, 0] + 2 * X[:, 1]) - well


@problem(3, "nonstationary")
def cliff(X: np.ndarray) -> np.ndarray:
    """A bowl whose bottom lies near the foot of an oblique cliff."""
    step = np.tanh(40 * (X @ np.array([0.7, 0.6, -0.4]) - 0.5))
    return step + ((X - np.array([0.35, 0.55, 0.6])) ** 2).sum(1)


@problem(6, "nonstationary")
def hartmann6_warped(X: np.ndarray) -> np.ndarray:
    """Each input is raised to a power that depends on two others."""
    return hartmann6(X ** np.exp(1.5 * (np.roll(X, 1, axis=1) - np.roll(X, 2, axis=1))))


@cache
def _terrain() -> RegularGridInterpolator:
    grid = np.linspace(0, 1, 100)
    return RegularGridInterpolator((grid, grid), np.load(locate("helens.npy")).astype(float))


@problem(2, "nonstationary")
def volcano(X: np.ndarray) -> np.ndarray:
    """Negated elevation, so that the summit is the minimum."""
    return -_terrain()(X.clip(0, 1))


# No default was tuned on the problems below. Keep it so: they are the check on the rest.


@problem(4, "unseen")
def rosenbrock(X: np.ndarray) -> np.ndarray:
    return _botorch("Rosenbrock", X, dim=4)


@problem(3, "unseen")
def levy(X: np.ndarray) -> np.ndarray:
    return _botorch("Levy", X, dim=3)


@problem(4, "unseen")
def shekel(X: np.ndarray) -> np.ndarray:
    return _botorch("Shekel", X)


@problem(3, "unseen")
def styblinski_tang(X: np.ndarray) -> np.ndarray:
    return _botorch("StyblinskiTang", X, dim=3)


@problem(8, "unseen")
def friedman(X: np.ndarray) -> np.ndarray:
    wave = 10 * np.sin(np.pi * X[:, 0] * X[:, 1])
    return wave + 20 * (X[:, 2] - 0.5) ** 2 + 10 * X[:, 3] + 5 * X[:, 4]


@problem(2, "unseen")
def camel(X: np.ndarray) -> np.ndarray:
    return _botorch("SixHumpCamel", X)
