"""Campaigns through Ax that have three related ones to learn from, against ones that are alone.

The problems are HPOBench's eight surfaces, which share their parameters. Each half of the suite's
seeds plays four of them, and the other three of those four are the earlier campaigns.
"""

from collections.abc import Iterator
from functools import cache, partial

from ax.api.client import Client

from benchmarks import loops
from benchmarks.runner import Record, Task
from benchmarks.studies import FIRST_TUNING_SEED, Mode
from benchmarks.suite.measured import hyperparameters

TUNING = ("australian", "car", "credit_g", "kc1")
REPORTING = ("blood_transfusion", "phoneme", "segment", "vehicle")
RUNS = {"seek": 10, "alone": 20}


@cache
def _alone(dataset: str, seed: int) -> tuple[Client, Record]:
    problem = hyperparameters("HPOBench", dataset)
    client = loops.client_for(problem, True, seed)
    return client, loops.play(client, problem, False, RUNS["alone"], seed)


def play(dataset: str, group: tuple[str, ...], seed: int) -> Record:
    earlier = [_alone(other, seed)[0] for other in group if other != dataset]
    problem = hyperparameters("HPOBench", dataset)
    return loops.in_ax(problem, True, False, RUNS["seek"], seed, earlier=earlier)


def play_all(seed: int) -> Record:
    """In one task, so that each campaign alone also serves the others as an earlier one."""
    group = TUNING if seed >= FIRST_TUNING_SEED else REPORTING
    curves = [
        {"seek": play(each, group, seed)["curve"], "alone": _alone(each, seed)[1]["curve"]}
        for each in group
    ]
    return {"curves": dict(zip(group, curves, strict=True))}


def grid(seed: int, mode: Mode) -> Iterator[Task]:
    yield Task({"problem": "HPOBench", "model": "all", "seed": seed}, partial(play_all, seed))
