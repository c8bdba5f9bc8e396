"""What the report says, in the order that someone who must decide needs it."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from seek_bo.advice import cautions
from seek_bo.advice.answer_plots import EFFECTS_KEY, effect_panels
from seek_bo.advice.boxes import extent_in_words
from seek_bo.advice.campaign import Campaign
from seek_bo.advice.comparison import Comparison, cross_validate
from seek_bo.advice.explanation import BREAKS, DOUBTS, MATTERS, Explanation, explanation_of
from seek_bo.advice.question import Question
from seek_bo.advice.recommendation import Recommendation, causes
from seek_bo.advice.words import percent, within
from seek_bo.tables.answers import TOO_FEW, plan, recommendation
from seek_bo.tables.cells import OUR_COLUMNS, PREDICTION_COLUMNS, rounded
from seek_bo.tables.loading import Reading
from seek_bo.tables.messages import rows_named
from seek_bo.tables.page import Page

SCORES = (
    "NRMSE is the error, where 1 is about what guessing the mean gives. NNOIS is the width of the "
    "intervals plus a penalty for misses. Lower is better in both. Coverage should be near 0.95."
)


def verdict_of(comparison: Comparison) -> str:
    return comparison.verdict + (" Add --model stock." if comparison.winner == "stock" else "")


def surprises_of(comparison: Comparison) -> str:
    rows = comparison.surprises
    if not rows:
        return ""
    return f"Far outside what the other runs predict, so worth checking: {rows_named(rows)}."


BEST_RUNS, SIDE_BY_SIDE = 10, 5
KERNEL = (
    "These show the model's workings. A lengthscale is how far an input must move before the "
    "outcome changes much, and the amplitude is how large the changes are."
)


def _estimate(middle: float, low: float, high: float) -> str:
    if np.isnan(middle):
        return ""
    texts = [within(value, (high - low) / 5) for value in (middle, low, high)]
    return "{} ({} to {})".format(*texts) if low < high else texts[0]


def _side_by_side(page: Page, frame: pd.DataFrame, forms: tuple[str, ...], word: str) -> None:
    """A column for each row, so that no number of inputs makes it too wide."""
    frame = frame.copy()
    suffix = forms[0].format("")
    for name in [column.removesuffix(suffix) for column in frame if column.endswith(suffix)]:
        if set(columns := [form.format(name) for form in forms]) <= set(frame):
            frame[f"{name}, expected"] = list(map(_estimate, *map(frame.pop, columns)))
    for name in frame.columns.intersection(OUR_COLUMNS):
        frame[name] = frame.pop(name).map(percent, "ignore")
    frame.index = [f"{word} {number + 1}" for number in range(len(frame))]
    for start in range(0, len(frame), SIDE_BY_SIDE):
        page.table(frame[start : start + SIDE_BY_SIDE].T.reset_index(names=""))


def _settings(advice: Recommendation, campaign: Campaign) -> pd.DataFrame:
    space, window, rows = campaign.space, advice.window, []
    for name, value in advice.point.items():
        rows.append({"input": name, "set to": space[name].text(value)})
        if window is not None and name in window.index:
            row = window.loc[name]
            rows[-1] |= {"window": extent_in_words(space[name], row), "its ends": causes(row)}
    return pd.DataFrame(rows)


def _outcomes(advice: Recommendation, question: Question, unproven: list[str]) -> pd.DataFrame:
    campaign, rows = question.campaign, []
    for index, (name, row) in enumerate(advice.predictions.iterrows()):
        rows.append({"outcome": name, "expected (95% interval)": _estimate(*row.iloc[:3])})
        if limits := [limit.text for limit in question.constraints if limit.goal == index]:
            chance, y = percent(row["chance"]), campaign.results[:, index]
            if set(campaign.outcomes_in(name)) & set(unproven):
                met = campaign.goals[name].is_met(y).sum()
                chance = f"not known: {met} of {np.isfinite(y).sum()} runs met it"
            rows[-1] |= {"limit": " and ".join(limits), "chance of meeting it": chance}
    return pd.DataFrame(rows)


def _advice(page: Page, advice: Recommendation, question: Question, unproven: list[str]) -> None:
    page.text("What to take", "h2")
    page.table(_settings(advice, question.campaign))
    if advice._has_conditions:
        first = advice.window_summary.split("\n")[0]
        page.sentences([first.replace("this window:", "the window."), *advice._cuts])
    page.table(_outcomes(advice, question, unproven))
    page.sentences(advice._words.remarks)
    if advice.front is not None:
        with page.folded("All the trade-offs"):
            _side_by_side(page, advice.front, ("{} median", "{} low", "{} high"), "choice")
    if advice._has_conditions:
        with page.folded("The chance of meeting the limits, as a map"):
            page.figure(advice.figure)


def _best_runs(campaign: Campaign, index: int) -> pd.DataFrame:
    is_measured = np.isfinite(campaign.results[:, index])
    runs = campaign.rows(campaign.is_peer & campaign.meets_limits & is_measured)
    groups = pd.DataFrame(runs.results, columns=list(runs.goals)).groupby(runs.designs)
    best = runs.space.shown(runs.runs.drop(columns=runs.outcomes).groupby(runs.designs).first())
    best = best.assign(**rounded(groups.mean()))
    best.insert(len(best.columns), "measurements", groups.size(), allow_duplicates=True)
    merits = list(runs.goals.values())[index].merit(groups.mean().to_numpy()[:, index])
    return best.iloc[np.argsort(-merits, kind="stable")[:BEST_RUNS]]


def _effects(page: Page, name: str, explanation: Explanation, is_proven: bool) -> None:
    page.text(f"What moves {name}", "h2")
    doubt = "The model has not shown that it predicts this, so take these as guesses."
    edges = explanation.answers[BREAKS][: len(explanation.thresholds)]
    page.sentences(["" if is_proven else doubt, *edges, *explanation.answers[MATTERS]])
    page.gallery(effect_panels(*explanation._findings), EFFECTS_KEY)
    if explanation.success_figure is not None:
        with page.folded("Where runs fail"):
            page.figure(explanation.success_figure)


def _workings(page: Page, name: str, comparison: Comparison, explanation: Explanation) -> None:
    with page.folded(f"How well {name} is predicted"):
        page.figure(comparison.prediction_figure)
        page.sentences([verdict_of(comparison), SCORES])
        page.table(comparison.frame.round(3).reset_index(names="model"))
        page.figure(comparison.figure)
    with page.folded(f"Inside the model of {name}"):
        page.sentences([KERNEL, *explanation.answers[BREAKS][len(explanation.thresholds) :]])
        for figure in explanation.figures.values():
            page.figure(figure)


def build(question: Question, reading: Reading, title: str) -> Page:
    campaign, seed = question.campaign, reading.options.seed
    page = Page(title)
    varied = [name for name in question.studies if campaign.runs[name].nunique() > 1]
    checks = {n: cross_validate(campaign, n, 5, seed, sys.stderr.isatty()) for n in varied}
    explanations = {name: explanation_of(question, name, with_safety=False) for name in varied}
    unproven = [name for name in varied if not checks[name].predicts]
    verdict, advice = TOO_FEW if not question.studies else "Go on mapping.", None
    if question.studies and (question.objectives or question.constraints):
        # The page has a stricter check than `recommend` has time for, and its verdict obeys it.
        aimed = campaign.aimed_at
        doubts = [
            f"the model has not shown that it can predict {n}" for n in unproven if n in aimed
        ]
        policy = replace(campaign.policy, doubts=(*campaign.policy.doubts, *doubts))
        judged = replace(question, campaign=replace(campaign, policy=policy))
        advice = recommendation(judged, reading)
        verdict = advice._words.verdict
    page.verdict(verdict, bool(advice and advice.should_stop))
    finished = campaign.runs[campaign.outcomes].notna().any(axis=1)
    designs = len(set(campaign.designs[finished]))
    grounds = [f"It rests on {finished.sum()} finished runs of {designs} different settings."]
    for name in varied:
        others = [*explanations[name].answers[DOUBTS], cautions.about_drift(question.studies[name])]
        texts = [checks[name].trust, surprises_of(checks[name]), *others]
        grounds.append(f"{name}: {' '.join(filter(None, texts))}")
    page.bullets(grounds)
    if advice is not None:
        _advice(page, advice, question, unproven)

    page.text("Experiments to run next", "h2")
    aim = (
        "These teach the most."
        if campaign.is_mapped
        else "Some aim high, and some test what is uncertain."
    )
    page.text(
        f"{aim} In brackets is the 95% interval of the true value, without a measurement's noise."
        if question.studies
        else "There are too few runs for a model, so this is a space-filling design."
    )
    _side_by_side(page, plan(question, reading), PREDICTION_COLUMNS, "run")
    for name in varied:
        _effects(page, name, explanations[name], name not in unproven)

    page.text("Details", "h2")
    for index in question.objectives:
        with page.folded(f"Best runs for {list(campaign.goals)[index]}"):
            page.text("Replicates are averaged. Runs that miss a requirement are left out.")
            page.table(_best_runs(campaign, index))
    for name in varied:
        _workings(page, name, checks[name], explanations[name])
    with page.folded("How the table was read"):
        page.text(reading.flags, "pre")
    return page
