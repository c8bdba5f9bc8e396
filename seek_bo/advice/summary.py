"""A recommendation in a few sentences."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from seek_bo.advice.stopping import better_run
from seek_bo.advice.window import Window
from seek_bo.advice.words import about, joined, percent, within

# From this chance on, the summary turns to what may lie elsewhere.
LIKELY_FINISHED = 0.5


class Advice(Protocol):
    predictions: pd.DataFrame
    chance: float
    should_stop: bool | None
    has_been_run: bool
    tolerance: float | None
    front: pd.DataFrame | None
    in_spec: float


class Verdict(NamedTuple):
    """`finished` is the chance of nothing better nearby. Runs at `settling` would test the rest."""

    chance: float
    obstacle: str = ""
    finished: float = 0.0
    settling: tuple[np.ndarray, ...] = ()


class Words(NamedTuple):
    """All the `lines`, and those of them that a page needs beside its tables."""

    lines: list[str]
    verdict: str
    remarks: list[str]


def _remarks(window: Window, advice: Advice, obstacle: str) -> list[str]:
    question, texts = window.question, []
    kind, point = getattr(question.campaign.blocks, "name", "block"), window.point
    sizes = {name: each.block_deviations(point[None])[0] for name, each in question.studies.items()}
    if shifts := [f"{name} by about {about(size)}" for name, size in sizes.items() if size]:
        texts.append(f"This is for a typical {kind}. Each one shifts {joined(shifts)}.")
    causes = {"the errors in the settings": question.has_errors, "those shifts": shifts}
    if question.constraints and (found := joined(cause for cause in causes if causes[cause])):
        texts.append(f"With {found}, expect {percent(advice.in_spec)} of runs to meet the limits.")
    if len(question.objectives) == 1:
        name = list(question.campaign.goals)[question.objectives[0]]
        is_measured = np.isfinite(question.campaign.results[:, question.objectives[0]]).any()
        tolerance = advice.tolerance or (question.campaign.extent(name) / 20 if is_measured else 0)
        if (better := better_run(question, point, tolerance)) and better != obstacle:
            texts.append(f"But {better}.")
    if not advice.has_been_run:
        texts.append("This point has not been run, so confirm it with a run.")
    return texts


def _apart(window: Window, verdict: Verdict) -> list[str]:
    """That this optimum is finished, and that no better one lies elsewhere."""
    texts = [
        f"This optimum is finished, with a chance of {percent(verdict.finished)}. That no better "
        "one lies elsewhere rests on how well the runs cover the space, and has a chance of "
        f"{percent(verdict.chance / verdict.finished)}."
    ]
    runs = [joined(window.question.campaign.in_words(run), most=60) for run in verdict.settling]
    return [*texts, f"These runs would test that: {'; '.join(runs)}."] if runs else texts


def in_words(window: Window, advice: Advice, samples: np.ndarray, verdict: Verdict) -> Words:
    """`samples` are of the goals at the point."""
    question = window.question
    chances = (question.slacks(samples) >= 0).mean(0)
    safety = float(question.meets(samples).mean())
    settings = joined(question.campaign.in_words(window.point), most=60)
    tightest = question.constraints[int(chances.argmin())].text if len(chances) else ""
    first = f"Take {settings}."
    if is_unmet := bool(tightest) and safety < min(0.5, window.confidence):
        first = (
            f"No setting is likely to meet the limits. The one that binds is {tightest}, whose "
            f"chance is {percent(chances.min())} where they come nearest: at {settings}."
        )
    elif advice.front is not None:
        first = (
            f"The objectives trade off along a front of {len(advice.front)} settings, so there is "
            f"no advice on stopping. The most balanced is {settings}."
        )
    expected = []
    for name, (median, low, high, _) in advice.predictions.iterrows():
        median, low, high = (within(v, (high - low) / 5) for v in (median, low, high))
        interval = "" if low == high else f" (95% interval {low} to {high})"
        expected.append(f"{name} {median}{interval}")
    lines = [first, f"Expect {joined(expected)}."]
    if tightest and not is_unmet:
        names = joined(limit.text for limit in question.constraints)
        lines.append(f"The chance that it meets {names} is {percent(safety)}.")
        if len(chances) > 1 and safety < window.confidence:
            lines[-1] += f" The tightest is {tightest}."
    lines += (remarks := _remarks(window, advice, verdict.obstacle))
    if advice.tolerance is None:
        return Words(lines, first, remarks)
    name = list(question.campaign.goals)[question.objectives[0]]
    subject = f"it meets the limits and {name}" if tightest else name
    claim = (
        f"the chance that {subject} is within "
        f"{advice.tolerance:.3g} of the best possible is {percent(advice.chance)}"
    )
    if verdict.finished >= LIKELY_FINISHED:
        remarks += (apart := _apart(window, verdict))
        lines += apart
    reason = verdict.obstacle or claim
    lines.append(f"{'You can stop' if advice.should_stop else 'Go on'}: {reason}.")
    return Words(lines, first if is_unmet else lines[-1], remarks)
