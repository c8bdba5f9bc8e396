"""The planner's door in Python."""

import inspect
import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from seek_bo._checks import check_choice, check_count, check_options
from seek_bo.decisions.advice import Recommendation, check_wishes
from seek_bo.decisions.question import Question
from seek_bo.exceptions import FallbackWarning, TableWarning
from seek_bo.planner.answers import fitted, plan, predictions, recommendation
from seek_bo.planner.loading import Reading, read_campaign
from seek_bo.planner.options import MAX_COUNT, MAX_SEED, MODELS, Options
from seek_bo.planner.tables.cells import MARKS, as_cell, as_text
from seek_bo.planner.tables.messages import keeping_notes

__all__ = ["predict", "suggest"]

T = TypeVar("T")
Texts = str | Sequence[str]
ByColumn = Mapping[str, Any] | Texts
BATCH_ONLY = ("frame", "count", "shared", "repeats")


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
    map: Texts = (),
    independent: Texts = (),
    outliers: bool = True,
    formula: ByColumn = (),
    forbid: Texts = (),
    at_most: Texts = (),
    replicates: ByColumn = (),
    block: str | None = None,
    shared: Texts = (),
    repeats: int | None = None,
    setting_error: ByColumn = (),
) -> pd.DataFrame:
    """The next runs for a table of experiments, as `seek-bo suggest` gives them.

    Each argument is the flag of that name, and takes the flag's text too. What was understood is
    in the result's `attrs["notes"]`, and as a file of flags in `attrs["flags"]`. Anything doubtful
    also raises a `TableWarning`.

    Args:
        frame: A row for each run, or the path of a CSV or xlsx file.
        minimize: Outcomes to make small.
        maximize: Outcomes to make large.
        target: Outcomes to bring near a value: `{"pH": 7}`.
        require: Limits on outcomes, on inputs or on both: `"impurity <= 1.5"`.
        count: How many runs.
        inputs: The settings. By default, the columns that look like settings.
        ignore: Columns that are no settings.
        bounds: Ranges to search: `{"temp": (40, 120)}`. By default those observed. For an
            outcome, what it cannot pass: `{"yield": (0, 100)}`.
        step: What can be set: `{"temp": 5}`.
        levels: The labels or numbers to choose from: `{"solvent": ["MeCN", "THF"]}`.
        hold: Values for this round, which keep all the data: `{"temp": 70}`.
        task: The column that tells related work apart, and the label to plan for.
        integer: Inputs that are whole numbers.
        log: Inputs to search on a log scale.
        choice: Inputs that are labels, though they look like numbers.
        constraint: Limits on inputs: `"2*a + b <= 5"`.
        mixture: Inputs that sum to a total: `"a + b + c = 1"`.
        candidates: Suggest only rows of this table.
        model: `seek`, or `stock` for BoTorch's `SingleTaskGP`.
        seed: The same table and seed give the same answer.
        sheet: For an xlsx file with several sheets that fit.
        decimal: `point` or `comma`, where text has two readings.
        encoding: For a file that is neither Unicode nor Windows-1252.
        map: Outcomes to learn everywhere, in place of an objective. With `require`, the runs go
            to the edge of the region that meets it.
        independent: Inputs that vary freely, though the table ties them to others.
        outliers: Whether the fit may discount a row that looks like a mistake.
        formula: Values that follow from inputs and measurements, to use as outcomes:
            `{"margin": "3 * yield - 20 * catalyst"}`.
        forbid: What must never be run: `'solvent == "water" and temp > 100'`.
        at_most: How many ingredients may be above zero: `"2 of salt sugar acid gum"`.
        replicates: Measurements that stand side by side: `{"yield": ["Y_1", "Y_2"]}`.
        block: The column of days, plates or lots, whose runs share an error.
        shared: Inputs that the whole batch must have alike, at values that are chosen for you.
        repeats: How many of the `count` are controls: repeats of the best runs. By default one
            run is repeated if that would teach more than a new one.
        setting_error: The deviation of inputs that cannot be held exactly: `{"temp": 1.5}`.

    Returns:
        The inputs, then each outcome's prediction and 95% interval, and the chances of success
        and of meeting the limits where those apply.
    """
    check_count("count", count, 1, MAX_COUNT)
    if repeats is not None:
        check_count("repeats", repeats, 0, count)
    return _table(locals(), lambda asked, read: plan(asked, int(count), read.shared, repeats))


def predict(
    frame: pd.DataFrame | str | os.PathLike[str],
    candidates: pd.DataFrame | str | os.PathLike[str],
    **options: Any,
) -> pd.DataFrame:
    """Each row of `candidates`, with the columns that `suggest` would give it.

    It takes the options of `suggest`, but for `count`, `shared` and `repeats`.
    """
    given = _given("predict", frame, options | {"candidates": candidates})
    return _table(given, lambda question, _: predictions(question))


def recommend_from(
    frame: pd.DataFrame | str | os.PathLike[str],
    *,
    tolerance: float | None = None,
    confidence: float = 0.9,
    min_width: ByColumn = (),
    **options: Any,
) -> Recommendation:
    check_wishes(tolerance, confidence)
    given = _given("recommend", frame, options) | {"min_width": min_width}
    advice, _ = _answer(
        given, lambda q, read: recommendation(q, tolerance, confidence, read.widths)
    )
    advice.summary = _as_arguments(advice.summary)
    return advice


def _given(owner: str, frame: Any, options: dict[str, Any]) -> dict[str, Any]:
    defaults = {name: each.default for name, each in inspect.signature(suggest).parameters.items()}
    check_options(owner, options, [name for name in defaults if name not in BATCH_ONLY])
    return defaults | options | {"frame": frame}


def _options(given: dict[str, Any]) -> Options:
    check_count("seed", given["seed"], 0, MAX_SEED)
    check_choice("model", given["model"], MODELS)
    if given["decimal"] is not None:
        check_choice("decimal", given["decimal"], MARKS)
    if not isinstance(given["outliers"], bool):
        raise TypeError(f"outliers must be True or False; got {given['outliers']!r}.")
    if isinstance(given["frame"], pd.DataFrame) and given["sheet"] is not None:
        raise ValueError("sheet needs the path of an xlsx file; got a DataFrame.")
    options = Options(_source("frame", given["frame"]))
    for name, default in list(vars(options).items())[1:]:
        value = given.get(name, default)
        if isinstance(default, list | tuple):
            value = _texts(name, value, takes_mapping=isinstance(default, tuple))
        elif name == "candidates" and value is not None:
            value = _source(name, value)
        setattr(options, name, value)
    return options


def _answer(
    given: dict[str, Any], ask: Callable[[Question, Reading], T]
) -> tuple[T, dict[str, object]]:
    """With what was understood, in terms of arguments."""
    options = _options(given)
    with keeping_notes() as notes, warnings.catch_warnings(record=True) as caught:
        try:
            reading = read_campaign(options)
            result = ask(fitted(reading.campaign, int(options.seed)), reading)
        except ValueError as error:
            error.args = (_as_arguments(str(error)),)
            raise
    # The other warnings speak of tensors that the caller never sees.
    for each in caught:
        if each.category is FallbackWarning:
            warnings.warn(each.message, stacklevel=4)
    notes = [_as_arguments(text) for text in notes]
    for text in notes:
        if text.startswith("Warning: "):
            warnings.warn(text.removeprefix("Warning: "), TableWarning, stacklevel=4)
    return result, {"notes": notes, "flags": reading.flags}


def _table(given: dict[str, Any], ask: Callable[[Question, Reading], pd.DataFrame]) -> pd.DataFrame:
    result, understood = _answer(given, ask)
    if isinstance(given["frame"], pd.DataFrame):
        result = _as_given(result, given["frame"])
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
    return re.sub(
        r"(?<![\w-])--([a-z-]+)\b",
        lambda m: (
            f"`{key}`" if (key := m[1].replace("-", "_")) in Options.__annotations__ else m[0]
        ),
        text.replace("--no-outliers", "`outliers=False`"),
    )


def _as_given(result: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """With the frame's own column names and labels, where they are not plain text."""
    names = {as_text(as_cell(name)): name for name in frame.columns}
    for text in result.columns.intersection(list(names)):
        if not pd.api.types.is_numeric_dtype(result[text]):
            own = {as_text(as_cell(value)): value for value in frame[names[text]].dropna()}
            result[text] = [own.get(label, label) for label in result[text]]
    return result.rename(columns=names)
