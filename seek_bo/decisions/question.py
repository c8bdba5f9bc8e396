"""Models, goals and a region together, and the points among which the answer lies."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import log_ndtr
from scipy.stats import spearmanr

from seek_bo import _private
from seek_bo.decisions.goals import Goal
from seek_bo.decisions.region import Region, distinct
from seek_bo.study.process import Process, is_exact
from seek_bo.study.study import Study, training_rows

# Samples of one point at a time, and of many together.
MARGINAL, JOINT = 128, 1024
# Points that are scored, that climb, and that are then sampled together.
SCATTERED, CLIMBERS, SHORTLIST = 2048, 48, 700
# With fewer (Loeppky et al. 2009), a narrow optimum is too often missed without a trace. Asking
# it of more than two inputs would forbid stopping where few of them matter.
RUNS_AN_INPUT = 10
# The chance that leave-one-out predictions of pure noise would rank the runs so well.
LUCK = 0.002
# A point works if its chance of success is this share of the best: some failures are mere luck.
WORKS = 0.8


class Limit(NamedTuple):
    goal: int
    side: int
    bound: float
    text: str


def reach(samples: np.ndarray, side: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The median, and the deviation of a normal that has the same tail on one side.

    That reaches beyond the last sample, and keeps a long tail from passing for the other.
    """
    ordered = np.sort(samples, axis=0)
    median, last = ordered[len(ordered) // 2], ordered[-2 if side > 0 else 1]
    return median, np.abs(last - median) / 2.3 + 1e-12 * np.abs(median) + 1e-100


def margin(samples: np.ndarray, side: int, bound: float) -> np.ndarray:
    """By how many deviations a limit is met."""
    (median, up), (_, down) = reach(side * samples, 1), reach(side * samples, -1)
    room = side * bound - median
    return (room / np.where(room > 0, up, down)).clip(-1e6, 1e6)


@dataclass
class Question:
    """Each goal is about its study's outcome or, with `sums`, a weighted sum of them all."""

    studies: list[Study]
    goals: dict[str, Goal]
    region: Region
    sums: np.ndarray | None = None  # goals x studies
    seed: int = 0

    @cached_property
    def objectives(self) -> list[int]:
        return [index for index, goal in enumerate(self.goals.values()) if goal.is_objective]

    @cached_property
    def limits(self) -> list[Limit]:
        return [
            Limit(index, side, bound, f"{name} {'<=' if side > 0 else '>='} {bound:.6g}")
            for index, (name, goal) in enumerate(self.goals.items())
            for side, bound in goal.limits
        ]

    def samples(self, points: np.ndarray, count: int) -> np.ndarray:
        """`count x batch x q x goals`: true values, joint within each batch of points."""
        # Outputs of one model share a seed, and so whatever correlation it gives them.
        models = [id(study.model) for study in self.studies]
        seeds = [self.seed * len(models) + models.index(each) for each in models]
        drawn = [
            s.samples(points, count, seed) for s, seed in zip(self.studies, seeds, strict=True)
        ]
        return np.stack(drawn, -1) if self.sums is None else np.stack(drawn, -1) @ self.sums.T

    def marginals(self, points: np.ndarray, count: int = MARGINAL) -> np.ndarray:
        return self.samples(points[:, None], count)[:, :, 0]

    def merits(self, samples: np.ndarray) -> np.ndarray:
        """The objectives alone, each turned so that more is better."""
        goals = list(self.goals.values())
        return np.stack([goals[index].merit(samples[..., index]) for index in self.objectives], -1)

    def meets(self, samples: np.ndarray) -> np.ndarray:
        """With a last dimension for the limits."""
        each = [side * (samples[..., goal] - bound) <= 0 for goal, side, bound, _ in self.limits]
        return np.stack(each, -1) if each else np.ones((*samples.shape[:-1], 0), dtype=bool)

    @cached_property
    def _best_success(self) -> float:
        points = np.vstack([self.studies[0].background, self.scattered])
        return float(self.studies[0].success(points).max())

    def works(self, points: np.ndarray) -> np.ndarray:
        """The chance of lying where runs do not fail, but for bad luck."""
        if self.studies[0].chance is None:
            return np.ones(len(points))
        return np.minimum(self.studies[0].success(points) / self._best_success, 1)

    @cached_property
    def runs(self) -> np.ndarray:
        """Those of the task and the fidelity of interest."""
        return distinct(np.vstack([study.runs.points[study.peers] for study in self.studies]))

    @cached_property
    def scattered(self) -> np.ndarray:
        if self.region.candidates is not None:
            return self.region.candidates
        return self.region.scatter(SCATTERED, np.random.default_rng(self.seed))

    @cached_property
    def lacking_runs(self) -> int:
        """How many more different runs a claim about the whole region needs."""
        least = RUNS_AN_INPUT * min(2, int(np.count_nonzero(self.region.width)))
        least = min(least, max(len(self.scattered), RUNS_AN_INPUT))
        return max(0, least - len(distinct(self.studies[0].runs.points)))

    @cached_property
    def has_skill(self) -> bool:
        """Whether the objective's model ranks runs that it has not seen better than luck would."""
        weights = np.eye(len(self.studies)) if self.sums is None else self.sums
        used = [self.studies[i] for i in np.flatnonzero(weights[self.objectives].any(0))]
        return not self.lacking_runs and any(map(_predicts, used))

    def utility(self, samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """One number for several objectives, which under random `weights` measures hypervolume.

        See Golovin and Zhang (2020). It is 0 at the reference point.
        """
        merits, (reference, extent) = self.merits(samples), self._frame
        return ((merits - reference) / (extent * weights)).min(-1)

    def draw_weights(self, count: int, rng: np.random.Generator) -> np.ndarray:
        weights = np.abs(rng.normal(size=(count, len(self.objectives)))) + 0.01
        return weights / np.linalg.norm(weights, axis=1, keepdims=True)

    @cached_property
    def _known(self) -> np.ndarray:
        """Medians at the runs that count, those within the limits if there are any."""
        inside = self.runs[self.region.contains(self.runs)] if len(self.runs) else self.runs
        points = inside if len(inside) else self.scattered[:1]
        medians = np.median(self.marginals(points), 0)
        is_met = self.meets(medians).all(-1)
        return medians[is_met] if is_met.any() else medians[self.merits(medians).argmin(0)]

    @cached_property
    def _frame(self) -> tuple[np.ndarray, np.ndarray]:
        """A reference point a little behind the front of the runs, and each objective's extent."""
        merits = self.merits(self._known)
        everywhere = self.merits(self.marginals(self.scattered[:64]))
        spread = np.ptp(np.quantile(everywhere, [0.16, 0.84], axis=(0, 1)), axis=0)
        front = merits[is_on_front(merits)]
        extent = np.ptp(front, axis=0)
        extent = np.where(extent > 0, extent, np.where(spread > 0, spread, 1))
        return front.min(0) - 0.1 * extent, extent

    def _promise(self, points: np.ndarray, samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Log expected improvement times the chance of the limits (Gardner et al. 2014)."""
        best = self.utility(self._known[:, None], weights).max(0)
        median, deviation = reach(self.utility(samples, weights))
        z = torch.as_tensor(((median - best) / deviation).clip(-1e6, 1e6))
        gain = _private.log_expected_improvement(z).numpy() + np.log(deviation)
        return gain + self._log_chance(points, samples)

    def _log_chance(self, points: np.ndarray, samples: np.ndarray) -> np.ndarray:
        margins = [margin(samples[..., goal], side, bound) for goal, side, bound, _ in self.limits]
        return sum(map(log_ndtr, margins)) + self.log_works(points)

    def log_works(self, points: np.ndarray) -> np.ndarray:
        """Steep, since the outcome's model expects by far the most where runs fail."""
        chance = self.works(points)
        return np.log(chance + 1e-300) - 100 * np.maximum(WORKS - chance, 0)

    def shortlist(self, confidence: float = 0.5, size: int = SHORTLIST) -> np.ndarray:
        """The runs, the points that look best, and those that might be better still.

        The last are local maxima of the promise, so that no optimum hides between the points.
        """
        rng, region = np.random.default_rng(self.seed), self.region
        runs = self.runs[region.contains(self.runs)] if region.candidates is None else self.runs[:0]
        pool = distinct(np.vstack([runs, self.scattered]))
        if len(pool) <= size and len(self.scattered) < SCATTERED / 8:
            return pool
        fan = self.draw_weights(1 if len(self.objectives) == 1 else CLIMBERS // 2, rng)

        def scores(points: np.ndarray, samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
            """The promise, and the merit of a point that surely meets the limits."""
            doubt = np.log(confidence) / 2 - self._log_chance(points, samples)
            merit = reach(self.utility(samples, weights))[0] - 30 * np.maximum(doubt, 0)
            return np.stack([self._promise(points, samples, weights), merit])

        samples = self.marginals(pool)
        table = np.stack([scores(pool, samples, weights[None]) for weights in fan], 1)
        ranks = np.argsort(-table, -1)
        # Three in four climb toward promise, and the rest toward merit.
        each = np.arange(CLIMBERS)
        kinds, turns = (each % 4 == 3).astype(int), each // 2 % len(fan)
        depth = np.where(kinds, each // 4, each**2 // 8) // len(fan) % len(pool)

        def score(tried: np.ndarray) -> np.ndarray:
            points, count = tried.reshape(-1, tried.shape[-1]), len(tried)
            both = scores(points, self.marginals(points), np.tile(fan[turns], (count, 1)))
            return both[np.tile(kinds, count), np.arange(len(points))].reshape(count, -1)

        tops = region.climb(score, pool[ranks[kinds, turns, depth]], rng)
        around = tops[:0]
        if region.candidates is None:
            strides = rng.choice([0.01, 0.03, 0.1], 4 * len(tops))
            around = region.near(np.tile(tops, (4, 1)), strides, rng)
        best = pool[ranks.transpose(2, 1, 0)[:size].ravel()]
        leading = best[(best[:, None] == runs).all(-1).any(-1)] if len(runs) > 200 else runs
        return distinct(np.vstack([leading[:200], tops, around, best]))[:size]

    def promise(self, points: np.ndarray) -> np.ndarray:
        weights = np.ones((1, len(self.objectives)))
        return self._promise(points, self.marginals(points), weights)


def is_on_front(merits: np.ndarray) -> np.ndarray:
    is_beaten = (merits[:, None] <= merits).all(-1) & (merits[:, None] < merits).any(-1)
    return ~np.any(is_beaten, axis=1)


def _predicts(study: Study) -> bool:
    _, y, _ = training_rows(study.model, study.output)
    if len(y) < 3 or y.min() == y.max():
        return False
    if is_exact(study.model):
        predicted = Process(study.model, study.output).leave_one_out()
    else:
        y, predicted = (
            torch.as_tensor(study.runs.y),
            np.median(study.samples(study.runs.points[:, None]), 0)[:, 0],
        )
    return bool(np.ptp(predicted) and spearmanr(predicted, y, alternative="greater").pvalue < LUCK)
