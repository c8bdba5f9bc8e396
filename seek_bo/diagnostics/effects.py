"""What matters? Each input's effect, read from the model's predictions."""

from typing import NamedTuple

import numpy as np

from seek_bo.study.space import Axis
from seek_bo.study.study import Study
from seek_bo.study.words import about, joined, within

MOST_EFFECTS, GRID, BACKGROUND = 12, 41, 24


class Effect(NamedTuple):
    """The mean outcome over the runs, had each had this input at `positions`."""

    index: int  # type: ignore[assignment]
    positions: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    is_clear: bool  # whether its highest value is surely above its lowest


def _active(study: Study, index: int) -> np.ndarray:
    return study.background[study.runs.is_active[:, index]]


def importance(study: Study) -> np.ndarray:
    """Shares of the squared change in the prediction when an input takes another run's value."""
    rng, changes = np.random.default_rng(0), np.zeros(len(study.axes))
    count = 200 if len(study.varied) <= MOST_EFFECTS else 25
    for index in study.varied:
        if len(rows := _active(study, index)):
            before = np.resize(rng.permutation(rows), (count, rows.shape[1]))
            after = before.copy()
            after[:, index] = rng.permutation(before[:, index])
            change = np.mean((study.mean(after) - study.mean(before)) ** 2)
            changes[index] = change * len(rows) / len(study.background)
    return changes / (changes.sum() or 1)


def _grid(study: Study, index: int) -> np.ndarray:
    axis = study.axes[index]
    seen = (
        np.zeros(1)
        if axis.choices
        else np.unique(axis.values(_active(study, index)[:, index])).round(9)
    )
    # Between small whole numbers there may be nothing that could be run.
    if 0 < np.ptp(seen) <= 20 and not (seen % 1).any():
        return axis.positions(np.arange(seen[0], seen[-1] + 1))
    return axis.grid(GRID)


def effect(study: Study, index: int) -> Effect:
    positions, rows = _grid(study, index), _active(study, index)
    rows = np.unique(np.where(np.arange(rows.shape[1]) == index, 0, rows), axis=0)
    points = np.tile(
        np.random.default_rng(0).permutation(rows)[:BACKGROUND], (len(positions), 1, 1)
    )
    points[..., index] = positions[:, None]
    mean = study.mean(points.reshape(-1, rows.shape[1])).reshape(len(positions), -1).mean(1)
    low, high = np.quantile(study.samples(points).mean(-1), [0.025, 0.975], axis=0)
    ends = np.concatenate(points[[mean.argmax(), mean.argmin()]])[None]
    top, bottom = (each.mean(-1) for each in np.split(study.samples(ends), 2, -1))
    return Effect(
        index, positions, mean, low, high, bool(np.ptp(mean) > 0 and np.mean(top > bottom) > 0.99)
    )


def effects(study: Study, shares: np.ndarray) -> list[Effect]:
    varied = [index for index in study.varied if len(_active(study, index))]
    return [
        effect(study, index) for index in sorted(varied, key=lambda i: -shares[i])[:MOST_EFFECTS]
    ]


def what_matters(study: Study, found: list[Effect]) -> list[str]:
    clear = [each for each in found if each.is_clear]
    if not clear:
        return [f"No input has a clear effect on {study.outcome} yet."]
    sentences = []
    for each in clear[:5]:
        axis, order = study.axes[each.index], np.argsort(-study.merit(each.mean))
        text = f"On average {axis.name} moves {study.outcome} by about {about(np.ptp(each.mean))}"
        values = axis.values(each.positions[order])
        if axis.choices:
            sentences.append(f"{text}; from best to worst: {joined(values, 'then')}.")
        else:
            sentences.append(f"{text}, and is best near {_value(axis, each.positions[order[0]])}.")
    if unclear := [study.axes[each.index].name for each in found if not each.is_clear]:
        sentences.append(f"The data show no clear effect of {joined(unclear, 'or')} alone.")
    return sentences


def _value(axis: Axis, position: float) -> str:
    value = float(axis.values(np.array([position]))[0])
    return about(value) if axis.is_log else within(value, axis.span / 20)
