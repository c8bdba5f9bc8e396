"""Flags, and the way out for errors. Torch is not imported until the table has been read."""

import argparse
import io
import os
import shlex
import shutil
import sys
import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from seek_bo import __version__
from seek_bo.advice.rules import CampaignError
from seek_bo.tables.files import read_text
from seek_bo.tables.loading import read_campaign
from seek_bo.tables.messages import DoubtError, note, warn
from seek_bo.tables.options import Options, options_for_command
from seek_bo.tables.understood import doubt_as_flags

# A report is known by its title, so that no other file is replaced.
TITLE = "SEEK report on "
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
        raise CampaignError(f"{message}. See {self.prog} --help.")


def _add_options(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    usual = Options(Path())
    add("table", type=Path, nargs="?", help="CSV, TSV or xlsx, with a row for each run")
    for option in options_for_command(command):
        name, default = option.name, getattr(usual, option.name)
        if name == "outliers":
            add("--no-outliers", dest=name, action="store_false", help="trust every row")
        else:
            how = MANY if isinstance(default, list | tuple) else {"default": default}
            declared = {key: option.metadata[key] for key in ("type", "metavar", "help")}
            add("--" + name.replace("_", "-"), **how, **declared)
    add("--flags", type=Path, action="append", default=[], metavar="FILE", help="more flags")
    add("--debug", action="store_true", help="show the traceback of an unexpected failure")
    if command in ("suggest", "predict"):
        add("--like-input", action="store_true", help="write as the table's spreadsheet does")
    if command == "report":
        add("--output", type=Path, default=Path("report.html"), help="(default: report.html)")
        parser.set_defaults(title=TITLE)


def _saved(path: Path) -> list[str]:
    """The words of a file of flags, as a shell would split them."""
    try:
        words = shlex.split(read_text(path), comments=True)
    except ValueError as error:
        raise CampaignError(f"--flags: {path}: {error}") from error
    if any(word.partition("=")[0] == "--flags" for word in words):
        raise CampaignError(f"--flags: {path} cannot name another file of flags.")
    return words


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = _Parser(
        "seek-bo", description="From a table of experiments to the next ones.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"seek-bo {__version__}")
    parsers = parser.add_subparsers(dest="command", required=True)
    for command, text in COMMANDS.items():
        each = parsers.add_parser(command, help=text, description=text, allow_abbrev=False)
        _add_options(each, command)
    command, *rest = list(sys.argv[1:] if arguments is None else arguments) or [""]
    options = parser.parse_args([command, *rest] if command else [])
    if options.flags:
        # First, so that the command line has the last word. `--flags` ends a list of values.
        saved = [word for path in options.flags for word in [*_saved(path), "--flags", str(path)]]
        options = parser.parse_args([command, *saved, *rest])
    if options.table is None:
        raise CampaignError(f"Name the table first: seek-bo {options.command} TABLE [flags].")
    if options.command == "predict" and options.candidates is None:
        raise CampaignError("--candidates: give a table with a row for each setting to predict.")
    return options


def read_options(flags: argparse.Namespace) -> Options:
    return Options(**{f.name: getattr(flags, f.name) for f in fields(Options) if f.name in flags})


def _answer(flags: argparse.Namespace) -> tuple[str, str]:
    """The output, and its encoding."""
    try:
        reading = read_campaign(options := read_options(flags))
    except DoubtError as doubt:
        if flags.command != "flags":
            raise
        note("Some columns are in doubt. The last lines say which, and how to settle that.")
        return doubt_as_flags(options, doubt), "utf-8"
    if flags.command == "flags":
        return reading.flags, "utf-8"
    from seek_bo.tables import commands

    encoding = reading.style.encoding if vars(flags).get("like_input") else "utf-8"
    return getattr(commands, flags.command)(reading, flags), encoding


def _report(flags: argparse.Namespace, output: Path) -> None:
    """A write that fails leaves the last report as it was."""
    if output.exists() and not output.is_file():  # such as a pipe
        with output.open("w", encoding="utf-8", errors="replace") as file:
            file.write(_answer(flags)[0])
        return
    draft = output.resolve().with_name(f".seek-bo-{os.getpid()}.part")
    try:
        draft.touch()  # before the fit, so that a wrong folder is named at once
        if output.exists():
            with output.open("r+b") as last:
                if (head := last.read(500)) and f"<title>{TITLE}".encode() not in head:
                    raise CampaignError(
                        f"--output: {output} is not a report, so it is not replaced."
                    )
            shutil.copymode(output, draft)
        draft.write_text(_answer(flags)[0], encoding="utf-8", errors="replace")
        draft.replace(output.resolve())
    finally:
        draft.unlink(missing_ok=True)


def _run(flags: argparse.Namespace) -> None:
    if flags.command == "report":
        try:
            _report(flags, flags.output)
        except OSError as error:
            raise CampaignError(
                f"--output: cannot write {flags.output}: {error.strerror}."
            ) from error
        return note(f"Wrote {flags.output}.")
    text, encoding = _answer(flags)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-16-le" if encoding == "utf-16" else "utf-8")
    print(text if encoding == "utf-8" else f"\ufeff{text}", end="")


def main(arguments: list[str] | None = None) -> int:
    options = None
    try:
        options = parse(arguments)
        with warnings.catch_warnings(record=True) as caught:
            _run(options)
        # The others are addressed to programmers. To import the class would load torch.
        ours = [str(w.message) for w in caught if w.category.__name__ == "FallbackWarning"]
        for text in dict.fromkeys(ours):
            warn(text)
    except CampaignError as error:
        for line in f"seek-bo: {error}".split("\n"):
            note(line)
        return 2
    except KeyboardInterrupt:
        note("seek-bo: interrupted.")
        return 130
    except Exception as error:
        if options is not None and options.debug:
            raise
        note(f"seek-bo: failed with {type(error).__name__}: {str(error)[:300]} (see --debug)")
        return 1
    return 0
