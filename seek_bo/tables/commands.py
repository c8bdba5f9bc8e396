"""The commands. Each reads the table before it imports a model, so that errors come fast."""

import io
import os
import shutil
import sys
from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from seek_bo.advice.rules import CampaignError
from seek_bo.tables.cells import Style, as_csv, rounded
from seek_bo.tables.loading import Reading, read_campaign
from seek_bo.tables.messages import DoubtError, note, printable
from seek_bo.tables.options import Options
from seek_bo.tables.understood import doubt_as_flags

if TYPE_CHECKING:
    from seek_bo.advice.question import Question

# A report is known by its title, so that no other file is replaced.
TITLE = "SEEK report on "


def _print(text: str, encoding: str = "utf-8") -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-16-le" if encoding == "utf-16" else "utf-8")
    print(text if encoding == "utf-8" else f"\ufeff{text}", end="")


def read_options(flags: Namespace) -> Options:
    return Options(**{f.name: getattr(flags, f.name) for f in fields(Options) if f.name in flags})


def _fitted(flags: Namespace) -> tuple["Question", Reading]:
    reading = read_campaign(read_options(flags))
    from seek_bo.tables.answers import fitted

    return fitted(reading.campaign, flags.seed), reading


def _print_table(frame: pd.DataFrame, own: Style, flags: Namespace) -> None:
    style = own if flags.like_input else Style()
    if style[:2] != own[:2]:
        note("To write separators and decimal marks as the table has them, add --like-input.")
    _print(as_csv(frame, style), style.encoding)


def flags(given: Namespace) -> None:
    try:
        _print(read_campaign(options := read_options(given)).flags)
    except DoubtError as doubt:
        note("Some columns are in doubt. The last lines say which, and how to settle that.")
        _print(doubt_as_flags(options, doubt))


def suggest(flags: Namespace) -> None:
    question, reading = _fitted(flags)
    from seek_bo.tables.answers import plan

    _print_table(plan(question, flags.count, reading.shared, flags.repeats), reading.style, flags)


def predict(flags: Namespace) -> None:
    if flags.candidates is None:
        raise CampaignError("--candidates: give a table with a row for each setting to predict.")
    question, reading = _fitted(flags)
    from seek_bo.tables.answers import predictions

    _print_table(predictions(question), reading.style, flags)


def recommend(flags: Namespace) -> None:
    question, reading = _fitted(flags)
    from seek_bo.tables.answers import recommendation

    advice = recommendation(question, read_options(flags), reading.widths)
    window = [advice.window_summary] if advice._has_conditions else []
    _print(
        "".join(printable(line) + "\n" for line in "\n".join([advice.summary, *window]).split("\n"))
    )
    if advice.front is not None:
        _print("\n" + as_csv(rounded(advice.front), Style()))


def check(flags: Namespace) -> None:
    campaign = read_campaign(read_options(flags)).campaign
    from seek_bo.advice.comparison import cross_validate
    from seek_bo.tables.report import SCORES, surprises_of, verdict_of

    for name in campaign.outcomes:
        result = cross_validate(campaign, name, 5, flags.seed, sys.stderr.isatty())
        lines = [
            result.trust,
            surprises_of(result),
            f"{name}: {verdict_of(result)}",
            str(result.frame.round(3)),
            SCORES,
        ]
        _print(f"{name}: " + "\n".join(filter(None, lines)) + "\n")


def _check_output(flags: Namespace) -> None:
    output = flags.output
    for path in filter(None, (flags.table, flags.candidates, *flags.flags)):
        if output.exists() and path.exists() and output.samefile(path):
            raise CampaignError(f"--output: {output} is an input file, and is never written to.")
    folder = output.resolve().parent
    if output.is_dir() or not folder.is_dir():
        raise CampaignError(f"--output: {output} must be a file in a folder that exists.")
    if output.is_file():
        with output.open("rb") as file:
            if (head := file.read(500)) and f"<title>{TITLE}".encode() not in head:
                raise CampaignError(f"--output: {output} is not a report, so it is not replaced.")
    for path in [folder, output] if output.is_file() else [output if output.exists() else folder]:
        if not os.access(path, os.W_OK):
            raise CampaignError(f"--output: {path} cannot be written to.")


def _write(output: Path, text: str) -> None:
    """A write that fails leaves the last report as it was."""
    if output.exists() and not output.is_file():  # such as a pipe
        output.write_text(text, encoding="utf-8", errors="replace")
        return
    target = output.resolve()
    draft = target.with_name(f".seek-bo-{os.getpid()}.part")
    try:
        draft.write_text(text, encoding="utf-8", errors="replace")
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def report(flags: Namespace) -> None:
    try:
        _check_output(flags)
        question, reading = _fitted(flags)
        from seek_bo.tables.report import build

        page = build(question, reading, read_options(flags), TITLE + flags.table.name)
        _write(flags.output, str(page))
    except OSError as error:
        raise CampaignError(f"--output: cannot write {flags.output}: {error.strerror}.") from error
    note(f"Wrote {flags.output}.")
