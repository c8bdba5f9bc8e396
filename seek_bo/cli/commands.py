"""The three commands. Each reads the table before it imports a model, so that errors come fast."""

import io
import sys
from argparse import Namespace
from typing import TYPE_CHECKING

import pandas as pd

from seek_bo.cli.messages import UsageError, note
from seek_bo.cli.output import Page, as_csv
from seek_bo.cli.problem import Problem, load_problem

if TYPE_CHECKING:
    from seek_bo import Comparison

BEST_RUNS = 10


def _print(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(text)


def suggest(options: Namespace) -> None:
    problem = load_problem(options)
    from seek_bo.cli.campaign import Campaign
    from seek_bo.cli.suggestions import choose

    _print(as_csv(choose(Campaign(problem, options.seed), options.count)))


def _compare(problem: Problem, outcome: str, seed: int) -> "Comparison":
    from seek_bo.diagnostics.comparison import MIN_DESIGNS, compare

    if not problem.can_model(outcome, MIN_DESIGNS):
        raise UsageError(f"A check needs {MIN_DESIGNS} finished designs whose {outcome!r} differs.")
    rows = problem.measured(outcome)
    return compare(problem.features(rows), rows[outcome], seed=seed, progress=sys.stderr.isatty())


def check(options: Namespace) -> None:
    problem = load_problem(options)
    for name in problem.objectives:
        _print(f"{name}: {_compare(problem, name, options.seed)}\n")


def _best_runs(problem: Problem, outcome: str) -> pd.DataFrame:
    rows = problem.measured(outcome)
    groups = rows.groupby(problem.designs(rows))
    best = groups[problem.names].first()
    best[outcome] = groups[outcome].mean().map(lambda mean: float(f"{mean:.10g}"))
    best.insert(len(best.columns), "measurements", groups.size(), allow_duplicates=True)
    return best.sort_values(outcome, ascending=not problem.objectives[outcome]).head(BEST_RUNS)


def report(options: Namespace) -> None:
    output = options.output
    for path in filter(None, (options.table, options.candidates)):
        if output.exists() and path.exists() and output.samefile(path):
            raise UsageError(f"--output: {output} is an input file, and is never written to.")
    if output.is_dir() or not output.parent.is_dir():
        raise UsageError(f"--output: {output} must be a file in a folder that exists.")
    problem = load_problem(options)
    from seek_bo.cli.campaign import Campaign
    from seek_bo.cli.suggestions import choose, has_enough_runs

    campaign, page = Campaign(problem, options.seed), Page(f"SEEK report on {options.table.name}")
    is_modelled = has_enough_runs(problem)
    page.text(f"Inputs: {'; '.join(map(str, problem.inputs))}.")
    page.text("Experiments to run next", "h2")
    page.text(
        "The intervals are for the true value. A single measurement also has its noise."
        if is_modelled
        else "There are too few runs for a model, so this is a space-filling design."
    )
    page.table(choose(campaign, options.count))
    for name in problem.objectives:
        page.text(f"Best runs for {name}", "h2")
        page.text("Replicates are averaged.")
        page.table(_best_runs(problem, name))
        if not is_modelled:
            continue
        comparison = _compare(problem, name, options.seed)
        page.text(f"Can the model of {name} be trusted?", "h2")
        page.text(comparison.verdict)
        page.table(comparison.frame.round(3).reset_index(names="model"))
        page.figure(comparison.figure)
        explanation = campaign.explain(name)
        page.text(f"Where {name} changes character", "h2")
        page.text(explanation.summary)
        for last in problem.mixtures:
            page.text(f"{last} is not drawn: it takes up the rest of its mixture.")
        for figure in explanation.figures.values():
            page.figure(figure)
    try:
        output.write_text(str(page), encoding="utf-8", errors="replace")
    except OSError as error:
        raise UsageError(f"--output: cannot write {output}: {error.strerror}.") from error
    note(f"Wrote {output}.")
