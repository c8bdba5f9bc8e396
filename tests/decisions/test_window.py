from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from seek_bo.decisions.region import Region
from seek_bo.decisions.window import Window


@pytest.mark.parametrize("is_shared", [True, False])
def test_points_that_are_each_safe_enough_need_not_be_safe_together(is_shared):
    """Each breaks the limit 3% of the time: all at once, or so that some always do."""

    def samples(points, count):
        levels = norm.ppf((np.arange(count) + 0.5) / count)[:, None, None, None]
        draws = np.broadcast_to(levels, (count, *points.shape[:2], 1))
        return draws if is_shared else np.random.default_rng(0).permuted(draws, axis=0)

    question = SimpleNamespace(
        region=Region(np.zeros(2), np.ones(2), {}, ()),
        limits=[],
        samples=samples,
        meets=lambda draws: draws < norm.ppf(0.97),
        works=lambda points: np.ones(len(points)),
    )
    box = Window(question, 0.9, None).find(np.full(2, 0.5))
    assert (box is not None) == is_shared
    assert box is None or np.array_equal([box.low, box.high], [[0, 0], [1, 1]])


def test_in_a_mixture_only_the_part_of_the_box_that_adds_up_counts():
    question = SimpleNamespace(
        region=Region(np.zeros(3), np.ones(3)).with_sums(np.ones((1, 4))),
        limits=[],
        samples=lambda points, count: np.broadcast_to(points, (count, *points.shape)),
        meets=lambda draws: draws[..., :1] > 0.6,
        works=lambda points: np.ones(len(points)),
    )
    box = Window(question, 0.9, None).find(np.array([0.8, 0.1, 0.1]))
    mixtures = np.random.default_rng(0).dirichlet(np.ones(3), 4000)
    is_met, is_held = mixtures[:, 0] > 0.6, box.holds(mixtures)
    assert is_met[is_held].mean() > 0.98 and is_held[is_met].mean() > 0.8


@pytest.mark.parametrize(("inputs", "active"), [(5, 2), (8, 2), (5, 4)])
@pytest.mark.parametrize("seed", range(3))
def test_a_box_under_a_plane_is_near_the_largest_and_so_is_its_corner(inputs, active, seed):
    """Under `sum(x) < active / 2`, the largest box has sides of 1/2 on the inputs that matter."""
    question = SimpleNamespace(
        region=Region(np.zeros(inputs), np.ones(inputs)),
        limits=[],
        samples=lambda points, count: np.broadcast_to(points, (count, *points.shape)),
        meets=lambda draws: draws[..., :active].mean(-1, keepdims=True) < 0.5,
        works=lambda points: np.ones(len(points)),
    )
    box = Window(question, 0.9, None).find(np.random.default_rng(seed).uniform(0, 0.4, inputs))
    assert np.prod(box.high - box.low) > 0.5 * 0.5**active
    assert box.high[:active].mean() < 0.52
