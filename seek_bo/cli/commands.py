"""The three commands. Each reads the table before it imports a model, so that errors come fast."""

import io
import sys
from argparse import Namespace
from dataclasses import fields
from typing import Any

from seek_bo.cli.wording import SCORES, surprises_of, verdict_of
from seek_bo.planner.loading import load_problem
from seek_bo.planner.options import Options
from seek_bo.planner.tables.messages import UsageError, note
from seek_bo.planner.tables.writing import Style, as_csv


def _print(text: str, encoding: str = "utf-8") -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-16-le" if encoding == "utf-16" else "utf-8")
    sys.stdout.write("\ufeff" * (encoding != "utf-8") + text)


def read_options(flags: Namespace) -> Options:
    return Options(**{f.name: getattr(flags, f.name) for f in fields(Options) if f.name in flags})


def _forecast(flags: Namespace) -> Any:
    problem = load_problem(read_options(flags))
    from seek_bo.planner.forecast import Forecast

    return Forecast(problem, flags.model, flags.seed)


def suggest(flags: Namespace) -> None:
    forecast = _forecast(flags)
    from seek_bo.planner.suggestions import plan

    style = forecast.problem.style if flags.like_input else Style()
    if style[:2] != forecast.problem.style[:2]:
        note("To write separators and decimal marks as the table has them, add --like-input.")
    _print(as_csv(plan(forecast, flags.model, flags.count), style), style.encoding)


def check(flags: Namespace) -> None:
    forecast = _forecast(flags)
    for name in forecast.problem.goals:
        result = forecast.check(name, sys.stderr.isatty())
        lines = [
            result.trust,
            surprises_of(result),
            f"{name}: {verdict_of(result)}",
            str(result.frame.round(3)),
            SCORES,
        ]
        _print(f"{name}: " + "\n".join(filter(None, lines)) + "\n")


def report(flags: Namespace) -> None:
    output = flags.output
    for path in filter(None, (flags.table, flags.candidates, *flags.flags)):
        if output.exists() and path.exists() and output.samefile(path):
            raise UsageError(f"--output: {output} is an input file, and is never written to.")
    if output.is_dir() or not output.parent.is_dir():
        raise UsageError(f"--output: {output} must be a file in a folder that exists.")
    forecast = _forecast(flags)
    from seek_bo.cli.report import build

    page = build(forecast, flags.table.name, flags.model, flags.count)
    try:
        output.write_text(str(page), encoding="utf-8", errors="replace")
    except OSError as error:
        raise UsageError(f"--output: cannot write {output}: {error.strerror}.") from error
    note(f"Wrote {output}.")
