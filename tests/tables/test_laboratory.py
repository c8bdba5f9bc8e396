"""Days that differ, shared settings, repeats, settings that drift, and the user's own box."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import norm

from seek_bo import SEEKGP, predict, recommend, suggest
from seek_bo.exceptions import IgnoredSettingWarning
from tests.helpers import fit, moments, sobol

pytestmark = pytest.mark.filterwarnings("ignore::seek_bo.exceptions.TableWarning")
SHIFTS = np.repeat([3.0, -2, 1, -4, 4, -2], 5)
GOAL = {"maximize": "yield", "require": "impurity <= 2"}


def process(noise=0.02, count=30):
    frame = pd.DataFrame(
        sobol(count, 2).numpy() * [60, 18] + [60, 2], columns=["temp", "time"]
    ).round(1)
    errors = np.random.default_rng(0).normal(0, noise, (2, count))
    frame["yield"] = 30 + frame["temp"] / 2 - (frame["time"] - 12) ** 2 / 10 + 10 * errors[0]
    return frame.assign(impurity=(frame["temp"] - 50) / 20 + errors[1])


def notes(result):
    return "\n".join(result.attrs["notes"])


def test_the_model_takes_out_the_blocks_and_is_unsure_of_their_average():
    X, codes = sobol(30, 2), torch.arange(30.0).div(5).floor().double()[:, None]
    Y = X[:, :1] * 5 + torch.tensor(SHIFTS)[:, None] + 0.05 * torch.randn(30, 1)
    model, T = fit(SEEKGP(torch.cat([codes, X], 1), Y, block_feature=0)), sobol(50, 2, 1)
    mean, variance = moments(model, T)
    assert (mean - 5 * T[:, :1]).std() < 0.1
    assert variance.sqrt().mean() == pytest.approx(SHIFTS.std() / 6**0.5, rel=0.6)
    mean, variance = moments(model, torch.cat([0 * T[:, :1] + 3, T], 1))
    assert (mean - 5 * T[:, :1] + 4).abs().mean() < 0.15 and variance.mean() < 0.1
    with pytest.warns(IgnoredSettingWarning, match="only one block"):
        SEEKGP(torch.cat([0 * codes, X], 1), Y, block_feature=0)


def test_a_repeated_date_is_taken_for_a_block_until_that_is_overruled():
    runs = process().drop(columns="impurity")
    truth, runs["yield"] = runs["yield"], runs["yield"] + SHIFTS
    runs.insert(0, "date", [f"2026-03-0{row // 5 + 1} 1{row % 5}:00" for row in range(30)])
    found, plain = (
        predict(runs, runs[["temp", "time"]], maximize="yield", ignore=i) for i in ([], "date")
    )
    assert (
        "same 'date' may share an error" in notes(found) and "--block date" in found.attrs["flags"]
    )
    errors = [(each["yield predicted"] - truth).std() for each in (found, plain)]
    assert errors[0] < 0.3 < errors[1]


@pytest.mark.parametrize(
    ("day", "message"),
    [
        (lambda runs: 1, "only one value"),
        (lambda runs: runs.index, "a different value in each row"),
        (lambda runs: runs["temp"], "temp never varied within one day"),
    ],
)
def test_blocks_that_say_little_are_named(day, message):
    runs = process().assign(temp=np.repeat([60, 80, 100], 10), day=day)
    runs["yield"] = np.nan
    assert message in notes(suggest(runs, maximize="yield", block="day", inputs=["temp", "time"]))


def test_a_drift_is_named_and_a_steady_process_is_not():
    for slope in (0, 0.1):
        runs = process().drop(columns="impurity")
        runs["yield"] += slope * runs.index
        assert ("seems to drift up" in notes(predict(runs, runs[:1], maximize="yield"))) == bool(
            slope
        )


def test_a_shared_setting_is_chosen_well_and_controls_repeat_the_best_run():
    runs = process()
    plan = suggest(runs, shared="temp", **GOAL)
    assert plan["temp"].nunique() == 1 and 85 < plan["temp"][0] < 92 and plan["time"].nunique() == 4
    plan = suggest(runs, repeats=1, **GOAL)
    best = runs[runs["impurity"] <= 2].nlargest(1, "yield")
    assert plan.iloc[-1, :2].tolist() == best.iloc[0, :2].tolist() and "4 repeats row" in notes(
        plan
    )


def test_only_a_noisy_table_gets_a_repeat_unasked():
    runs = pd.DataFrame({"dose": range(12), "y": np.r_[0:3, 9, 8.5, 9.2, 8.8, 4:-1:-1]})
    noisy = pd.concat([runs.assign(y=runs["y"] + shift) for shift in (-1, 1)])
    options = {"maximize": "y", "integer": "dose", "bounds": "dose=0:13", "count": 2}
    assert suggest(noisy, **options)["dose"].isin(range(3, 7)).sum() == 1
    assert set(suggest(noisy, repeats=0, **options)["dose"]) == {12, 13}
    assert set(suggest(runs.assign(y=-((runs["dose"] - 5) ** 2)), **options)["dose"]) == {12, 13}


def test_a_setting_error_moves_the_point_off_the_limit_and_in_spec_is_the_true_share():
    advice = recommend(process(), setting_error={"temp": 2}, **GOAL)
    share = norm.cdf((90 - advice.point["temp"]) / 2)
    assert 0.88 < share < 0.97 and advice.in_spec == pytest.approx(share, abs=0.03)
    plan = suggest(process(), setting_error="temp=2", repeats=0, **GOAL)
    assert 85 < plan["temp"][0] < 88.5 and plan["share in spec"][0] > 0.8


def test_the_window_holds_its_point_and_a_box_of_ones_own_is_judged():
    advice = recommend(process(), min_width={"temp": 10}, **GOAL)
    low, high = advice.window.loc["temp", ["low", "high"]]
    assert low <= advice.point["temp"] <= high <= 90.2 and high - low >= 10
    assert advice.check({"temp": (70, 88), "time": (3, 19)}) > 0.95
    assert advice.check([[70, 3], [93, 19]]) < 0.05
    with pytest.raises(ValueError, match="box names 'heat'"):
        advice.check({"heat": (1, 2)})
    assert "no window yet" in recommend(process(), min_width="temp=45", **GOAL).window_summary


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"setting_error": {"temp": -1}}, "`setting_error`: that of 'temp' must be 0 or more"),
        ({"min_width": {"temp": 500}}, "no window can be 500 wide in 'temp'"),
        ({"block": "yield"}, "`block`: name one column"),
    ],
)
def test_what_cannot_be_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        recommend(process(), **GOAL, **options)
