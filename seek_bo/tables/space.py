"""From a table's columns and the flags to the inputs."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from seek_bo.advice.inputs import Input
from seek_bo.advice.rules import CampaignError
from seek_bo.tables import columns
from seek_bo.tables.cells import as_cell, as_text, folded, is_number, without_dust
from seek_bo.tables.messages import flag, listed, note, warn
from seek_bo.tables.options import Options, by_name, ends, number, split_levels, split_names
from seek_bo.tables.table import Table

MAX_CHOICES = 30
MAX_LEVELS = 200
NAME_FLAGS, VALUE_FLAGS = ("integer", "log", "choice"), ("bounds", "step", "levels", "hold", "task")
_FOR_NUMBERS, _FOR_LABELS = {"bounds", "step", "integer", "log"}, {"choice", "task"}
Said = dict[str, dict[str, Any]]


def described(options: Options, names: list[str]) -> Said:
    """What the flags say of each column."""
    said: Said = {}
    for key in NAME_FLAGS:
        for name in split_names(getattr(options, key), names, f"--{key}"):
            said.setdefault(name, {})[key] = True
    for key in VALUE_FLAGS:
        for name, value in by_name(getattr(options, key), f"--{key}", names).items():
            said.setdefault(name, {})[key] = value
    if sum("task" in each for each in said.values()) > 1:
        raise CampaignError("--task: name one column.")
    return said


def read_input(name: str, tables: list[Table], said: dict[str, Any]) -> tuple[Input, list[Any]]:
    """The input, and its column in each table. Candidates widen the ranges, as runs do."""
    if (numeric := said.keys() & _FOR_NUMBERS) and (labelled := said.keys() & _FOR_LABELS):
        raise CampaignError(f"--{min(labelled)}: {name!r} cannot also have --{min(numeric)}.")
    for key, other in [
        ("levels", "bounds"),
        ("levels", "step"),
        ("task", "hold"),
        ("task", "levels"),
    ]:
        if key in said and other in said:
            raise CampaignError(f"--{key}: {name!r} cannot also have --{other}.")
    cells = [cell for table in tables for cell in table.cells(name) if cell != ""]
    levels = (
        split_levels(said["levels"], name, set(map(as_text, cells))) if "levels" in said else []
    )
    held = [as_text(as_cell(said[key])) for key in ("hold", "task") if key in said]
    if held == [""]:
        raise CampaignError(f"--{'task' if 'task' in said else 'hold'}: {name!r} needs a value.")
    is_numeric = columns.is_numeric(cells) if cells else all(map(is_number, levels + held))
    if numeric or (is_numeric and not said.keys() & _FOR_LABELS):
        values = [columns.numbers(table, name) for table in tables]
        return _range(name, tables, values, said, levels), values
    texts = [columns.labels(table, name) for table in tables]
    if "choice" not in said and "task" not in said and any(map(is_number, cells)):
        text = next(cell for cell in cells if not is_number(cell))
        warn(f"{name!r} mixes numbers and text ({text!r}): all are labels.")
    seen = [text for column in texts for text in column]
    spelled = columns.spellings(name, [*seen, *levels, *held], "choice" in said)
    for text in dict.fromkeys(levels + held):
        if seen and spelled[text] not in map(spelled.get, seen):
            note(f"{text!r} is new to {name!r}.")
    choices = tuple(sorted(set(spelled.values())))
    if len(choices) > MAX_CHOICES:
        raise CampaignError(
            f"{name!r} has {len(choices)} labels; at most {MAX_CHOICES} are allowed. See "
            f"{flag('ignore', name)}."
        )
    if not choices:
        raise CampaignError(
            f"{name!r} has no labels yet. List them: {flag('levels', f'{name}=A,B,C')}."
        )
    allowed = tuple(dict.fromkeys(spelled[text] for text in held or levels or choices))
    result = Input(name, choices=choices, levels=allowed, source="task" if "task" in said else "")
    return result, [[spelled[text] for text in column] for column in texts]


def _range(
    name: str, tables: list[Table], cols: list[np.ndarray], said: dict[str, Any], texts: list[str]
) -> Input:
    for table, values in zip(tables, cols, strict=True):
        for position in np.flatnonzero(values % 1 > 0).tolist() if "integer" in said else ():
            table.fault(name, position, "--integer needs whole numbers.")
        for position in np.flatnonzero(values <= 0).tolist() if "log" in said else ():
            table.fault(name, position, "--log needs numbers above 0.")
    seen = [value for value in np.concatenate(cols).tolist() if not math.isnan(value)]
    if any(table.faults for table in tables):
        return Input(name)  # the caller lists them all
    levels = sorted({number(text, "--levels", name) for text in texts})
    if len(levels) > MAX_LEVELS:
        raise CampaignError(f"--levels: {name!r} has over {MAX_LEVELS}. Use --bounds and --step.")
    step = number(said["step"], "--step", name) if "step" in said else float("integer" in said)
    if "step" in said and (step <= 0 or ("integer" in said and step % 1)):
        raise CampaignError(f"--step: that of {name!r} must be above 0, and whole for --integer.")
    bounds = ends(said["bounds"], name) if "bounds" in said else None
    if "hold" in said:
        levels = [number(said["hold"], "--hold", name)]
    if not (extremes := levels or bounds or seen):
        raise CampaignError(
            f"{name!r} has no values yet. Give {flag('bounds', f'{name}=LOW:HIGH')} or "
            f"{flag('levels', f'{name}=A,B,C')}."
        )
    low, high = min(extremes), max(extremes)
    if "integer" in said and any(level % 1 for level in levels):
        raise CampaignError(f"--integer: {name!r} cannot be {listed(levels)}.")
    if step and not levels:
        low, high = _on_steps(
            name, low, high, step, bounds is not None and not ("integer" in said and low % 1)
        )
    if "log" in said and low <= 0:
        raise CampaignError(f"--log: the values of {name!r} need to be above 0.")
    span = (min([low, *seen]), max([high, *seen]))
    result = Input(name, low, high, span, 0.0 if levels else step, levels=tuple(levels), digits=4)
    result = replace(result, scale="log") if "log" in said else result
    # A range that rounding cannot resolve is one value.
    is_dust = span[1] - span[0] <= 1e-12 * max(map(abs, span)) + 1e-200
    return replace(result.held_at(low), span=(low, low)) if is_dust else result


def _on_steps(
    name: str, low: float, high: float, step: float, is_given: bool
) -> tuple[float, float]:
    """Steps count from given bounds that they fit exactly, and otherwise from 0."""
    if max(abs(low), abs(high)) > 1e12 * step:
        raise CampaignError(f"--step: {step:g} is too fine for the range of {name!r}.")
    if is_given and abs((count := (high - low) / step) - round(count)) < 1e-6:
        return low, high
    first = math.ceil(low / step - 1e-9)
    last = math.floor(high / step + 1e-9)
    if first > last:
        need = "a whole number" if step == 1 else f"a multiple of {step:g}"
        raise CampaignError(f"--bounds: those of {name!r} need {need} between them.")
    return without_dust(first * step), without_dust(last * step)


def is_named_in(name: str, texts: list[str]) -> bool:
    pattern = rf"(?<!\w){re.escape(folded(name))}(?!\w)"
    return not is_number(name) and any(re.search(pattern, folded(text)) for text in texts)
