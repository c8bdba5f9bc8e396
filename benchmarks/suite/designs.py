"""Problems with constraints or several objectives, from BoTorch and pymoo, in their own units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import torch
from botorch.test_functions import multi_objective, synthetic
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy.optimize import NonlinearConstraint, differential_evolution
from scipy.stats import iqr

from benchmarks.problems import Function, sobol
from benchmarks.suite.surface import REGRET_FLOOR, Surface

# The reference point lies this share of the front's extent beyond its worst values.
MARGIN = 0.1


@dataclass(frozen=True, eq=False)
class Design(Surface):
    """Its function gives a column for each objective, and then one for each constraint."""

    def outcomes(self, X: np.ndarray) -> np.ndarray:
        return self.function(X)

    def _feasible(self, Y: np.ndarray) -> np.ndarray:
        """The objectives of the rows that meet every constraint."""
        return Y[(Y[:, self.objectives :] <= 0).all(1), : self.objectives]

    @cached_property
    def _outcomes(self) -> np.ndarray:
        return self.outcomes(sobol(2**16, self.dim, 0))

    @cached_property
    def deviations(self) -> np.ndarray:
        """At most the range between the quartiles, for the sake of outcomes with a long tail."""
        return np.minimum(self._outcomes.std(0), iqr(self._outcomes, axis=0))

    @cached_property
    def minimum(self) -> float:
        """By differential evolution, since two of the libraries' stated optima can be beaten."""

        def columns(X: np.ndarray) -> np.ndarray:
            return self.outcomes(X.reshape(self.dim, -1).T).T

        limits = NonlinearConstraint(lambda X: columns(X)[1:], -np.inf, 0)
        options = {"tol": 1e-7, "polish": False, "updating": "deferred", "vectorized": True}
        found = differential_evolution(
            lambda X: columns(X)[0], [(0, 1)] * self.dim, constraints=limits, rng=0, **options
        )
        return float(found.fun)

    def regrets(self, X: np.ndarray) -> np.ndarray:
        """Of the feasible runs. Until there is one, the worst feasible point stands in."""
        Y, usual = self.outcomes(X), self._feasible(self._outcomes)
        runs = range(1, len(X) + 1)
        best = np.array([self._feasible(Y[:n]).min(initial=usual.max()) for n in runs])
        shares = (best - self.minimum) / (np.median(usual) - self.minimum)
        return np.log10(np.maximum(shares, REGRET_FLOOR))


class _Searched(Problem):  # type: ignore[misc]
    def __init__(self, design: Design) -> None:
        super().__init__(design.dim, design.objectives, design.constraints, xl=0.0, xu=1.0)
        self.function = design.function

    def _evaluate(self, X: np.ndarray, out: dict[str, np.ndarray], **_: object) -> None:
        out["F"], out["G"] = np.split(self.function(X), [self.n_obj], 1)


@dataclass(frozen=True, eq=False)
class Tradeoff(Design):
    """Regret is the share of the true front's hypervolume that the feasible runs lack."""

    @cached_property
    def front(self) -> np.ndarray:
        """By NSGA-II (Deb et al. 2002)."""
        return np.asarray(minimize(_Searched(self), NSGA2(400), ("n_gen", 100), seed=0).F)

    @cached_property
    def thresholds(self) -> np.ndarray:
        return np.asarray(self.front.max(0) + MARGIN * np.ptp(self.front, axis=0))

    def regrets(self, X: np.ndarray) -> np.ndarray:
        Y, volume = self.outcomes(X), HV(ref_point=self.thresholds)
        found = np.array([volume(self._feasible(Y[:n])) for n in range(1, len(X) + 1)])
        return np.log10(np.maximum(1 - found / volume(self.front), REGRET_FLOOR))


def _design(function: Function, dim: int, objectives: int, constraints: int) -> Design:
    kind = Tradeoff if objectives > 1 else Design
    return kind(function, dim, objectives=objectives, constraints=constraints)


def _from_botorch(name: str, **options: int) -> Design:
    problem = getattr(synthetic, name, None) or getattr(multi_objective, name)
    problem = problem(**options)
    (low, high), constraints = problem.bounds, getattr(problem, "num_constraints", 0)

    def function(X: np.ndarray) -> np.ndarray:
        x = torch.lerp(low, high, torch.tensor(X))
        excess = [-problem.evaluate_slack_true(x)] if constraints else []
        return torch.column_stack([problem.evaluate_true(x), *excess]).numpy()

    return _design(function, problem.dim, problem.num_objectives, constraints)


def _from_pymoo(name: str, lowest: float = -np.inf) -> Design:
    problem = get_problem(name)
    low = problem.xl.clip(lowest)

    def function(X: np.ndarray) -> np.ndarray:
        x = low + (problem.xu - low) * X
        return np.hstack(problem.evaluate(x, return_values_of=["F", "G"]))

    return _design(function, problem.n_var, problem.n_obj, problem.n_ieq_constr)


DESIGNS: dict[str, Callable[[], Design]] = {
    "hartmann6 in a ball": partial(_from_botorch, "ConstrainedHartmannSmooth", dim=6),
    "gramacy's toy": partial(_from_botorch, "ConstrainedGramacy"),
    "keane's bump": partial(_from_botorch, "KeaneBumpFunction", dim=2),
    "spring": partial(_from_botorch, "TensionCompressionString"),
    "welded beam": partial(_from_botorch, "WeldedBeamSO"),
    "pressure vessel": partial(_from_botorch, "PressureVessel"),
    "speed reducer": partial(_from_botorch, "SpeedReducer"),
    "cantilever": partial(_from_pymoo, "cantilevered_beam"),
    **{name: partial(_from_pymoo, name) for name in ("g4", "g8", "g9", "g24")},
    "branin-currin": partial(_from_botorch, "BraninCurrin"),
    "zdt3": partial(_from_botorch, "ZDT3", dim=4),
    "disc brake": partial(_from_botorch, "DiscBrake"),
    "dtlz2": partial(_from_botorch, "DTLZ2", dim=4, num_objectives=3),
    "vehicle safety": partial(_from_botorch, "VehicleSafety"),
    "gaussian mixtures": partial(_from_botorch, "GMM"),
    # A bar without a cross-section would have an infinite stress.
    "truss": partial(_from_pymoo, "truss2d", lowest=1e-4),
    "kursawe": partial(_from_pymoo, "kursawe"),
}
