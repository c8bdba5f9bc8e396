"""What must hold before anyone is told to stop, whatever the model says."""

import numpy as np
from scipy.stats import spearmanr

from seek_bo.campaign.space import distinct
from seek_bo.decisions.question import Question
from seek_bo.study.models import task_place, training_rows
from seek_bo.study.process import Process, is_exact
from seek_bo.study.study import Study
from seek_bo.study.words import about, joined, percent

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
    if is_exact(study.model):
        X, y, _ = training_rows(study.model, study.output)
        predicted = Process(study.model, study.output).leave_one_out()
        own, sources = (
            study.inputs(study.background[:1])[0].cpu().numpy(),
            study.campaign.space.sources,
        )
        columns = study.columns()
        is_peer = np.isclose(X[:, [columns[i] for i in sources]], own[sources]).all(1)
        if place := task_place(study.model, study.output):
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


def noise_of(question: Question, points: np.ndarray, outcomes: dict[str, np.ndarray]) -> np.ndarray:
    """`runs x goals` deviations. The usual noise counts, so that none can explain one run away."""
    rng, shaken = np.random.default_rng(0), {}
    for name, study in question.studies.items():
        usual = np.median(study.noise(study.points[study.peers][:200]))
        shaken[name] = outcomes[name] + usual * rng.normal(size=(64, 1))
    values = question.campaign.evaluated(points, shaken)
    return values.std(0) if shaken else 0 * values


def _unconfirmed(question: Question, point: np.ndarray, tolerance: float) -> str:
    """The run that would settle it, unless the runs already bear out what is promised."""
    campaign, space = question.campaign, question.space
    if not campaign.outcomes:
        return ""
    promised = np.median(question.merits(question.marginals(point[None])))
    is_whole = campaign.runs[campaign.outcomes].notna().all(axis=1).to_numpy()
    done = campaign.rows(campaign.is_peer & is_whole)
    (objective,), goals = question.objectives, list(campaign.goals)
    outcomes = {name: done.runs[name].to_numpy(float) for name in campaign.outcomes}
    noise, slacks = noise_of(question, done.points, outcomes), question.slacks(done.results)
    merits, limited = question.merits(done.results)[:, 0], [each.goal for each in question.limits]
    is_rival = is_witness = space.covers(done.points)
    if space.stock is not None:
        stock = set(map(tuple, question.scattered))
        is_rival = np.array([tuple(each) in stock for each in done.points], dtype=bool)
        is_witness = np.ones(len(merits), dtype=bool)

    lead = merits - promised - CLEARLY * noise[:, objective]
    is_alone = np.bincount(done.designs)[done.designs] == 1
    is_rival = (
        is_rival & is_alone & (lead > tolerance) & (slacks >= ABOUT * noise[:, limited]).all(1)
    )
    if is_rival.any():
        row = int(np.where(is_rival, lead, -np.inf).argmax())
        return (
            f"one run measured {goals[objective]} {about(done.results[row, objective], 4)}, which "
            f"is clearly better. Repeat it: {joined(campaign.in_words(done.points[row]), most=60)}"
        )
    is_witness = is_witness & (merits + ABOUT * noise[:, objective] >= promised - tolerance)
    if not (is_witness & (slacks >= -ABOUT * noise[:, limited]).all(1)).any():
        return "no run has measured about what is expected of this point. Run it to settle that"
    return ""


def _unseen_basin(question: Question, point: np.ndarray, tolerance: float) -> float:
    """The chance that a better basin lies where no run would have shown it.

    The best basin is evidence of how narrow a basin can be. Copies of it are put at scattered
    places, and one is ruled out if it would have raised any run well above what was predicted.
    """
    space, runs = question.space, question.runs[-200:]
    if is_exhausted(question) or not question.studies or not len(runs):
        return 0.0

    def height(points: np.ndarray) -> np.ndarray:
        means = {name: study.mean(points) for name, study in question.studies.items()}
        return question.merits(question.campaign.evaluated(points, means))[:, 0]

    centres, is_number = question.scattered[:TWINS], [not axis.choices for axis in space.axes]
    top, seen, there = height(point[None])[0], height(runs), height(centres)
    ground = np.median(there)
    if top - ground <= tolerance:
        return 0.0
    moved = (point + (runs - centres[:, None]) * is_number).clip(space.low, space.high)
    twins = height(np.concatenate(moved)).reshape(len(centres), -1)
    is_hidden = (twins < np.maximum(seen, ground) + TRACE * (top - ground)).all(1)
    odds = SECOND_BASIN * np.mean(is_hidden & (there < top - tolerance))
    return float(odds / (1 + odds))


def checked(
    question: Question, point: np.ndarray, chance: float, tolerance: float, confidence: float
) -> tuple[float, str]:
    """The chance that can be stated, from the model's own, and what stands in the way of a stop."""
    campaign, obstacle = question.campaign, ""
    if more := lacking_runs(question):
        obstacle = f"it takes {more} more run{'s' * (more > 1)} before stopping can be judged"
    elif campaign.policy.doubts:
        obstacle = campaign.policy.doubts[0]
    elif lacks_skill(question):
        name = list(campaign.goals)[question.objectives[0]]
        obstacle = f"the model has not shown that it can predict {name}"
    elif chance >= confidence:
        obstacle = _unconfirmed(question, point, tolerance)
    if obstacle:
        return min(chance, confidence / 2), obstacle
    if chance < confidence / 2:  # too low for the rest to matter
        return chance, ""
    unseen = _unseen_basin(question, point, tolerance)
    if chance * (1 - unseen) < confidence <= chance:
        obstacle = (
            f"the best is narrow, and with a chance of {percent(unseen)} a better one lies where "
            "no run would have shown it. Runs that are spread out would settle that"
        )
    # By Laplace's rule of succession, so many runs cannot rule out a surprise more surely.
    most = (
        1.0 if is_exhausted(question) or not campaign.outcomes else 1 - 1 / (len(question.runs) + 2)
    )
    return min(chance * (1 - unseen), most), obstacle
