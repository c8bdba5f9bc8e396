"""Ways to choose runs one by one from a pool. The caller may close points in `is_open`."""

from collections.abc import Iterator

import numpy as np
import torch
from botorch.models import ModelList
from scipy.spatial.distance import cdist

from seek_bo.decisions.mapping import MAPPED, qMapping
from seek_bo.decisions.question import IN_SPEC, JOINT, MISSES, WORKS, Question
from seek_bo.decisions.search import scatter


def by_improvement(
    question: Question, pool: np.ndarray, known: np.ndarray, is_open: np.ndarray
) -> Iterator[int]:
    """Greedy noisy expected improvement (Letham et al. 2019), all on one set of joint samples.

    `known` are the runs that are done or under way.
    """
    rng = np.random.default_rng(question.seed)
    samples = question.samples(np.vstack([pool, known])[None], JOINT)[:, 0]
    is_met, weight = question.meets(samples), np.exp(question.log_works(pool))
    if question.has_errors:
        share = question.in_production(np.vstack([pool, known]), 2 * MISSES)[0]
        is_met &= share >= IN_SPEC * is_met.mean(0)
    utility = question.utility(samples, question.draw_weights(JOINT, rng)[:, None])
    if len(question.objectives) > 1:
        utility = np.maximum(utility, 0) ** len(question.objectives)
    # A run that breaks a limit is worth as little as a poor one.
    least = np.quantile(utility, 0.02)
    utility = np.where(is_met, np.maximum(utility, least), least)
    best = utility[:, len(pool) :].max(1, keepdims=True, initial=least)
    promise = question.promise(pool)
    while is_open.any():
        gain = np.maximum(utility[:, : len(pool)] - best, 0).mean(0) * weight
        chosen = int(np.lexsort([promise, gain, is_open])[-1])
        best = np.maximum(best, utility[:, chosen, None])
        is_open[chosen] = False
        yield chosen


def by_distance(question: Question, pool: np.ndarray, is_open: np.ndarray) -> Iterator[int]:
    """Each as far as it can be from those taken. Labels that have been used least come first."""
    space = question.space
    own, taken = space.encode(pool), np.unique(space.encode(question.campaign.points), axis=0)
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
    points = points[(works := question.works(points)) >= WORKS * works.max()]

    def aims(samples: np.ndarray) -> tuple[np.ndarray, bool]:
        outcomes = {s.outcome: s.centre + s.scale * samples[..., i] for i, s in enumerate(studies)}
        values = np.nan_to_num(question.campaign.evaluated(points, outcomes), posinf=0, neginf=0)
        return (question.slacks(values), True) if question.limits else (values, False)

    models, inputs = ModelList(*(study.model for study in studies)), studies[0].inputs
    acquisition = qMapping(models, inputs(points), aims, inputs(running) if len(running) else None)  # type: ignore[arg-type]
    weight = torch.as_tensor(np.exp(question.log_works(pool)))
    return acquisition._greedy(inputs(pool), weight, is_open)
