"""Running tasks, locally or on Dask, and keeping each result as it arrives."""

import json
import os
import subprocess
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import torch
from tqdm import tqdm

from benchmarks.data import FOLDER_VARIABLE, MissingDataError
from seek_bo.exceptions import FallbackWarning

Record = dict[str, Any]


@dataclass
class Task:
    """A call, and the labels under which its result is tabulated."""

    labels: dict[str, Any]
    function: Callable[..., Record]
    arguments: dict[str, Any] = field(default_factory=dict)


def _key(labels: dict[str, Any]) -> str:
    return json.dumps(labels, sort_keys=True)


def _commit() -> str:
    """The checkout's commit, with a + if the package differs from it."""

    def git(*arguments: str) -> str:
        command = ["git", "-C", str(Path(__file__).parents[1]), *arguments]
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()

    return git("rev-parse", "--short=7", "HEAD") + "+" * bool(git("status", "-s", "seek_bo"))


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
    return {"labels": task.labels, "result": _rounded(result)}


def load(path: Path) -> list[Record]:
    """The newest record for each set of labels. A line cut short by a kill is passed over."""
    records = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            continue
        records[_key(record["labels"])] = record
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


def run(
    tasks: Iterable[Task],
    path: Path,
    jobs: int = 1,
    scheduler: str | None = None,
    rerun: bool = False,
) -> None:
    """Run the tasks that have no result in `path`, appending to it as they finish.

    With `rerun`, a result counts only if it is from this commit.
    """
    commit = _commit()
    saved = {_key(each["labels"]) for each in load(path) if not rerun or each["commit"] == commit}
    wanted = {_key(task.labels): task for task in tasks}
    todo = [task for key, task in wanted.items() if key not in saved]
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        if file.tell() and not path.read_bytes().endswith(b"\n"):
            file.write("\n")
        done = len(wanted) - len(todo)
        for record in tqdm(_results(todo, jobs, scheduler), path.stem, len(wanted), initial=done):
            file.write(_line({"commit": commit} | record))
            file.flush()
