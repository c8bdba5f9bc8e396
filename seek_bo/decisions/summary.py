"""A recommendation in a few sentences."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from seek_bo.decisions.window import Window
from seek_bo.study.words import about, joined, percent, within


class Advice(Protocol):
    predictions: pd.DataFrame
    chance: float
    should_stop: bool | None
    has_been_run: bool
    tolerance: float | None
    front: pd.DataFrame | None
    in_spec: float


class Words(NamedTuple):
    """All the `lines`, and those of them that a page needs beside its tables."""

    lines: list[str]
    verdict: str
    remarks: list[str]


def _remarks(window: Window, advice: Advice) -> list[str]:
    question, texts = window.question, []
    if question.limits and question.has_errors:
        share = percent(advice.in_spec)
        texts.append(f"With the errors in the settings, expect {share} of runs to meet the limits.")
    sizes = {name: study.block_deviation(window.point) for name, study in question.studies.items()}
    if shifts := [f"{name} by about {about(size)}" for name, size in sizes.items() if size]:
        kind = getattr(question.campaign.blocks, "name", "block")
        texts.append(f"This is for a typical {kind}. Each one shifts {joined(shifts)}.")
    return texts + ["This point has not been run, so confirm it with a run."] * (
        not advice.has_been_run
    )


def in_words(
    window: Window, advice: Advice, chances: np.ndarray, safety: float, obstacle: str
) -> Words:
    """`chances` are those of each limit, and `safety` that of them all."""
    question, settings = (
        window.question,
        joined(window.question.campaign.in_words(window.point), most=60),
    )
    tightest = question.limits[int(chances.argmin())].text if len(chances) else ""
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
        expected.append(f"{name} {median}" + f" (95% interval {low} to {high})" * (low != high))
    lines = [first, f"Expect {joined(expected)}."]
    if tightest and not is_unmet:
        names = joined(limit.text for limit in question.limits)
        lines.append(
            f"The chance that it meets {names} is {percent(safety)}."
            + f" The tightest is {tightest}." * (len(chances) > 1 and safety < window.confidence)
        )
    lines += (remarks := _remarks(window, advice))
    if advice.tolerance is None:
        return Words(lines, first, remarks)
    name = list(question.campaign.goals)[question.objectives[0]]
    claim = (
        f"the chance that {'it meets the limits and ' * bool(tightest)}{name} is within "
        f"{advice.tolerance:.3g} of the best possible is {percent(advice.chance)}"
    )
    lines.append(f"{'You can stop' if advice.should_stop else 'Go on'}: {obstacle or claim}.")
    return Words(lines, first if is_unmet else lines[-1], remarks)
