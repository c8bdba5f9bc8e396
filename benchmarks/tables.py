"""The tables of `tables.toml`: reading their publishers' files, and coding them for a model."""

import gzip
import json
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.data import verified


def _csv(paths: list[Path], **options: Any) -> pd.DataFrame:
    return pd.read_csv(paths[0], **options)


def _doubled(paths: list[Path], **options: Any) -> pd.DataFrame:
    """Every row is stored twice, which is no replicate."""
    return _csv(paths, **options).drop_duplicates()


def _side_by_side(paths: list[Path], **options: Any) -> pd.DataFrame:
    return pd.concat([pd.read_csv(path, **options) for path in paths], axis=1)


def _cases(paths: list[Path], **options: Any) -> pd.DataFrame:
    return pd.concat(
        pd.read_csv(path, **options).assign(case=f"case{index}")
        for index, path in enumerate(paths, 1)
    )


def _specimens(paths: list[Path]) -> pd.DataFrame:
    """A row for each of a mix's three specimens."""
    frame = _csv(paths)
    frame = frame[frame["# of measurements"] == 3]
    strengths = frame[[f"Strength{index} (psi)" for index in (1, 2, 3)]].to_numpy().tolist()
    return frame.assign(strength=strengths).explode("strength").dropna(subset="strength")


def _tuner_cache(paths: list[Path]) -> pd.DataFrame:
    """A run that failed has a word for its time, which becomes NaN."""
    frame = pd.DataFrame(json.loads(gzip.decompress(paths[0].read_bytes()))["cache"].values())
    return frame.assign(time=pd.to_numeric(frame["time"], errors="coerce").round(5))


READERS: dict[str, Callable[..., pd.DataFrame]] = {
    "csv": _csv,
    "doubled": _doubled,
    "side by side": _side_by_side,
    "cases": _cases,
    "specimens": _specimens,
    "tuner cache": _tuner_cache,
}


class Runs(NamedTuple):
    X: np.ndarray  # n x d: numbers in the unit cube, categories as codes from 0
    y: np.ndarray  # n, to be maximised
    levels: dict[int, int]  # each categorical column's number of levels


@dataclass(frozen=True)
class Table:
    """An entry of `tables.toml`, whose header explains the fields."""

    family: str
    domain: str
    goal: str
    columns: list[str]
    repository: str = ""
    commit: str = ""
    files: list[dict[str, str]] = field(default_factory=list)
    reader: str = "csv"
    options: dict[str, Any] = field(default_factory=dict)
    header: bool = True
    rename: dict[str, str] = field(default_factory=dict)
    categorical: list[str] = field(default_factory=list)
    log: list[str] = field(default_factory=list)
    task: str | None = None
    fidelity: tuple[str, float] | None = None
    simulated: bool = False
    replay: bool = True

    def coded(self, frame: pd.DataFrame) -> Runs:
        """Inputs that do not vary in `frame` are left out."""
        columns: list[np.ndarray] = []
        levels = {}
        for name in self.columns[:-1]:
            if frame[name].nunique() < 2:
                continue
            if name in self.categorical:
                levels[len(columns)] = frame[name].nunique()
                columns.append(pd.factorize(frame[name])[0].astype(float))
            else:
                values = frame[name].to_numpy(float)
                values = np.log(values) if name in self.log else values
                columns.append((values - values.min()) / np.ptp(values))
        sign = {"maximize": 1, "minimize": -1}[self.goal]
        return Runs(np.stack(columns, 1), sign * frame[self.columns[-1]].to_numpy(float), levels)


def _invented(paths: list[Path]) -> pd.DataFrame:
    """A made-up reaction with a floor, a category and replicates, for a pass with no download."""
    rng = np.random.default_rng(0)
    heat, time, solvent = (np.repeat(rng.integers(k, size=300), 2) for k in (12, 12, 3))
    peak = np.exp(-((heat - 5 - 2 * solvent) ** 2 + (time - 7) ** 2) / 18) * (60 + 15 * solvent)
    value = np.maximum(peak - 10 + rng.normal(0, 3, len(peak)), 0)
    return pd.DataFrame({"heat": heat, "time": time, "solvent": solvent, "yield": value})


READERS["invented"] = _invented
TABLES = {
    name: Table(**entry)
    for name, entry in tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8")).items()
}


@cache
def read_table(name: str) -> pd.DataFrame:
    return read(TABLES[name])


def read(table: Table) -> pd.DataFrame:
    """The inputs, then the outcome, which is NaN for a failed run."""
    source = f"{table.repository}/{table.commit}"
    paths = [verified(f["name"], f"{source}/{f['path']}", f["sha256"]) for f in table.files]
    frame = READERS[table.reader](
        paths, **table.options, **({} if table.header else {"header": None})
    )
    if not table.header:
        frame = frame.iloc[:, : len(table.columns)].set_axis(table.columns, axis=1)
    return frame.rename(columns=table.rename)[table.columns].reset_index(drop=True)


def campaign(name: str, seed: int = 0) -> Runs:
    """The table as one plain campaign: finished runs, of one task, at the target fidelity."""
    table, frame = TABLES[name], read_table(name).dropna()
    if table.task:
        tasks = frame[table.task].unique()
        frame = frame[frame[table.task] == tasks[seed % len(tasks)]]
    if table.fidelity:
        frame = frame[np.isclose(frame[table.fidelity[0]], table.fidelity[1])]
    return table.coded(frame)
