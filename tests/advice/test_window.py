"""The window's search, on outcomes whose distribution is written out."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from seek_bo.advice.campaign import Campaign
from seek_bo.advice.inputs import Input
from seek_bo.advice.question import Question
from seek_bo.advice.rules import Goal, Linear
from seek_bo.advice.space import Space
from seek_bo.advice.window import Window


def window(samples, point, limit, widths=(), **rules):
    space = Space([Input(str(i), 0, 1, (0, 1)) for i in range(len(point))], **rules)
    none = np.zeros(0, dtype=bool)
    question = Question(Campaign(space, pd.DataFrame(), {"y": Goal(high=limit)}, none, none), {})
    question.samples = samples
    return Window(question, np.array(point), 0.9, None).find(dict(widths))[0]


def exactly(function):
    return lambda points, count: np.tile(function(points)[..., None], (count, 1, 1, 1))


@pytest.mark.parametrize("is_shared", [True, False])
def test_points_that_are_each_safe_enough_need_not_be_safe_together(is_shared):
    """Each breaks the limit 3% of the time: all at once, or so that some always do."""

    def samples(points, count):
        levels = norm.ppf((np.arange(count) + 0.5) / count)[:, None, None, None]
        draws = np.broadcast_to(levels, (count, *points.shape[:2], 1))
        return draws if is_shared else np.random.default_rng(0).permuted(draws, axis=0)

    box = window(samples, [0.5, 0.5], norm.ppf(0.97))
    assert (box is not None) == is_shared
    assert box is None or np.array_equal([box.low, box.high], [[0, 0], [1, 1]])


def test_in_a_mixture_one_part_is_the_balance():
    """The blends that meet the limit are a triangle, of which the largest box is half."""
    whole = Linear(dict.fromkeys("012", 1.0), 1.0)
    box = window(exactly(lambda x: -x[..., 0]), [0.8, 0.1, 0.1], -0.6, mixtures=[whole])
    mixtures = np.random.default_rng(0).dirichlet(np.ones(3), 4000)
    is_met, is_held = mixtures[:, 0] > 0.6, ((box.low <= mixtures) & (mixtures <= box.high)).all(1)
    assert is_met[is_held].mean() > 0.98 and is_held[is_met].mean() > 0.45


@pytest.mark.parametrize(("inputs", "active"), [(5, 2), (8, 2), (6, 6)])
@pytest.mark.parametrize("seed", range(3))
def test_a_box_under_a_plane_is_near_the_largest_and_so_is_its_corner(inputs, active, seed):
    """Under `sum(x) < active / 2`, the largest box has sides of 1/2 on the inputs that matter."""
    point = np.random.default_rng(seed).uniform(0, 0.4, inputs)
    box = window(exactly(lambda x: x[..., :active].mean(-1)), point, 0.5)
    assert np.prod(box.high - box.low) > 0.5 * 0.5**active
    assert box.high[:active].mean() < 0.52
    assert (box.low <= point).all() and (point <= box.high).all()


def test_a_width_that_is_asked_for_is_given_or_there_is_no_window():
    plane = exactly(lambda x: x.mean(-1))
    box = window(plane, [0.1, 0.1], 0.5, {"0": 0.75})
    assert box.high[0] - box.low[0] >= 0.75 and box.high.sum() < 1.03
    assert window(plane, [0.1, 0.1], 0.5, {"0": 0.75, "1": 0.75}) is None
