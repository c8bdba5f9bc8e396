"""Errors and notes. They name the command's flags, which `suggest` turns into its arguments."""

import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple

from seek_bo.advice.rules import CampaignError


class Note(NamedTuple):
    text: str
    is_warning: bool

    def __str__(self) -> str:
        return f"Warning: {self.text}" if self.is_warning else self.text


class DoubtError(CampaignError):
    """`reasons` are by column, and `remedy` has the options that settle them, with our guess."""

    def __init__(self, reasons: dict[str, str], remedy: dict[str, list[str]]) -> None:
        self.remedy = {key: names for key, names in remedy.items() if names}
        self.lines = [
            "It is not plain whether these columns are settings:",
            *(f"  {name!r}: {reason}." for name, reason in reasons.items()),
            "Name the settings. Add any that this leaves out, and remove any that are none:",
        ]
        self.flags = " ".join(flag(key, *names) for key, names in self.remedy.items())
        super().__init__("\n".join([*self.lines, f"  {self.flags}"]))


_KEPT: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


@contextmanager
def keeping_notes() -> Iterator[list[Note]]:
    """Collect notes in place of printing them."""
    notes: list[Note] = []
    token = _KEPT.set(notes)
    try:
        yield notes
    finally:
        _KEPT.reset(token)


def printable(text: object) -> str:
    """Control characters in a cell must not reach the terminal."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def note(text: object, is_warning: bool = False) -> None:
    line = Note(printable(text), is_warning)
    if (kept := _KEPT.get()) is None:
        print(line, file=sys.stderr)
    else:
        kept.append(line)


warn = partial(note, is_warning=True)


def flag(name: str, *values: str) -> str:
    """As it would be typed."""
    return f"--{name} {shlex.join(values)}"


def listed(items: Sequence[object], most: int = 8) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(str(item)[:60] for item in items[:most]) + more


def rows_named(numbers: Sequence[object]) -> str:
    return f"{'rows' if len(numbers) > 1 else 'row'} {listed(numbers)}"
