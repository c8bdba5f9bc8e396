"""What must hold before anyone is told to stop, whatever the model says."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr

from seek_bo.advice.campaign import Campaign
from seek_bo.advice.question import Question
from seek_bo.advice.space import distinct
from seek_bo.advice.study import Study
from seek_bo.advice.words import about, joined

# With fewer (Loeppky et al. 2009), a narrow optimum is too often missed without a trace. Asking
# it of more than two inputs would forbid stopping where few of them matter.
RUNS_AN_INPUT = 10
# The chance that leave-one-out predictions of pure noise would rank the runs so well.
LUCK = 0.002
# A measurement is about what was promised, or clearly better, by this many of its deviations.
ABOUT, CLEARLY = 2.0, 3.0
# The odds, before any run, that a function has a second basin like its best, and better.
SECOND_BASIN = 0.5
# Copies that are tried, and the share of its height by which one must raise a run to be noticed.
TWINS, TRACE = 128, 0.1
# The most runs that are named to rule out a better optimum elsewhere.
SETTLING = 5


class Checked(NamedTuple):
    """The `chance` that can be stated, and what stands in the way of a stop, whatever it is.

    `hidden` are runs that would show a better basin, if one has left no trace so far.
    """

    chance: float
    obstacle: str
    hidden: np.ndarray


def is_exhausted(question: Question) -> bool:
    """Whether there is no setting that has not been run."""
    space, runs = question.space, question.runs
    is_finite = space.stock is not None or all(a.is_discrete or a.is_held for a in space.axes)
    return is_finite and len(distinct(np.vstack([runs, question.scattered]))) == len(runs)


def lacking_runs(question: Question) -> int:
    """How many more different runs a claim about the whole space needs."""
    if is_exhausted(question) or not question.studies:
        return 0
    least = RUNS_AN_INPUT * min(2, int(np.count_nonzero(question.space.width)))
    least, own = min(least, len(question.scattered)), min(least, RUNS_AN_INPUT)
    # Other tasks and fidelities can stand in for half of them.
    return max(
        max(0, least - len(distinct(s.points)), min(own, least) - len(distinct(s.points[s.peers])))
        for s in question.studies.values()
    )


def _predicts(study: Study) -> bool:
    """Whether it ranks runs of interest that it has not seen better than luck would."""
    if study.view.is_exact:
        X, y, _ = study.view.rows
        predicted = study.view.process().leave_one_out()
        own = study.inputs(study.background[:1])[0].cpu().numpy()
        sources = study.campaign.space.sources
        columns = study.columns()
        is_peer = np.isclose(X[:, [columns[i] for i in sources]], own[sources]).all(1)
        if place := study.view.task_place:
            is_peer &= (X[:, place[0]] == place[1]) | (place[0] in columns)
        y, predicted = y[is_peer], predicted[is_peer]
    else:
        y, predicted = study.y[study.peers], study.mean(study.points[study.peers])
    if len(y) < 3 or not (np.ptp(y) > 0 and np.ptp(predicted)):
        return False
    return bool(spearmanr(predicted, y, alternative="greater").pvalue < LUCK)


def lacks_skill(question: Question) -> bool:
    name = list(question.campaign.goals)[question.objectives[0]]
    used = [question.studies[each] for each in question.campaign.outcomes_in(name)]
    return bool(used) and not is_exhausted(question) and not any(map(_predicts, used))


def _errors(study: Study, points: np.ndarray) -> np.ndarray:
    """A run's stated error, or else the usual noise, so that none can explain one run away."""
    stated = study.campaign.noise
    if stated is None or study.outcome not in stated:
        usual = np.median(study.noise(study.points[study.peers][:200]))
        return np.full(len(points), usual)
    errors = np.sqrt(stated[study.outcome].to_numpy(float))
    own = dict(zip(map(tuple, study.points), errors, strict=True))
    return np.array([own.get(tuple(point), np.median(errors)) for point in points])


def goal_noise(
    question: Question, points: np.ndarray, outcomes: dict[str, np.ndarray]
) -> np.ndarray:
    """`runs x goals` deviations of a measurement."""
    rng, shaken = np.random.default_rng(0), {}
    for name, study in question.studies.items():
        shaken[name] = outcomes[name] + _errors(study, points) * rng.normal(size=(64, 1))
    values = question.campaign.evaluated(points, shaken)
    return values.std(0) if shaken else 0 * values


def _untried(question: Question) -> str:
    """A label with no run, or an input that is free to vary and never did."""
    campaign, space, allowed = question.campaign, question.space, question.scattered
    runs = campaign.points[~campaign.running]
    is_set, can_be_set = space.is_active(runs), space.is_active(allowed)
    for index, axis in enumerate(space.axes) if campaign.outcomes else ():
        seen, free = runs[is_set[:, index], index], allowed[can_be_set[:, index], index]
        if axis.source or len(np.unique(free)) < 2:
            continue
        if axis.choices and len(new := np.setdiff1d(free, seen)):
            return f"no run has tried {axis.name} = {joined(axis.values(new), 'or')}"
        if len(np.unique(seen)) < 2:
            return f"no run has varied {axis.name}. Vary it, or hold it"
    return ""


class _Record(NamedTuple):
    """The finished runs of interest, with the deviations of their merits and their slacks."""

    campaign: Campaign
    merits: np.ndarray
    noise: np.ndarray
    slacks: np.ndarray
    slack_noise: np.ndarray


def _record(question: Question) -> _Record:
    campaign = question.campaign
    is_whole = campaign.runs[campaign.outcomes].notna().all(axis=1).to_numpy()
    done = campaign.rows(campaign.is_peer & is_whole)
    outcomes = {name: done.runs[name].to_numpy(float) for name in campaign.outcomes}
    noise = goal_noise(question, done.points, outcomes)
    # A reading beyond a level counts as the worst that it may be.
    far = {n: y + 1e6 * done.sides(n) * (abs(y) + 1) for n, y in outcomes.items()}
    ends = np.stack([done.results, done.evaluated(done.points, far)])
    merits = question.merits(ends).min(0)[:, 0]
    slacks = question.slacks(ends).min(0)
    limited = [each.goal for each in question.constraints]
    return _Record(done, merits, noise[:, question.objectives[0]], slacks, noise[:, limited])


def _promised(question: Question, point: np.ndarray) -> float:
    return float(np.median(question.merits(question.marginals(point[None]))))


def better_run(question: Question, point: np.ndarray, tolerance: float) -> str:
    """A run that measured far more than is expected of the point, and was not repeated."""
    if not question.campaign.outcomes or not len(question.runs):
        return ""
    (done, merits, noise, slacks, slack_noise), space = _record(question), question.space
    is_rival = space.covers(done.points)
    if space.stock is not None:
        stock = set(map(tuple, question.scattered))
        is_rival = np.array([tuple(each) in stock for each in done.points], dtype=bool)
    lead = merits - _promised(question, point) - CLEARLY * noise
    is_rival = is_rival & (np.bincount(done.designs)[done.designs] == 1)
    is_rival &= (lead > tolerance) & (slacks >= ABOUT * slack_noise).all(1)
    if not is_rival.any():
        return ""
    row = int(np.where(is_rival, lead, -np.inf).argmax())
    (objective,) = question.objectives
    return (
        f"one run measured {list(done.goals)[objective]} {about(done.results[row, objective], 4)}, "
        f"which is clearly better. Repeat it: {joined(done.in_words(done.points[row]), most=60)}"
    )


def _unconfirmed(question: Question, point: np.ndarray, tolerance: float) -> str:
    """Nothing, if the runs already bear out what is promised."""
    if not question.campaign.outcomes:
        return ""
    (done, merits, noise, slacks, slack_noise), space = _record(question), question.space
    is_witness = space.covers(done.points) | (space.stock is not None)
    is_witness &= merits + ABOUT * noise >= _promised(question, point) - tolerance
    if (is_witness & (slacks >= -ABOUT * slack_noise).all(1)).any():
        return ""
    return "no run has measured about what is expected of this point. Run it to settle that"


def _unseen_basin(
    question: Question, point: np.ndarray, tolerance: float
) -> tuple[float, np.ndarray]:
    """The chance that a better basin lies where no run would have shown it, and such places.

    The best basin is evidence of how narrow a basin can be. Copies of it are put at scattered
    places, and one is ruled out if it would have raised any run well above what was predicted.
    """
    space, runs = question.space, question.runs[-200:]
    if is_exhausted(question) or not question.studies or not len(runs):
        return 0.0, runs[:0]

    def height(points: np.ndarray) -> np.ndarray:
        means = {name: study.mean(points) for name, study in question.studies.items()}
        return question.merits(question.campaign.evaluated(points, means))[:, 0]

    centres, is_number = question.scattered[:TWINS], [not axis.choices for axis in space.axes]
    top = height(point[None])[0]
    seen = height(runs)
    there = height(centres)
    ground = np.median(there)
    if top - ground <= tolerance:
        return 0.0, runs[:0]
    moved = (point + (runs - centres[:, None]) * is_number).clip(space.low, space.high)
    twins = height(np.concatenate(moved)).reshape(len(centres), -1)
    is_hidden = (twins < np.maximum(seen, ground) + TRACE * (top - ground)).all(1)
    is_hidden &= there < top - tolerance
    odds = SECOND_BASIN * is_hidden.mean()
    return float(odds / (1 + odds)), _spread(question, centres[is_hidden])


def _spread(question: Question, places: np.ndarray) -> np.ndarray:
    """A few of them, each as near as can be to those that no run is near."""
    own = question.space.encode(places)
    chosen = list[int]()
    gaps = cdist(own, question.space.encode(question.runs)).min(1)
    between = cdist(own, own)
    for _ in range(min(SETTLING, len(places))):
        chosen.append(int(np.minimum(gaps, between).sum(1).argmin()))
        gaps = np.minimum(gaps, between[chosen[-1]])
    return places[chosen]


def _obstacle(question: Question, point: np.ndarray, tolerance: float, is_sure: bool) -> str:
    campaign = question.campaign
    if more := lacking_runs(question):
        return f"it takes {more} more {'runs' if more > 1 else 'run'} before stopping can be judged"
    if campaign.policy.doubts:
        return campaign.policy.doubts[0]
    if untried := _untried(question):
        return untried
    if lacks_skill(question):
        name = list(campaign.goals)[question.objectives[0]]
        return f"the model has not shown that it can predict {name}"
    if better := better_run(question, point, tolerance):
        return better
    return _unconfirmed(question, point, tolerance) if is_sure else ""


def checked(
    question: Question, point: np.ndarray, chance: float, tolerance: float, confidence: float
) -> Checked:
    """From the model's own `chance`."""
    none = question.runs[:0]
    if obstacle := _obstacle(question, point, tolerance, chance >= confidence):
        return Checked(min(chance, confidence / 2), obstacle, none)
    if chance < confidence / 2:  # too low for the rest to matter
        return Checked(chance, "", none)
    unseen, hidden = _unseen_basin(question, point, tolerance)
    # By Laplace's rule of succession, so many runs cannot rule out a surprise more surely.
    is_known = is_exhausted(question) or not question.campaign.outcomes
    most = 1.0 if is_known else 1 - 1 / (len(question.runs) + 2)
    return Checked(min(chance * (1 - unseen), most), "", hidden)
