"""Recommendations, predictions and maps from a table."""

import io

import numpy as np
import pandas as pd
import pytest

from seek_bo import predict, recommend, suggest
from seek_bo.exceptions import TableWarning
from seek_bo.tables.main import main
from tests.helpers import sobol
from tests.tables.reaction import impurity, runs, true_yield

TABLE = pd.DataFrame([40, 10] + [80, 80] * sobol(36, 2).numpy(), columns=["temp", "time"]).round()
TABLE["solvent"] = np.resize(["EtOH", "MeCN", "THF"], 36)
TABLE["yield"] = (true_yield(TABLE) + np.random.default_rng(0).normal(0, 0.5, 36)).round(1)
TABLE["impurity"] = (impurity(TABLE) + np.random.default_rng(1).normal(0, 0.01, 36)).round(2)
GOAL = {"maximize": "yield", "require": "impurity <= 1.6"}


def command(capsys, tmp_path, name, *flags):
    TABLE.to_csv(path := tmp_path / "runs.csv", index=False)
    assert (
        main(
            [name, str(path), "--maximize", "yield", "--require", GOAL["require"], *map(str, flags)]
        )
        == 0
    )
    return capsys.readouterr().out


def test_both_doors_recommend_the_best_that_is_allowed(capsys, tmp_path):
    advice = recommend(TABLE, tolerance=8, **GOAL)
    point = pd.DataFrame([advice.point])
    assert impurity(point)[0] <= 1.6 and true_yield(point)[0] > 78 - 8
    printed = command(capsys, tmp_path, "recommend", "--tolerance", 8)
    assert printed == f"{advice.summary}\n{advice.window_summary}\n"


def test_without_a_tolerance_one_is_picked_and_the_window_keeps_to_the_limit():
    advice = recommend(TABLE, **GOAL)
    assert f"The tolerance of {advice.tolerance:g} is" in str(advice)
    assert 1.4 < impurity(advice.window["high"]) < 1.63


@pytest.mark.parametrize("dirty", ["yes", "no"])
def test_the_window_has_a_dependent_input_only_where_it_is_set(dirty):
    table = TABLE.drop(columns="solvent").assign(stirred=np.resize(["yes", "no"], 36))
    table["speed"] = (100 + 800 * sobol(36, 3)[:, 2].numpy()).round()
    table["speed"] = table["speed"].where(table["stirred"] == "yes")
    table["impurity"] += 5 * (table["stirred"] == dirty)
    window = recommend(table, inputs=["temp", "time", "stirred", "speed"], **GOAL).window
    assert dirty not in window.loc["stirred", "choices"]
    assert ("speed" in window.index) == (dirty == "no")


def test_predictions_are_for_every_candidate_in_order(capsys, tmp_path):
    ideas = pd.DataFrame({"temp": [85, 60, 85], "time": [80, 30, 80], "solvent": "MeCN"})
    ideas.to_csv(path := tmp_path / "ideas.csv", index=False)
    found = predict(TABLE, ideas, **GOAL)
    assert found["yield predicted"].to_numpy() == pytest.approx(true_yield(ideas), abs=5)
    assert found.iloc[:, -1].tolist() == [0, 1, 0]
    printed = pd.read_csv(io.StringIO(command(capsys, tmp_path, "predict", "--candidates", path)))
    pd.testing.assert_frame_equal(found, printed, check_dtype=False)


def test_a_boundary_plan_runs_along_the_limit():
    plan = suggest(TABLE, map="impurity", require="impurity <= 1.6", ignore="yield", count=4)
    assert np.median(abs(impurity(plan) - 1.6)) < 0.3
    assert list(plan)[-1] == "chance of meeting limits"


def test_a_map_goes_where_there_are_no_runs():
    plan = suggest(runs(), map="yield", bounds={"temp": (40, 180)}, count=3)
    assert (plan["temp"] > 120).sum() >= 2


def test_a_limit_on_a_minimised_objective_keeps_its_sign():
    table = pd.DataFrame({"x": np.linspace(0, 1, 8), "size": np.linspace(10, 30, 8)})
    plan = suggest(table, minimize="size", require="size >= 20", count=1)
    assert plan["x"][0] == pytest.approx(0.51, abs=0.04)


def test_an_input_can_be_held_when_the_others_are_choices():
    plan = suggest(runs(), maximize="yield", ignore="time", hold={"temp": 75}, count=2)
    assert set(plan["temp"]) == {75} and plan["solvent"].nunique() == 2


def test_a_plate_has_no_repeats():
    plan = suggest(runs(), maximize="yield", count=96)
    assert len(plan.drop_duplicates(["temp", "time", "solvent"])) == 96
    assert true_yield(plan).mean() > 1.5 * runs()["yield"].mean()


def test_declared_bounds_hold_and_a_row_outside_them_is_named():
    ideas = pd.DataFrame({"temp": [300], "time": [500], "solvent": ["MeCN"]})
    with pytest.warns(TableWarning, match="beyond the range"):
        found = predict(runs(), ideas, maximize="yield", bounds={"yield": (0, 100)})
    assert 0 <= found["yield lower 95%"][0] < found["yield upper 95%"][0] <= 100
    row = runs()["yield"].idxmax()
    with pytest.raises(ValueError, match=f"row {row}, column 'yield': .* is outside its `bounds`"):
        suggest(runs(), maximize="yield", bounds="yield=:50")


def test_an_outlier_is_named_and_can_be_trusted():
    table = TABLE.drop(columns="impurity")
    table.loc[7, "yield"] *= 10
    with pytest.warns(TableWarning, match="outliers: row 7.*`outliers=False`"):
        doubted = predict(table, table[7:8], maximize="yield")
    trusted = predict(table, table[7:8], maximize="yield", outliers=False)
    # The interval stays wide there, since the row could be a narrow peak.
    assert doubted["yield lower 95%"][0] < TABLE["yield"][7] < doubted["yield upper 95%"][0]
    assert doubted["yield predicted"][0] < TABLE["yield"].max()
    assert trusted["yield predicted"][0] == pytest.approx(table["yield"][7], rel=0.05)


@pytest.mark.parametrize("cell", ["inf", "Infinity", "1e999", "1E+300", "3e12", "99999"])
def test_a_third_of_the_runs_may_have_diverged(cell, save):
    table = pd.DataFrame(sobol(24, 2).numpy(), columns=["x", "y"]).round(3)
    loss = ((table["x"] - 0.3) ** 2 + (table["y"] - 0.6) ** 2 - 0.05).round(4)
    path = save(
        table.assign(loss=loss.astype(str).mask(table["x"] > 0.67, cell)).to_csv(index=False)
    )
    with pytest.warns(TableWarning, match="loss is infinite or absurdly large in row"):
        advice, runs = recommend(path, minimize="loss"), suggest(path, minimize="loss", count=3)
    assert advice.point == pytest.approx({"x": 0.3, "y": 0.6}, abs=0.1)
    assert runs["x"].max() < 0.7 and runs["loss predicted"].min() == pytest.approx(-0.05, abs=0.02)
