"""Saying how a table was read: in words, and as flags that the user can keep."""

import shlex
from collections.abc import Mapping

import pandas as pd

from seek_bo.advice.campaign import Campaign
from seek_bo.advice.inputs import Input
from seek_bo.advice.space import Space
from seek_bo.tables.cells import as_text
from seek_bo.tables.messages import DoubtError, listed, note, printable, rows_named, warn
from seek_bo.tables.options import Options, options_for_command
from seek_bo.tables.space import Said

# These are written apart, or belong to one call.
APART = ("inputs", "block", "seed")


def _described(space: Space, each: Input) -> str:
    if each.name in space.derived:
        return space.derived[each.name].text.removeprefix("is ")
    if each.source:
        others = [label for label in each.choices if label != each.first]
        return f"{each.first}, learning also from {listed(others) or 'no other'}"
    if each.is_held:
        return f"held at {as_text(each.first)}"
    if each.levels:
        return f"one of {listed([repr(v) if ',' in str(v) else as_text(v) for v in each.levels])}"
    kind = f"steps of {each.step:g}" if each.step else "any number"
    kind = "whole numbers" if each.is_whole and each.step == 1 else kind
    return f"{kind} from {each.low:.10g} to {each.high:.10g}" + (
        ", on a log scale" if each.is_log else ""
    )


def say(campaign: Campaign) -> None:
    runs, space = campaign.runs, campaign.space
    count = runs.index.nunique()
    note(f"Read {count} rows of {len(set(campaign.designs))} designs. The inputs are:")
    for name in space.names:
        note(f"  {name}: {_described(space, space[name])}")
    if campaign.running.any():
        rows = rows_named(runs.index[campaign.running].unique())
        note(f"Still running, with an outcome missing: {rows}.")
    if campaign.failed.any():
        rows = rows_named(runs.index[campaign.failed].unique())
        note(f"Failed: {rows}. The plan learns where runs fail.")
    plain = [axis.name for axis in space.axes if not (axis.is_discrete or axis.is_held)]
    if len(runs) and (whole := [name for name in plain if not (runs[name] % 1).any()]):
        note(
            f"Only whole numbers so far: {listed(whole)}. If they must be, use --integer or --step."
        )
    for name in campaign.outcomes:
        size = runs[name].dropna().abs()
        if len(huge := size.index[size > 1e8 * (size.median() or 1)]):
            warn(f"{name!r} is huge in {rows_named(huge)}. For a run that failed, write failed.")


def _line(key: str, value: object) -> str:
    """With an equals sign for a value that would be taken for a flag."""
    text = printable(value)
    return f"--{key.replace('_', '-')}{'=' if text[:1] == '-' else ' '}{shlex.quote(text)}"


def _as_flag_value(key: str, value: object) -> str:
    if not pd.api.types.is_list_like(value):
        return str(value)
    texts = ["" if each is None else str(each) for each in value]  # type: ignore[attr-defined]
    return (
        ":".join(texts) if key == "bounds" else ",".join(f'"{t}"' if "," in t else t for t in texts)
    )


def _asked(options: Options) -> list[str]:
    usual, lines = Options(options.table), ["# What was asked"]
    for key in [each.name for each in options_for_command("flags")]:
        value = getattr(options, key)
        if key in APART or isinstance(value, pd.DataFrame) or value == getattr(usual, key):
            continue
        if isinstance(value, Mapping):
            value = [f"{name}={_as_flag_value(key, each)}" for name, each in value.items()]
        values = value if isinstance(value, list | tuple) else [value]
        lines += ["--no-outliers"] if key == "outliers" else [_line(key, each) for each in values]
    return lines


def doubt_as_flags(options: Options, doubt: DoubtError) -> str:
    """The guess stays a comment, so the doubt stands until the user has settled it."""
    blocks = [_line("block", name) for name in options.block]
    comments = [f"# {printable(line)}" for line in [*doubt.lines, doubt.flags]]
    return "\n".join([*_asked(options), *blocks, *comments, ""])


def as_flags(options: Options, campaign: Campaign, block: str, said: Said) -> str:
    space, lines = campaign.space, _asked(options)
    lines += [
        "# The settings. Other columns are left out",
        *(_line("inputs", n) for n in space.names),
    ]
    if block:
        lines += ["# Runs that share an error", _line("block", block)]
    if tied := [name for name in [*space.derived, *space.conditions] if name in space.names]:
        lines += ["# These follow from others. To vary one freely, take out its #"]
        lines += ["# " + _line("independent", name) for name in tied]
    if seen := [
        a for a in space.axes if not (a.levels or said.get(a.name, {}).keys() & {"bounds", "hold"})
    ]:
        lines += ["# The ranges seen so far. To search another, edit it and take out its #"]
        lines += ["# " + _line("bounds", f"{a.name}={a.low:.10g}:{a.high:.10g}") for a in seen]
    return "\n".join([*lines, ""])
