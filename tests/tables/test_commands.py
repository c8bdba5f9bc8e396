import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from seek_bo import predict
from seek_bo.advice.explanation import explanation_of
from seek_bo.advice.question import Question
from tests.helpers import sobol

EXAMPLE = Path(__file__).parents[2] / "examples" / "synthetic_runs.csv"


def bowl(rows=16):
    x, rate = sobol(rows, 2).numpy().T
    loss = 1e-9 * (5 + (x - 0.3) ** 2 + (rate - 0.25) ** 2)
    return pd.DataFrame({"x": 1000 + 1e-3 * x, "rate": 10 ** (4 * rate - 4), "loss": loss})


@pytest.fixture
def suggest(run, save):
    def suggest(table, *flags):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        code, out, suggest.notes = run("suggest", save(text), "--minimize", "loss", *flags)
        assert code == 0, suggest.notes
        return pd.read_csv(io.StringIO(out))

    return suggest


def test_it_suggests_the_optimum_in_the_users_units_and_repeats(suggest):
    first, again = (suggest(bowl(), "--log", "rate", "--count", 1) for _ in range(2))
    assert first.equals(again)
    assert list(first) == ["x", "rate", "loss predicted", "loss lower 95%", "loss upper 95%"]
    x, rate, mean, low, high = first.iloc[0]
    assert (x, np.log10(rate)) == (pytest.approx(1000.0003, abs=1e-4), pytest.approx(-3, abs=0.4))
    assert low < mean < high
    assert mean == pytest.approx(5e-9, abs=3e-11)


def test_mixtures_limits_integers_and_bounds_hold_exactly(suggest):
    parts = np.random.default_rng(0).dirichlet([1, 1, 1], 12).round(3) * 100
    table = pd.DataFrame(parts, columns=list("abc")).assign(n=np.arange(12) % 5, held=7)
    table["loss"] = -table["a"] - 3 * table["n"]
    rules = ["--mixture", "a + b + c = 100", "--constraint", "a - c + n <= 30"]
    found = suggest(table, *rules, "--integer", "n", "--bounds", "c=10:40", "--count", 2)
    assert found[list("abc")].sum(axis=1).to_numpy() == pytest.approx(100, abs=1e-9)
    assert (found["a"] - found["c"] + found["n"] <= 30 + 1e-9).all()
    assert found["c"].between(10, 40).all()
    assert (found["n"].dtype.kind, set(found["held"])) == ("i", {7})
    assert found["a"][0] > 50


def test_done_and_running_designs_are_not_suggested_again(suggest):
    table = "n,loss\n0,9\n1,4\n3,\n5,4\n6,9\n7,16\n"
    assert sorted(suggest(table, "--integer", "n")["n"]) == [2, 4]
    assert "row 4" in suggest.notes


def test_candidates_restrict_the_suggestions(suggest, save):
    table = bowl()
    listed = f"RATE;x\n1;1000.001\n0.001;1000.0003\n0.5;1000\n{table['rate'][0]};{table['x'][0]}"
    found = suggest(table, "--log", "rate", "--candidates", save(listed, "list.csv"), "--count", 9)
    assert len(found) == 3
    assert found.iloc[0, :2].tolist() == [1000.0003, 0.001]


def test_candidates_that_lack_an_input_are_told_what_to_do():
    with pytest.raises(ValueError, match=r"no column 'xs'. Add it, or .*ignore"):
        table = bowl().assign(xs=lambda t: t["x"] * 2)[["xs", *bowl()]]
        predict(table, bowl()[["x", "rate"]], minimize="loss")


def test_two_objectives_with_one_measurement_missing(suggest, save):
    x = np.linspace(0, 1, 9)
    table = pd.DataFrame({"x": x, "loss": (x - 0.2) ** 2, "gain": -((x - 0.5) ** 2)})
    table.loc[7, "gain"] = np.nan
    candidates = save("x\n0.05\n0.31\n0.8\n", "list.csv")
    found = suggest(table, "--maximize", "gain", "--count", 1, "--candidates", candidates)
    assert found.loc[0, ["x", "loss predicted", "gain predicted"]].tolist() == pytest.approx(
        [0.31, 0.11**2, -(0.19**2)], abs=0.01
    )


@pytest.mark.parametrize("rows", ["", "0.5,1\n0.9,\n"])
def test_too_few_rows_give_a_space_filling_design(suggest, rows):
    found = suggest("x,loss\n" + rows, "--bounds", "x=0:1", "--count", 3)
    assert "space-filling" in suggest.notes
    assert found["loss predicted"].isna().all()
    assert np.diff(np.sort([*found["x"], *([0.5, 0.9] if rows else [])])).min() > 0.15


def test_replicates_set_the_noise(read):
    table = pd.DataFrame({"x": np.repeat(np.linspace(0, 1, 6), 400)})
    table["loss"] = 10 * table["x"] + np.random.default_rng(0).normal(0, 2, len(table))
    study = Question.fitted(read(table.to_csv(index=False)), 0).studies["loss"]
    mean, _, (low, high) = study.summary(study.inputs(np.array([[0.4]])), np.array([0.025, 0.975]))
    deviation = (high - low) / 3.92
    assert len(study.model.train_targets) == 6
    assert mean[0] == pytest.approx(4, abs=0.3)
    assert 0.03 < deviation[0] < 1.05 * 2 / 400**0.5


def test_the_explanation_is_in_the_users_units(read):
    table = pd.read_csv(EXAMPLE, skiprows=1).rename(columns={"yield": "loss"})
    result = explanation_of(Question.fitted(read(table.to_csv(index=False)), 0), "loss")
    low, high = result.fastest_region["temperature"]
    assert 100 < low < 118 and 112 < high < 130
    assert 5 < result.frame["amplitude"].median() < 200


def test_text_never_becomes_a_formula(suggest):
    found = suggest("=x,@k,loss\n-2,=1+1,1\n-1,-cmd,2\n")
    assert list(found)[:2] == ["'=x", "'@k"]
    assert set(found["'@k"]) == {"'=1+1", "'-cmd"}
    assert found["'=x"].between(-2, -1).all()


def test_check_prints_a_verdict(run):
    code, out, _ = run("check", EXAMPLE, "--maximize", "yield")
    assert code == 0
    assert out.startswith("yield: The model predicts runs that it has not seen better than")
    assert re.search(r"over 31 held-out designs, SEEK's error is 0\.\d+ times", out)


@pytest.mark.parametrize(
    "arguments",
    [
        ["suggest", "absent.csv", "--minimize", "loss"],
        ["suggest", EXAMPLE],
        ["suggest", EXAMPLE, "--maximize", "yeild"],
        ["suggest", EXAMPLE, "--maximize", "yield", "--count", "0"],
        ["report", EXAMPLE, "--maximize", "yield", "--output", "absent/page.html"],
        ["plot"],
    ],
)
def test_errors_are_one_line(run, arguments):
    code, out, err = run(*arguments)
    assert (code, out, len(err.splitlines())) == (2, "", 1)


def test_the_input_is_never_written_to(run, save, tmp_path):
    path = save(EXAMPLE.read_bytes())
    os.link(path, tmp_path / "alias.html")
    code, _, err = run("report", path, "--maximize", "yield", "--output", tmp_path / "alias.html")
    assert (code, "is not replaced" in err) == (2, True)
    assert Path(path).read_bytes() == EXAMPLE.read_bytes()


@pytest.mark.parametrize(
    "arguments",
    [
        ["--help"],
        ["check", str(EXAMPLE), "--minimize", "z"],
        ["flags", str(EXAMPLE), "--maximize", "yield", "--forbid", "temperature > 125"],
    ],
)
def test_help_flags_and_table_errors_do_not_load_torch(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "seek_bo.tables", *arguments]
    loaded = re.findall(
        r"\| +(\S+)$", subprocess.run(command, capture_output=True, text=True).stderr, re.M
    )
    assert "seek_bo.tables.main" in loaded
    assert "torch" not in loaded


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_the_report_draws_offline_with_a_clean_console(run, save, tmp_path):
    markup = "</script><img src=x onerror=console.error(1)>"
    table = save(EXAMPLE.read_text().replace("minutes", markup).replace("water", "<u>water</u>"))
    page = tmp_path / "report.html"
    asked = ["--maximize", "yield", "--inputs", "temperature", markup, "solvent", "--count", 1]
    assert run("report", table, *asked, "--output", page)[0] == 0
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--dump-dom"]
    flags += ["--enable-logging=stderr", "--virtual-time-budget=20000"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    # The added line shows that console messages do reach the log.
    page.write_bytes(page.read_bytes() + b"<script>console.log('listening')</script>")
    browser = subprocess.run(
        ["chromium", *flags, page.as_uri()], capture_output=True, encoding="utf-8", timeout=120
    )
    assert re.findall(r'CONSOLE.*?"(.*?)"', browser.stderr) == ["listening"]
    body = re.sub(r"<script.*?</script>", "", browser.stdout, flags=re.S)
    plots = body.split('js-plotly-plot"')[1:]
    assert [bool(re.search(r'class="(js-line|yerror)" d="M|<image', p)) for p in plots] == [
        True
    ] * 11
    assert re.findall("<h2>(.*?)<", body)[0] == "What to take"
    assert "&lt;u&gt;water" in body
    assert not re.search(r"<img|<u>", re.sub(r'data-unformatted="[^"]*"', "", body))


def test_only_a_report_is_replaced_and_never_by_half(run, save, tmp_path, monkeypatch):
    table, flags = save("x,loss\n1,2\n2,3\n"), ["--minimize", "loss", "--output"]
    code, _, err = run("report", table, *flags, other := save("a,b\n", "other.csv"))
    assert (code, "is not a report" in err, Path(other).read_text()) == (2, True, "a,b\n")
    page = tmp_path / "page.html"
    assert [run("report", table, *flags, page)[0] for _ in range(2)] == [0, 0]
    before = page.read_bytes()

    def half(path, text, **_):
        path.write_bytes(text[:9].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", half)
    code, _, err = run("report", table, *flags, page)
    assert (code, "No space left" in err, page.read_bytes()) == (2, True, before)
    assert len(list(tmp_path.iterdir())) == 3


def test_an_interrupt_is_one_line(run, monkeypatch):
    monkeypatch.setattr("seek_bo.tables.main._run", Mock(side_effect=KeyboardInterrupt))
    assert run("suggest", EXAMPLE) == (130, "", "seek-bo: interrupted.\n")


def test_debug_keeps_the_traceback(run, monkeypatch):
    monkeypatch.setattr("seek_bo.tables.main._run", lambda _: 1 / 0)
    code, _, err = run("suggest", EXAMPLE)
    assert (code, "ZeroDivisionError" in err, "--debug" in err) == (1, True, True)
    with pytest.raises(ZeroDivisionError):
        run("suggest", EXAMPLE, "--debug")


def test_a_doubt_stays_one_in_the_file_of_flags(run, save):
    table = save("a,b,loss,peak\n1,5,3,0.2\n2,3,4,0.1\n7,4,1,0.7\n")
    flags = save(run("flags", table, "--minimize", "loss")[1], "kept")
    code, out, err = run("suggest", table, "--flags", flags)
    assert (code, out) == (2, "")
    pasted = shlex.split(err.splitlines()[-1])
    assert run("suggest", table, "--flags", flags, *pasted)[1].startswith("a,b,loss predicted")


def test_the_printed_flags_give_the_same_plan(run, save):
    goal = ["--maximize", "yield", "--forbid", "temperature > 125", "--model", "stock"]
    status, flags, _ = run("flags", EXAMPLE, *goal)
    assert status == 0 and "--inputs temperature\n" in flags and "# --bounds temperature=" in flags
    assert (
        run("suggest", EXAMPLE, "--flags", save(flags, "kept"))[1]
        == run("suggest", EXAMPLE, *goal)[1]
    )
