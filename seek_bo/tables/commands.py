"""The commands that need a model. Each takes the table as it was read, and gives its output."""

import sys
from argparse import Namespace

import pandas as pd

from seek_bo.advice.comparison import cross_validate
from seek_bo.tables import answers
from seek_bo.tables.cells import Style, as_csv, rounded
from seek_bo.tables.loading import Reading
from seek_bo.tables.messages import note, printable
from seek_bo.tables.report import SCORES, build, surprises_of, verdict_of


def _table(frame: pd.DataFrame, own: Style, flags: Namespace) -> str:
    style = own if flags.like_input else Style()
    if style[:2] != own[:2]:
        note("To write separators and decimal marks as the table has them, add --like-input.")
    return as_csv(frame, style)


def suggest(reading: Reading, flags: Namespace) -> str:
    return _table(answers.plan(answers.fitted(reading), reading), reading.style, flags)


def predict(reading: Reading, flags: Namespace) -> str:
    return _table(answers.predictions(answers.fitted(reading), reading), reading.style, flags)


def recommend(reading: Reading, flags: Namespace) -> str:
    advice = answers.recommendation(answers.fitted(reading), reading)
    lines = advice.summary.split("\n")
    if advice._has_conditions:
        lines += advice.window_summary.split("\n")
    front = "" if advice.front is None else "\n" + as_csv(rounded(advice.front), Style())
    return "".join(printable(line) + "\n" for line in lines) + front


def check(reading: Reading, flags: Namespace) -> str:
    lines = []
    for name in reading.campaign.outcomes:
        result = cross_validate(reading.campaign, name, 5, flags.seed, sys.stderr.isatty())
        lines += [f"{name}: {result.trust}", surprises_of(result), f"{name}: {verdict_of(result)}"]
        lines += [str(result.frame.round(3)), SCORES]
    return "".join(f"{line}\n" for line in lines if line)


def report(reading: Reading, flags: Namespace) -> str:
    return str(build(answers.fitted(reading), reading, flags.title + flags.table.name))
