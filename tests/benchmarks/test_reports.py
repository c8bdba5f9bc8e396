import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.reports import paper, search
from benchmarks.reports.intervals import ratio
from benchmarks.reports.pages import write

ROOT = Path(__file__).parents[2]


def runs(rows):
    return pd.DataFrame(rows, columns=["problem", "seed", "model", "score"])


def test_a_ratio_is_paired_and_weighs_problems_alike():
    many = [("p", seed, m, v * 10**seed) for seed in range(3) for m, v in [("a", 1), ("b", 2)]]
    frame = runs([*many, ("q", 0, "a", 1), ("q", 0, "b", 8), ("q", 1, "a", 1000)])
    assert ratio(frame, "score", "a", "b").value == pytest.approx(0.25)


def test_a_short_pass_is_reported_too(tmp_path):
    (tmp_path / "results").mkdir()
    for study in ("few-points.jsonl", "mapping.jsonl"):
        lines = (ROOT / "benchmarks" / "results" / study).read_text().splitlines(keepends=True)
        kept = [x for x in lines if '"cliff"' in x and ('"seek"' in x or '"stock"' in x)]
        (tmp_path / "results" / study).write_text("".join(kept))
    write(tmp_path / "results", tmp_path)
    assert "| nonstationary | cliff | 0." in (tmp_path / "tables.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("score", "peers", "seeds", "verdict"),
    [
        (0.5, ["gaussian", "gibbs", "deep", "attentive"], 16, "reproduced"),
        (0.5, ["gaussian", "deep"], 16, "open: holds, but this effort lacks gibbs, attentive"),
        (2.0, ["gaussian"], 16, "**not reproduced under our training**"),
        (2.0, ["gaussian"], 3, "open: fails, in only 3 repeats"),
        (2.0, ["gaussian", "gibbs"], [16, 16, 8], "open: fails, in only 8 repeats"),
        (2.0, ["gaussian", "G-6"], [16, 16, 8], "**not reproduced under our training**"),
        ([0.5, 2.2], ["gaussian"], 16, "open: fails, but within chance"),
    ],
)
def test_a_verdict_claims_no_more_than_was_run(tmp_path, score, peers, seeds, verdict):
    models = {"published": score} | dict.fromkeys(peers, 1.0)
    frame = pd.DataFrame(
        {"model": model, "seed": seed, "nrmse": value, "nnois": value}
        for model, count in zip(models, np.resize(seeds, len(models)), strict=True)
        for seed, value in enumerate(np.resize(models[model], count))
    ).assign(problem="analytic1", n=55, full=True, coverage=0.9, latent_nnois=1.0)
    lines = paper.sections(frame, tmp_path)["paper-figures-by-claim"].splitlines()
    assert [x.split(" | ")[-1] for x in lines if "analytic1" in x] == [f"{verdict} |"]


def test_the_published_tables_are_those_of_the_committed_results(tmp_path):
    pages = [page.relative_to(ROOT) for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]]
    (tmp_path / "docs").mkdir()
    for page in pages:
        shutil.copy(ROOT / page, tmp_path / page)
    write(ROOT / "benchmarks" / "results", tmp_path / "docs")
    for page in pages:
        new, old = ((folder / page).read_text(encoding="utf-8") for folder in (tmp_path, ROOT))
        assert new == old, f"Run `python -m benchmarks report` to update {page}."
    assert "| Ax | constrained |" in (tmp_path / "README.md").read_text(encoding="utf-8")


def test_hartmann_is_reported_by_route_against_its_own_baseline(tmp_path):
    levels = {"from-data": -1, "seek": -2, "stock": 0, "seek in Ax": -2, "stock in Ax": -1}
    frame = pd.DataFrame(
        {"problem": "hartmann3", "noisy": False, "model": model, "seed": seed, "curve": [v] * 20}
        for model, v in levels.items()
        for seed in range(5)
    )
    table = search.hartmann(frame, tmp_path)["hartmann"]
    assert "| Hartmann3, exact | 0.10 | 0.01 | 0.10 |" in table
    assert (tmp_path / "hartmann.png").exists()
