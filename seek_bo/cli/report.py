"""What the report says, and in which order."""

import sys

import numpy as np
import pandas as pd

from seek_bo.cli.page import Page
from seek_bo.cli.wording import SCORES, TITLE, surprises_of, verdict_of
from seek_bo.decisions.advice import Recommendation
from seek_bo.diagnostics.explanation import BREAKS, DOUBTS, MATTERS, SAFE
from seek_bo.planner.answers import has_enough_runs, recommendation
from seek_bo.planner.forecast import Forecast
from seek_bo.planner.problem import Problem
from seek_bo.planner.suggestions import plan
from seek_bo.planner.tables.writing import rounded

BEST_RUNS = 10
KERNEL = (
    "These show the model's workings. A lengthscale is how far an input must move before the "
    "outcome changes much, and the amplitude is how large the changes are."
)


def _best_runs(problem: Problem, outcome: str) -> pd.DataFrame:
    rows = problem.measured(outcome)
    rows = rows[problem.is_of_task(rows) & problem.meets_requirements(rows)]
    groups = rows.groupby(problem.designs(rows))
    best = groups[problem.names].first()
    for name in problem.goals:
        best[name] = groups[name].mean().map(lambda mean: float(f"{mean:.7g}"))
    order = np.argsort(-problem.goals[outcome].merit(best[outcome].to_numpy()), kind="stable")
    best.insert(len(best.columns), "measurements", groups.size(), allow_duplicates=True)
    return problem.as_printed(best.iloc[order[:BEST_RUNS]])


def _answers(page: Page, forecast: Forecast, name: str) -> None:
    comparison, explanation = forecast.check(name, sys.stderr.isatty()), forecast.explain(name)
    page.text(f"Can the model of {name} be trusted?", "h2")
    page.sentences([comparison.trust, surprises_of(comparison), *explanation.answers[DOUBTS]])
    page.figure(comparison.prediction_figure)
    with page.folded("Against the stock model"):
        page.sentences([verdict_of(comparison), SCORES])
        page.table(comparison.frame.round(3).reset_index(names="model"))
        page.figure(comparison.figure)
    doubt = "The model has not shown that it predicts, so take this as a guess." * (
        not comparison.predicts
    )
    for question, heading in {
        BREAKS: f"Where does {name} break?",
        SAFE: f"What is safe for {name}?",
        MATTERS: f"What matters to {name}?",
    }.items():
        if question != SAFE or forecast.problem.goals[name].is_objective:
            page.text(heading, "h2")
            page.sentences([doubt * (question != BREAKS), *explanation.answers[question]])
        if question == SAFE and explanation.success_figure is not None:
            page.figure(explanation.success_figure)
    page.sentences(
        [
            f"{last} is not drawn: it takes up the rest of its mixture."
            for last in forecast.problem.mixtures
        ]
    )
    page.figure(explanation.effect_figure)
    with page.folded(f"Inside the model of {name}"):
        page.text(KERNEL)
        for figure in explanation.figures.values():
            page.figure(figure)


def _advice(page: Page, advice: Recommendation) -> None:
    page.text("What to take", "h2")
    page.sentences(advice.summary.split("\n"))
    if advice.front is not None:
        page.table(rounded(advice.front))
    if advice._has_conditions:
        page.text("Where the process can be run", "h2")
        page.sentences(advice.window_summary.split("\n"))
        page.figure(advice.figure)


def build(
    forecast: Forecast, title: str, count: int, tolerance: float | None, confidence: float
) -> Page:
    problem, page = forecast.problem, Page(TITLE + title)
    has_misses = not problem.meets_requirements(problem.runs).all()
    is_modelled = has_enough_runs(problem)
    if is_modelled and (forecast.question.objectives or forecast.question.limits):
        _advice(page, recommendation(forecast, tolerance, confidence))
    page.text("Experiments to run next", "h2")
    page.text(f"Inputs: {'; '.join(map(problem.described, problem.inputs))}.")
    page.text(
        (
            "These teach the most. "
            if problem.is_mapped
            else "Some aim high, and some test what is uncertain. "
        )
        + "The intervals are for the true value. A single measurement also has its noise."
        if is_modelled
        else "There are too few runs for a model, so this is a space-filling design."
    )
    page.table(plan(forecast, count))
    for name, goal in problem.goals.items():
        if goal.is_objective:
            page.text(f"Best runs for {name}", "h2")
            page.text(
                "Replicates are averaged."
                + " Runs that miss a requirement are left out." * has_misses
            )
            page.table(_best_runs(problem, name))
        if is_modelled and problem.runs[name].nunique() > 1:
            _answers(page, forecast, name)
    return page
