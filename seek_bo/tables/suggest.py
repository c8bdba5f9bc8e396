"""The planner's door in Python."""

import os
import re
import warnings
from collections.abc import Callable, Mapping
from inspect import Parameter, Signature
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from seek_bo._checks import check_options
from seek_bo.advice.question import Question
from seek_bo.advice.recommendation import Recommendation
from seek_bo.exceptions import FallbackWarning, TableWarning
from seek_bo.tables.answers import fitted, plan, predictions, recommendation
from seek_bo.tables.cells import as_cell, as_text
from seek_bo.tables.loading import Reading, read_campaign
from seek_bo.tables.messages import DoubtError, keeping_notes
from seek_bo.tables.options import Options, options_for_command

__all__ = ["predict", "suggest"]

T = TypeVar("T")
Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]
DEFAULTS = vars(Options(Path()))


def suggest(frame: Source, **options: Any) -> pd.DataFrame:
    """The next runs for a table of experiments, as `seek-bo suggest` gives them.

    What was understood is in the result's `attrs["notes"]`, and as a file of flags in
    `attrs["flags"]`. A column whose role is in doubt raises a `ValueError` that says how to settle
    it, and a cell that had to be interpreted raises a `TableWarning`.

    Args:
        frame: A row for each run, or the path of a CSV or xlsx file.
        **options: [The command's flags](command-line.md#flags), each with its text or a list of
            texts: `maximize="yield"`, `at_most="2 of a b c"`. One that pairs columns with values
            also takes a mapping: `bounds={"temp": (40, 120)}`, `levels={"base": ["KOH", "DBU"]}`.
            `--no-outliers` is `outliers=False`, and `candidates` may be a DataFrame.

    Returns:
        The inputs, then each outcome's prediction and 95% interval, and the chances of success
        and of meeting the limits where those apply.
    """
    return _table(_options("suggest", frame, options), plan)


suggest.__signature__ = Signature(  # type: ignore[attr-defined]
    [Parameter("frame", Parameter.POSITIONAL_OR_KEYWORD)]
    + [
        Parameter(f.name, Parameter.KEYWORD_ONLY, default=DEFAULTS[f.name])
        for f in options_for_command("suggest")
    ]
)


def predict(frame: Source, candidates: Source, **options: Any) -> pd.DataFrame:
    """Each row of `candidates`, with the columns that `suggest` would give it.

    It takes the options of `suggest`, but for `count`, `shared` and `repeats`.
    """
    return _table(_options("predict", frame, options | {"candidates": candidates}), predictions)


def recommend_from(frame: Source, **options: Any) -> Recommendation:
    return _answer(_options("recommend", frame, options), recommendation)[0]


def _options(owner: str, frame: Source, given: dict[str, Any]) -> Options:
    check_options(owner, given, [each.name for each in options_for_command(owner)])
    if isinstance(frame, pd.DataFrame) and given.get("sheet") is not None:
        raise ValueError("sheet needs the path of an xlsx file; got a DataFrame.")
    options = Options(_source("frame", frame))
    for name, value in given.items():
        if isinstance(DEFAULTS[name], list | tuple):
            value = _texts(name, value, takes_mapping=isinstance(DEFAULTS[name], tuple))
        elif name == "candidates" and value is not None:
            value = _source(name, value)
        setattr(options, name, value)
    return options


def _answer(options: Options, ask: Callable[[Question, Reading], T]) -> tuple[T, dict[str, object]]:
    """With what was understood, in terms of arguments."""
    with keeping_notes() as notes, warnings.catch_warnings(record=True) as caught:
        try:
            reading = read_campaign(options)
            result = ask(fitted(reading), reading)
        except DoubtError as doubt:
            remedy = ", ".join(f"{key}={names!r}" for key, names in doubt.remedy.items())
            doubt.args = ("\n".join([*doubt.lines, f"  {remedy}"]),)
            raise
        except ValueError as error:
            error.args = (_as_arguments(str(error)),)
            raise
    # The other warnings speak of tensors that the caller never sees.
    for each in caught:
        if each.category is FallbackWarning:
            warnings.warn(each.message, stacklevel=4)
    for note in notes:
        if note.is_warning:
            warnings.warn(_as_arguments(note.text), TableWarning, stacklevel=4)
    return result, {"notes": [_as_arguments(str(note)) for note in notes], "flags": reading.flags}


def _table(options: Options, ask: Callable[[Question, Reading], pd.DataFrame]) -> pd.DataFrame:
    result, understood = _answer(options, ask)
    if isinstance(options.table, pd.DataFrame):
        result = _as_given(result, options.table)
    result.attrs |= understood
    return result


def _source(name: str, value: Any) -> pd.DataFrame | Path:
    if not isinstance(value, pd.DataFrame | str | os.PathLike):
        raise TypeError(f"{name} must be a DataFrame or a path; got {type(value).__name__}.")
    return value if isinstance(value, pd.DataFrame) else Path(value)


def _texts(name: str, value: Any, takes_mapping: bool) -> Any:
    if isinstance(value, Mapping):
        if not takes_mapping:
            raise TypeError(f"{name} must be a text or a list of texts; got a mapping.")
        return value
    items = [] if value is None else list(value) if pd.api.types.is_list_like(value) else [value]
    return [item if isinstance(item, str) else as_text(as_cell(item)) for item in items]


def _as_arguments(text: str) -> str:
    names = {"--" + key.replace("_", "-"): f"`{key}`" for key in DEFAULTS}
    names["--no-outliers"] = "`outliers=False`"
    return re.sub(r"(?<![\w-])--[a-z-]+\b", lambda match: names.get(match[0], match[0]), text)


def _as_given(result: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """With the frame's own column names and labels, where they are not plain text."""
    names = {as_text(as_cell(name)): name for name in frame.columns}
    for text in result.columns.intersection(list(names)):
        if not pd.api.types.is_numeric_dtype(result[text]):
            own = {as_text(as_cell(value)): value for value in frame[names[text]].dropna()}
            result[text] = [own.get(label, label) for label in result[text]]
    return result.rename(columns=names)
