import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from seek_bo import SEEKGP, SEEKKernel
from seek_bo.tables.main import main
from tests.ax.campaigns import seek_models
from tools.render_tutorials import PAGES, cells

ROOT = Path(__file__).parents[1]


@pytest.fixture
def play(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SMOKE_TEST", "1")
    monkeypatch.delenv("SEEK_BO_DATA", raising=False)

    def play(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        return runpy.run_path(str(ROOT / script), run_name="__main__"), capsys.readouterr().out

    return play


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("botorch_loop", r"SEEKGP: best value -\d"),
        (
            "ax_campaign",
            r"(?s)loss rises by about 2\S* where rate passes 0\.0[2-9].*held-out designs",
        ),
        ("explanation", r"(?s)fastest where x is from 0\.[89].*terrain: .*is nonstationary"),
        ("earlier_campaigns", r"(?s)first trial: yield [5-9].*These tasks help: pilot"),
        ("when_to_stop", r"You can stop.*\n.*'assay': 8[1-4].*'impurity': 1\.[0-4]"),
        ("formulation", r"true margin is 1[0-9]\.\d, at a gloss of 4[4-9]"),
        ("cheap_model", r"8 runs: error \d\d\.\d mV alone, \d\.\d mV with"),
        ("own_kernel", r"own kernel: RMSE 0\.0"),
    ],
)
def test_each_tutorial_runs(play, name, printed):
    assert re.search(printed, play(f"tutorials/{name}.py")[1])


def test_the_bracket_is_nearly_the_lightest_that_is_sound(play):
    names, _ = play("tutorials/constrained_design.py")
    assert names["best"].fun <= names["masses"][0] < 1.1 * names["best"].fun


def test_parallel_trials_go_on_when_workers_die():
    script, env = ROOT / "tutorials/parallel_trials.py", os.environ | {"SMOKE_TEST": "1"}
    printed = subprocess.check_output([sys.executable, script], env=env, text=True)
    assert re.search(
        r"(?s)died: [1-5] in 12 trials.*'mesh': 0\.[3-7]\d?, 'damping': 0\.[1-4]", printed
    )


def test_the_optuna_recipe_converges_on_seek(play, monkeypatch):
    fits, fit = [], SEEKGP.custom_fit
    monkeypatch.setattr(SEEKGP, "custom_fit", lambda *a, **k: fits.append(1) or fit(*a, **k))
    names, _ = play("tutorials/with_optuna.py")
    assert len(fits) == 5
    assert names["study"].best_params["x"] == pytest.approx(2, abs=0.2)


def test_the_baybe_recipe_converges_on_seek(play):
    names, printed = play("tutorials/with_baybe.py")
    assert "Best heat: 85" in printed
    (model,) = names["campaign"].get_surrogate().to_botorch().models
    assert isinstance(model.covar_module, SEEKKernel) and model.covar_module._searched


def test_the_bofire_recipe_converges_on_seek(play):
    names, printed = play("tutorials/with_bofire.py")
    assert re.search("Best heat: 8[3-7]", printed) and isinstance(names["strategy"].model, SEEKGP)


def test_the_windows_corners_meet_the_limits(play):
    corners = re.findall(r"h: ([\d.]+)%, ([\d.]+)%", play("tutorials/process_window.py")[1])
    assert len(corners) == 4 and all(float(a) > 74 and float(b) < 12.3 for a, b in corners)


def test_eight_days_end_in_specification(play):
    names, printed = play("tutorials/eight_days.py")
    stated, true = map(
        int, re.search(r"eight days: .* (\d+)% stated, (\d+)% true", printed).groups()
    )
    assert true >= 85 and abs(stated - true) <= 10
    assert names["advice"].window.loc["heat", "high"] < 103.5


def test_the_demo_runs_on_seek(play):
    names, printed = play("examples/demo.py", "--trials", "6")
    seek_models(names["clients"]["SEEK"]._generation_strategy)
    assert re.search(r"Ax's default: best value -\d.*\nSEEK: best value -\d", printed)
    assert Path("convergence.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "page", ["README.md", "docs/index.md", "docs/deciding.md", "docs/mapping.md"]
)
def test_the_code_in_a_page_runs(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    text, names = (ROOT / page).read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(block, names)
    assert isinstance(names["model"], SEEKGP)
    for command in re.findall(r"^seek-bo (.* --.*)", text, re.M):
        assert main(shlex.split(command)) == 0


def test_each_tutorials_page_has_its_present_text():
    for script in (ROOT / "tutorials").glob("*.py"):
        for _, text in cells(script):
            page = (PAGES / f"{script.stem}.md").read_text(encoding="utf-8")
            assert text in page, f"Run `make tutorials`: {script.name} has changed."
