import io

import openpyxl
import pytest

from seek_bo.advice.rules import CampaignError

CLEAN = "heat °C,métal,loss\n20.5,tin,1.25\n1500,zinc,-0.5\n30,tin,\n"
RUNS = {
    "heat °C": [20.5, 1500, 30],
    "métal": ["tin", "zinc", "tin"],
    "loss": [1.25, -0.5, "running"],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
CELLS = [list(RUNS), [20.5, "tin", 1.25], [1500, "zinc", -0.5], [30, "tin", None]]


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


VARIANTS = {
    "clean": CLEAN,
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "grouped": EUROPEAN.replace("1500", "1.500,0"),
    "quoted decimal commas": CLEAN.replace("20.5", '"20,5"')
    .replace("1.25", '"1,25"')
    .replace("-0.5", '"-0,5"'),
    "declared": "sep=;\n" + EUROPEAN,
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old lines": CLEAN.replace("\n", "\r"),
    "title": "My runs, with loss\nGoal,loss\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "spaces": CLEAN.replace(",", " ,\xa0").replace("tin", '"tin"').replace('\xa0"', ' "'),
    "margins": CLEAN.replace("\n", ",\n,").replace("heat", ",heat"),
    "header twice": CLEAN.replace("1500", "heat °C,métal,loss\n1500"),
    "minus sign and NA": CLEAN.replace("-", "\u2212").replace("tin,\n", "tin,NA\n"),
    "xlsx": workbook(about=[["Nothing here"]], runs=[["A title"], [], *CELLS]),
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_each_way_of_saving_gives_the_same_runs(read, content):
    assert read(content).runs.astype(object).fillna("running").to_dict("list") == RUNS


def test_names_match_in_any_case_and_keep_the_files_spelling(read):
    problem = read(CLEAN.replace("loss", " LOSS"), "--inputs", "HEAT °c")
    assert list(problem.runs) == ["heat °C", "LOSS"]


FAULTS = {
    r"row 3, column 'heat °C': '15OO' is not a number": CLEAN.replace("1500", "15OO"),
    r"row 3, column 'heat °C': 'inf' is not": CLEAN.replace("1500", "inf"),
    r"row 3, column 'heat °C': empty": CLEAN.replace("1500", ""),
    r"row 3, column 'métal': empty": CLEAN.replace("zinc", ""),
    r"row 2: 4 cells under a header of 3": CLEAN.replace("20.5", "20,5"),
    r"row 2, column 'x': 1,250 has two readings": "x;loss\n1,250;1\n2;3\n",
    r"row 4, column 'x': '2,5' does not use a decimal point": "x;loss\n0.5;1\n1.5;3\n2,5;2\n",
    r"row 4, column 'x': only some cells have a %": "x,loss\n5%,1\n7%,2\n0.1,3\n",
    r"row 3: a quote": CLEAN.replace("zinc", '"zinc'),
    r"no column 'loss'. Did you mean 'los'": CLEAN.replace("loss", "los"),
    r"2 columns are named 'x'": "x,x,loss\n1,2,3\n4,5,6\n",
    r"row 5: a second table": CLEAN + "HEAT °C,métal,loss\n",
    r"row 4, column 'run': 'Total' marks a summary": "run,x,loss\n1,1,2\n2,3,4\nTotal,4,6\n",
    r"is empty": "\n",
    r"no header row": "x loss\n1 2\n",
    r"not text": bytes(range(256)),
    r"not a readable xlsx": workbook(runs=CELLS)[:900],
    r"OpenDocument": b"PK\x03\x04" + bytes(26) + b"mimetypeapplication/vnd.oasis.opendocument",
    r"row labels needs a name": "x,loss\na,1,2\nb,3,4\n",
    r"column 1 has no name": ",loss\na,2\nb,4\n",
    r"an xls file": b"\xd0\xcf\x11\xe0" + bytes(99),
    r"sheets a, b all fit": workbook(a=CELLS, b=CELLS),
    r"row 5, column 'loss': a formula with no saved": workbook(a=[*CELLS, [1, "tin", "=1+1"]]),
}


@pytest.mark.parametrize(("message", "content"), FAULTS.items(), ids=FAULTS)
def test_what_cannot_be_read_is_named(read, message, content):
    with pytest.raises(CampaignError, match=message):
        read(content)


@pytest.mark.parametrize(("name", "is_guessed"), [("heat", False), ("heat °C", True)])
def test_an_encoding_is_named_only_if_it_could_matter(read, capsys, name, is_guessed):
    read(CLEAN.replace("heat °C", name).replace("é", "é" if is_guessed else "e").encode("cp1252"))
    assert ("Windows-1252" in capsys.readouterr().err) == is_guessed


def test_a_measured_column_is_kept_whatever_its_name(read):
    assert read("NO,loss\n0.5,1\n1.5,2\n").space.names == ["NO"]


def test_a_guess_between_two_decimal_marks_is_stated(read, capsys):
    read("a;b;loss\n0,5;1.200;1.5\n2;3;2.5\n")
    assert "read 1.200 in row 2 of 'b' as 1.2." in capsys.readouterr().err


def test_flags_settle_what_is_ambiguous(read):
    for decimal, value in {"comma": 1.25, "point": 1250}.items():
        assert value in read("x;loss\n1,250;1\n2;3\n", "--decimal", decimal).space.inputs[0].span
    assert len(read(workbook(a=CELLS, b=CELLS[:3]), "--sheet", "B").runs) == 2
    assert read("вес,loss\n1,2\n3,4".encode("cp1251"), "--encoding", "cp1251").space.names == [
        "вес"
    ]


def test_columns_that_are_plainly_no_inputs_are_left_out_with_a_note(read, capsys):
    rows = [f"{i},2026-01-0{i + 1},{'spilt' * (i == 2)},{i % 4},7,{i}" for i in range(6)]
    problem = read("\n".join(["Run #,day,comment,x,held,loss", *rows]))
    assert problem.space.names == ["x", "held"]
    assert [each.name for each in problem.space.axes] == ["x"]
    assert "'Run #', which is a run number" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("files.MAX_BYTES", CLEAN),
        ("files.MAX_ROWS", CLEAN),
        ("files.MAX_COLUMNS", CLEAN),
        ("files.MAX_UNPACKED_BYTES", workbook(runs=CELLS)),
    ],
    ids=["bytes", "rows", "columns", "unpacked"],
)
def test_a_file_past_a_limit_is_refused(read, monkeypatch, limit, content):
    monkeypatch.setattr(f"seek_bo.tables.{limit}", 2)
    with pytest.raises(CampaignError, match="over"):
        read(content)


NAMES = "a,a b,flow (mL/min),c-1,kind,loss\n0,0,0,1,u,1\n9,9,9,9,v,2\n"


@pytest.mark.parametrize(
    ("text", "weights", "bound"),
    [
        ("2*a + A B <= 5", {"a": 2, "a b": 1}, 5),
        ("flow (mL/min) - 1 >= 0.5 * c-1", {"flow (mL/min)": -1, "c-1": 0.5}, -1),
        ("-a+1e1*c-1<=20-a b", {"a": -1, "c-1": 10, "a b": 1}, 20),
    ],
)
def test_constraints_use_the_columns_own_names(read, text, weights, bound):
    assert read(NAMES, "--constraint", text).space.inequalities == [(weights, bound)]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--constraint", "a * a"], "cannot read"),
        (["--constraint", "a <="], "cannot read"),
        (["--constraint", "a + flw <= 1"], "nothing is named 'flw'"),
        (["--constraint", "a + kind <= 1"], "'kind' holds labels"),
        (["--constraint", "a + c-1 <= 0"], "No point meets"),
        (["--mixture", "a + a b = 18"], "do not sum to 18 in row 2"),
        (["--mixture", "2*a + a b = 1"], "plain sum"),
        (["--bounds", "a=3:1"], "LOW <= HIGH"),
        (["--bounds", "a=0.2:0.8", "--integer", "a"], "a whole number"),
        (["--log", "a"], "row 2, column 'a': --log needs"),
        (["--maximize", "Loss"], "each outcome once"),
        (["--inputs", "loss"], "is an outcome"),
    ],
)
def test_bad_flags_are_named(read, flags, message):
    with pytest.raises(CampaignError, match=message):
        read(NAMES, *flags)


def test_a_quoted_label_is_kept_as_it_is(read):
    labels = read('pipe,loss\n"2"" , steel" ,1\n"two\nlines",2\n').runs["pipe"]
    assert labels.tolist() == ['2" , steel', "two lines"]
