"""A table's answers: the next runs, predictions, and the settings to take."""

from dataclasses import replace

import numpy as np
import pandas as pd

from seek_bo.advice import cautions
from seek_bo.advice.campaign import MIN_DESIGNS
from seek_bo.advice.planning import next_runs, untried
from seek_bo.advice.promises import interval
from seek_bo.advice.question import JOINT, MARGINAL, Question
from seek_bo.advice.recommendation import Recommendation, advise
from seek_bo.advice.rules import CampaignError
from seek_bo.advice.space import MIXTURE_TOLERANCE
from seek_bo.advice.words import about
from seek_bo.tables.cells import OUR_COLUMNS, PREDICTION_COLUMNS
from seek_bo.tables.loading import Reading
from seek_bo.tables.messages import flag, note, rows_named, warn

TOO_FEW = f"A model needs {MIN_DESIGNS} finished designs whose outcomes differ."


def fitted(reading: Reading) -> Question:
    """It says what the fits inferred."""
    question = Question.fitted(reading.campaign, int(reading.options.seed))
    for name, study in question.studies.items():
        if text := cautions.about_outliers(study):
            warn(f"{text} To trust every row: --no-outliers")
        if text := cautions.about_bounds(study):
            note(f"{text} To say what is certain: {flag('bounds', f'{name}=LOW:HIGH')}")
        if text := cautions.about_drift(study):
            warn(text)
    return question


def _to_precision(value: float, deviation: float) -> float:
    """Three digits of the deviation are as many as mean anything."""
    if not deviation > 0:
        return float(f"{value:.10g}")
    return round(value, 2 - int(np.floor(np.log10(deviation)))) + 0


def _predicted(question: Question, points: np.ndarray) -> pd.DataFrame:
    campaign, found = question.campaign, dict[str, object]()
    blank = np.full((3, len(points)), np.nan)
    is_modelled = bool(question.studies)
    is_sampled = is_modelled and (campaign.formulas or question.constraints)
    samples = question.promising.marginals(points, JOINT) if is_sampled else None
    for name in dict.fromkeys([*campaign.goals, *campaign.outcomes]):
        if name in campaign.space.names:
            continue
        if study := question.studies.get(name):
            mean, ends = interval(study, points)
            # On a floor, a remote chance of a high value can lift the mean out of the interval.
            columns = np.vstack([mean, np.minimum(ends[0], mean), np.maximum(ends[1], mean)])
        elif samples is not None:  # the median, since a ratio may have no mean
            own = samples[..., [*campaign.goals].index(name)]
            columns = np.quantile(own, [0.5, 0.025, 0.975], 0)
        else:
            columns = blank
        widths = np.maximum(columns[2] - columns[1], abs(columns[0] - columns[1])) / 4
        for form, values in zip(PREDICTION_COLUMNS, columns, strict=True):
            found[form.format(name)] = list(map(_to_precision, values, widths))
    success, limits, in_spec = OUR_COLUMNS
    if question.chance is not None:
        found[success] = question.chance(points).round(2)
    if question.constraints:
        found[limits] = blank[0] if samples is None else question.meets(samples).mean(0).round(2)
    if question.constraints and question.has_errors:
        shares = question.promising.in_production(points, MARGINAL) if is_modelled else blank
        found[in_spec] = shares[0].round(2)
    return pd.DataFrame(found)


def _with_predictions(question: Question, runs: pd.DataFrame) -> pd.DataFrame:
    points = question.space.positions(runs)
    parts = [_predicted(question, each) for each in np.array_split(points, -(-len(points) // 1000))]
    shown = question.space.shown(runs).reset_index(drop=True)
    return shown.join(pd.concat(parts, ignore_index=True))


def plan(question: Question, reading: Reading) -> pd.DataFrame:
    campaign, space, count = question.campaign, question.space, int(reading.options.count)
    if not question.studies:
        note(f"{TOO_FEW} These suggestions are a space-filling design, with no predictions.")
    if space.candidates is not None:
        size = len(space.candidates)
        note(f"{len(untried(question))} of {size} candidates are new and within the limits.")
    if not len(points := next_runs(question, count, reading.shared, reading.options.repeats)):
        raise CampaignError("Found nothing new to suggest: every allowed design is in the table.")
    if len(points) < count:
        warn(f"found only {len(points)} new designs.")
    rows = dict(zip(map(tuple, campaign.points), campaign.runs.index, strict=True))
    for place, point in enumerate(map(tuple, points), 1):
        if point in rows:
            note(f"Suggestion {place} repeats row {rows[point]}, to tell its result from noise.")
    return _with_predictions(question, campaign.frame(points))


def predictions(question: Question, reading: Reading) -> pd.DataFrame:
    """For every candidate, in their order."""
    space, runs = question.space, question.campaign.points
    if (frame := space.candidates) is None or not len(frame):
        raise CampaignError("--candidates: give a table with a row for each setting to predict.")
    if not question.studies:
        raise CampaignError(TOO_FEW)
    points = space.positions(frame)
    if (is_new := ((points < runs.min(0)) | (points > runs.max(0))).any(1)).any():
        warn(f"{is_new.sum()} of the candidates lie beyond the range of the runs.")
    columns = {name: frame[name].to_numpy() for name in frame}
    for rule, is_kept in space.verdicts(columns, MIXTURE_TOLERANCE).items():
        if not is_kept.all():
            rows = rows_named(frame.index[~is_kept])
            warn(f"of the candidates, {rows} cannot be run: {rule}.")
    return _with_predictions(question, frame)


def recommendation(question: Question, reading: Reading) -> Recommendation:
    campaign, tolerance, picked = question.campaign, reading.options.tolerance, ""
    is_given = tolerance is not None
    if not question.studies:
        raise CampaignError(TOO_FEW)
    if is_given and len(question.objectives) != 1:
        raise CampaignError("--tolerance needs one objective, to be near the best of.")
    if campaign.is_mapped:
        if not question.constraints:
            raise CampaignError(
                "With --map there is something to recommend only under a --require."
            )
        name = list(campaign.goals)[question.constraints[0].goal]
        goals = campaign.goals | {name: campaign.goals[name].aim}
        question = replace(question, campaign=replace(campaign, goals=goals))
    elif not is_given and len(question.objectives) == 1:
        name = list(campaign.goals)[question.objectives[0]]
        tolerance = float(about(campaign.extent(name) / 20, 1)) or None
        if tolerance:
            picked = (
                f"\nThe tolerance of {tolerance:g} is about a twentieth of the range of {name}, "
                "since none was given."
            )
    narrows_window = is_given or not question.constraints
    advice = advise(question, tolerance, reading.options.confidence, reading.widths, narrows_window)
    advice.summary += picked
    advice._words.remarks.append(picked.strip())
    return advice
