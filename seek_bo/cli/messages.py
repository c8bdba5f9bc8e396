"""Errors and notes, which go to standard error as single lines."""

import sys
from collections.abc import Sequence


class UsageError(Exception):
    """Something that the user can put right. It is shown with no traceback."""


def note(text: object) -> None:
    # Control characters in a cell must not reach the terminal.
    print("".join(c if c.isprintable() else " " for c in str(text)), file=sys.stderr)


def listed(items: Sequence[object], most: int = 8) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(str(item)[:60] for item in items[:most]) + more


def rows_named(numbers: Sequence[object]) -> str:
    return f"row{'s' * (len(numbers) > 1)} {listed(numbers)}"
