import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from benchmarks.__main__ import main
from benchmarks.contestants import greedy_batch
from benchmarks.data import FOLDER_VARIABLE
from benchmarks.reports.intervals import difference
from benchmarks.reports.tables import runs_to_match
from benchmarks.runner import load
from benchmarks.studies.tables import make_pool, replay, sample_scores
from benchmarks.tables import campaign


def test_scores_from_samples_equal_the_gaussian_formulas():
    truth = np.array([-2.5, 0.3, 1.0])
    scores = sample_scores(np.random.default_rng(0).normal(size=(200_000, 3)), truth)
    crps = truth * (2 * norm.cdf(truth) - 1) + 2 * norm.pdf(truth) - np.pi**-0.5
    losses = [np.sqrt(np.mean(truth**2)), crps.mean(), 2 * 1.96 + 40 * (2.5 - 1.96) / 3]
    assert list(scores.values()) == pytest.approx([*(losses / truth.std()), 2 / 3], rel=0.02)


def test_a_batch_passes_over_the_twin_of_a_chosen_design():
    first, other = np.random.default_rng(0).normal(size=(2, 1000))
    untried = np.stack([first, first - 0.01, other - 0.5], 1)
    assert greedy_batch(np.zeros((1000, 1)), untried, 2) == [0, 2]


def test_a_replay_starts_outside_the_best_tenth_and_scores_ranks():
    pool, ranks = make_pool(campaign("invented"), 3)
    rank_of = dict(zip(map(bytes, pool.X), ranks, strict=True))
    sizes = []

    def worst_first(runs, left, count, seed):
        sizes.append(len(runs.y))
        assert min(rank_of[bytes(x)] for x in runs.X[:6]) > len(ranks) / 10
        order = np.argsort([rank_of[bytes(x)] for x in left])
        return order[-count:] if len(runs.y) < 46 else order[1 : 1 + count]

    result = replay(worst_first, "invented", 3)
    assert sizes == list(range(6, 50, 4))
    assert result["curve"][-1] == 1
    assert result["score"] == pytest.approx((10 * result["curve"][0] + 1) / 11, abs=0.01)


def test_families_weigh_alike_and_runs_are_read_off_the_curve():
    rows = []
    tables = {"a1": ("a", 1.0), "a2": ("a", 1.0), "b": ("b", 3.0)}
    for (problem, (family, pace)), model in itertools.product(tables.items(), ["seek", "stock"]):
        curve = 40 - np.arange(12) * (pace if model == "seek" else 1)
        rows.append((family, problem, 0, model, curve[1], curve.tolist()))
    frame = pd.DataFrame(rows, columns=["family", "problem", "seed", "model", "score", "curve"])
    assert difference(frame, "score", "seek", "stock").value == -1
    assert runs_to_match(frame, "seek") == str(6 + 44 // 2)


def test_the_short_pass_needs_no_data_and_is_reported(tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    shared = ["--results", str(tmp_path), "--jobs", "1", "--seeds", "1"]
    main(["tables", "--problems", "invented", "--models", "tuned", "forest", "optuna", *shared])
    assert [r["result"].get("error") for r in load(tmp_path / "tables.jsonl")] == [None] * 7
    main(["report", "--results", str(tmp_path), "--output", str(tmp_path)])
    assert "| forest | 1 | 1 |" in (tmp_path / "tables.md").read_text(encoding="utf-8")


def test_a_missing_table_stops_the_run_with_its_address(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    shared = ["--results", str(tmp_path), "--jobs", "1"]
    with pytest.raises(SystemExit):
        main(["tables", "--problems", "alkox", "--models", "random", *shared])
    assert "olympus/datasets/dataset_alkox/data.csv" in capsys.readouterr().err
