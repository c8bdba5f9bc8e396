"""The next runs. None is done, failed or under way, unless it is a repeat that is wanted.

Each `by_` function chooses from a pool, one by one. Its caller may close points in `is_open`.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np
import torch
from botorch.models import ModelList
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from seek_bo._priors import LEAST_CHANCE, SHORTFALL_COST
from seek_bo.advice.mapping import MAPPED, qMapping
from seek_bo.advice.question import IN_SPEC, JOINT, MISSES, Question
from seek_bo.advice.search import peaks, scatter
from seek_bo.advice.space import Space, distinct
from seek_bo.advice.stopping import goal_noise
from seek_bo.model.improvement import log_feasible, log_improvement

# Joint samples for a choice of runs.
SAMPLES = 512


def by_improvement(
    question: Question, pool: np.ndarray, known: np.ndarray, is_open: np.ndarray
) -> Iterator[int]:
    """Greedy noisy expected improvement, all on one set of joint samples.

    `known` are the runs that are done or under way.
    """
    rng, points, count = np.random.default_rng(question.seed), np.vstack([pool, known]), len(pool)
    samples = question.samples(points[None], SAMPLES)[:, 0]
    is_met, log_weight = question.meets(samples), question.log_works(pool)
    if question.has_errors:
        in_spec = question.in_production(points, 2 * MISSES)[0] / (IN_SPEC * is_met.mean(0) + 1e-9)
        is_met &= in_spec >= 1
        log_weight = log_weight + SHORTFALL_COST * np.minimum(in_spec[:count] - 1, 0)
    utility = question.utility(samples, question.draw_weights(SAMPLES, rng)[:, None])
    # A run that breaks a limit is worth as little as a poor one.
    least = np.quantile(utility, 0.02)
    if len(question.objectives) > 1:
        utility, least = np.sign(utility) * abs(utility) ** len(question.objectives), max(least, 0)
    worth = np.where(is_met, utility, least)
    best = worth[:, count:].max(1, keepdims=True, initial=least)
    excess = torch.tensor(-question.slacks(samples[:, :count]))
    excess /= excess.std((0, 1)) + 1e-300 if question.constraints else 1
    units = (utility - utility.mean(0)) / (utility.std(0) * SAMPLES**0.5 + 1e-300)
    closest = np.square(units[:, :count].T @ units[:, count:]).max(1, initial=0)
    log_chance = log_feasible(excess, excess.new_ones(count))
    while is_open.any():
        novelty = torch.tensor(1 - closest).clamp_min(0).sqrt()
        promise = log_improvement(torch.tensor(utility[:, :count] - best), log_chance, novelty)
        chosen = int(np.lexsort([promise.numpy() + log_weight, is_open])[-1])
        best = np.maximum(best, worth[:, chosen, None])
        closest = np.maximum(closest, np.square(units[:, :count].T @ units[:, chosen]))
        is_open[chosen] = False
        yield chosen


def by_distance(question: Question, pool: np.ndarray, is_open: np.ndarray) -> Iterator[int]:
    """Each as far as it can be from those taken. Labels that have been used least come first."""
    space = question.space
    own = space.encode(pool)
    taken = np.unique(space.encode(question.campaign.points), axis=0)
    is_number = [not axis.choices for axis in space.axes]
    while is_open.any():
        uses = sum((own[:, [c]] == taken[:, c]).sum(1) for c in space.labels)
        gaps = cdist(own * is_number, taken * is_number).min(1, initial=1e3) / len(is_number)
        chosen = int(np.where(is_open, gaps - uses, -np.inf).argmax())
        taken = np.vstack([taken, own[chosen]])
        yield chosen


def by_mapping(
    question: Question, pool: np.ndarray, running: np.ndarray, is_open: np.ndarray
) -> Iterator[int]:
    studies = list(question.studies.values())
    points = scatter(question.space, MAPPED, np.random.default_rng(question.seed + 1))
    points = points[(works := question.works(points)) >= LEAST_CHANCE * works.max()]

    def aims(samples: np.ndarray) -> tuple[np.ndarray, bool]:
        outcomes = {s.outcome: s.centre + s.scale * samples[..., i] for i, s in enumerate(studies)}
        values = np.nan_to_num(question.campaign.evaluated(points, outcomes), posinf=0, neginf=0)
        return (question.slacks(values), True) if question.constraints else (values, False)

    models = ModelList(*(study.model for study in studies))
    inputs = studies[0].inputs
    acquisition = qMapping(models, inputs(points), aims, inputs(running) if len(running) else None)  # type: ignore[arg-type]
    weight = torch.as_tensor(np.exp(question.log_works(pool)))
    return acquisition._greedy(inputs(pool), weight, is_open)


SCATTERED, POOL, MOST_KNOWN = 4096, 900, 200
# Without a step, runs are the same if no input differs by this share of its range. A space of
# one or two inputs can fill up, and then the finer ones apply.
RESOLUTIONS = (0.03, 0.003, 3e-5)
# With less noise than this share of the objective's extent, no run is repeated unasked.
QUIET = 0.03
EXHAUSTED = "Every setting that the rules allow has been tried."


def gaps_between(space: Space, pool: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Of each pair, along the input in which they differ most."""
    sizes = [
        1e9 / axis.extent if axis.is_discrete else 1 / (width or axis.extent)
        for axis, width in zip(space.axes, space.width, strict=True)
    ]
    return np.asarray(cdist(*((each - space.low) * sizes for each in (pool, taken)), "chebyshev"))


def _gaps(space: Space, pool: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """How far each point is from the nearest taken."""
    if not (len(pool) and len(taken)):
        return np.ones(len(pool))
    parts = np.array_split(pool, 1 + len(pool) // 1024)
    return np.concatenate([gaps_between(space, part, taken).min(1) for part in parts])


def untried(question: Question) -> np.ndarray:
    space, taken = question.space, question.campaign.points
    size = SCATTERED if space.stock is None else len(space.stock)
    pool = scatter(space, size, np.random.default_rng(question.seed))
    return pool[_gaps(space, pool, taken) >= (RESOLUTIONS[-1] if space.stock is None else 1e-9)]


def best_untried(
    space: Space,
    score: Callable[[np.ndarray], np.ndarray],
    taken: np.ndarray,
    rng: np.random.Generator,
    raw_samples: int = 1024,
    num_restarts: int = 10,
) -> np.ndarray:
    """The point with the highest `score` among those not `taken`, or none, by a search that keeps
    to any rule. The effort is named as in `optimize_acqf`.
    """

    def open_score(points: np.ndarray, _: object = None) -> np.ndarray:
        is_new = _gaps(space, points, taken) >= RESOLUTIONS[-1]
        return np.where(is_new, score(points), -np.inf)[None]

    pool, runs = scatter(space, raw_samples, rng), taken[space.allows(taken)][-MOST_KNOWN:]
    if not len(ends := peaks(space, open_score, pool, runs, rng, num_restarts)[0]):
        return ends
    scores = open_score(ends)
    return ends[[scores.argmax()]] if scores.max() > -np.inf else ends[:0]


def _choices(
    question: Question, pool: np.ndarray, is_open: np.ndarray, whole: Space
) -> Iterator[int]:
    """Runs count as known within the `whole` space, of which the question's may be a part."""
    campaign = question.campaign
    if not question.studies:
        return by_distance(question, pool, is_open)
    running = campaign.points[campaign.running]
    if campaign.is_mapped:
        return by_mapping(question.within(whole), pool, running[-MOST_KNOWN:], is_open)
    done = question.runs[whole.covers(question.runs)]
    if len(done) > MOST_KNOWN:
        done = done[np.argsort(-question.log_ei(done))[:MOST_KNOWN]]
    known = np.vstack([done, running[whole.covers(running)][-MOST_KNOWN:]])
    return by_improvement(question, pool, known, is_open)


def _new_runs(question: Question, count: int, whole: Space) -> np.ndarray:
    campaign, space, pool = question.campaign, question.space, untried(question)
    resolutions = RESOLUTIONS if space.stock is None else (1e-9,)
    if not (len(pool) and count):
        return pool[:0]
    if question.studies and not campaign.is_mapped:
        question = question.for_choosing()
        left = space if space.stock is None else replace(space, candidates=campaign.frame(pool))
        best = question.within(left).shortlist()
        pool = np.vstack([best[_gaps(space, best, campaign.points) >= resolutions[-1]], pool])
    pool = distinct(pool)[:POOL]
    gaps = _gaps(space, pool, campaign.points)
    is_open = np.ones(len(pool), dtype=bool)
    choices = _choices(question, pool, is_open, whole)
    chosen = list[int]()
    while len(chosen) < count and gaps.max() >= resolutions[-1]:
        is_open[:] = gaps >= next(each for each in resolutions if gaps.max() >= each)
        chosen.append(next(choices))
        gaps = np.minimum(gaps, _gaps(space, pool, pool[chosen[-1:]]))
    return pool[chosen]


def _repeatable(question: Question) -> np.ndarray:
    campaign, space = question.campaign, question.space
    runs = distinct(campaign.points[~campaign.failed & ~campaign.running])[-MOST_KNOWN:]
    if space.stock is not None:
        runs = runs[_gaps(space, runs, question.scattered) < 1e-9]
    is_free = _gaps(space, runs, campaign.points[campaign.running]) > 1e-9
    return runs[space.allows(runs) & is_free]


def _contenders(question: Question, runs: np.ndarray) -> np.ndarray:
    """Those that may well be the best of them."""
    if not len(runs):
        return runs
    samples = question.samples(runs[None], JOINT)[:, 0]
    merits = np.where(question.meets(samples), question.merits(samples)[..., 0], -np.inf)
    winners = merits.argmax(1)[np.isfinite(merits.max(1))]
    return runs[np.bincount(winners, minlength=len(runs)) >= JOINT / 10]


def _worth(question: Question, points: np.ndarray) -> np.ndarray:
    """Of measuring each once: the knowledge gradient (Frazier et al. 2009), among these points."""
    samples = question.samples(points[None], JOINT)[:, 0]
    merits, (objective,) = question.merits(samples)[..., 0], question.objectives
    outcomes = {name: study.mean(points) for name, study in question.studies.items()}
    noise = goal_noise(question, points, outcomes)[:, objective]
    if np.median(noise) < QUIET * question.campaign.extent([*question.campaign.goals][objective]):
        return np.zeros(len(points))
    covariance = np.atleast_2d(np.cov(merits.T))
    chance = question.meets(samples).mean(0)
    slopes = covariance / np.sqrt(covariance.diagonal() + noise**2)[:, None]
    is_rival = chance >= chance.max() / 2
    means = merits.mean(0)[is_rival]
    z = ndtri((np.arange(64) + 0.5) / 64)[:, None, None]
    return ((means + z * slopes[:, is_rival]).max(-1).mean(0) - means.max()) * chance


def _controls(question: Question, new: np.ndarray, count: int) -> np.ndarray:
    """The runs that look best. Where none can be made again, the new ones are made twice."""
    runs = _repeatable(question)
    if len(runs) and question.studies and question.objectives:
        values = np.median(question.marginals(runs), 0)
        runs = runs[np.lexsort([question.merits(values)[:, 0], question.meets(values)])[::-1]]
    runs = runs if len(runs) else new
    return runs[np.arange(count) % len(runs)] if len(runs) else runs


def _bridging(question: Question, wanted: np.ndarray, shared: Collection[str]) -> np.ndarray:
    """The run whose `shared` settings are nearest those `wanted`, until some were made on two days.

    Without such a repeat, their effect cannot be told from a shift between the days.
    """
    campaign, space = question.campaign, question.space
    if campaign.blocks is None or space.stock is not None:
        return wanted
    columns = [index for index, axis in enumerate(space.axes) if axis.name in shared]
    levels, days = campaign.points[:, columns], campaign.blocks.to_numpy(float)
    runs = campaign.points[space.allows(campaign.points) & ~campaign.failed]
    if len(distinct(np.c_[levels, days])) > len(distinct(levels)) or not len(runs):
        return wanted
    gaps = abs(space.encode(runs) - space.encode(wanted))[:, columns].sum(1)
    return runs[[gaps.argmin()]]


def next_runs(
    question: Question, count: int, shared: Collection[str] = (), repeats: int | None = 0
) -> np.ndarray:
    """Up to `count` points that agree in the `shared` inputs. The last `repeats` are controls.

    With None, one run is repeated if that would teach more than the last new one.
    """
    whole = question.space
    if shared and len(first := _new_runs(question, 1, whole)):
        # The greedy choice of a batch begins with its best run, whose settings the rest then share.
        values = question.campaign.frame(_bridging(question, first, shared)).iloc[0]
        question = question.within(whole.holding({name: values[name] for name in shared}))
    new = _new_runs(question, count - (repeats or 0), whole)
    if repeats:
        return np.vstack([new, _controls(question, new, repeats)])
    if repeats is None and len(new) > 1 and question.studies and len(question.objectives) == 1:
        runs = _contenders(question, _repeatable(question))
        worth = _worth(question, np.vstack([runs, new]))
        if len(runs) and worth[: len(runs)].max() > worth[len(runs) :].min() + 1e-12:
            new = np.vstack(
                [np.delete(new, worth[len(runs) :].argmin(), 0), runs[worth[: len(runs)].argmax()]]
            )
    return new
