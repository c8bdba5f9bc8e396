"""Flags, and the way out for errors. Nothing heavy is imported until the table has been read."""

import argparse
import io
import math
import os
import shlex
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from seek_bo import __version__
from seek_bo.cli.watching import watched
from seek_bo.planner.tables.messages import UsageError, note

MAX_COUNT = 100
MANY: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
COMMANDS = {
    "suggest": "print the next experiments to run, as CSV",
    "recommend": "say which settings to take, what they will give, and whether to stop",
    "predict": "print predictions for the settings in --candidates, as CSV",
    "check": "say whether the model predicts this table, and better than the stock one",
    "report": "write a page with a recommendation, suggestions, and what the data say",
    "flags": "print how the table is read, as a file to edit and give to --flags",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help.")


def _whole(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"must be a whole number from {low} to {high}")
        return int(text)

    return parse


def _within(low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low < float(text) < high:
            limit = f" and below {high}" * math.isfinite(high)
            raise argparse.ArgumentTypeError(f"must be a number above {low}{limit}")
        return float(text)

    return number


def _add_options(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("table", type=Path, nargs="?", help="CSV, TSV or xlsx, with a row for each run")
    for flag, metavar, text in [
        ("--minimize", "COLUMN", "outcomes to make small"),
        ("--maximize", "COLUMN", "outcomes to make large"),
        ("--target", "COLUMN=VALUE", "outcomes to bring near a value"),
        ("--map", "COLUMN", "outcomes to learn everywhere, or at the edge of what is required"),
        ("--require", "RULE", "a limit, such as 'impurity <= 1.5'"),
        ("--inputs", "COLUMN", "the settings (default: the columns that look like settings)"),
        ("--ignore", "COLUMN", "columns that are no settings"),
        ("--bounds", "COLUMN=LOW:HIGH", "ranges to search, or that an outcome cannot leave"),
        ("--step", "COLUMN=SIZE", "the steps in which an input can be set"),
        ("--levels", "COLUMN=A,B,C", "the only labels or numbers to suggest"),
        ("--hold", "COLUMN=VALUE", "hold an input for this round, keeping all the data"),
        ("--task", "COLUMN=LABEL", "plan for this label, and learn from the others' runs"),
        ("--integer", "COLUMN", "inputs that are whole numbers"),
        ("--log", "COLUMN", "inputs to search on a log scale"),
        ("--choice", "COLUMN", "inputs whose values are labels, even if they look like numbers"),
        ("--constraint", "RULE", "a limit on inputs, such as '2*a + b <= 5'"),
        ("--mixture", "RULE", "inputs that sum to a total, such as 'a + b + c = 1'"),
        ("--independent", "COLUMN", "inputs that vary freely, though the table ties them"),
        ("--formula", "NAME=FORMULA", "an outcome such as 'margin=3*yield - 20*catalyst'"),
        ("--forbid", "RULE", "what must never be run, such as 'solvent == water and temp > 100'"),
        ("--at-most", "RULE", "how many may be above zero, such as '2 of salt sugar acid'"),
        ("--replicates", "NAME=A,B,C", "columns that each measure one outcome"),
        ("--block", "COLUMN", "the days, plates or lots whose runs share an error"),
        ("--setting-error", "COLUMN=SIZE", "the deviation of inputs that cannot be held exactly"),
    ]:
        add(flag, **MANY, metavar=metavar, help=text)
    add("--candidates", type=Path, metavar="FILE", help="use only rows of this table")
    add("--no-outliers", dest="outliers", action="store_false", help="trust every row")
    add("--model", choices=["seek", "stock"], default="seek", help="(default: seek)")
    add("--flags", type=Path, action="append", default=[], metavar="FILE", help="more flags")
    add("--seed", type=_whole(0, 2**31 - 1), default=0, help="repeats an answer (default: 0)")
    add("--sheet", help="the xlsx sheet (default: the one that has the outcome)")
    add("--decimal", choices=["point", "comma"], help="the decimal mark (default: inferred)")
    add("--encoding", help="such as cp1251 (default: Unicode, or else Windows-1252)")
    if command in ("recommend", "report"):
        add("--tolerance", type=_within(0, math.inf), help="how far from the best is good enough")
        add("--confidence", type=_within(0, 1), default=0.9, help="(default: 0.9)")
        add("--min-width", **MANY, metavar="COLUMN=SIZE", help="the window's least width")
    if command in ("suggest", "report"):
        add("--count", type=_whole(1, MAX_COUNT), default=4, help="suggestions (default: 4)")
        add("--shared", **MANY, metavar="COLUMN", help="inputs that the whole batch has alike")
        add("--repeats", type=_whole(0, MAX_COUNT), help="how many of them repeat the best runs")
    if command in ("suggest", "predict"):
        add("--like-input", action="store_true", help="write as the table's spreadsheet does")
    if command == "report":
        add("--output", type=Path, default=Path("report.html"), help="(default: report.html)")


def _saved(path: Path) -> list[str]:
    """The words of a file of flags: as in a shell, but backslashes and a `#` within a word stay."""
    from seek_bo.planner.tables.files import read_text

    words = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        stream = io.StringIO(line)
        reader = shlex.shlex(stream, posix=True)
        reader.whitespace_split, reader.escape, reader.commenters = True, "", ""
        try:
            while line[stream.tell() :].lstrip()[:1] not in ("", "#"):
                words.append(reader.get_token() or "")
        except ValueError as error:
            raise UsageError(f"--flags: {path}, line {number}: {error}.") from error
    if any(word.partition("=")[0] == "--flags" for word in words):
        raise UsageError(f"--flags: {path} cannot name another file of flags.")
    return words


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = _Parser(
        "seek-bo", description="From a table of experiments to the next ones.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"seek-bo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for command, text in COMMANDS.items():
        each = commands.add_parser(command, help=text, description=text, allow_abbrev=False)
        _add_options(each, command)
    command, *rest = list(sys.argv[1:] if arguments is None else arguments) or [""]
    options = parser.parse_args([command, *rest] if command else [])
    if options.flags:
        # First, so that the command line has the last word. `--flags` ends a list of values.
        saved = [word for path in options.flags for word in [*_saved(path), "--flags", str(path)]]
        options = parser.parse_args([command, *saved, *rest])
    # A table named after a flag that takes many values has been counted among them.
    for values in [each for each in vars(options).values() if isinstance(each, list)]:
        if options.table is None and len(values) > 1 and os.path.isfile(values[-1]):
            options.table = Path(values.pop())
    if options.table is None:
        raise UsageError(f"Name a table that exists: seek-bo {options.command} TABLE [flags].")
    if (getattr(options, "repeats", 0) or 0) > getattr(options, "count", 0):
        raise UsageError(f"--repeats: they are among the --count, which is {options.count}.")
    return options


def main(arguments: list[str] | None = None) -> int:
    try:
        options = parse(arguments)
        with watched(), warnings.catch_warnings(record=True) as caught:
            from seek_bo.cli import commands

            getattr(commands, options.command)(options)
        # The libraries' other warnings are addressed to programmers.
        from seek_bo.exceptions import FallbackWarning

        ours = [str(each.message) for each in caught if each.category is FallbackWarning]
        for text in dict.fromkeys(ours):
            note(f"Warning: {text}")
    except UsageError as error:
        for line in f"seek-bo: {error}".split("\n"):
            note(line)
        return 2
    except KeyboardInterrupt:
        note("seek-bo: interrupted.")
        return 130
    except Exception as error:
        note(f"seek-bo: failed with {type(error).__name__}: {str(error)[:300]}")
        return 1
    return 0
