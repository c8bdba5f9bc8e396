"""What must hold of every answer, by whichever route the campaign came."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import seek_bo.ax
from seek_bo import SEEKGP, recommend, suggest
from tests.advice.problems import TOLERANCE, Problem, problems
from tests.helpers import fit

pytestmark = pytest.mark.filterwarnings("ignore::seek_bo.exceptions.TableWarning")
PHASES = [Phase.explicit, Phase.generate]


def judge(problem, advice):
    point = pd.DataFrame([advice.point])
    assert problem.allows(point).all()
    assert problem.regret(point)[0] < TOLERANCE * (1 if advice.should_stop else 3)
    truth = problem.truth(point).iloc[0]
    assert advice.predictions["median"].tolist() == pytest.approx(
        truth[advice.predictions.index].tolist(), abs=0.15
    )
    return truth["goal"]


@settings(max_examples=7, phases=PHASES)
@given(problems)
@example(Problem("label", frozenset({"forbid", "constraint"}), -1, True, True, True, 1))
@example(Problem("log", frozenset({"at_most"}), 1, True, False, False, 2))
def test_a_table_and_ax_agree_with_each_other_and_with_the_truth(problem):
    (runs, options), client = problem.table(), problem.client()
    by_table = recommend(runs, tolerance=TOLERANCE, **options)
    by_ax = seek_bo.ax.recommend(client, tolerance=TOLERANCE)
    assert judge(problem, by_table) == pytest.approx(judge(problem, by_ax), abs=TOLERANCE)
    assert by_table.chance == pytest.approx(by_ax.chance, abs=0.3)
    client.attach_trial(by_ax.point)


@settings(max_examples=12, phases=PHASES)
@given(problems, st.sampled_from([0, 3, 32]), st.booleans())
def test_no_suggestion_breaks_a_rule(problem, rows, is_shared):
    runs, options = problem.table()
    options |= {"levels": "c=iron,tin,zinc"} if problem.kind == "label" else {}
    plan = suggest(runs[:rows], count=6, model="stock", shared=["c"] * is_shared, **options)
    assert len(plan) == 6 and problem.allows(plan).all()
    assert plan["c"].nunique() == 1 or not is_shared


@settings(max_examples=3, phases=PHASES)
@given(problems)
def test_no_trial_breaks_a_rule(problem):
    problem = replace(problem, rules=problem.rules | {"forbid"})
    plan = pd.DataFrame(problem.client().get_next_trials(3).values())
    assert len(plan.drop_duplicates()) == 3 and problem.allows(plan).all()


@settings(max_examples=3, phases=PHASES)
@given(st.integers(0, 999), st.sampled_from([1, -1]), st.booleans())
def test_tensors_agree_with_a_table(seed, sign, has_limit):
    problem = Problem("range", frozenset({"constraint"}), sign, has_limit, False, False, seed)
    runs, options = problem.table()
    X, Y = torch.tensor(runs.to_numpy(float)).split([3, 2], 1)
    advice = recommend(
        fit(SEEKGP(X, Y)),
        [[0, 0, 20], [1, 1, 100]],
        tolerance=TOLERANCE,
        maximize=sign > 0,
        constraints={1: (None, 2)} if has_limit else None,
        inequality_constraints=[(torch.tensor([0, 1]), torch.tensor([-1.0, -2.0]), -1.4)],
        outcomes=["gain", "waste"],
    )
    advice.point = dict(zip("abc", advice.point.tolist(), strict=True))
    by_table = recommend(runs, tolerance=TOLERANCE, **options)
    assert judge(problem, advice) == pytest.approx(judge(problem, by_table), abs=TOLERANCE / 2)
    assert advice.should_stop == by_table.should_stop


@settings(max_examples=4, phases=PHASES)
@given(problems, st.sampled_from([1e-6, -1, -3e5]), st.randoms(use_true_random=False))
def test_units_signs_and_order_change_nothing(problem, factor, random):
    problem = replace(problem, has_formula=False, has_gaps=False)
    runs, options = problem.table()
    usual = recommend(runs, tolerance=TOLERANCE, **options)
    other = runs.assign(gain=runs["gain"] * factor).sample(frac=1, random_state=problem.seed)
    other = other[random.sample(list(runs), runs.shape[1])]
    del options["maximize" if problem.sign > 0 else "minimize"]
    options["maximize" if problem.sign * factor > 0 else "minimize"] = "gain"
    options["inputs"] = random.sample("abc", 3)
    advice = recommend(other, tolerance=TOLERANCE * abs(factor), **options)
    advice.predictions.loc["gain", "median"] /= factor
    assert judge(problem, advice) == pytest.approx(judge(problem, usual), abs=TOLERANCE / 2)
    assert np.isclose(advice.chance, usual.chance, atol=0.15)
