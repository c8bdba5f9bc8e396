from functools import partial

import numpy as np
import pytest
from botorch.test_functions import Branin, Hartmann

from benchmarks import loops
from benchmarks.models import MODELS, each_output
from benchmarks.suite import FAMILIES, HALVES, names_for, surface
from benchmarks.suite.designs import Design, Tradeoff
from benchmarks.suite.surface import Surface
from benchmarks.tables import TABLES

MIXED = Surface(lambda X: (X[:, 0] - 0.3) ** 2 + X[:, 1] + (X[:, 2] != 2), 3, {1: 5}, {2: 3})


def test_the_halves_share_no_problem_and_no_experiment():
    tuning, reporting = (set(names_for(seed, HALVES["tuning"])) for seed in (1000, 0))
    assert len(FAMILIES) == 68 and not tuning & reporting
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


@pytest.mark.parametrize(
    ("name", "published"), [("g4", -30665.539), ("speed reducer", 2996.348), ("g24", -5.508)]
)
def test_the_search_finds_known_minima_under_constraints(name, published):
    assert surface(name).minimum == pytest.approx(published, rel=1e-4)


# The least `x` from 0.5 on.
HALF = Design(lambda X: np.c_[X[:, 0], 0.5 - X[:, 0]], 1, constraints=1)


def test_only_feasible_runs_count():
    regrets = 10 ** HALF.regrets(np.array([[0.1], [0.75], [0.499], [0.6], [0.9]]))
    assert regrets == pytest.approx([2, 1, 1, 0.4, 0.4], abs=1e-3)


def test_regret_with_several_objectives_is_the_missing_hypervolume():
    line = Tradeoff(lambda X: np.c_[X, 1 - X, abs(X - 0.5) - 0.25], 1, objectives=2, constraints=1)
    assert line.thresholds == pytest.approx([0.8, 0.8], abs=1e-3)
    shares = 1 - np.array([0, 0.3**2, 0.3**2 + 0.1 * 0.2]) / (0.55**2 - 0.5**2 / 2)
    assert 10 ** line.regrets(np.array([[0.1], [0.5], [0.4]])) == pytest.approx(shares, abs=0.01)


def test_idle_inputs_change_nothing():
    wide, X = surface("branin in 50"), np.random.default_rng(0).random(50)
    is_used = wide.function(np.where(np.eye(50), 0, X)) != wide.function(X[None])
    assert is_used.sum() == 2 and wide.minimum == surface("branin").minimum


@pytest.mark.parametrize(
    "play",
    [
        lambda: loops.in_botorch(HALF, partial(each_output, model="seek-warped"), False, 10, 0),
        lambda: loops.play(loops.unbent(loops.client_for(HALF, False, 0)), HALF, False, 8, 0),
        lambda: loops.in_optuna(HALF, False, 12, 0),
    ],
)
def test_a_loop_closes_in_on_a_constraint(play):
    assert 10 ** play()["curve"][-1] < 0.1
