"""What is safe? The window about the best run."""

import numpy as np
import pandas as pd

from seek_bo.decisions.goals import Goal
from seek_bo.decisions.question import Question
from seek_bo.decisions.region import Region
from seek_bo.decisions.window import Box, Nearness, Window, in_words
from seek_bo.study.study import Study
from seek_bo.study.words import about, joined

# Safe means within this share of the outcome's range of its best, with this chance.
NEAR, LIKELY = 0.1, 0.8


def tolerance(study: Study) -> float:
    y = study.runs.y[study.peers] if len(study.peers) > 1 else study.runs.y
    # From the best to the worst but a few, which may be far out.
    return NEAR * float(np.ptp(np.quantile(study.merit(y), [0.1, 1])) or np.ptp(y))


def _about(study: Study, best: np.ndarray, moved: list[int], whole: Question | None) -> Question:
    """The study's outcome as the one objective, under the limits of the `whole` question."""
    low, high = best.copy(), best.copy()
    for index in moved:
        low[index], high[index] = study.axes[index].knots[[0, -1]]
    low, high = np.minimum(low, best), np.maximum(high, best)
    levels = {
        index: axis.knots if index in moved else best[[index]]
        for index, axis in enumerate(study.axes)
        if axis.choices
    }
    region = Region(low, high, levels, tuple(levels))
    aim = {"": Goal(1 if study.maximize else -1, study.target)}
    if whole is None or not whole.limits:
        return Question([study], aim, region)
    limits = {name: Goal(low=goal.low, high=goal.high) for name, goal in whole.goals.items()}
    sums = np.eye(1 + len(limits), 1 + len(whole.studies))
    sums[1:, 1:] = np.eye(len(limits)) if whole.sums is None else whole.sums
    return Question([study, *whole.studies], aim | limits, region, sums)


def what_is_safe(
    study: Study, best: np.ndarray, inputs: list[int], whole: Question | None, is_known: bool
) -> tuple[pd.DataFrame, str]:
    """A row for each input that the best run has, and a sentence."""
    nearest = np.abs(study.background - best).sum(1).argmin()
    moved = [index for index in inputs if study.runs.is_active[nearest, index]]
    question, box = _about(study, best, moved, whole), None
    window = Window(question, LIKELY, Nearness(best, tolerance(study), np.zeros(1)))
    if is_known and moved:
        box = window.find(best, is_anchored=True)
    alone = Box(best, best, {index: best[[index]] for index in question.region.unordered})
    table = window.ranges(box or alone).iloc[moved]
    values = [study.axes[index].values(best[[index]])[0] for index in moved]
    frame = table.assign(best=values).reset_index()[["input", "best", "low", "high", "choices"]]
    if box is None:
        return frame, "The data cannot yet say what is safe."
    others = [limit.text for limit in question.limits] + ["runs succeed"] * (
        study.chance is not None
    )
    return frame, (
        f"Around the best run, {study.outcome} probably stays within {about(tolerance(study))} of "
        f"its best{f', and {joined(others)},' * bool(others)} while all of these hold at once: "
        f"{'; '.join(in_words(table))}."
    )
