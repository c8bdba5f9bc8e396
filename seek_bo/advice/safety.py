"""What is safe? The window about the best run."""

from dataclasses import replace

import numpy as np
import pandas as pd

from seek_bo.advice.boxes import Box, extent_in_words, ranges
from seek_bo.advice.question import Question
from seek_bo.advice.rules import Goal
from seek_bo.advice.study import Study
from seek_bo.advice.window import Nearness, Window
from seek_bo.advice.words import about, joined

# Safe means within this share of the outcome's range of its best, with this chance.
NEAR, LIKELY = 0.1, 0.8


def _about(whole: Question, study: Study, best: np.ndarray, moved: list[int]) -> Question:
    """The study's outcome as the one objective, wherever the runs reach, under the same limits."""
    inputs = []
    for index, axis in enumerate(study.axes):
        places = np.r_[axis.knots, best[index]] if index in moved else best[[index]]
        values = axis.values(np.unique(places)).tolist()
        ends = {} if axis.choices else {"low": values[0], "high": values[-1]}
        inputs.append(replace(axis, step=0, levels=tuple(values) if axis.choices else (), **ends))
    campaign, name = whole.campaign, study.outcome
    goals = {k: Goal(low=g.low, high=g.high) for k, g in campaign.goals.items() if g.limits}
    goals[name] = campaign.goals.get(name, Goal()).aim
    space = replace(campaign.space.with_inputs(inputs), inequalities=[], bounded=())
    campaign = replace(campaign, space=space, goals=goals)
    return replace(whole, campaign=campaign, studies=whole.studies | {name: study})


def what_is_safe(
    whole: Question, study: Study, best: np.ndarray, inputs: list[int], is_known: bool
) -> tuple[pd.DataFrame, str]:
    """A row for each input that the best run has, and a sentence."""
    moved = [index for index in inputs if whole.space.is_active(best[None])[0, index]]
    question, box, tolerance = _about(whole, study, best, moved), None, 0.0
    if is_known and moved:
        tolerance = NEAR * question.campaign.extent(study.outcome)
        box = Window(question, best, LIKELY, Nearness(tolerance, np.zeros(1))).find({})[0]
    alone = Box(best, best, {index: best[[index]] for index in whole.space.labels})
    table = ranges(study.axes, box or alone).iloc[moved]
    values = [study.axes[index].values(best[[index]])[0] for index in moved]
    frame = table.assign(best=values).reset_index()[["input", "best", "low", "high", "choices"]]
    if box is None:
        return frame, "The data cannot yet say what is safe."
    others = [limit.text for limit in question.constraints]
    if whole.chance is not None:
        others.append("runs succeed")
    also = f", and {joined(others)}," if others else ""
    extents = [f"{k} is {extent_in_words(whole.space[k], row)}" for k, row in table.iterrows()]
    return frame, (
        f"Around the best run, {study.outcome} probably stays within {about(tolerance)} of its "
        f"best{also} while all of these hold at once: "
        f"{'; '.join(extents)}."
    )
