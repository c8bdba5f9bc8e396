"""Formulas for outcomes, and rules for what can be run."""

import numpy as np
import pandas as pd
import pytest

from seek_bo import predict, recommend, suggest
from tests.helpers import sobol

pytestmark = pytest.mark.filterwarnings("ignore::seek_bo.exceptions.TableWarning")
RUNS = pd.DataFrame(sobol(20, 2).numpy() * [10, 4] + [1, 0], columns=["time", "catalyst"]).round(2)
RUNS["yield"] = 90 * (1 - np.exp(-RUNS["catalyst"])) - (RUNS["time"] - 6) ** 2
MARGIN = {"formula": {"margin": "yield - cost", "cost": "20 * catalyst"}}


def test_a_margin_is_the_formula_of_the_modelled_yield_and_the_exact_cost():
    advice = recommend(RUNS, maximize="margin", **MARGIN)
    assert advice.point == pytest.approx({"time": 6, "catalyst": np.log(4.5)}, abs=0.35)
    found = predict(RUNS, RUNS[:3], maximize="margin", require="cost <= 50", **MARGIN)
    costs = 20 * found["catalyst"]
    assert np.allclose(found["margin predicted"], found["yield predicted"] - costs, atol=0.1)


def test_a_setting_can_be_an_objective():
    advice = recommend(RUNS, minimize="catalyst", require="yield >= 70")
    assert advice.point["catalyst"] == pytest.approx(np.log(4.5), abs=0.2)
    front = recommend(RUNS, minimize="catalyst", maximize="yield").front
    assert (front["catalyst low"] == front["catalyst"]).all() and np.ptp(front["catalyst"]) > 2


def test_a_limit_may_mix_outcomes_and_inputs_and_the_window_says_where_a_rule_cuts_it():
    advice = recommend(
        RUNS, maximize="yield", require=["yield >= 30 * catalyst", "catalyst * time <= 12"]
    )
    assert 11 < advice.point["catalyst"] * advice.point["time"] <= 12
    assert "cannot be run, by the rule: catalyst * time <= 12" in advice.window_summary


def test_a_map_of_a_formula_goes_to_its_edge():
    plan = suggest(RUNS, map="margin", require="margin >= 30", **MARGIN)
    assert (plan["margin predicted"] - 30).abs().median() < 6


def test_at_most_holds_within_a_mixture():
    names = list("abcdef")
    options = {"at_most": "2 of a, b c d e f", "mixture": "+".join(names) + "=1", "maximize": "y"}
    options["bounds"] = dict.fromkeys(names, (0, 1))
    runs = suggest(pd.DataFrame(columns=[*names, "y"]), count=14, **options)[names]
    runs["y"] = runs["b"] + runs["e"] + 2 * runs["b"] * runs["e"]
    plan = pd.concat(
        [runs, suggest(runs, **options), pd.DataFrame([recommend(runs, **options).point])]
    )[names]
    assert np.allclose(plan.sum(axis=1), 1) and ((plan > 0).sum(axis=1) <= 2).all()
    assert plan.iloc[-1][["b", "e"]].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": {"margin": "yield - catalist"}}, "nothing is named 'catalist'"),
        ({"formula": {"margin": "yield + log(time - 3)"}}, "'margin' is undefined.*time = [12]"),
        ({"forbid": "sqrt(time - 5) > 1"}, "undefined in part of the space"),
        (
            {"forbid": ["time * catalyst < 100", "time > 10"]},
            r"keeps to: never time \* catalyst < 100\.",
        ),
        ({"forbid": "yield < 5"}, "takes only inputs"),
        ({"at_most": "1 of time catalyst"}, "range of 'time' must start at 0"),
        ({"at_most": "time catalyst"}, "Write it like '2 of a b c'"),
    ],
)
def test_what_cannot_be_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        suggest(RUNS, maximize="margin", **MARGIN | options)
