"""Each check stops the advice to stop by itself. The model is made sure, so only it can."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from seek_bo.advice.campaign import Campaign
from seek_bo.advice.inputs import Input
from seek_bo.advice.question import Question
from seek_bo.advice.rules import Goal
from seek_bo.advice.space import Space
from seek_bo.advice.stopping import checked
from tests.helpers import sobol

TOP, TOLERANCE = np.array([0.3, 0.3]), 0.05
AXES = [Input(name, 0, 1, (0, 1)) for name in "ab"]


def bowl(X):
    return -((X[:, :2] - TOP) ** 2).sum(1)


def ask(X, y, axes=AXES, **more):
    runs = pd.DataFrame(X, columns=[axis.name for axis in axes]).assign(y=y)
    none = np.zeros(len(X), dtype=bool)
    return Question.fitted(Campaign(Space(axes), runs, {"y": Goal(1)}, none, none, **more), 0)


def verdict(question, point=TOP):
    return checked(question, np.array(point), 1.0, TOLERANCE, 0.9)


def is_refused(found, reason):
    return found.chance <= 0.45 and reason in found.obstacle


@pytest.fixture(scope="module")
def X():
    return sobol(30, 2).numpy()


@pytest.fixture(scope="module")
def settled(X):
    return ask(X, bowl(X))


def test_a_known_bowl_passes_and_thirty_runs_promise_no_more_than_31_in_32(settled):
    assert verdict(settled)[:2] == (pytest.approx(31 / 32), "")


def test_too_few_runs(X):
    assert is_refused(verdict(ask(X[:17], bowl(X[:17]))), "3 more runs")


def test_a_doubt_of_the_readers(settled):
    campaign = settled.campaign
    campaign = replace(campaign, policy=replace(campaign.policy, doubts=["a doubt"]))
    assert is_refused(verdict(replace(settled, campaign=campaign)), "a doubt")


def test_an_input_that_never_varied_counts_unless_it_is_held(X):
    X = np.c_[X, np.full(len(X), 0.5)]
    free = ask(X, bowl(X), [*AXES, Input("c", 0, 1, (0, 1))])
    assert is_refused(verdict(free, [*TOP, 0.5]), "no run has varied c")
    assert verdict(free.within(free.space.holding({"c": 0.5})), [*TOP, 0.5]).chance > 0.9


def test_a_model_without_skill(X):
    noise = np.random.default_rng(0).normal(size=len(X))
    assert is_refused(verdict(ask(X, noise)), "has not shown that it can predict y")


@pytest.mark.parametrize(("error", "is_named"), [(0.01, True), (3.0, False)])
@pytest.mark.filterwarnings("ignore::seek_bo.exceptions.OutlierWarning")
def test_a_far_better_run_is_named_unless_its_own_error_explains_it(X, error, is_named):
    X = np.vstack([X, [0.9, 0.8]])
    noise = pd.DataFrame({"y": np.r_[np.full(30, 0.01), error] ** 2})
    found = verdict(ask(X, np.r_[bowl(X[:-1]), 2], noise=noise))
    assert is_refused(found, "Repeat it: a = 0.9 and b = 0.8") == is_named
    assert is_named or found.chance > 0.9


def test_a_top_that_no_run_has_come_near():
    X = sobol(60, 2).numpy()
    X = X[bowl(X) < -3 * TOLERANCE]
    assert is_refused(verdict(ask(X, bowl(X))), "no run has measured about what is expected")


def test_a_narrow_peak_may_have_a_twin_and_the_runs_named_lie_where_none_was_made():
    X = np.vstack([0.6 * sobol(30, 2).numpy(), TOP + 0.15 * (sobol(15, 2, 1).numpy() - 0.5)])
    found = verdict(ask(X, np.exp(bowl(X) / 0.01)))
    assert not found.obstacle and 0.6 < found.chance < 0.88
    assert len(found.hidden) and (found.hidden[:3].max(1) > 0.65).all()
