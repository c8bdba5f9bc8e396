"""Plans that can be run, from both doors."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
import torch

from seek_bo import suggest
from seek_bo.tables.main import main
from tests.tables.reaction import SETTINGS, impurity, runs, true_yield

RUNS = runs()
FLAGS = """# The same for every round
--maximize yield --require "impurity <= 1.6"
--bounds temp=40:120 time=10:90 --step temp=5 time=10  # what the rig can do
--levels solvent=EtOH,MeCN,THF
"""
ARGUMENTS = {
    "maximize": "yield",
    "require": "impurity <= 1.6",
    "bounds": {"temp": (40, 120), "time": (10, 90)},
    "step": {"temp": 5, "time": 10},
    "levels": {"solvent": ["EtOH", "MeCN", "THF"]},
}


def test_a_campaign_of_five_rounds_from_both_doors(tmp_path, capsys):
    table, rng = pd.DataFrame(columns=[*SETTINGS, "yield", "impurity"]), np.random.default_rng(0)
    (flags := tmp_path / "flags.txt").write_text(FLAGS)
    for count in (7, 2, 2, 2, 2):
        table.to_csv(path := tmp_path / "runs.csv", index=False)
        assert main(["suggest", str(path), "--flags", str(flags), "--count", str(count)]) == 0
        printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
        plan = suggest(pd.read_csv(path), count=count, **ARGUMENTS)
        pd.testing.assert_frame_equal(plan, printed, check_dtype=False)
        done = plan[SETTINGS].assign(
            impurity=(impurity(plan) + rng.normal(0, 0.02, count)).round(2)
        )
        done["yield"] = (true_yield(plan) + rng.normal(0, 1.5, count)).round(1).astype(object)
        if not len(table):
            done.loc[done["temp"].idxmax(), ["yield", "impurity"]] = ["failed", np.nan]
        table = pd.concat([table, done], ignore_index=True) if len(table) else done[list(table)]
    assert not table.duplicated(SETTINGS).any()
    assert not (table["temp"] % 5).any() and not (table["time"] % 10).any()
    assert table["solvent"][:7].value_counts().tolist() == [3, 2, 2]
    assert plan["chance of success"].between(0.5, 1).all()
    # The best that is allowed is 78.
    assert true_yield(table)[impurity(table) <= 1.6].max() > 70


def test_a_batch_repeats_nothing_and_leaves_the_random_streams_alone():
    streams = torch.get_rng_state(), np.random.get_state()[1].copy()
    first = suggest(RUNS, maximize="yield", count=1)[SETTINGS]
    assert torch.equal(streams[0], torch.get_rng_state())
    assert (streams[1] == np.random.get_state()[1]).all()
    batch = suggest(pd.concat([RUNS, first], ignore_index=True), maximize="yield", count=3)
    for a, b in itertools.combinations(pd.concat([first, batch]).to_dict("records"), 2):
        gap = max(abs(a["temp"] - b["temp"]) / 70, abs(a["time"] - b["time"]) / 80)
        assert gap > 0.029 or a["solvent"] != b["solvent"]


def test_a_solvent_that_was_never_tried_gets_its_turn():
    spot = pd.DataFrame(
        {"temp": [80, 85, 90, 85, 85], "time": [90, 90, 90, 80, 70], "solvent": "EtOH"}
    )
    table = pd.concat([RUNS[RUNS["solvent"] != "MeCN"], spot.assign(**{"yield": true_yield(spot)})])
    plan = suggest(table, maximize="yield", levels="solvent=EtOH,MeCN,THF", count=2)
    assert "MeCN" in set(plan["solvent"])


@pytest.mark.parametrize(
    "held", [{"hold": {"temp": 75}}, {"bounds": "temp=75:75", "model": "stock"}]
)
def test_holding_an_input_keeps_all_the_data(held):
    plan = suggest(RUNS, maximize="yield", count=1, **held)
    assert plan["temp"].tolist() == [75]
    assert plan["yield predicted"][0] == pytest.approx(true_yield(plan)[0], rel=0.4)


@pytest.mark.parametrize("others", [{}, {"minimize": "dose"}])
def test_a_target_is_aimed_at(others):
    acid = np.array([0, 0.1, 0.25, 0.6, 0.8, 1])
    table = pd.DataFrame({"acid": acid, "pH": 10 - 7 * acid, "dose": 1 + 0.1 * np.abs(acid - 0.5)})
    plan = suggest(table, target={"pH": 7}, inputs="acid", count=1, **others)
    assert plan["acid"][0] == pytest.approx(3 / 7, abs=0.05)
    assert plan["pH predicted"][0] == pytest.approx(10 - 7 * plan["acid"][0], abs=0.1)


def test_a_task_learns_from_related_runs_and_keeps_its_own_label():
    new = RUNS[:3].assign(substrate=2, **{"yield": RUNS["yield"][:3] / 2})
    table = pd.concat([RUNS.assign(substrate=1), new])
    plan = suggest(table, maximize="yield", task={"substrate": 2}, count=1)
    assert plan[["substrate", "solvent"]].to_numpy().tolist() == [[2, "MeCN"]]
    assert new["yield"].max() < plan["yield predicted"][0] < 0.7 * true_yield(plan)[0]


def test_measured_zeros_are_predicted_as_zeros():
    a = np.linspace(0, 1, 30)
    table = pd.DataFrame(
        {"a": a, "y": np.where(a > 0.8, 0, 80 + np.random.default_rng(0).normal(size=30))}
    )
    plan = suggest(table, maximize="y", candidates=pd.DataFrame({"a": [0.92]}), count=1)
    assert 0 <= plan["y lower 95%"][0] <= plan["y predicted"][0] <= min(3, plan["y upper 95%"][0])


def test_python_hears_of_arguments_and_not_flags():
    plan = suggest(RUNS[:3].assign(Run=[1, 2, 3]), maximize="yield", count=1)
    assert any("Left out 'Run'" in note and "`inputs`" in note for note in plan.attrs["notes"])
    with pytest.raises(ValueError, match="`step`: that of 'temp'"):
        suggest(RUNS, maximize="yield", step={"temp": -1})
    with pytest.raises(TypeError, match="frame must be a DataFrame"):
        suggest([[1, 2]], maximize="yield")


@pytest.mark.parametrize(("encoding", "written"), [("cp1252", "utf-8-sig"), ("utf-16", "utf-16")])
def test_output_can_follow_the_input(tmp_path, capsysbinary, encoding, written):
    (path := tmp_path / "runs.csv").write_bytes("é;yield\n0,5;1\n2,5;2\n".encode(encoding))
    flags = ["--maximize", "yield", "--step", "é=0.5", "--count", "1", "--like-input"]
    assert main(["suggest", str(path), *flags]) == 0
    expected = "é;yield predicted;yield lower 95%;yield upper 95%\n1,5;;;\n"
    assert capsysbinary.readouterr().out == expected.encode(written)
