import numpy as np
import pytest
from botorch.test_functions import Branin, Hartmann

from benchmarks import loops
from benchmarks.models import MODELS
from benchmarks.suite import FAMILIES, HALVES, names_for, surface
from benchmarks.suite.surface import Surface
from benchmarks.tables import TABLES

MIXED = Surface(lambda X: (X[:, 0] - 0.3) ** 2 + X[:, 1] + (X[:, 2] != 2), 3, {1: 5}, {2: 3})


def test_the_halves_share_no_problem_and_no_experiment():
    tuning, reporting = set(names_for(1000)), set(names_for(0))
    assert len(FAMILIES) == 40 and not tuning & reporting
    first, second = ({TABLES[name].family for name in half["networks"]} for half in HALVES.values())
    assert not first & second


@pytest.mark.parametrize(("name", "known"), [("branin", Branin()), ("hartmann6", Hartmann())])
def test_the_search_finds_known_minima(name, known):
    assert surface(name).minimum == pytest.approx(known.optimal_value, abs=1e-4)


def test_regret_and_bounds_are_read_off_the_true_values():
    X = np.array([[0.8, 1, 0], [0.3, 0.25, 2], [1, 1, 2], [0.3, 0, 2]])
    expected = np.maximum(np.array([2.25, 0.25, 0.25, 0]) / MIXED.gap, 1e-3)
    assert 10 ** MIXED.regrets(X) == pytest.approx(expected, abs=1e-6)
    assert MIXED.share_on_bounds(X) == 4 / 8


@pytest.mark.parametrize(
    "play",
    [
        lambda: loops.in_botorch(MIXED, MODELS["seek"], False, 16, 0),
        lambda: loops.in_botorch(MIXED, MODELS["stock"], False, 16, 0, takes_labels=False),
        lambda: loops.in_ax(MIXED, True, False, 14, 0),
    ],
)
def test_a_loop_finds_the_best_integer_and_label(play):
    # Any other integer or label is at least 0.25 short.
    assert 10 ** play()["curve"][-1] * MIXED.gap < 0.1
