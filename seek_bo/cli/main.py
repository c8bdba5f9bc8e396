"""Flags, and the way out for errors. Nothing heavy is imported until the table has been read."""

import argparse
import logging
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from seek_bo.cli.messages import UsageError, note

MAX_COUNT = 100
COMMANDS = {
    "suggest": "print the next experiments to run, as CSV",
    "check": "say whether SEEK predicts this table better than the stock model",
    "report": "write a page with the best runs, suggestions, calibration and explanation",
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


def _add_options(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("table", type=Path, nargs="?", help="CSV, TSV or xlsx, with a row for each run")
    for flag, metavar, text in [
        ("--minimize", "COLUMN", "outcomes to make small"),
        ("--maximize", "COLUMN", "outcomes to make large"),
        ("--inputs", "COLUMN", "the inputs (default: the other columns)"),
        ("--bounds", "COLUMN=LOW:HIGH", "ranges to search (default: those observed)"),
        ("--integer", "COLUMN", "inputs that are whole numbers"),
        ("--log", "COLUMN", "inputs to search on a log scale"),
        ("--choice", "COLUMN", "inputs whose values are labels, even if they look like numbers"),
        ("--constraint", "RULE", "a linear limit, such as '2*a + b <= 5'"),
        ("--mixture", "RULE", "inputs that sum to a total, such as 'a + b + c = 1'"),
    ]:
        add(flag, nargs="+", action="extend", default=[], metavar=metavar, help=text)
    add("--candidates", type=Path, metavar="FILE", help="suggest only rows of this table")
    add("--seed", type=_whole(0, 2**31 - 1), default=0, help="repeats an answer (default: 0)")
    add("--sheet", help="the xlsx sheet (default: the one that has the outcome)")
    add("--decimal", choices=["point", "comma"], help="the decimal mark (default: inferred)")
    add("--encoding", help="such as cp1251 (default: Unicode, or else Windows-1252)")
    if command != "check":
        add("--count", type=_whole(1, MAX_COUNT), default=4, help="suggestions (default: 4)")
    if command == "report":
        add("--output", type=Path, default=Path("report.html"), help="(default: report.html)")


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = _Parser(
        "seek-bo", description="From a table of experiments to the next ones.", allow_abbrev=False
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for command, text in COMMANDS.items():
        each = commands.add_parser(command, help=text, description=text, allow_abbrev=False)
        _add_options(each, command)
    options = parser.parse_args(arguments)
    # A table named after a flag that takes many values has been counted among them.
    for values in [each for each in vars(options).values() if isinstance(each, list)]:
        if options.table is None and len(values) > 1 and os.path.isfile(values[-1]):
            options.table = Path(values.pop())
    if options.table is None:
        raise UsageError(f"Name a table that exists: seek-bo {options.command} TABLE [flags].")
    if not options.minimize + options.maximize:
        raise UsageError("Name the outcome with --minimize COLUMN or --maximize COLUMN.")
    return options


def main(arguments: list[str] | None = None) -> int:
    logging.disable(logging.WARNING)  # Ax logs from the moment it is imported
    try:
        options = parse(arguments)
        from seek_bo.cli import commands

        with warnings.catch_warnings(record=True) as caught:
            getattr(commands, options.command)(options)
        # The libraries' other warnings are addressed to programmers.
        for text in dict.fromkeys(str(each.message) for each in caught):
            if text.startswith("The SEEK fit failed"):
                note(f"Warning: {text}")
    except UsageError as error:
        note(f"seek-bo: {error}")
        return 2
    except KeyboardInterrupt:
        note("seek-bo: interrupted.")
        return 130
    except Exception as error:
        note(f"seek-bo: failed with {type(error).__name__}: {str(error)[:300]}")
        return 1
    finally:
        logging.disable(logging.NOTSET)
    return 0
