"""Campaigns that ask after each round whether to stop, and how often the answer is right."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd
import torch

from benchmarks.contestants import SAMPLES, greedy_batch, one_hot
from benchmarks.models import MODELS, fit_arrays
from benchmarks.problems import sobol
from benchmarks.runner import Record, Task
from benchmarks.studies import Mode
from benchmarks.studies.tables import BATCH, ROUNDS, START, make_pool
from benchmarks.suite import names_for, surface
from benchmarks.suite.surface import Surface
from benchmarks.tables import TABLES, campaign
from seek_bo import recommend
from seek_bo.advice.planning import by_improvement
from seek_bo.advice.question import Question
from seek_bo.advice.recommendation import advise
from seek_bo.tables.loading import read_campaign
from seek_bo.tables.messages import keeping_notes
from seek_bo.tables.options import Options

# For a table, a share of its deviation. On the suite, of the way from a random point to the best.
TABLE_TOLERANCE, SUITE_TOLERANCE, CONFIDENCE = 0.1, 0.05, 0.9
# Even and odd seeds have these shares of the deviation as noise.
NOISES, SUITE_RUNS = (0.02, 0.05), range(10, 61, 10)
TABLE_RUNS = range(START, START + ROUNDS * BATCH + 1, BATCH)


def on_table(model: str, table: str, seed: int) -> Record:
    """`asked` has the runs, the stated chance, the truth, and whether the interval held."""
    rows = campaign(table, seed)
    pool, ranks = make_pool(rows, seed)
    truth = np.array([rows.y[(x == rows.X).all(1)].mean() for x in pool.X])
    tolerance = TABLE_TOLERANCE * truth.std()
    is_right, tried = (
        truth >= truth.max() - tolerance,
        np.flatnonzero(ranks > len(ranks) / 10)[:START],
    )
    X, fit = pool.X, partial(MODELS["seek-warped"], cat_dims=list(pool.levels))  # type: ignore[call-arg]
    if model == "stock":
        X, fit = one_hot(pool.X, pool.levels), partial(MODELS["stock"])
    asked = []
    for count in TABLE_RUNS:
        fitted = fit_arrays(fit, X[tried], pool.y[tried], seed)
        advice = recommend(fitted, candidates=X, tolerance=tolerance, seed=seed)
        row, said = (advice.point.numpy() == X).all(1).argmax(), advice.predictions.iloc[0]
        holds = bool(said["low"] <= truth[row] <= said["high"])
        asked.append([count, advice.chance, bool(is_right[row]), holds])
        if advice.should_stop:
            break
        with torch.no_grad():
            samples = (
                fitted.posterior(torch.tensor(X)).rsample(torch.Size([SAMPLES]))[..., 0].numpy()
            )
        left = np.setdiff1d(np.arange(len(X)), tried)
        tried = np.append(
            tried, left[greedy_batch(samples[:, tried], samples[:, left], min(BATCH, len(left)))]
        )
    return {"asked": asked}


def _question(problem: Surface, X: np.ndarray, y: np.ndarray, model: str, seed: int) -> Question:
    """As a table of these runs is read. Its positions are the problem's own settings."""
    frame = pd.DataFrame(X).add_prefix("x")
    options = Options(frame.assign(y=y), ["y"], inputs=[*frame], independent=[*frame], model=model)
    options.choice = [f"x{column}" for column in problem.labels]
    levels = {f"x{column}": list(range(count)) for column, count in problem.labels.items()}
    levels |= {
        f"x{column}": np.linspace(0, 1, n).tolist() for column, n in problem.integers.items()
    }
    options.levels, options.bounds = levels, {n: (0, 1) for n in frame if n not in levels}
    with keeping_notes():
        return Question.fitted(read_campaign(options).campaign, seed)


def on_suite(model: str, name: str, seed: int) -> Record:
    """Each round is planned as `suggest` would, after any runs that the advice names."""
    problem, rng = surface(name), np.random.default_rng(seed)
    tolerance = SUITE_TOLERANCE * problem.gap
    errors = NOISES[seed % 2] * problem.deviation * rng.normal(size=SUITE_RUNS[-1])
    X, asked = problem.placed(sobol(SUITE_RUNS[0], problem.dim, seed)), []
    for count in SUITE_RUNS:
        question = _question(problem, X, problem.function(X) + errors[:count], model, seed)
        advice = advise(question, tolerance, CONFIDENCE, {})
        true = problem.function(np.array([list(advice.point.values())], dtype=float))[0]
        holds = advice.predictions["low"].item() <= true <= advice.predictions["high"].item()
        asked.append([count, advice.chance, bool(true <= problem.minimum + tolerance), bool(holds)])
        if advice.should_stop or count == SUITE_RUNS[-1]:
            break
        pool, named = advice._shortlist, list(advice._verdict.settling)
        known, is_open = np.vstack([question.runs, *named]), np.ones(len(pool), dtype=bool)
        chosen = islice(
            by_improvement(question, pool, known, is_open), SUITE_RUNS.step - len(named)
        )
        batch = question.campaign.frame(np.vstack([*named, pool[list(chosen)]]))
        X = np.vstack([X, batch.to_numpy(float)])
    return {"asked": asked}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    problems: list[tuple[str, str, Callable[..., Record]]] = [
        (name, "tables", on_table) for name, table in TABLES.items() if table.replay and table.files
    ]
    problems += [(name, "suite", on_suite) for name in names_for(seed) if name != "hartmann6"]
    for name, group, run in [*problems, ("hartmann6", "hartmann6", on_suite)]:
        for model in ("seek", "stock"):
            labels = {"group": group, "problem": name, "model": model, "seed": seed}
            yield Task(labels, partial(run, model, name, seed))
