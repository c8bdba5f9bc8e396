"""Running tasks, locally or on Dask, and keeping each result as it arrives."""

import json
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import joblib
import torch
from tqdm import tqdm

from benchmarks.behaviour import behaviour
from benchmarks.data import FOLDER_VARIABLE, MissingDataError
from benchmarks.fingerprint import Name, fingerprint
from benchmarks.tables import TABLES
from seek_bo.exceptions import FallbackWarning

Record = dict[str, Any]


@dataclass
class Task:
    """A call, and the labels under which its result is tabulated.

    Its key follows the study's code and what each model predicts, not how the model is written.

    Attributes:
        uses: A model that the call builds for itself. One passed as `fit` is found anyway.
        is_timed: Whether the result depends on the package's code too.
    """

    labels: dict[str, Any]
    function: Callable[..., Record]
    arguments: dict[str, Any] = field(default_factory=dict)
    uses: Callable[..., Any] | None = None
    is_timed: bool = False

    @cached_property
    def key(self) -> str:
        names: list[Name] = []

        def resolved(arguments: dict[str, Any]) -> dict[str, Any]:
            if arguments.get("table") in TABLES:
                arguments = arguments | {"table": TABLES[arguments["table"]]}
            if (fit := arguments.get("fit")) is None or self.is_timed:
                return arguments
            return arguments | {"fit": [behaviour(fit), getattr(fit, "keywords", {})]}

        def describe(value: Any) -> Any:
            if isinstance(value, partial):
                return [value.func, value.args, resolved(value.keywords)]
            if callable(value):
                names.append((value.__module__, value.__name__))
                return value.__name__
            return {name: getattr(value, name) for name in value.__dataclass_fields__}

        call = [self.labels, self.function, resolved(self.arguments), resolved({"fit": self.uses})]
        settings = json.dumps(call, default=describe)
        return fingerprint(names, settings, outside=None if self.is_timed else "seek_bo")


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {k: _rounded(v) for k, v in value.items()}
    if isinstance(value, list):
        return [_rounded(v) for v in value]
    return float(f"{value:.4g}") if isinstance(value, float) else value


def execute(task: Task, data_folder: str | None) -> Record:
    """Run a task on one thread. A model's failure is a result like any other."""
    if data_folder:
        os.environ[FOLDER_VARIABLE] = data_folder
    threads, start = torch.get_num_threads(), time.process_time()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            torch.manual_seed(task.labels.get("seed", 0))
            result = task.function(**task.arguments)
        if fallbacks := sum(issubclass(each.category, FallbackWarning) for each in caught):
            result["fallbacks"] = fallbacks
    except MissingDataError:
        raise
    except Exception as error:
        result = {"error": f"{type(error).__name__}: {error}"[:200]}
    finally:
        torch.set_num_threads(threads)
    result["seconds"] = time.process_time() - start
    return {"key": task.key, "labels": task.labels, "result": _rounded(result)}


def load(path: Path) -> list[Record]:
    """The newest record for each set of labels. A line cut short by a kill is passed over."""
    records = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            continue
        records[json.dumps(record["labels"], sort_keys=True)] = record
    return [records[labels] for labels in sorted(records)]


def _line(record: Record) -> str:
    return json.dumps(record, separators=(",", ":")) + "\n"


def compact(path: Path) -> None:
    """Drop superseded records. Not to be called while a run is writing to the file."""
    draft = path.with_suffix(".draft")
    draft.write_text("".join(map(_line, load(path))))
    draft.replace(path)


def _results(tasks: list[Task], jobs: int, scheduler: str | None) -> Iterator[Record]:
    call = partial(execute, data_folder=os.environ.get(FOLDER_VARIABLE))
    if scheduler is None:
        parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
        yield from parallel(map(joblib.delayed(call), tasks))
        return
    from distributed import Client, as_completed

    with Client(scheduler) as client:
        if max(client.nthreads().values(), default=1) > 1:
            raise ValueError(
                "Dask workers must have one thread each: tasks seed the global stream."
            )
        for future in as_completed([client.submit(call, task, pure=False) for task in tasks]):
            yield future.result()


def run(tasks: Iterable[Task], path: Path, jobs: int = 1, scheduler: str | None = None) -> None:
    """Run the tasks that have no current result in `path`, appending to it as they finish."""
    saved = {record["key"] for record in load(path)}
    wanted = {task.key: task for task in tasks}
    todo = [task for key, task in wanted.items() if key not in saved]
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        if file.tell() and not path.read_bytes().endswith(b"\n"):
            file.write("\n")
        done = len(wanted) - len(todo)
        for record in tqdm(_results(todo, jobs, scheduler), path.stem, len(wanted), initial=done):
            file.write(_line(record))
            file.flush()
