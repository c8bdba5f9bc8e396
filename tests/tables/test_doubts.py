"""A column is plainly a setting, plainly none, or asked about. Rows' marks count."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seek_bo import suggest
from seek_bo.advice.rules import CampaignError
from seek_bo.tables.messages import DoubtError
from tests.tables.reaction import SETTINGS
from tests.tables.test_meaning import NOISE, RUNS, N, Y, read, with_column


@pytest.mark.parametrize(
    ("name", "values", "position"),
    [
        ("Entry", [1, 2, 3, *range(5, N + 2)], 0),
        ("round", [1, 1, 1, 2, 2, 2], 0),
        ("state", ["done", "done", "ok"], 4),
        ("when", [f"{i + 1}/1/26" for i in range(N)], 0),
        ("notes", ["went dark at once", *[""] * 11], 4),
    ],
)
def test_a_plain_table_needs_no_flag(name, values, position):
    assert read(with_column(name, values, position)).space.names == SETTINGS


@pytest.mark.parametrize(
    ("name", "values", "position", "reason"),
    [
        ("GC", NOISE, 4, "right of 'yield'"),
        ("ligand", ["L1", "L2"], 4, "right of 'yield'"),
        ("Peak area", 1e4 * NOISE, 3, "name suggests"),
        ("A254", 0.013 * Y, 3, "tracks 'yield'"),
        ("probe", RUNS["temp"] + 3 * NOISE, 1, "tracks 'temp'"),
        ("q", [np.nan, *NOISE[:4]], 0, "blanks"),
        ("n", np.argsort(NOISE), 1, "counts the rows"),
        ("flask", [f"JS-{i}" for i in range(N)], 0, "code"),
        ("batch", [16, 32, 64], 0, "size"),
        ("status", ["done", "redo"], 4, "redo"),
    ],
)
def test_a_doubt_stops_the_plan_until_its_remedy_is_pasted(name, values, position, reason):
    frame = with_column(name, values, position)
    with pytest.raises(DoubtError, match=f"'{name}': .*{reason}") as caught:
        read(frame)
    assert read(frame, **caught.value.remedy).space.names == SETTINGS
    with pytest.raises(ValueError, match=r"inputs=\['temp', 'time', 'solvent'\]"):
        suggest(frame, maximize="yield")


def test_codes_for_other_columns_are_asked_about():
    signs = np.where(RUNS["temp"] > 70, "+", "-")
    signed = with_column("A", signs, 0, RUNS.assign(temp=np.where(signs == "+", 90, 50)))
    mixes = pd.DataFrame({"A": list("ABCDEF"), "sand": [1, 1, 2, 2, 3, 3], "water": [5, 7] * 3})
    aged = mixes.merge(pd.DataFrame({"age": [7, 28, 56]}), "cross").assign(**{"yield": range(18)})
    for frame in (signed, aged):
        with pytest.raises(DoubtError, match="'A': it may be a code"):
            read(frame)


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from(["after", "named", "reading", "gappy"]), st.data())
def test_a_measured_column_changes_nothing_or_is_asked_about(seed, kind, data):
    rng, rows = np.random.default_rng(seed), data.draw(st.integers(10, 40))
    plain = pd.DataFrame(rng.uniform(1, 9, (rows, 3)).round(2), columns=["u", "v", "w"])
    plain["yield"] = (np.sin(plain["u"]) + np.cos(plain["v"]) + rng.normal(size=rows)).round(2)
    name, values, places = "m", rng.normal(5, 2, rows), range(5)
    if kind == "after":
        places = [4]
    elif kind == "named":
        name = data.draw(st.sampled_from(["actual u", "Purity (%)", "peak area", "yield SD"]))
    elif kind == "reading":
        values = plain[data.draw(st.sampled_from("uvw"))] + rng.normal(0, 0.1, rows)
    else:
        values[rng.choice(rows, 3, replace=False)] = np.nan
    frame = plain.copy()
    frame.insert(data.draw(st.sampled_from(places)), name, values.round(3))
    assert read(plain).space.names == ["u", "v", "w"]
    try:
        names = read(frame).space.names
    except DoubtError:
        return
    assert names == ["u", "v", "w"]


@pytest.mark.parametrize("inputs", [[], SETTINGS])
@pytest.mark.parametrize(
    ("name", "marked", "other"),
    [("exclude", "x", ""), ("Outlier?", 1, 0), ("use", "no", "yes"), ("status", "excluded", "ok")],
)
def test_a_row_that_excludes_itself_is_left_out(name, marked, other, inputs):
    frame = with_column(name, [marked if row in (2, 5) else other for row in range(N)])
    problem = read(frame, inputs=inputs)
    assert problem.runs.to_dict("list") == RUNS.drop([2, 5]).to_dict("list")
    assert "rows 2, 5" in problem.notes
    assert len(read(frame, inputs=inputs, ignore=[name]).runs) == N


@pytest.mark.parametrize("inputs", [[], SETTINGS])
def test_a_failed_runs_number_is_no_result(inputs):
    problem = read(with_column("failed", [row == 3 for row in range(N)]), inputs=inputs)
    assert np.flatnonzero(problem.failed).tolist() == [3] and np.isnan(problem.runs["yield"][3])


def test_exclude_takes_rows_or_a_condition():
    kept = read(RUNS, exclude=["1,4-6", "solvent == THF and temp > 60"]).runs.index
    rest = RUNS.drop([1, 4, 5, 6]).query("not (solvent == 'THF' and temp > 60)")
    assert kept.tolist() == rest.index.tolist() and len(kept) < N - 4
    with pytest.raises(CampaignError, match="no run in row 99"):
        read(RUNS, exclude=["99"])


WHOLE = pd.DataFrame({"E": [1, 9, 4], "F": [8, 2, 3], "Abs(600)": [3, 1, 7], "yield": [1, 2, 4]})


@pytest.mark.parametrize(
    ("rule", "message"), [("3E+2F <= 20", r"3E\+2"), ("E <= 80 F", r"write \* before F")]
)
def test_a_rule_with_two_readings_is_refused(rule, message):
    with pytest.raises(CampaignError, match=message):
        read(WHOLE, constraint=[rule])


def test_decimal_commas_make_a_list_of_arguments_ambiguous():
    with pytest.raises(CampaignError, match="0,5"):
        read(WHOLE, constraint=["max(E, 0,5) <= 3"], decimal="comma")


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        ("E < 3", lambda p: p["E"] <= 2),
        ("E < F", lambda p: p["E"] < p["F"]),
        ("Abs(600) <= 2", lambda p: p["Abs(600)"] <= 2),
        ("2E + 1e-3 <= 7", lambda p: p["E"] <= 3),
    ],
)
def test_a_rule_means_what_it_says(rule, holds):
    plan = suggest(WHOLE, maximize="yield", integer=list(WHOLE)[:3], constraint=rule, count=20)
    assert len(plan) == 20 and holds(plan).all()


def test_a_first_design_covers_a_label_that_a_rule_confines_to_one_value():
    plan = suggest(
        pd.DataFrame(columns=["base", "eq", "yield"]),
        maximize="yield",
        levels={"base": ["none", "KOH", "DBU"]},
        bounds={"eq": (0, 3)},
        forbid="base == none and eq > 0",
        count=6,
    )
    assert set(plan["base"]) == {"none", "KOH", "DBU"}
    assert (plan["eq"][plan["base"] == "none"] == 0).all()
