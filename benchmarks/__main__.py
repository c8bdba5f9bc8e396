"""Run a study, turn its results into tables and plots (report), or drop old ones (compact)."""

import argparse
import os
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from benchmarks.data import FOLDER_VARIABLE, MissingDataError
from benchmarks.runner import compact, run
from benchmarks.studies import FIRST_TUNING_SEED, STUDIES, Mode


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("study", choices=[*STUDIES, "report", "compact"])
    add("--seeds", type=int, help="how many seeds (default: the study's own)")
    add("--first-seed", type=int, default=0, help="tune from 1000, never on the published seeds")
    add("--models", nargs="+", help="only these models")
    add("--problems", nargs="+", help="only these problems, or groups of them")
    add("--max-points", type=int, default=10**9, help="skip training sets larger than this")
    add("--full", action="store_true", help="the paper's own 80 restarts")
    add("--quick", action="store_true", help="search: 100 pairs in BoTorch, on the tuning half")
    add("--rerun", action="store_true", help="also redo the results of other commits")
    add("--jobs", type=int, default=2, help="local processes")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add(
        "--data",
        help=f"folder of data files (or set {FOLDER_VARIABLE}); otherwise they are fetched",
    )
    add("--results", type=Path, default=Path(__file__).parent / "results", help="folder of results")
    add("--output", type=Path, default=Path("docs"), help="where report writes its pages")
    return parser


def main(arguments: list[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.quick:
        if options.study != "search":
            parser.error("--quick is for the search study")
        options.first_seed = max(options.first_seed, FIRST_TUNING_SEED)
        options.problems = options.problems or ["botorch"]
        options.models = options.models or ["seek", "stock"]
    if options.data:
        os.environ[FOLDER_VARIABLE] = str(Path(options.data).resolve())
    if options.study == "report":
        import_module("benchmarks.reports.pages").write(options.results, options.output)
        return

    if options.study == "compact":
        for path in options.results.glob("*.jsonl"):
            compact(path)
        return

    count = options.seeds or (
        16 if options.full and options.study == "paper" else STUDIES[options.study]
    )
    seeds = range(options.first_seed, options.first_seed + count)
    study = import_module(f"benchmarks.studies.{options.study.replace('-', '_')}")
    mode = Mode(options.full)
    tasks = [task for seed in seeds for task in study.grid(seed, mode)]
    for flag, wanted, columns in [
        ("--models", options.models, ["model"]),
        ("--problems", options.problems, ["problem", "group"]),
    ]:
        known = {task.labels[c] for task in tasks for c in columns if c in task.labels}
        if unknown := set(wanted or ()) - known:
            parser.error(
                f"{flag}: no {', '.join(sorted(unknown))}; choose from {', '.join(sorted(known))}"
            )
        tasks = [t for t in tasks if not wanted or any(t.labels.get(c) in wanted for c in columns)]
    tasks = [task for task in tasks if task.labels.get("n", 0) <= options.max_points]
    if not options.problems:
        tasks = [task for task in tasks if task.labels.get("group") != "invented"]
    if any(task.labels["model"] == "hebo" for task in tasks) and not find_spec("hebo"):
        parser.error("HEBO is not installed: see docs/benchmark-tables.md, or name other --models")
    try:
        path = options.results / f"{options.study}.jsonl"
        run(tasks, path, options.jobs, options.scheduler, options.rerun)
    except MissingDataError as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
