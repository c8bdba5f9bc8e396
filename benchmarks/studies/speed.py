"""Time and memory. Rivals alternate inside one task, so that only their ratio need be trusted."""

import gc
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.fit import fit_fully_bayesian_model_nuts
from botorch.models import SingleTaskGP
from botorch.models.fully_bayesian import SaasFullyBayesianSingleTaskGP
from botorch.optim import optimize_acqf
from joblib.externals.loky import ProcessPoolExecutor
from torch import Tensor

from benchmarks.memory import PeakMemory, resident
from benchmarks.models import Fit, fit_arrays, kernel_only, published, seek, stock
from benchmarks.plain import fit as plain_fit
from benchmarks.problems import PROBLEMS, Problem, hartmann6, sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.few_points import sample
from benchmarks.studies.optimization import by_optuna
from benchmarks.studies.paper import FUNCTIONS
from seek_bo import SEEKGP
from seek_bo.fitting.restarts import Objective, Process, fit_restarts

REPEATS = 5


def _timed(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def _data(n: int, dim: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    X = sobol(n, dim, seed)
    return X, hartmann6(X[:, :6])


def step(X: np.ndarray, y: np.ndarray, seed: int, fit: Fit) -> np.ndarray:
    """Build, fit, and optimize `qLogNoisyExpectedImprovement` from 10 of 512 starts."""
    acquisition = qLogNoisyExpectedImprovement(fit_arrays(fit, X, -y, seed), torch.tensor(X))
    bounds = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, X.shape[1])
    return optimize_acqf(acquisition, bounds, q=1, num_restarts=10, raw_samples=512)[0].numpy()


def quality(X: Tensor, Y: Tensor, seed: int) -> SingleTaskGP:
    """The model behind Ax's "quality" method. It needs `botorch[fully-bayesian]`."""
    model = SaasFullyBayesianSingleTaskGP(X, Y, use_input_warping=True)
    fit_fully_bayesian_model_nuts(model, disable_progbar=True)
    return model  # type: ignore[return-value]


def steps(rivals: dict[str, Callable[..., object]], n: int, dim: int, seed: int) -> Record:
    seconds: Record = {name: [] for name in rivals}
    step(*_data(10, dim, seed), seed, stock)  # pays for first calls
    for repeat in range(seed * REPEATS, (seed + 1) * REPEATS):
        for name, rival in rivals.items():
            seconds[name].append(_timed(partial(rival, *_data(n, dim, repeat), repeat)))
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
    best = fit_restarts(process, X, y, count, iterations, seed)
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

    fits = {"stock": stock, "seek": seek, "kernel-only": kernel_only}
    rivals = {**{name: partial(step, fit=fit) for name, fit in fits.items()}, "optuna": by_optuna}
    for n, dim in [(30, 6), (100, 6), (300, 6), (100, 20)]:
        yield task("step", f"n={n}, d={dim}", "all", steps, rivals=rivals, n=n, dim=dim)
    rivals = {"quality": partial(step, fit=quality), "seek": rivals["seek"]}
    yield task("quality", "n=50, d=6", "all", steps, rivals=rivals, n=50, dim=6)

    for name, (count, iterations, repeats) in {
        "analytic1": (80, 200, REPEATS),
        "analytic2": (40, 200, REPEATS),
        "volcano": (8, 100, 1),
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
