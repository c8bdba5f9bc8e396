"""The contestants of the `tables` study: surrogates that draw samples, and ways to pick a batch."""

import io
import logging
import math
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial

import numpy as np
import optuna
import pandas as pd
import torch
from scipy.spatial.distance import cdist
from sklearn.ensemble import RandomForestRegressor
from sklearn.preprocessing import power_transform

from benchmarks.models import Fit
from benchmarks.suite.measured import one_hot
from benchmarks.tables import Runs
from seek_bo.exceptions import FallbackWarning

SAMPLES = 256

# Maps points, and whether to add the noise of a measurement, to joint samples: `samples x n`.
Draw = Callable[[np.ndarray, bool], np.ndarray]
Surrogate = Callable[[Runs, int], Draw]
# Maps the runs so far, the untried designs, a count and a seed to indices of those designs.
Choose = Callable[[Runs, np.ndarray, int, int], list[int]]


def gaussian_process(runs: Runs, seed: int, fit: Fit, takes_categories: bool = False) -> Draw:
    def inputs(X: np.ndarray) -> torch.Tensor:
        return torch.tensor(X if takes_categories else one_hot(X, runs.levels))

    if takes_categories and runs.levels:
        fit = partial(fit, cat_dims=list(runs.levels))  # type: ignore[call-arg]
    model = fit(inputs(runs.X), torch.tensor(runs.y)[:, None], seed)

    @torch.no_grad()
    def draw(X: np.ndarray, noisy: bool) -> np.ndarray:
        posterior = model.posterior(inputs(X), observation_noise=noisy)
        return posterior.rsample(torch.Size([SAMPLES]))[..., 0].numpy()

    return draw


def forest(runs: Runs, seed: int) -> Draw:
    """A sample is one tree. Noise tops the trees' spread up to their held-out error."""
    X = one_hot(runs.X, runs.levels)
    model = RandomForestRegressor(64, max_features=0.8, oob_score=True, random_state=seed)
    model.fit(X, runs.y)

    def trees(X: np.ndarray) -> np.ndarray:
        return np.stack([tree.predict(X) for tree in model.estimators_])

    noise = max(np.mean((model.oob_prediction_ - runs.y) ** 2) - trees(X).var(0).mean(), 0)

    def draw(X: np.ndarray, noisy: bool) -> np.ndarray:
        samples = np.tile(trees(one_hot(X, runs.levels)), (SAMPLES // 64, 1))
        return samples + noisy * np.random.default_rng(seed).normal(0, noise**0.5, samples.shape)

    return draw


def greedy_batch(tried: np.ndarray, untried: np.ndarray, count: int) -> list[int]:
    """Greedy noisy expected improvement on joint samples. Ties go to the best mean."""
    best, means = tried.max(1, keepdims=True), untried.mean(0)
    chosen: list[int] = []
    for _ in range(count):
        gain = np.maximum(untried - best, 0).mean(0)
        gain[chosen] = -1
        chosen.append(int(np.lexsort([means, gain])[-1]))
        best = np.maximum(best, untried[:, chosen[-1:]])
    return chosen


def by_samples(
    runs: Runs, pool: np.ndarray, count: int, seed: int, surrogate: Surrogate
) -> list[int]:
    samples = surrogate(runs, seed)(np.concatenate([runs.X, pool]), False)
    return greedy_batch(samples[:, : len(runs.y)], samples[:, len(runs.y) :], count)


def by_chance(runs: Runs, pool: np.ndarray, count: int, seed: int) -> list[int]:
    rng = np.random.default_rng([seed, len(runs.y)])
    return rng.choice(len(pool), count, replace=False).tolist()


def by_optuna(runs: Runs, pool: np.ndarray, count: int, seed: int) -> list[int]:
    """Each proposal moves to the nearest untried design, which is then a running trial."""
    optuna.logging.set_verbosity(logging.ERROR)
    kinds = optuna.distributions
    space: dict[str, optuna.distributions.BaseDistribution] = {
        f"x{i:02}": kinds.CategoricalDistribution([float(k) for k in range(runs.levels[i])])
        if i in runs.levels
        else kinds.FloatDistribution(0, 1)
        for i in range(pool.shape[1])
    }

    def trial(x: np.ndarray, **state: object) -> optuna.trial.FrozenTrial:
        params = dict(zip(space, x.tolist(), strict=True))
        return optuna.trial.create_trial(params=params, distributions=space, **state)  # type: ignore[arg-type]

    trials = [trial(x, value=-y) for x, y in zip(runs.X, runs.y.tolist(), strict=True)]
    sampler = optuna.samplers.GPSampler(seed=seed * 1000 + len(runs.y), n_startup_trials=1)
    chosen: list[int] = []
    for _ in range(count):
        study = optuna.create_study(sampler=sampler)
        study.add_trials(trials)
        params = study.ask(space).params
        wish = np.array([[params[name] for name in space]])
        distance = cdist(one_hot(wish, runs.levels), one_hot(pool, runs.levels))[0]
        distance[chosen] = np.inf
        chosen.append(int(distance.argmin()))
        trials.append(trial(pool[chosen[-1]], state=optuna.trial.TrialState.RUNNING))
    return chosen


def by_hebo(runs: Runs, pool: np.ndarray, count: int, seed: int) -> list[int]:
    """HEBO's transform, model, acquisition and batch rule.

    The Pareto front of its three criteria is found exactly on the pool, in place of its
    evolutionary search. A front that is too small is topped up from the next.
    """
    from hebo.acquisitions.acq import MACE
    from hebo.design_space.design_space import DesignSpace
    from hebo.models.model_factory import get_model
    from hebo.optimizers.hebo import HEBO
    from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

    dim, n = pool.shape[1], len(runs.y)
    space = DesignSpace().parse(
        [
            {"name": f"x{i}", "type": "cat", "categories": list(range(runs.levels[i]))}
            if i in runs.levels
            else {"name": f"x{i}", "type": "num", "lb": 0, "ub": 1}
            for i in range(dim)
        ]
    )

    def coded(X: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        columns = {f"x{i}": x.astype(int) if i in runs.levels else x for i, x in enumerate(X.T)}
        return space.transform(pd.DataFrame(columns))

    y = -runs.y[:, None] / (runs.y.std() or 1)
    for method in ["box-cox", "yeo-johnson"][int(y.min() <= 0) :] if np.ptp(y) else []:
        if (transformed := power_transform(y, method=method)).std() >= 0.5:
            y = transformed
            break
    model = get_model("gp", space.num_numeric, space.num_categorical, 1, **HEBO(space).model_config)
    kappa = math.sqrt((2 + dim / 2) * math.log(max(1, n // count)) + math.log(100 * math.pi**2))
    with redirect_stdout(io.StringIO()) as printed:
        model.fit(*coded(runs.X), torch.tensor(y).float())
        best = model.predict(*coded(runs.X[[runs.y.argmax()]]))[0].item()
        mean, variance = (each[:, 0].detach().numpy() for each in model.predict(*coded(pool)))
        criteria = MACE(model, best_y=best, kappa=kappa)(*coded(pool)).double().numpy()
    # Printing is the only sign that it gives.
    if "random predictions" in printed.getvalue():
        warnings.warn(
            "HEBO's fit failed, and it predicts at random.", FallbackWarning, stacklevel=1
        )
    fronts = NonDominatedSorting().do(np.nan_to_num(criteria, nan=np.inf), n_stop_if_ranked=count)
    rng, first = np.random.default_rng([seed, n]), fronts[0]
    order = [first[variance[first].argmax()], first[mean[first].argmin()]]
    order += [index for front in fronts for index in rng.permutation(front)]
    return list(dict.fromkeys(map(int, order)))[:count]
