"""What matters? Each input's effect, read from the model's predictions."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from seek_bo.advice.inputs import Input
from seek_bo.advice.study import Lookup, Study
from seek_bo.advice.words import about, joined, within

MOST_EFFECTS, GRID, BACKGROUND = 12, 41, 24
# An input with this share of the importance is not idle, though its effect averages out.
ACTIVE = 0.1


class Effect(NamedTuple):
    """The mean outcome over the runs, had each had this input at `positions`."""

    index: int  # type: ignore[assignment]
    positions: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    is_clear: bool  # whether its highest value is surely above its lowest
    kept: np.ndarray  # at each position, the share of those runs that keep the limits and rules


def _active(study: Study, index: int) -> np.ndarray:
    return study.background[study.is_active[:, index]]


def _moved(study: Study, rows: np.ndarray, columns: list[int], places: np.ndarray) -> np.ndarray:
    """With these columns at `places`. The other parts of a mixture make room."""
    low, high = (np.tile([a.knots[end] for a in study.axes], (len(rows), 1)) for end in (0, -1))
    low[:, columns] = high[:, columns] = places.reshape(len(rows), -1)
    return study.campaign.space.mixed(rows.clip(low, high), low, high)


def importance(study: Study) -> np.ndarray:
    """Shares of the squared change in the prediction when an input takes another run's value."""
    rng = np.random.default_rng(0)
    changes = np.zeros(len(study.axes))
    count = 200 if len(study.varied) <= MOST_EFFECTS else 25
    for index in study.varied:
        if len(rows := _active(study, index)):
            before = np.resize(rng.permutation(rows), (count, rows.shape[1]))
            after = _moved(study, before, [index], rng.permutation(before[:, index]))
            change = np.mean((study.mean(after) - study.mean(before)) ** 2)
            changes[index] = change * len(rows) / len(study.background)
    return changes / (changes.sum() or 1)


def _grid(study: Study, index: int) -> np.ndarray:
    axis = study.axes[index]
    if axis.choices:
        return axis.knots
    seen = np.unique(axis.values(_active(study, index)[:, index])).round(9)
    # Between small whole numbers there may be nothing that could be run.
    if 0 < np.ptp(seen) <= 20 and not (seen % 1).any():
        return axis.positions(np.arange(seen[0], seen[-1] + 1))
    return axis.grid(GRID)


def effect(study: Study, index: int, keeps: Lookup) -> Effect:
    positions, rows = _grid(study, index), _active(study, index)
    rows = np.unique(np.where(np.arange(rows.shape[1]) == index, 0, rows), axis=0)
    rows = np.random.default_rng(0).permutation(rows)[:BACKGROUND]
    points = np.stack([_moved(study, rows, [index], np.full(len(rows), x)) for x in positions])
    mean = study.mean(points.reshape(-1, rows.shape[1])).reshape(len(positions), -1).mean(1)
    low, high = np.quantile(study.samples(points).mean(-1), [0.025, 0.975], axis=0)
    ends = np.concatenate(points[[mean.argmax(), mean.argmin()]])[None]
    top, bottom = (each.mean(-1) for each in np.split(study.samples(ends), 2, -1))
    is_clear = bool(np.ptp(mean) > 0 and np.mean(top > bottom) > 0.99)
    kept = keeps(np.concatenate(points)).reshape(len(positions), -1).mean(1)
    return Effect(index, positions, mean, low, high, is_clear, kept)


def effects(study: Study, shares: np.ndarray, keeps: Lookup) -> list[Effect]:
    varied = [index for index in study.varied if len(_active(study, index))]
    strongest = sorted(varied, key=lambda index: -shares[index])[:MOST_EFFECTS]
    return [effect(study, index, keeps) for index in strongest]


def _within_limits(study: Study, effect: Effect) -> str:
    """Where it is best among the values that mostly keep the limits, if that is elsewhere."""
    is_kept = effect.kept >= effect.kept.max() / 2
    merit = study.merit(effect.mean)
    if is_kept[merit.argmax()]:
        return ""
    place = _value(study.axes[effect.index], effect.positions[is_kept][merit[is_kept].argmax()])
    return f" But there the limits mostly fail: within them, go toward {place}."


def what_matters(
    study: Study, found: list[Effect], shares: np.ndarray, paired: list[int]
) -> list[str]:
    """`paired` are inputs that clearly interact."""
    clear = [each for each in found if each.is_clear]
    unclear = [each.index for each in found if not each.is_clear]
    joint = [index for index in unclear if paired and (index in paired or shares[index] >= ACTIVE)]
    if not clear and not joint:
        return [f"No input has a clear effect on {study.outcome} yet."]
    goal, sentences = study.campaign.goals.get(study.outcome), []
    is_aimed = goal is not None and (goal.is_objective or goal.limits)
    best, worst = ("best", "worst") if is_aimed else ("highest", "lowest")
    for each in clear[:5]:
        axis = study.axes[each.index]
        order = np.argsort(-study.merit(each.mean))
        text = f"On average {axis.name} moves {study.outcome} by about {about(np.ptp(each.mean))}"
        values = axis.values(each.positions[order])
        if axis.choices:
            sentences.append(f"{text}; from {best} to {worst}: {joined(values, 'then')}.")
        else:
            sentences.append(
                f"{text}, and is {best} near {_value(axis, each.positions[order[0]])}."
            )
        sentences[-1] += _within_limits(study, each) if is_aimed else ""
    if names := joined(study.axes[index].name for index in joint):
        sentences.append(f"The effect of {names} depends on the other inputs, and averages out.")
    if idle := [study.axes[index].name for index in unclear if index not in joint]:
        sentences.append(f"The data show no clear effect of {joined(idle, 'or')} alone.")
    return sentences


def interaction(study: Study, found: list[Effect]) -> tuple[str, list[int]]:
    """The pair of which one most changes what the other does, and all that clearly interact."""
    rng, tried = np.random.default_rng(0), []
    for pair in combinations(found[:6], 2):
        columns = [each.index for each in pair]
        ends = [_ends(study, each) for each in pair]
        have_both = study.is_active[:, columns].all(1)
        rows = rng.permutation(study.background[have_both])[: BACKGROUND // 2]
        if len(rows):
            places = [np.tile([a, b], (len(rows), 1)) for b in ends[1] for a in ends[0]]
            points = np.vstack([_moved(study, rows, columns, each) for each in places])
            means = study.samples(points[None]).reshape(-1, 2, 2, len(rows)).mean(-1)
            changes = np.diff(means)[..., 0]
            if abs(np.sign(np.diff(changes)).mean()) > 0.98:
                tried.append((np.median(changes, 0), columns, ends))
    if not tried:
        return "", []
    changes, columns, ends = max(tried, key=lambda each: np.ptp(each[0]))
    first, second = (study.axes[index] for index in columns)
    (a, b), (c, d) = (
        [_value(study.axes[i], x) for x in own] for i, own in zip(columns, ends, strict=True)
    )
    sentence = (
        f"The strongest interaction: taking {first.name} from {a} to {b} changes "
        f"{study.outcome} by {about(changes[0])} where {second.name} is {c}, and by "
        f"{about(changes[1])} where it is {d}."
    )
    return sentence, [index for _, both, _ in tried for index in both]


def _ends(study: Study, effect: Effect) -> np.ndarray:
    """The worst and best label, or a low and a high value that were run."""
    if study.axes[effect.index].choices:
        return effect.positions[[effect.mean.argmin(), effect.mean.argmax()]]
    return np.quantile(_active(study, effect.index)[:, effect.index], [0.1, 0.9], method="nearest")


def _value(axis: Input, position: float) -> str:
    (value,) = axis.values(np.array([position])).tolist()
    if axis.choices or (axis.is_whole and not value % 1):
        return axis.text(value)
    return within(value, axis.extent / 20) if axis.scale == "linear" else about(value)
