"""Time and memory. Rivals alternate inside one task, so that only their ratio need be trusted."""

import gc
import logging
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import optuna
import pandas as pd
import torch
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.core.arm import Arm
from ax.core.data import Data
from ax.utils.common.logger import set_ax_logger_levels
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.acquisition.risk_measures import VaR
from botorch.acquisition.utils import get_optimal_samples
from botorch.fit import fit_fully_bayesian_model_nuts, fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.fully_bayesian import SaasFullyBayesianSingleTaskGP
from botorch.models.transforms.input import AppendFeatures
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from joblib.externals.loky import ProcessPoolExecutor
from torch import Tensor

from benchmarks.memory import PeakMemory, resident
from benchmarks.models import Fit, fit_arrays, from_data, kernel_only, published, seek, stock
from benchmarks.plain import fit as plain_fit
from benchmarks.problems import PROBLEMS, Problem, hartmann6, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.few_points import sample
from benchmarks.studies.paper import FUNCTIONS
from seek_bo import SEEKGP, qMapping, recommend, suggest
from seek_bo.ax import get_generation_strategy
from seek_bo.kernel.restarts import Objective, Process, fit_restarts

REPEATS = 5


def _timed(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def _data(n: int, dim: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    X = sobol(n, dim, seed)
    return X, hartmann6(X[:, :6])


def _acquire(model: SingleTaskGP, X: np.ndarray) -> np.ndarray:
    acquisition = qLogNoisyExpectedImprovement(model, torch.tensor(X))
    return optimize_acqf(acquisition, _bounds(X), q=1, num_restarts=10, raw_samples=512)[0].numpy()


def _bounds(X: np.ndarray) -> Tensor:
    return torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, X.shape[1])


def step(X: np.ndarray, y: np.ndarray, seed: int, fit: Fit) -> np.ndarray:
    """Build, fit, and optimize `qLogNoisyExpectedImprovement` from 10 of 512 starts."""
    return _acquire(fit_arrays(fit, X, -y, seed), X)


def warm_step(X: np.ndarray, y: np.ndarray, seed: int) -> Callable[[], object]:
    state = fit_arrays(seek, X[:-1], -y[:-1], seed).state_dict()

    def resume(X: Tensor, Y: Tensor, seed: int) -> SingleTaskGP:
        model = SEEKGP(X, Y, seed=seed)
        model.load_state_dict(state)
        return fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model)).model

    return partial(step, X, y, seed, resume)


def acquisition(X: np.ndarray, y: np.ndarray, seed: int, fit: Fit) -> Callable[[], object]:
    return partial(_acquire, fit_arrays(fit, X, -y, seed), X)


def optimal_samples(X: np.ndarray, y: np.ndarray, seed: int, fit: Fit) -> Callable[[], object]:
    return partial(get_optimal_samples, fit_arrays(fit, X, -y, seed), _bounds(X), 8)


def value_at_risk(X: np.ndarray, y: np.ndarray, seed: int, fit: Fit) -> Callable[[], object]:
    """The last two inputs are the environment, at 16 values."""
    model, designs = fit_arrays(fit, X, -y, seed), X[:, :-2]
    model.input_transform = AppendFeatures(torch.tensor(sobol(16, 2, seed))).eval()
    risk = qLogNoisyExpectedImprovement(
        model, torch.tensor(designs), SobolQMCNormalSampler(torch.Size([64])), VaR(0.7, 16)
    )
    return partial(optimize_acqf, risk, _bounds(designs), 1, 4, 64, {"maxiter": 20})


def batch_of_five(X: np.ndarray, y: np.ndarray, seed: int, maps: bool) -> Callable[[], object]:
    model, points = fit_arrays(seek, X, -y, seed), torch.tensor(sobol(512, X.shape[1], seed + 1))

    def choose() -> None:
        kind = (
            partial(qMapping, model, points)
            if maps
            else partial(qLogNoisyExpectedImprovement, model, torch.tensor(X))
        )
        optimize_acqf(kind(), _bounds(X), 5, 10, 512, {"maxiter": 100})

    return choose


def recommending(X: np.ndarray, y: np.ndarray, seed: int) -> Callable[[], object]:
    return partial(recommend, fit_arrays(seek, X, -y, seed), _bounds(X), tolerance=0.1)


def planning(X: np.ndarray, y: np.ndarray, seed: int, count: int) -> Callable[[], object]:
    frame = pd.DataFrame(X).add_prefix("x").assign(loss=y)
    return partial(suggest, frame, minimize="loss", count=count, seed=seed)


def fitting(X: np.ndarray, y: np.ndarray, seed: int, fit: Fit) -> Callable[[], object]:
    return partial(fit_arrays, fit, X, y, seed)


def _whole(*arguments: object, call: Callable[..., object]) -> Callable[[], object]:
    return partial(call, *arguments)


def quality(X: Tensor, Y: Tensor, seed: int) -> SingleTaskGP:
    """The model behind Ax's "quality" method. It needs `botorch[fully-bayesian]`."""
    model = SaasFullyBayesianSingleTaskGP(X, Y, use_input_warping=True)
    fit_fully_bayesian_model_nuts(model, disable_progbar=True)
    return model  # type: ignore[return-value]


def in_ax(X: np.ndarray, y: np.ndarray, seed: int, campaigns: int) -> Callable[[], object]:
    """A step in mid-campaign, after campaigns of 100 rows on shifted copies of the function."""
    rng, names = np.random.default_rng(seed), [f"x{index}" for index in range(X.shape[1])]

    def client_with(X: np.ndarray, y: np.ndarray) -> Client:
        client = Client(random_seed=seed)
        client.configure_experiment([RangeParameterConfig(n, (0.0, 1.0), "float") for n in names])
        client.configure_optimization(objective="-value")
        arms = [Arm(dict(zip(names, x, strict=True))) for x in X.tolist()]
        trial = client._experiment.new_batch_trial().add_arms_and_weights(arms)
        trial.mark_running(no_runner_required=True).mark_completed()
        columns = {"arm_name": [arm.name for arm in trial.arms], "mean": y, "sem": np.nan}
        labels = {"metric_name": "value", "metric_signature": "value", "trial_index": 0}
        client._experiment.attach_data(Data(df=pd.DataFrame(columns | labels)))
        return client

    set_ax_logger_levels(logging.ERROR)
    designs = rng.uniform(size=(campaigns, 100, len(names)))
    earlier = [client_with(x, hartmann6(x + rng.normal(0, 0.05, len(names)))) for x in designs]
    client = client_with(X, y)
    strategy = get_generation_strategy(earlier=earlier, initialization_budget=0, seed=seed)
    client.set_generation_strategy(strategy)
    ((index, point),) = client.get_next_trials(1).items()
    value = hartmann6(np.array([[point[name] for name in names]]))[0]
    client.complete_trial(index, {"value": float(value)})
    return partial(client.get_next_trials, 1)


def steps(rivals: dict[str, Callable[..., Any]], n: int, dim: int, seed: int) -> Record:
    """Each rival maps a data set to the call that is timed."""
    seconds: Record = {name: [] for name in rivals}
    for fit in (stock, seek):
        step(*_data(10, 6, seed), seed, fit)  # pays for first calls
    for repeat in range(seed * REPEATS, (seed + 1) * REPEATS):
        for name, rival in rivals.items():
            seconds[name].append(_timed(rival(*_data(n, dim, repeat), repeat)))
    return {"times": seconds}


def restarts(
    problem: Problem, n: int, noise: float, count: int, iterations: int, seed: int
) -> Record:
    """The package's restarts and the plain ones, from the same starting points."""
    X, y = map(torch.tensor, sample(problem, n, noise, seed))
    model = SEEKGP(X, y[:, None], configuration="published", seed=seed)
    process, y = (
        Process(model.covar_module, model.mean_module, model.likelihood),
        model.train_targets,
    )
    objective, start = Objective(process, X, y), time.process_time()
    best = fit_restarts(process, X, y, count, iterations, seed, halving=False)
    middle = time.process_time()
    plain_loss = plain_fit(
        [objective.unflatten(each) for each in objective.draw_starts(count, seed)], X, y, iterations
    )
    return {
        "seek seconds": middle - start,
        "plain seconds": time.process_time() - middle,
        "seek loss": objective(torch.cat([value.flatten() for value in best.values()])[None])[
            0
        ].item(),
        "plain loss": plain_loss,
    }


def cost(fit: Fit, n: int, dim: int, seed: int) -> Record:
    X, y = _data(n, dim, seed)
    gc.collect()
    with PeakMemory() as memory:
        seconds = _timed(partial(fit_arrays, fit, X, y, seed))
    return {
        "fit seconds": seconds,
        "peak GB": memory.peak / 1e9,
        "added GB": (memory.peak - memory.start) / 1e9,
    }


def loop(seed: int) -> Record:
    """200 steps that each keep only the newest 12 points, so that `n` explains no growth."""
    X, y = _data(12, 6, seed)
    sizes = []
    for _ in range(200):
        X = np.concatenate([X[1:], step(X, y, seed, seek)])
        y = hartmann6(X)
        sizes.append(resident() / 1e6)
    return {"MB by step": sizes[19::20]}


def isolated(measure: Callable[..., Record], **arguments: object) -> Record:
    """Measure in a new process, where memory that earlier tasks left behind cannot hide growth."""
    with ProcessPoolExecutor(1, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        return pool.submit(measure, **arguments).result()


def by_optuna(X: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    optuna.logging.set_verbosity(logging.ERROR)
    space = {f"x{i:02}": optuna.distributions.FloatDistribution(0, 1) for i in range(X.shape[1])}
    sampler = optuna.samplers.GPSampler(seed=seed * 1000 + len(y), n_startup_trials=1)
    study = optuna.create_study(sampler=sampler)
    for row, value in zip(X.tolist(), y.tolist(), strict=True):
        params = dict(zip(space, row, strict=True))
        study.add_trial(
            optuna.trial.create_trial(params=params, distributions=dict(space), value=value)
        )
    params = study.ask(dict(space)).params
    return np.array([params[name] for name in space])


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    def task(
        group: str,
        problem: str,
        model: str,
        function: Callable[..., Record],
        seed: int = seed,
        /,
        **arguments: object,
    ) -> Task:
        labels = {"group": group, "problem": problem, "model": model, "seed": seed}
        return Task(labels, function, {**arguments, "seed": seed})

    fits: dict[str, Fit] = {
        "stock": stock,
        "seek": seek,
        "from-data": from_data,
        "kernel-only": kernel_only,
    }
    calls: dict[str, Any] = {
        **{name: partial(step, fit=fit) for name, fit in fits.items()},
        "optuna": by_optuna,
    }
    rivals = {name: partial(_whole, call=call) for name, call in calls.items()}
    for n, dim in [(30, 6), (100, 6), (300, 6), (100, 20)]:
        warm = {"seek, warm": warm_step}
        yield task("step", f"n={n}, d={dim}", "all", steps, rivals=rivals | warm, n=n, dim=dim)
    for use, n, dim in [
        (acquisition, 100, 60),
        (optimal_samples, 50, 6),
        (value_at_risk, 50, 6),
        (fitting, 30, 500),
    ]:
        pair = {name: partial(use, fit=fits[name]) for name in ("stock", "seek")}
        label = f"{use.__name__.replace('_', ' ')}, n={n}, d={dim}"
        yield task("uses", label, "all", steps, rivals=pair, n=n, dim=dim)
    for label, (usual, new) in {
        "recommend, against a step": (rivals["seek"], recommending),
        "five runs by qMapping, against qLogNEI": [
            partial(batch_of_five, maps=m) for m in (False, True)
        ],
        "96 suggestions, against 4": [partial(planning, count=count) for count in (4, 96)],
    }.items():
        yield task(
            "decisions", label, "all", steps, rivals={"usual": usual, "new": new}, n=50, dim=6
        )
    pair = {"alone": partial(in_ax, campaigns=0), "with 20": partial(in_ax, campaigns=20)}
    yield task("earlier", "n=30, d=6, in Ax", "all", steps, rivals=pair, n=30, dim=6)
    rivals = {"quality": partial(_whole, call=partial(step, fit=quality)), "seek": rivals["seek"]}
    yield task("quality", "n=50, d=6", "all", steps, rivals=rivals, n=50, dim=6)

    for name, (count, iterations, repeats) in {
        "analytic1": (20, 200, 3),
        "analytic2": (10, 200, 3),
        "volcano": (4, 100, 1),
    }.items():
        count, iterations = (80, 2000) if mode.full else (count, iterations)
        n, noise = FUNCTIONS[name]
        settings = {
            "problem": PROBLEMS[name],
            "n": n,
            "noise": noise,
            "count": count,
            "iterations": iterations,
        }
        for repeat in range(seed * REPEATS, seed * REPEATS + repeats):
            yield task(
                "restarts",
                f"{name}, {count} x {iterations}",
                "published",
                restarts,
                repeat,
                **settings,
            )

    for n, dim in [(100, 6), (1000, 6), (100, 60)]:
        for name in ("seek", "stock"):
            yield task(
                "scaling",
                f"n={n}, d={dim}",
                name,
                partial(isolated, cost),
                fit=fits[name],
                n=n,
                dim=dim,
            )
    # Memory peaks in the first evaluation, so one iteration shows it.
    brief = {
        f"published, {k} restarts": partial(published, restarts=k, iterations=1, width=(16, 8))
        for k in (1, 4)
    }
    for name, fit in {"seek": partial(seek, max_iterations=10), **brief}.items():
        yield task("memory", "n=2699, d=32", name, partial(isolated, cost), fit=fit, n=2699, dim=32)
    yield task("loop", "n=12, d=6", "seek", partial(isolated, loop))
