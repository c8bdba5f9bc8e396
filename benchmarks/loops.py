"""One campaign on a problem of the suite: in a BoTorch loop, through Ax, or through Optuna."""

import logging
import time
from collections.abc import Callable, Mapping
from operator import sub
from typing import Any

import numpy as np
import optuna
import torch
from ax.adapter.registry import MBM_X_trans, Y_trans
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.utils.common.logger import set_ax_logger_levels
from botorch.acquisition import (
    AcquisitionFunction,
    GenericMCObjective,
    LogExpectedImprovement,
    qLogNoisyExpectedImprovement,
)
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

# Maps inputs, outcomes to maximise and a seed to a fitted model.
Fit = Callable[..., Any]
# Maps that model, its inputs and the pending points to an acquisition function.
Acquire = Callable[[Any, Tensor, Tensor | None], AcquisitionFunction]


def noisy_improvement(model: Any, X: Tensor, pending: Tensor | None) -> AcquisitionFunction:
    sampler = SobolQMCNormalSampler(torch.Size([128]))
    if model.num_outputs == 1:
        return qLogNoisyExpectedImprovement(model, X, sampler, X_pending=pending)
    first = GenericMCObjective(lambda Y, X: Y[..., 0])
    limits: Any = [lambda Y, j=j: -Y[..., j] for j in range(1, model.num_outputs)]
    return qLogNoisyExpectedImprovement(
        model, X, sampler, first, X_pending=pending, constraints=limits
    )


def analytic_improvement(model: Any, X: Tensor, pending: Tensor | None) -> AcquisitionFunction:
    return LogExpectedImprovement(model, model.posterior(X).mean.max().detach())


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


def _errors(surface: Surface, noisy: bool, runs: int, rng: np.random.Generator) -> np.ndarray:
    return noisy * NOISE * surface.deviations * rng.normal(size=(runs, len(surface.deviations)))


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
    """The model sees the outcomes negated. One that does not take labels gets them one-hot."""
    rng, start = np.random.default_rng(seed), time.process_time()
    errors = _errors(surface, noisy, runs, rng)
    X = surface.placed(sobol(FIRST_RUNS, surface.dim, seed))
    options = {"cat_dims": list(surface.labels)} if takes_labels and surface.labels else {}

    def inputs(X: np.ndarray) -> Tensor:
        return torch.tensor(X if takes_labels else one_hot(X, surface.labels))

    while len(X) < runs:
        Y, done = errors[: len(X)] - surface.outcomes(X), len(X)
        model = fit(inputs(X), torch.tensor(Y), seed, **options)
        best = X[np.lexsort([Y[:, 0], (Y[:, 1:] >= 0).sum(1)])[-3:]]
        for _ in range(batch):
            pending = inputs(X[done:]) if len(X) > done else None
            acquisition = acquire(model, inputs(X[:done]), pending)

            @torch.no_grad()
            def score(pool: np.ndarray, acquisition: Any = acquisition) -> np.ndarray:
                return acquisition(inputs(pool)[:, None]).numpy()

            X = np.vstack([X, climb(score, surface, X, best, rng)])
    return _record(surface, X, FIRST_RUNS, time.process_time() - start)


def _metrics(surface: Surface) -> tuple[list[str], list[str]]:
    """The names of the objectives, and of the constraints."""
    others = [f"loss{index}" for index in range(1, surface.objectives)]
    return ["loss", *others], [f"excess{index}" for index in range(surface.constraints)]


def client_for(surface: Surface, is_seek: bool, seed: int, **options: Any) -> Client:
    """The options are those of our strategy, or of Ax's."""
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
    losses, excesses = _metrics(surface)
    limits = [f"{name} <= {end}" for name, end in zip(losses, surface.thresholds, strict=False)]
    limits += [f"{name} <= 0" for name in excesses]
    client.configure_optimization(", ".join(f"-{name}" for name in losses), limits)
    if is_seek:
        client.set_generation_strategy(get_generation_strategy(seed=seed, **options))
    else:
        client.configure_generation_strategy(initialization_random_seed=seed, **options)
    return client


def unbent(client: Client) -> Client:
    """Ax's default, without the transforms that clip and bend the outcomes."""
    (generator,) = client._generation_strategy._nodes[-1].generator_specs
    kept = [each for each in Y_trans if each.__name__ not in ("Winsorize", "BilogY")]
    generator.generator_kwargs["transforms"] = [*MBM_X_trans, *kept]
    return client


def _row(surface: Surface, point: Mapping[str, Any]) -> np.ndarray:
    steps = [surface.integers.get(column, 2) - 1 for column in range(surface.dim)]
    return np.array([[float(point[f"x{column}"]) / count for column, count in enumerate(steps)]])


def play(client: Client, surface: Surface, noisy: bool, runs: int, seed: int) -> Record:
    """One trial at a time."""
    losses, excesses = _metrics(surface)
    errors = _errors(surface, noisy, runs, np.random.default_rng(seed))
    rows, start = [], time.process_time()
    for error in errors:
        ((index, point),) = client.get_next_trials(1).items()
        rows.append(_row(surface, point))
        readings = surface.outcomes(rows[-1])[0] + error
        client.complete_trial(index, dict(zip(losses + excesses, readings, strict=True)))
    return _record(surface, np.vstack(rows), FIRST_TRIALS, time.process_time() - start)


def in_ax(
    surface: Surface, is_seek: bool, noisy: bool, runs: int, seed: int, **options: Any
) -> Record:
    return play(client_for(surface, is_seek, seed, **options), surface, noisy, runs, seed)


def in_optuna(surface: Surface, noisy: bool, runs: int, seed: int) -> Record:
    """With Ax's count of first trials. The objectives' thresholds go in as constraints."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed, n_startup_trials=FIRST_TRIALS)
    study = optuna.create_study(directions=["minimize"] * surface.objectives, sampler=sampler)
    errors = _errors(surface, noisy, runs, np.random.default_rng(seed))
    rows, start = [], time.process_time()
    for error in errors:
        trial = study.ask()
        for column in range(surface.dim):
            if count := surface.labels.get(column):
                trial.suggest_categorical(f"x{column}", range(count))
            elif count := surface.integers.get(column):
                trial.suggest_int(f"x{column}", 0, count - 1)
            else:
                trial.suggest_float(f"x{column}", 0, 1)
        rows.append(_row(surface, trial.params))
        losses, excesses = np.split(surface.outcomes(rows[-1])[0] + error, [surface.objectives])
        for index, excess in enumerate([*excesses, *map(sub, losses, surface.thresholds)]):
            trial.set_constraint(f"excess{index}", excess)
        study.tell(trial, losses.tolist())
    return _record(surface, np.vstack(rows), FIRST_TRIALS, time.process_time() - start)
