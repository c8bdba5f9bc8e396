"""Ax campaigns with limits, choices and failures, scored by the point that `Client` names."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.utils.common.logger import set_ax_logger_levels
from botorch.test_functions import BraninCurrin, PressureVessel
from botorch.utils.multi_objective.box_decompositions import DominatedPartitioning
from sklearn.datasets import load_digits
from sklearn.svm import SVC

from benchmarks.loops import use_fewer_starts
from benchmarks.problems import hartmann6
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from seek_bo.ax import get_generation_strategy

Point = dict[str, Any]
Values = dict[str, float]
REGRET_FLOOR = 1e-4  # of `worst`: later digits are more than anyone can measure


@dataclass(frozen=True)
class Campaign:
    """The objective `loss` is minimised, and so is `second` if there is a `reference` point.

    Attributes:
        truth: The true values at a point, or None if a run there fails.
        best: The least feasible loss, or minus the largest hypervolume.
        worst: The largest regret, about that of a random point. A point that breaks a limit or
            fails gets it.
        limits: Upper limits on other metrics.
        noise: Each metric's deviation: absolute, or if `is_relative` that of its logarithm.
    """

    parameters: list[Any]
    truth: Callable[[Point], Values | None]
    best: float
    worst: float
    trials: int = 25
    limits: Values = field(default_factory=dict)
    noise: Values = field(default_factory=dict)
    is_relative: bool = False
    reference: tuple[float, float] | None = None


def box(dim: int, low: float = 0.0, high: float = 1.0) -> list[RangeParameterConfig]:
    return [RangeParameterConfig(f"x{index}", (low, high), "float") for index in range(dim)]


def _vector(point: Point) -> np.ndarray:
    return np.array([[point[name] for name in sorted(point)]], dtype=float)


def _hartmann(point: Point) -> Values:
    x = _vector(point)
    return {"loss": float(hartmann6(x)[0]), "norm": float(np.linalg.norm(x))}


def _vessel(point: Point) -> Values:
    """BoTorch's pressure vessel, whose two thicknesses come in sixteenths of an inch."""
    problem, x = PressureVessel(), torch.tensor(_vector(point) * [0.0625, 0.0625, 1, 1])
    shell, head, volume, _ = (-problem.evaluate_slack_true(x))[0].tolist()
    return {"loss": float(problem.evaluate_true(x)), "shell": shell, "head": head, "volume": volume}


def _heavy_tail(point: Point) -> Values:
    """Rosenbrock's valley, with a limit that cuts off its lowest point."""
    x, y = _vector(point)[0]
    return {"loss": 1 + 100 * (y - x**2) ** 2 + (1 - x) ** 2, "cost": x + y}


def _branin_currin(point: Point) -> Values:
    values = BraninCurrin().evaluate_true(torch.tensor(_vector(point)))[0].tolist()
    return dict(zip(("loss", "second"), values, strict=True))


def _plateau(point: Point) -> Values:
    """Minus a yield that is 0 on nine tenths of the box."""
    gaps = (_vector(point)[0] - [0.68, 0.3, 0.55]) / [0.22, 0.3, 0.45]
    return {"loss": min(0.0, 30 - 120 * math.exp(-float(gaps @ gaps)))}


# Each catalyst's highest yield, and the temperature at which it is reached.
CATALYSTS = {"A": (70, 60), "B": (92, 95), "C": (55, 110), "D": (84, 75)}


def _reactor(point: Point) -> Values | None:
    """A choice, an integer, a limit on an impurity, and a runaway when it is hot and rich."""
    heat, load = point["temperature"], point["loading"]
    if heat + 6 * load > 128:
        return None
    top, ideal = CATALYSTS[point["catalyst"]]
    reach = math.exp(-(((heat - ideal) / 30) ** 2) - ((point["passes"] - 4) / 5) ** 2)
    impurity = 0.4 * math.exp((heat - 60) / 25) + 0.1 * load
    return {"loss": -top * reach * -math.expm1(-load), "impurity": impurity}


@cache
def _digits() -> tuple[np.ndarray, np.ndarray]:
    X, y = load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(y))
    return X[order], y[order]


def _svc(point: Point) -> Values:
    """The error of a support vector classifier on scikit-learn's digits."""
    X, y = _digits()
    return {"loss": 1 - SVC(**point).fit(X[:500], y[:500]).score(X[500:1200], y[500:1200])}


CAMPAIGNS = {
    "hartmann6, constrained": Campaign(box(6), _hartmann, -3.32237, 3.2, 30, {"norm": 1.0}),
    "pressure vessel": Campaign(
        [
            *(RangeParameterConfig(name, (1, 40), "int") for name in ("x0", "x1")),
            RangeParameterConfig("x2", (10.0, 50.0), "float"),
            RangeParameterConfig("x3", (150.0, 200.0), "float"),
        ],
        _vessel,
        6059.7,
        1e4,
        20,
        dict.fromkeys(("shell", "head", "volume"), 0.0),
    ),
    "heavy tail": Campaign(
        box(2, -2.0, 2.0), _heavy_tail, 1.1456, 200, 25, {"cost": 1.0}, {"loss": 0.1}, True
    ),
    "two objectives": Campaign(
        box(2),
        _branin_currin,
        -59.36,
        59.36,
        noise={"loss": 0.03, "second": 0.03},
        is_relative=True,
        reference=(18.0, 6.0),
    ),
    "plateau": Campaign(box(3), _plateau, -90, 90, noise={"loss": 0.05}, is_relative=True),
    "reactor": Campaign(
        [
            RangeParameterConfig("temperature", (40.0, 120.0), "float"),
            RangeParameterConfig("loading", (0.5, 5.0), "float"),
            RangeParameterConfig("passes", (1, 30), "int", scaling="log"),
            ChoiceParameterConfig("catalyst", list(CATALYSTS), "str", is_ordered=False),
        ],
        _reactor,
        -89.0,
        80,
        limits={"impurity": 1.8},
        noise={"loss": 0.03, "impurity": 0.03},
        is_relative=True,
    ),
    # Its least error is not known, so its regret is the error itself.
    "svc": Campaign(
        [
            RangeParameterConfig("C", (1e-3, 1e3), "float", scaling="log"),
            RangeParameterConfig("gamma", (1e-7, 10.0), "float", scaling="log"),
        ],
        _svc,
        0.0,
        0.9,
        20,
    ),
}


def _regret(campaign: Campaign, client: Client) -> float:
    if campaign.reference is None:
        points = [client.get_best_parameterization()[0]]
    else:
        points = [point for point, *_ in client.get_pareto_frontier()]
    feasible = [
        values
        for values in map(campaign.truth, map(dict, points))
        if values and all(values[name] <= limit for name, limit in campaign.limits.items())
    ]
    if not feasible:
        return campaign.worst
    if campaign.reference is None:
        return feasible[0]["loss"] - campaign.best
    Y = torch.tensor([[-each["loss"], -each["second"]] for each in feasible], dtype=torch.float64)
    volume = DominatedPartitioning(-Y.new_tensor(campaign.reference), Y).compute_hypervolume()
    return -float(volume) - campaign.best


def play(campaign: Campaign, model: str, seed: int, is_full: bool) -> Record:
    set_ax_logger_levels(logging.ERROR)
    client, rng = Client(random_seed=seed), np.random.default_rng(seed)
    client.configure_experiment(campaign.parameters)
    limits = campaign.limits | dict(zip(("loss", "second"), campaign.reference or (), strict=False))
    client.configure_optimization(
        "-loss, -second" if campaign.reference else "-loss",
        [f"{metric} <= {limit}" for metric, limit in limits.items()],
    )
    if model == "seek":
        client.set_generation_strategy(get_generation_strategy(seed=seed))
    else:
        client.configure_generation_strategy(initialization_random_seed=seed)
    if not is_full:
        use_fewer_starts(client)
    seconds = []
    for _ in range(campaign.trials):
        began = time.process_time()
        ((index, point),) = client.get_next_trials(1).items()
        seconds.append(time.process_time() - began)
        errors = {metric: size * rng.normal() for metric, size in campaign.noise.items()}
        values = campaign.truth(dict(point))
        if values is None:
            client.mark_trial_failed(index)
            continue
        for metric, error in errors.items():
            value = values[metric]
            values[metric] = value * math.exp(error) if campaign.is_relative else value + error
        client.complete_trial(index, values)
    regret = np.clip(_regret(campaign, client), REGRET_FLOOR * campaign.worst, campaign.worst)
    return {"regret": math.log10(regret), "step": float(np.mean(seconds[5:]))}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    for name in CAMPAIGNS:
        for model in ("seek", "stock"):
            labels = {"problem": name, "model": model, "seed": seed, "full": mode.full}
            yield Task(labels, partial(play, CAMPAIGNS[name], model, seed, mode.full))
