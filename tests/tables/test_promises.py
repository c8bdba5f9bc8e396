"""What the advice promises, against the process that made the table."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from seek_bo import predict, recommend, suggest
from seek_bo.tables.main import main
from tests.helpers import sobol
from tests.tables.test_laboratory import GOAL, process

pytestmark = pytest.mark.filterwarnings("ignore::seek_bo.exceptions.TableWarning")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reading_beyond_a_limit_fails_it_and_does_not_bound_the_prediction(sign):
    runs, beyond = process(), "><"[sign < 0]
    cells = [f"{beyond}{2 * sign}" if y > 2 else str(sign * y) for y in runs["impurity"]]
    goal = {"maximize": "yield", "require": "impurity <= 2" if sign > 0 else "impurity >= -2"}
    runs = runs.assign(impurity=cells)
    assert 85 < recommend(runs, **goal).point["temp"] < 90.3
    hot = predict(runs, pd.DataFrame({"temp": [100.0], "time": [10.0]}), **goal).iloc[0]
    assert hot["chance of meeting limits"] < 0.05
    ends = sorted(sign * hot[f"impurity {end} 95%"] for end in ("lower", "upper"))
    assert 1.95 < ends[0] < 2.5 < ends[1]


def test_a_declared_label_with_no_run_stands_in_the_way_of_a_stop():
    runs = process().drop(columns="impurity")
    runs.insert(0, "solvent", np.resize(["THF", "MeCN"], len(runs)))
    options = {"maximize": "yield", "tolerance": 8}
    assert recommend(runs, **options).should_stop
    advice = recommend(runs, levels={"solvent": ["THF", "MeCN", "DMF"]}, **options)
    assert not advice.should_stop and "no run has tried solvent = DMF" in advice.summary


def test_the_point_nearest_to_limits_that_cannot_both_be_met_lies_between_them():
    """A yield of 80 needs a temperature of 100, and an impurity of 1.5 allows 80."""
    advice = recommend(process(), maximize="yield", require=["impurity <= 1.5", "yield >= 80"])
    assert "No setting is likely" in advice.summary
    assert 80 < advice.point["temp"] < 100 and advice.point["time"] == pytest.approx(12, abs=2)


@pytest.mark.parametrize("ratio", ["made / waste", "made / (waste + 0.01)"])
def test_a_ratio_of_positive_readings_has_a_positive_interval(ratio):
    runs = pd.DataFrame(sobol(14, 2).numpy().round(2), columns=["a", "b"])
    runs["made"] = 10 + 50 * runs["a"]
    runs["waste"] = (runs["a"] - 0.4).clip(0.005) + np.random.default_rng(0).uniform(0, 0.05, 14)
    plan = suggest(runs, maximize="s", formula={"s": ratio}, inputs=["a", "b"])
    assert (plan["s lower 95%"] > 0).all()


def test_in_spec_allows_for_the_shift_from_day_to_day():
    runs, shifts = process(count=48), 0.2 * norm.ppf((np.array([3, 0, 6, 2, 7, 1, 5, 4]) + 0.5) / 8)
    runs = runs.assign(day=runs.index // 6, impurity=runs["impurity"] + shifts.repeat(6))
    advice = recommend(runs, block="day", **GOAL)
    true = norm.cdf((90 - advice.point["temp"]) / 20 / 0.2)
    assert advice.in_spec == pytest.approx(true, abs=0.1)
    assert advice.in_spec < advice.predictions["chance"]["impurity"] - 0.08


def test_a_shared_setting_is_repeated_on_another_day_until_one_has_been():
    runs = process(count=18).assign(temp=np.repeat([60.0, 70, 110], 6), day=np.repeat([1, 2, 3], 6))
    runs["yield"] = 100 - (runs["temp"] - 90) ** 2 / 50 - (runs["time"] - 12) ** 2 / 10
    runs = runs.drop(columns="impurity")
    options = {"maximize": "yield", "block": "day", "shared": "temp", "inputs": ["temp", "time"]}
    assert suggest(runs, **options)["temp"][0] in (60, 70, 110)
    again = pd.concat([runs, runs[6:12].assign(day=4)], ignore_index=True)
    assert 75 < suggest(again, **options)["temp"][0] < 105


def test_a_window_of_a_mixture_holds_blends_that_exist_and_meet_the_limit():
    blends = np.random.default_rng(0).dirichlet(np.ones(3), 40).round(2)[:, :2]
    runs = pd.DataFrame(100 * blends, columns=["oil", "wax"]).round()
    runs["water"] = 100 - runs.sum(axis=1)
    runs = runs[runs["water"] >= 0].assign(cost=lambda f: f["oil"] + 2 * f["wax"])
    runs["feel"] = -((runs["oil"] - 20) ** 2) - (runs["wax"] - 15) ** 2
    advice = recommend(
        runs,
        maximize="feel",
        require="cost <= 90",
        inputs=["oil", "wax", "water"],
        mixture="oil + wax + water = 100",
    )
    window = advice.window
    (balance,) = window.index[window["low set by"].str.contains("balance")]
    free = window.drop(balance)
    assert (free["high"] - free["low"] > 10).all()
    for ends in np.ndindex(2, 2):
        blend = pd.Series(np.where(ends, free["high"], free["low"]), free.index)
        blend[balance] = 100 - blend.sum()
        assert blend[balance] >= -1e-9 and blend["oil"] + 2 * blend["wax"] < 92


def test_a_tolerance_that_leaves_no_window_is_named():
    advice = recommend(process(), tolerance=0.01, **GOAL)
    assert advice.window is None and "no window within the tolerance" in advice.window_summary


def test_an_effect_says_where_it_is_best_within_the_limits(tmp_path):
    process().to_csv(table := tmp_path / "runs.csv", index=False)
    flags = ["--maximize", "yield", "--require", "impurity <= 2", "--output", str(tmp_path / "r")]
    assert main(["report", str(table), *flags]) == 0
    toward = re.search(r"within them, go toward (\d+)", (tmp_path / "r").read_text("utf-8"))
    assert 87 <= int(toward[1]) <= 91


def test_the_summary_names_runs_when_only_another_optimum_is_in_doubt():
    top = np.array([0.3, 0.3])
    X = np.vstack([0.6 * sobol(30, 2).numpy(), top + 0.1 * (sobol(20, 2, 1).numpy() - 0.5)])
    runs = pd.DataFrame(X, columns=["a", "b"]).assign(y=np.exp(-((X - top) ** 2).sum(1) / 0.01))
    advice = recommend(runs, maximize="y", bounds={"a": (0, 1), "b": (0, 1)}, tolerance=0.05)
    assert not advice.should_stop and "This optimum is finished" in advice.summary
    named = re.findall(r"a = ([\d.]+) and b = ([\d.]*\d)", advice.summary.split("test that:")[1])
    assert (np.array(named, dtype=float).max(1) > 0.65).sum() >= 3
