import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import LocalCluster

from benchmarks.__main__ import main
from benchmarks.data import FOLDER_VARIABLE, MissingDataError, locate
from benchmarks.runner import Task, compact, load, run

STUDY = ["few-points", "--problems", "xiong", "--models", "seek", "stock", "--seeds", "4"]


def results(folder):
    records = load(folder / "few-points.jsonl")
    return {str(r["labels"]): r["result"] | {"seconds": 0} for r in records}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    main([*STUDY, "--jobs", "1", "--results", str(folder)])
    assert len(results(folder)) == 32
    assert all("nrmse" in result for result in results(folder).values())
    return results(folder)


def test_a_killed_run_resumes_to_the_same_results(reference, tmp_path):
    arguments, file = (
        [*STUDY, "--jobs", "1", "--results", str(tmp_path)],
        tmp_path / "few-points.jsonl",
    )
    command = [sys.executable, "-m", "benchmarks", *arguments]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2]) as process:
        while process.poll() is None and len(load(file)) < 3:
            time.sleep(0.01)
        process.kill()
    saved = file.read_text()
    assert 3 <= len(load(file)) < 32
    file.write_text(saved + '{"commit": "cut sh')
    main(arguments)
    assert results(tmp_path) == reference
    assert file.read_text().count('"labels"') == 32


def test_a_dask_run_equals_a_local_one(reference, tmp_path):
    with LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as cluster:
        main([*STUDY, "--scheduler", cluster.scheduler_address, "--results", str(tmp_path)])
    assert results(tmp_path) == reference


def reciprocal(of):
    return {"value": 1 / of}


def test_failures_are_kept_and_a_flag_reruns_the_results_of_other_commits(tmp_path):
    path = tmp_path / "study.jsonl"
    run([Task({"seed": 0}, reciprocal, {"of": 0})], path)
    run([Task({"seed": 0}, reciprocal, {"of": 4})], path, rerun=True)
    (record,) = load(path)
    assert record["result"]["error"].startswith("ZeroDivisionError")
    path.write_text(json.dumps(record | {"commit": "earlier"}))
    run([Task({"seed": 0}, reciprocal, {"of": 2})], path)
    assert load(path)[0]["commit"] == "earlier"
    run([Task({"seed": 0}, reciprocal, {"of": 4})], path, rerun=True)
    compact(path)
    assert json.loads(path.read_text())["result"]["value"] == 0.25


def test_missing_or_altered_data_says_where_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(os.environ, FOLDER_VARIABLE, str(tmp_path))
    with pytest.raises(MissingDataError, match=r"does not exist. Download https://.*helens.npy"):
        locate("helens.npy")
    (tmp_path / "helens.npy").write_text("altered")
    with pytest.raises(MissingDataError, match="wrong checksum"):
        locate("helens.npy")
