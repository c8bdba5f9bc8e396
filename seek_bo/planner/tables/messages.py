"""Errors and notes. They name the command's flags, which `suggest` turns into its arguments."""

import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

from seek_bo.campaign.rules import CampaignError

UsageError = CampaignError

_KEPT: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def keeping_notes() -> Iterator[list[str]]:
    """Collect notes in place of printing them."""
    notes: list[str] = []
    token = _KEPT.set(notes)
    try:
        yield notes
    finally:
        _KEPT.reset(token)


def printable(text: object) -> str:
    """Control characters in a cell must not reach the terminal."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def note(text: object) -> None:
    line = printable(text)
    if (kept := _KEPT.get()) is None:
        tqdm.write(line, file=sys.stderr)
    else:
        kept.append(line)


def flag(name: str, *values: str) -> str:
    """As it would be typed."""
    return f"--{name} {shlex.join(values)}"


def listed(items: Sequence[object], most: int = 8) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(str(item)[:60] for item in items[:most]) + more


def rows_named(numbers: Sequence[object]) -> str:
    return f"row{'s' * (len(numbers) > 1)} {listed(numbers)}"
