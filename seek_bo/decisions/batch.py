"""A batch of runs for a question, chosen one by one from a pool."""

from collections.abc import Iterator

import numpy as np

from seek_bo.decisions.question import JOINT, Question


def by_improvement(
    question: Question, pool: np.ndarray, known: np.ndarray, is_open: np.ndarray
) -> Iterator[int]:
    """Greedy noisy expected improvement (Letham et al. 2019), all on one set of joint samples.

    `known` are the runs that are done or under way. The caller may close points in `is_open`.
    """
    rng = np.random.default_rng(question.seed)
    samples = question.samples(np.vstack([pool, known])[None], JOINT)[:, 0]
    utility = question.utility(samples, question.draw_weights(JOINT, rng)[:, None])
    if len(question.objectives) > 1:
        utility = np.maximum(utility, 0) ** len(question.objectives)
    # A run that breaks a limit is worth as little as a poor one.
    least = np.quantile(utility, 0.02)
    utility = np.where(question.meets(samples).all(-1), np.maximum(utility, least), least)
    best = utility[:, len(pool) :].max(1, keepdims=True, initial=least)
    weight, promise = np.exp(question.log_works(pool)), question.promise(pool)
    while is_open.any():
        gain = np.maximum(utility[:, : len(pool)] - best, 0).mean(0) * weight
        chosen = int(np.lexsort([promise, gain, is_open])[-1])
        best = np.maximum(best, utility[:, chosen, None])
        is_open[chosen] = False
        yield chosen
