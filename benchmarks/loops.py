"""One campaign on a problem of the suite: in a BoTorch loop, or through Ax's `Client`."""

import logging
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.utils.common.logger import set_ax_logger_levels
from botorch.acquisition import AcquisitionFunction, qLogNoisyExpectedImprovement
from botorch.sampling import SobolQMCNormalSampler
from torch import Tensor

from benchmarks.problems import sobol
from benchmarks.runner import Record
from benchmarks.suite.measured import one_hot
from benchmarks.suite.surface import Surface
from seek_bo.ax import get_generation_strategy

NOISE = 0.05  # of the function's deviation
FIRST_RUNS, BATCH = 6, 2
# Ax's centre and Sobol points.
FIRST_TRIALS = 5
# Both strategies start their acquisition search from a quarter of Ax's points.
STARTS = {"num_restarts": 5, "raw_samples": 256}

# Maps inputs, outcomes to maximise and a seed to a fitted model.
Fit = Callable[..., Any]
# Maps that model, its inputs and the pending points to an acquisition function.
Acquire = Callable[[Any, Tensor, Tensor | None], AcquisitionFunction]


def noisy_improvement(model: Any, X: Tensor, pending: Tensor | None) -> AcquisitionFunction:
    sampler = SobolQMCNormalSampler(torch.Size([128]))
    return qLogNoisyExpectedImprovement(model, X, sampler, X_pending=pending)


def climb(
    score: Callable[[np.ndarray], np.ndarray],
    surface: Surface,
    taken: np.ndarray,
    best: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A new point with a high score, by a random search that takes integers and labels too.

    It starts all over the box, on its faces, and near the `best` runs.
    """
    spread = surface.placed(rng.uniform(-0.1, 1.1, (160, surface.dim)))
    near = surface.near(rng.choice(best, 60), rng.choice([0.02, 0.1], (60, 1)), rng)
    pool = np.vstack([spread, near])
    for reach in (0.15, 0.05, 0.01, None):
        is_new = abs(pool[:, None] - taken).max(-1).min(-1) > 1e-9
        leaders = pool[np.argsort(-np.where(is_new, score(pool), -np.inf))[:4]]
        if reach is not None:
            pool = np.vstack([leaders, surface.near(leaders.repeat(12, 0), reach, rng)])
    return leaders[:1]


def _record(surface: Surface, X: np.ndarray, first: int, seconds: float) -> Record:
    return {
        "curve": surface.regrets(X).round(3).tolist(),
        "bounds": surface.share_on_bounds(X[first:]),
        "step": seconds / (len(X) - first),
    }


def in_botorch(
    surface: Surface,
    fit: Fit,
    noisy: bool,
    runs: int,
    seed: int,
    takes_labels: bool = True,
    acquire: Acquire = noisy_improvement,
    batch: int = BATCH,
) -> Record:
    """A model that does not take labels gets them one-hot."""
    rng, start = np.random.default_rng(seed), time.process_time()
    errors = noisy * NOISE * surface.deviation * rng.normal(size=runs)
    X = surface.placed(sobol(FIRST_RUNS, surface.dim, seed))
    options = {"cat_dims": list(surface.labels)} if takes_labels and surface.labels else {}

    def inputs(X: np.ndarray) -> Tensor:
        return torch.tensor(X if takes_labels else one_hot(X, surface.labels))

    while len(X) < runs:
        y, done = errors[: len(X)] - surface.function(X), len(X)
        model = fit(inputs(X), torch.tensor(y)[:, None], seed, **options)
        for _ in range(batch):
            pending = inputs(X[done:]) if len(X) > done else None
            acquisition = acquire(model, inputs(X[:done]), pending)

            @torch.no_grad()
            def score(pool: np.ndarray, acquisition: Any = acquisition) -> np.ndarray:
                return acquisition(inputs(pool)[:, None]).numpy()

            X = np.vstack([X, climb(score, surface, X, X[y.argsort()[-3:]], rng)])
    return _record(surface, X, FIRST_RUNS, time.process_time() - start)


def client_for(surface: Surface, is_seek: bool, seed: int, **options: Any) -> Client:
    set_ax_logger_levels(logging.ERROR)
    parameters: list[Any] = []
    for column in range(surface.dim):
        name = f"x{column}"
        if count := surface.labels.get(column):
            values = [str(code) for code in range(count)]
            parameters.append(ChoiceParameterConfig(name, values, "str", is_ordered=False))
        elif count := surface.integers.get(column):
            parameters.append(RangeParameterConfig(name, (0, count - 1), "int"))
        else:
            parameters.append(RangeParameterConfig(name, (0.0, 1.0), "float"))
    client = Client(random_seed=seed)
    client.configure_experiment(parameters)
    client.configure_optimization("-loss")
    if is_seek:
        client.set_generation_strategy(get_generation_strategy(seed=seed, **options))
    else:
        client.configure_generation_strategy(initialization_random_seed=seed)
    use_fewer_starts(client)
    return client


def use_fewer_starts(client: Client) -> None:
    (generator,) = client._generation_strategy._nodes[-1].generator_specs
    generator.generator_gen_kwargs = {"model_gen_options": {"optimizer_kwargs": dict(STARTS)}}


def play(client: Client, surface: Surface, noisy: bool, runs: int, seed: int) -> Record:
    """One trial at a time."""
    errors = noisy * NOISE * surface.deviation * np.random.default_rng(seed).normal(size=runs)
    steps = [surface.integers.get(column, 2) - 1 for column in range(surface.dim)]
    rows, start = [], time.process_time()
    for error in errors:
        ((index, point),) = client.get_next_trials(1).items()
        rows.append([float(point[f"x{column}"]) / count for column, count in enumerate(steps)])
        client.complete_trial(index, {"loss": surface.function(np.array(rows[-1:]))[0] + error})
    return _record(surface, np.array(rows), FIRST_TRIALS, time.process_time() - start)


def in_ax(
    surface: Surface, is_seek: bool, noisy: bool, runs: int, seed: int, **options: Any
) -> Record:
    return play(client_for(surface, is_seek, seed, **options), surface, noisy, runs, seed)
