"""What columns and cells are taken to mean."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from seek_bo.advice.rules import CampaignError
from seek_bo.tables.loading import read_campaign
from seek_bo.tables.messages import keeping_notes
from seek_bo.tables.options import Options, split_levels
from tests.fuzzing import PROPERTIES
from tests.tables.reaction import SETTINGS, runs

RUNS = runs()
N, Y = len(RUNS), RUNS["yield"]
NOISE = np.random.default_rng(1).uniform(size=N).round(3)


def read(source, **options):
    with keeping_notes() as notes:
        problem = read_campaign(Options(source, maximize=["yield"], **options)).campaign
    vars(problem)["notes"] = "\n".join(map(str, notes))
    return problem


def with_column(name, values, position=4, frame=RUNS):
    frame = frame.copy()
    frame.insert(position, name, np.resize(np.array(values, dtype=object), N))
    return frame


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("ratio", ["70:30", "80:20", "10:10"]),
        ("blend", ["70/20/10", "60/30/10"]),
        ("ligand", [f"L{i}" for i in range(N)]),
        ("catalyst ID", ["C1", "C2", "C3", "C4"]),
        ("additive", ["", "LiCl", "", "", "NaI"]),
        ("surface area", [10, 20, 30]),
        ("loading", NOISE),
        ("steel", ["304L", "316L"]),
        ("amine", ["1a", "1c", "2g", "2h"]),
    ],
)
def test_a_real_factor_is_kept_as_it_is_written(name, values):
    problem = read(with_column(name, values, 0))
    assert problem.runs[name].tolist()[: len(values)] == [value or "none" for value in values]


def test_units_stray_spellings_and_dust_change_nothing():
    messy = RUNS.astype(object).assign(conc=np.resize([0.3, 0.1 + 0.2, float(np.float32(0.3))], N))
    messy["temp"] = [f"{value}{' ' * (value > 70)}°C" for value in RUNS["temp"]]
    messy.loc[[0, 4], "solvent"] = [RUNS["solvent"][0].upper(), RUNS["solvent"][4] + "."]
    messy = pd.concat([pd.DataFrame({"time": ["min"], "yield": ["%"]}), messy], ignore_index=True)
    problem = read(messy[[*SETTINGS, "conc", "yield"]])
    assert problem.runs[list(RUNS)].to_dict("list") == RUNS.to_dict("list")
    assert [each.name for each in problem.space.axes] == SETTINGS
    for said in ("'temp' is in °C", "looks like units: min, %", "in 'solvent', read"):
        assert said in problem.notes


def test_words_for_results_get_a_stated_reading():
    frame = RUNS.astype(object).assign(status="done")
    frame.loc[:6, "yield"] = ["<5", "<LOD", "n.d.", ">99", "Failed", "PENDING", None]
    frame.loc[6, "status"] = "failed"
    problem = read(frame)
    assert problem.runs["yield"].tolist()[:4] == [5, 0, 0, 99]
    assert problem.sides("yield").tolist()[:4] == [-1, 0, 0, 1]
    assert (
        np.flatnonzero(problem.failed).tolist(),
        problem.runs.index[problem.running].tolist(),
    ) == (
        [4, 6],
        [5],
    )
    assert "not detected as 0, in rows 1, 2" in problem.notes
    assert "beyond the level that is written, in rows 0, 3" in problem.notes


def test_all_bad_cells_are_listed_at_once():
    frame = RUNS.astype(object).assign(time=["10 min", "2 h", *["30 min"] * (N - 2)])
    frame.loc[3, "temp"], frame.loc[7, "yield"], frame.loc[9, "solvent"] = "hot", "lots", None
    with pytest.raises(CampaignError) as caught:
        read(frame)
    places = re.findall(r"row (\d), column '(\w+)'", str(caught.value))
    assert places == [("1", "time"), ("3", "temp"), ("7", "yield"), ("9", "solvent")]


def test_a_limit_on_a_measurement_is_never_one_on_a_setting():
    frame = with_column("impurity", NOISE)
    problem = read(frame, constraint=["impurity <= 0.5", "temp + time <= 150"])
    assert (
        problem.space.names,
        problem.goals["impurity"].high,
        len(problem.space.inequalities),
    ) == (
        SETTINGS,
        0.5,
        1,
    )
    assert read(frame, constraint=["impurity + temp <= 90"]).goals["impurity + temp"].high == 90


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("THF, 1,4-dioxane,N,N-DMF", ["THF", "1,4-dioxane", "N,N-DMF"]),
        ("1,2,10", ["1", "2", "10"]),
        ("DMF,2-MeTHF", ["DMF", "2-MeTHF"]),
        ('"a,b",c', ["a,b", "c"]),
        ("wet, cold,dry", ["wet", "cold", "dry"]),
    ],
)
def test_levels_are_split_as_a_chemist_means(text, levels):
    assert split_levels(text, "solvent", set()) == levels


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ({"step": ["temp=25"], "bounds": ["temp=42:110"]}, [50, 75, 100]),
        ({"step": ["temp=0.2"], "bounds": ["temp=0.1:0.5"]}, [0.1, 0.3, 0.5]),
        ({"levels": {"temp": [80, 60]}}, [60, 80]),
    ],
)
def test_steps_and_levels(options, values):
    assert read(RUNS, **options).space.inputs[0].places.tolist() == values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": ["temp=0"]}, "above 0"),
        ({"step": ["solvent=1"]}, "is not a number"),
        ({"hold": ["temp=hot"]}, "'temp' needs a number"),
        ({"hold": ["yield=3"]}, "'yield' is an outcome"),
        ({"require": ["yield about 3"]}, "cannot read"),
        ({"require": ["yield <= 3", "yield >= 4"]}, "no range"),
        ({"ignore": ["temp"], "log": ["temp"]}, "'temp' is ignored"),
        ({"task": ["temp=1", "time=2"]}, "one column"),
    ],
)
def test_bad_flags_are_named(options, message):
    with pytest.raises(CampaignError, match=message):
        read(RUNS, **options)


def saved(tmp_path, change, rewrite=lambda xml: xml):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [
        ["temp", "solvent", "yield"],
        [40, "THF", 0.25],
        [50, None, 0.5],
        [60, "DMF", 0.125],
    ]:
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    change(book)
    book.save(content)
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, rewrite(old.read(name)))
    return path


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    def change(book):
        for (cell,) in book.active["C2:C4"]:
            cell.number_format = "0.0%"
        book.active["A2"].number_format = '0"%"'
        book.copy_worksheet(book.active).sheet_state = "hidden"

    assert read(saved(tmp_path, change)).runs.to_dict("list") == {
        "temp": [40, 50, 60],
        "solvent": ["THF", "THF", "DMF"],
        "yield": [25, 50, 12.5],
    }


def test_a_formulas_zero_counts_only_once_it_was_calculated(tmp_path):
    def change(book):
        book.active["C3"] = "=A3-50"

    def stored(xml):
        return re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>0</v>", xml)

    with pytest.raises(CampaignError, match="row 3, column 'yield': a formula with no saved value"):
        read(saved(tmp_path, change, stored))
    calculated = saved(
        tmp_path, change, lambda xml: stored(xml).replace(b'fullCalcOnLoad="1"', b"")
    )
    assert read(calculated).runs["yield"][3] == 0


@pytest.mark.parametrize("holds", PROPERTIES)
def test_any_input_gives_a_result_or_a_named_refusal(holds):
    settings(max_examples=150, suppress_health_check=list(HealthCheck))(holds)()


def test_an_accent_is_the_same_however_it_was_typed():
    frame = RUNS.assign(solvent=np.resize(["\u00e9ther", "e\u0301ther", "THF"], len(RUNS)))
    assert read(frame).space["solvent"].choices == ("THF", "\u00e9ther")
