"""Relations among columns, which every suggestion must keep."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seek_bo import suggest
from seek_bo.advice.rules import CampaignError
from tests.tables.reaction import SETTINGS
from tests.tables.test_meaning import NOISE, RUNS, N, read, saved, with_column

pytestmark = pytest.mark.filterwarnings("ignore::seek_bo.exceptions.TableWarning")
NUMBERS = {"water": "7732-18-5", "benzene": "71-43-2", "hexane": "110-54-3"}
# Each adds columns to a table that has `a`, `b` and `solvent`, and says what must hold of a plan.
RELATIONS = {
    "twin": (
        lambda t, rng: {"number": t["solvent"].map(NUMBERS)},
        lambda p: p["number"] == p["solvent"].map(NUMBERS),
    ),
    "ratio": (
        lambda t, rng: {"r": (t["a"] / t["b"]).round(3)},
        lambda p: np.isclose(p["r"], p["a"] / p["b"], rtol=1e-3),
    ),
    "product": (
        lambda t, rng: {"m": (0.01 * t["a"] * t["b"]).round(2)},
        lambda p: np.isclose(p["m"], 0.01 * p["a"] * p["b"], rtol=1e-3),
    ),
    "sum": (
        lambda t, rng: {"s": t["a"] + t["b"]},
        lambda p: np.isclose(p["s"], p["a"] + p["b"]),
    ),
    "units": (
        lambda t, rng: {"k": t["a"] + 273.15},
        lambda p: np.isclose(p["k"], p["a"] + 273.15),
    ),
    "mixture": (
        lambda t, rng: dict(zip("uvw", rng.dirichlet([3] * 3, len(t)).round(3).T, strict=True)),
        lambda p: np.isclose(p["u"] + p["v"] + p["w"], 1),
    ),
    "dependent": (
        lambda t, rng: {
            "salt": rng.uniform(1, 5, len(t)).round(2)
            / (t["solvent"] == "water").replace(False, np.nan).astype(float)
        },
        lambda p: p["salt"].notna() == (p["solvent"] == "water"),
    ),
}


def table_of(seed, rows=18):
    rng = np.random.default_rng(seed)
    columns = {"a": rng.integers(100, 200, rows), "b": rng.integers(300, 500, rows)}
    return pd.DataFrame(columns).assign(
        solvent=rng.permutation(np.resize(list(NUMBERS), rows))
    ), rng


@settings(max_examples=25)
@given(
    st.sets(st.sampled_from(sorted(RELATIONS)), min_size=1, max_size=3),
    st.integers(0, 999),
    st.booleans(),
)
def test_every_suggestion_keeps_every_relation(kinds, seed, has_results):
    table, rng = table_of(seed)
    for kind in sorted(kinds):
        table = table.assign(**RELATIONS[kind][0](table, rng))
    table["y"] = table["a"] / 50 + rng.normal(size=len(table)) if has_results else np.nan
    plan = suggest(table, maximize="y", inputs=list(table)[:-1], count=5, model="stock")
    assert [kind for kind in kinds if not RELATIONS[kind][1](plan).all()] == []


@given(st.integers(0, 10**6), st.integers(5, 40), st.sampled_from([2, 3, 5, 50]))
def test_no_relation_is_found_among_columns_drawn_apart(seed, rows, levels):
    values = np.random.default_rng(seed).integers(1, levels + 1, (rows, 5)) / 2
    problem = read(pd.DataFrame(values, columns=[*"abcd", "yield"]), inputs=list("abcd"))
    assert not (problem.space.derived or problem.space.mixtures)


def test_an_inference_is_said_with_the_flag_that_overrules_it():
    table = with_column("number", RUNS["solvent"].str.len() + RUNS["solvent"].eq("EtOH"), 3)
    inputs = [*SETTINGS, "number"]
    assert (
        "'number' goes with 'solvent', and is filled in to match. If not: --independent number"
        in read(table, inputs=inputs).notes
    )
    freed = read(table, inputs=inputs, independent=["number"])
    assert [each.name for each in freed.space.axes] == inputs


def test_a_computed_column_keeps_to_its_bounds_when_its_parts_have_theirs():
    table, _ = table_of(0)
    table = table.assign(r=(table["a"] / table["b"]).round(3), y=table["a"])
    plan = suggest(table, maximize="y", bounds={"a": (100, 200), "b": (300, 500), "r": (0.3, 0.4)})
    assert np.allclose(plan["r"], plan["a"] / plan["b"]) and plan["r"].between(0.3, 0.4).all()


@pytest.mark.parametrize(
    ("before", "prefix", "after"),
    [
        ({"number": np.argsort(NOISE), "duration": NOISE}, "params_", {"state": "COMPLETE"}),
        ({"mean_fit_time": NOISE, "mean_test_f1": NOISE}, "param_", {"split0": NOISE[::-1]}),
        (
            {"trial_index": range(N), "arm_name": "a", "trial_status": "COMPLETED", "f": NOISE},
            "",
            {},
        ),
    ],
)
def test_an_export_marks_its_settings_and_its_integers(before, prefix, after):
    settings = {f"{prefix}layers": np.arange(N) % 4 + 1, f"{prefix}decay": NOISE**2}
    problem = read(pd.DataFrame(before | {"yield": RUNS["yield"]} | settings | after))
    assert [(each.name, each.step) for each in problem.space.inputs] == list(
        zip(settings, (1, 0), strict=True)
    )


@pytest.mark.parametrize("outcome", ["yield", "value"])
def test_one_row_for_each_metric_is_refused_in_those_words(tmp_path, outcome):
    long = RUNS.assign(purity=NOISE).melt(SETTINGS, var_name="metric")
    long.to_csv(path := tmp_path / "long.csv", index=False)
    for source in (long, path):
        with pytest.raises(CampaignError, match="one row for each metric"):
            suggest(source, maximize=outcome)


@pytest.mark.parametrize(
    ("name", "cells", "values"),
    [
        ("soak", ["0:30", "1:15", "2:00"], [30, 75, 120]),
        ("run time", ["1:30:00", "2:15:30"], [5400, 8130]),
        ("soak", [pd.Timedelta(hours=26), pd.Timedelta(minutes=5)], [1560, 5]),
        ("dilution", ["1:10", "1:20", "1:50"], ["1:10", "1:20", "1:50"]),
        ("price", ["$10.00", "$1,250.50", "-$3"], [10, 1250.5, -3]),
        ("price", ["10 €", "€12"], [10, 12]),
        ("ring", ["C1CCCCC1", "c1ccccc1"], ["C1CCCCC1", "c1ccccc1"]),
    ],
)
def test_cells_are_read_as_they_are_meant(name, cells, values):
    problem = read(with_column(name, cells, 0))
    assert problem.runs[name].tolist()[: len(values)] == values


@pytest.mark.parametrize(
    ("form", "value"), [("0.0_%", 0.25), ("[$%-409]0.0", 0.25), ("[Red]0%", 25)]
)
def test_only_a_true_percent_sign_scales_a_cell(tmp_path, form, value):
    def change(book):
        for (cell,) in book.active["C2:C4"]:
            cell.number_format = form

    assert read(saved(tmp_path, change)).runs["yield"].iloc[0] == value


def test_one_hot_columns_are_one_label():
    table, _ = table_of(0)
    table = pd.get_dummies(table, dtype=int).assign(
        y=table["a"] + 50 * (table["solvent"] == "water")
    )
    plan = suggest(table, maximize="y", model="stock").filter(like="solvent_")
    assert plan.isin([0, 1]).all().all() and (plan.sum(axis=1) == 1).all()
    assert plan["solvent_water"][0] == 1


def test_replicates_side_by_side_are_runs():
    table = RUNS.rename(columns={"yield": "Y_1"}).assign(Y_2=[np.nan, *range(N - 1)])
    problem = read(table, replicates={"yield": ["Y_1", "Y_2"]})
    assert problem.space.names == SETTINGS and not problem.running.any()
    assert problem.runs["yield"].tolist()[:3] == [RUNS["yield"][0], RUNS["yield"][1], 0]


def test_a_setting_may_exist_only_up_to_a_count():
    layers = np.array([1, 2, 3, 4, 5, 6, 1, 2, 3, 4, 5, 2])
    table = pd.DataFrame({"layers": layers, "rate": NOISE})
    for index in range(1, 5):
        table[f"units_{index}"] = np.where(layers > index, np.roll(NOISE, index) * 500 // 1, np.nan)
    plan = suggest(table.assign(y=np.nan), maximize="y", count=8)
    assert all((plan[f"units_{i}"].notna() == (plan["layers"] > i)).all() for i in range(1, 5))


@pytest.mark.parametrize("options", [{}, {"hold": "s=540"}, {"integer": ["a", "b", "s"]}])
def test_a_computed_column_keeps_its_relation_and_its_range_under_any_flag(options):
    table, _ = table_of(0)
    table = table.assign(s=table["a"] + table["b"], y=np.nan)
    plan = suggest(table, maximize="y", count=12, **options)
    assert np.allclose(plan["s"], plan["a"] + plan["b"])
    assert all(plan[name].between(*table[name].quantile([0, 1])).all() for name in "abs")
