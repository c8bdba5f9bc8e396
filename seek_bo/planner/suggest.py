"""The planner's door in Python."""

import logging
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from seek_bo._checks import check_choice, check_count
from seek_bo.exceptions import FallbackWarning, TableWarning
from seek_bo.planner.forecast import Forecast
from seek_bo.planner.loading import load_problem
from seek_bo.planner.options import MAX_COUNT, MAX_SEED, MODELS, Options
from seek_bo.planner.suggestions import plan
from seek_bo.planner.tables.cells import MARKS, as_cell, as_text
from seek_bo.planner.tables.messages import keeping_notes

__all__ = ["suggest"]

Texts = str | Sequence[str]
ByColumn = Mapping[str, Any] | Texts


def suggest(
    frame: pd.DataFrame | str | os.PathLike[str],
    *,
    minimize: Texts = (),
    maximize: Texts = (),
    target: ByColumn = (),
    require: Texts = (),
    count: int = 4,
    inputs: Texts = (),
    ignore: Texts = (),
    bounds: ByColumn = (),
    step: ByColumn = (),
    levels: ByColumn = (),
    hold: ByColumn = (),
    task: ByColumn = (),
    integer: Texts = (),
    log: Texts = (),
    choice: Texts = (),
    constraint: Texts = (),
    mixture: Texts = (),
    candidates: pd.DataFrame | str | os.PathLike[str] | None = None,
    model: str = "seek",
    seed: int = 0,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """The next runs for a table of experiments, as `seek-bo suggest` gives them.

    Each argument is the flag of that name, and takes the flag's text too. What was understood is
    in the result's `attrs["notes"]`, and anything doubtful also raises a `TableWarning`.

    Args:
        frame: A row for each run, or the path of a CSV or xlsx file.
        minimize: Outcomes to make small.
        maximize: Outcomes to make large.
        target: Outcomes to bring near a value: `{"pH": 7}`.
        require: Limits on outcomes: `"impurity <= 1.5"`.
        count: How many runs.
        inputs: The settings. By default, the columns that look like settings.
        ignore: Columns that are no settings.
        bounds: Ranges to search: `{"temp": (40, 120)}`. By default those observed.
        step: What can be set: `{"temp": 5}`.
        levels: The labels or numbers to choose from: `{"solvent": ["MeCN", "THF"]}`.
        hold: Values for this round, which keep all the data: `{"temp": 70}`.
        task: The column that tells related work apart, and the label to plan for.
        integer: Inputs that are whole numbers.
        log: Inputs to search on a log scale.
        choice: Inputs that are labels, though they look like numbers.
        constraint: Linear limits on inputs: `"2*a + b <= 5"`.
        mixture: Inputs that sum to a total: `"a + b + c = 1"`.
        candidates: Suggest only rows of this table.
        model: `seek`, or `stock` for BoTorch's `SingleTaskGP`.
        seed: The same table and seed give the same answer.
        sheet: For an xlsx file with several sheets that fit.
        decimal: `point` or `comma`, where text has two readings.
        encoding: For a file that is neither Unicode nor Windows-1252.

    Returns:
        The inputs, then each outcome's prediction and 95% interval.
    """
    given = dict(locals())
    check_count("count", count, 1, MAX_COUNT)
    check_count("seed", seed, 0, MAX_SEED)
    check_choice("model", model, MODELS)
    if decimal is not None:
        check_choice("decimal", decimal, MARKS)
    options = Options(
        _source("frame", frame),
        model=model,
        count=int(count),
        seed=int(seed),
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    if candidates is not None:
        options.candidates = _source("candidates", candidates)
    for name, default in vars(options).items():
        if isinstance(default, list | tuple):
            setattr(
                options, name, _texts(name, given[name], takes_mapping=isinstance(default, tuple))
            )
    if isinstance(frame, pd.DataFrame) and sheet is not None:
        raise ValueError("sheet needs the path of an xlsx file; got a DataFrame.")

    level = logging.root.manager.disable
    with keeping_notes() as notes:
        try:
            logging.disable(logging.WARNING)
            with warnings.catch_warnings(record=True) as caught:
                result = plan(
                    Forecast(load_problem(options), model, int(seed)), model, count, False
                )
        except ValueError as error:
            error.args = (_as_arguments(str(error)),)
            raise
        finally:
            logging.disable(level)
    # The libraries' other warnings speak of an experiment that the caller never sees.
    for each in caught:
        if each.category is FallbackWarning:
            warnings.warn(each.message, stacklevel=2)
    notes = list(map(_as_arguments, notes))
    for text in notes:
        if text.startswith("Warning: "):
            warnings.warn(text.removeprefix("Warning: "), TableWarning, stacklevel=2)
    result = _as_given(result, frame) if isinstance(frame, pd.DataFrame) else result
    result.attrs["notes"] = notes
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
    return re.sub(
        r"(?<![\w-])--([a-z]+)\b",
        lambda m: f"`{m[1]}`" if m[1] in Options.__annotations__ else m[0],
        text,
    )


def _as_given(result: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """With the frame's own column names and labels, where they are not plain text."""
    names = {as_text(as_cell(name)): name for name in frame.columns}
    for text in result.columns.intersection(list(names)):
        if not pd.api.types.is_numeric_dtype(result[text]):
            own = {as_text(as_cell(value)): value for value in frame[names[text]].dropna()}
            result[text] = [own.get(label, label) for label in result[text]]
    return result.rename(columns=names)
