"""A campaign with its models, and the points among which the answer lies."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from botorch.utils.multi_objective import is_non_dominated
from scipy.special import log_ndtr, ndtri
from torch import Tensor

from seek_bo import _private
from seek_bo.advice.campaign import Campaign
from seek_bo.advice.derived import sampled_formula
from seek_bo.advice.fitting import fit_study, fit_success
from seek_bo.advice.promises import widened
from seek_bo.advice.rules import CampaignError, Columns
from seek_bo.advice.search import near, peaks, scatter, sobol, why_nothing
from seek_bo.advice.space import Space, distinct
from seek_bo.advice.study import Lookup, Study
from seek_bo.model.success import steering

# Samples of one point at a time, and of many together.
MARGINAL, JOINT = 128, 1024
# Points that are scored, that climb, and that are then sampled together.
SCATTERED, CLIMBERS, SHORTLIST = 2048, 48, 700
MOST_RUNS = 200
# Ways in which settings are missed, in a search. And the share of production that a run aims for.
MISSES, IN_SPEC = 12, 0.9


class Constraint(NamedTuple):
    goal: int
    side: int
    bound: float
    text: str


def reach(samples: np.ndarray, side: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The median, and the deviation of a normal that has the same tail on one side.

    That reaches beyond the last sample, and keeps a long tail from passing for the other.
    """
    ordered = np.sort(samples, axis=0)
    median = ordered[len(ordered) // 2]
    last = ordered[-2 if side > 0 else 1]
    return median, np.abs(last - median) / 2.3 + 1e-12 * np.abs(median) + 1e-100


def margin(slack: np.ndarray) -> np.ndarray:
    """By how many deviations the samples of `slack` are above 0."""
    median, up = reach(slack, 1)
    _, down = reach(slack, -1)
    return ((median + 1e-90) / np.where(median > 0, down, up)).clip(-1e6, 1e6)


def _normals(count: int) -> np.ndarray:
    return ndtri((np.arange(count) + 0.5) / count)


def is_on_front(merits: np.ndarray) -> np.ndarray:
    return is_non_dominated(torch.tensor(merits), deduplicate=False).numpy()


@dataclass(eq=False)
class Question:
    """`studies` has a model for each outcome, and `chance` is that of a run's success.

    Samples are for choosing runs, unless it `is_promising`. With `any_block` they are not of the
    typical day, but of a new one.
    """

    campaign: Campaign
    studies: dict[str, Study]
    chance: Lookup | None = None
    seed: int = 0
    is_promising: bool = False
    any_block: bool = False

    @classmethod
    def fitted(cls, campaign: Campaign, seed: int) -> "Question":
        """Without studies, if there are too few runs."""
        question = cls(campaign, {}, None, seed)
        question.check()
        if campaign.can_be_modelled:
            question.studies = {name: fit_study(campaign, name, seed) for name in campaign.outcomes}
        question.chance = fit_success(campaign)
        return question

    def within(self, space: Space) -> "Question":
        return replace(self, campaign=replace(self.campaign, space=space))

    @cached_property
    def promising(self) -> "Question":
        return replace(self, is_promising=True)

    def for_choosing(self) -> "Question":
        studies = {k: replace(own, view=own.view.for_choosing()) for k, own in self.studies.items()}
        return replace(self, studies=studies)

    def check(self) -> None:
        """That the rules leave something to run, and that they and the formulas are defined."""
        campaign, space = self.campaign, self.space
        rules = [*space.required, *space.forbidden]
        if rules and space.stock is None:
            free = replace(space, required=[], forbidden=[])
            points = scatter(free, SCATTERED, np.random.default_rng(0))
            columns = space.applied(space.columns(points))
            is_ruled_out = [rule(columns) == 0 for rule in space.required]
            is_ruled_out += [rule(columns) == 1 for rule in space.forbidden]
            for rule in rules:
                self._refuse(rule.text, points[np.isnan(rule(columns)) & ~np.any(is_ruled_out, 0)])
        if not len(self.scattered) and space.stock is None:
            raise CampaignError(why_nothing(space))
        done = campaign.runs[campaign.outcomes].dropna()
        if campaign.formulas and len(self.scattered) and (len(done) or not campaign.outcomes):
            corners = space.settled(
                np.where(self.scattered > space.low + space.width / 2, space.high, space.low)
            )
            points = np.vstack(
                [self.scattered, corners[space.allows(corners) & (space.stock is None)]]
            )
            outcomes = {name: np.full(len(points), done[name].median()) for name in done}
            for name, y in zip(campaign.goals, campaign.evaluated(points, outcomes).T, strict=True):
                self._refuse(name, points[~np.isfinite(y)])

    def _refuse(self, name: str, points: np.ndarray) -> None:
        if len(points):
            place = ", ".join(self.campaign.in_words(points[0]))
            raise CampaignError(
                f"{name!r} is undefined in part of the space, as at {place}. Narrow the bounds, "
                "or forbid that part."
            )

    @property
    def space(self) -> Space:
        return self.campaign.space

    @cached_property
    def objectives(self) -> list[int]:
        return [i for i, goal in enumerate(self.campaign.goals.values()) if goal.is_objective]

    @cached_property
    def constraints(self) -> list[Constraint]:
        return [
            Constraint(index, side, bound, f"{name} {'<=' if side > 0 else '>='} {bound:.6g}")
            for index, (name, goal) in enumerate(self.campaign.goals.items())
            for side, bound in goal.limits
        ]

    def samples(self, points: np.ndarray, count: int) -> np.ndarray:
        """`count x batch x q x goals`: true values, joint within each batch of points."""
        outcomes: dict[str, np.ndarray] = {}
        # Outputs of one model are drawn together, with whatever correlation it gives them.
        drawn: dict[object, Tensor] = {}
        for index, (name, study) in enumerate(self.studies.items()):
            key = (id(study.model), study.encode)
            seed = self.seed * len(self.studies) + index
            if study.draw is not None:
                outcomes[name] = study.draw(points, count, seed)
                continue
            if key not in drawn:
                drawn[key] = study.outputs(points, count, seed, self.any_block)
            outcomes[name] = study.centre + study.scale * study.own(drawn[key])
            if self.is_promising:
                normals = np.random.default_rng([seed, 1]).permutation(_normals(count))
                outcomes[name] = widened(study, points, outcomes[name], normals[:, None, None])
        values = self.campaign.evaluated(points, outcomes, self._derived)
        return np.broadcast_to(values, (count, *values.shape[-3:]))

    def _derived(self, name: str, columns: Columns) -> np.ndarray:
        campaign = self.campaign
        known = campaign.results[:, list(campaign.goals).index(name)]
        return sampled_formula(name, campaign.formulas[name], columns, campaign.positive, known)

    def marginals(self, points: np.ndarray, count: int = MARGINAL) -> np.ndarray:
        return self.samples(points[:, None], count)[:, :, 0]

    @property
    def has_errors(self) -> bool:
        return any(axis.error for axis in self.space.axes)

    @property
    def has_blocks(self) -> bool:
        return any(each.view.block_place for each in self.studies.values())

    def production(self, points: np.ndarray, misses: int, count: int) -> np.ndarray:
        """`misses x count x n x goals`: `marginals` on any day, with the settings' errors."""
        on_any_day = replace(self, any_block=True)
        if not self.has_errors:
            return on_any_day.marginals(points, count)[None]
        axes = [(index, axis) for index, axis in enumerate(self.space.axes) if axis.error]
        # Each input takes every quantile once, in an order that spreads them evenly.
        ranks = sobol(misses, len(axes), 0).argsort(0).argsort(0)
        normals = ndtri((ranks + 0.5) / misses)
        missed = np.tile(points, (misses, 1, 1))
        for (index, axis), z in zip(axes, normals.T / normals[:, 0].std(), strict=True):
            missed[..., index] = axis.missed(missed[..., index], z[:, None])
        values = on_any_day.marginals(np.concatenate(missed), count)
        return values.reshape(count, misses, len(points), -1).swapaxes(0, 1)

    def in_production(self, points: np.ndarray, misses: int) -> tuple[np.ndarray, np.ndarray]:
        """The share of production runs that meet the limits, and what they lose in each merit."""
        values = self.production(points, misses, MARGINAL // 2)
        nominal = self.merits(self.marginals(points, MARGINAL // 2))
        return self.meets(values).mean((0, 1)), np.median(nominal - self.merits(values).mean(0), 0)

    def merits(self, values: np.ndarray) -> np.ndarray:
        """The objectives alone, each turned so that more is better."""
        goals = list(self.campaign.goals.values())
        return np.stack([goals[index].merit(values[..., index]) for index in self.objectives], -1)

    def slacks(self, values: np.ndarray) -> np.ndarray:
        """How far each limit is from being broken, along the last dimension."""
        each = [side * (bound - values[..., goal]) for goal, side, bound, _ in self.constraints]
        return np.stack(each, -1) if each else values[..., :0]

    def meets(self, values: np.ndarray) -> np.ndarray:
        return np.asarray((self.slacks(values) >= 0).all(-1))

    @cached_property
    def _best_success(self) -> float:
        assert self.chance is not None
        return float(self.chance(np.vstack([self.runs, self.scattered])).max())

    def works(self, points: np.ndarray) -> np.ndarray:
        """The chance of lying where runs do not fail, but for bad luck."""
        if self.chance is None:
            return np.ones(len(points))
        return np.minimum(self.chance(points) / self._best_success, 1)

    def log_works(self, points: np.ndarray) -> np.ndarray:
        if self.chance is None:
            return np.zeros(len(points))
        return steering(torch.tensor(self.works(points) + 1e-300).log()).numpy()

    @cached_property
    def runs(self) -> np.ndarray:
        """Those that gave a result, of the task and the fidelity of interest."""
        own = [study.points[study.peers] for study in self.studies.values()]
        return distinct(np.vstack([self.campaign.points[:0], *own]))

    @cached_property
    def scattered(self) -> np.ndarray:
        count = SCATTERED if self.space.stock is None else len(self.space.stock)
        return scatter(self.space, count, np.random.default_rng(self.seed))

    def utility(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """One number for several objectives, which under random `weights` measures hypervolume.

        See Golovin and Zhang (2020). It is 0 at the reference point.
        """
        merits, (reference, extent) = self.merits(values), self._frame
        return ((merits - reference) / (extent * weights)).min(-1)

    def draw_weights(self, count: int, rng: np.random.Generator) -> np.ndarray:
        weights = np.abs(rng.normal(size=(count, len(self.objectives)))) + 0.01
        return weights / np.linalg.norm(weights, axis=1, keepdims=True)

    @cached_property
    def _known(self) -> np.ndarray:
        """Medians at the runs that count, those within the limits if there are any."""
        inside = self.runs[self.space.covers(self.runs)]
        medians = np.median(self.marginals(inside if len(inside) else self.scattered[:1]), 0)
        is_met = self.meets(medians)
        if self.has_errors and len(inside):
            is_met &= self.in_production(inside, MISSES)[0] >= IN_SPEC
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

    def _scores(
        self, points: np.ndarray, weights: np.ndarray, confidence: float = 0.5
    ) -> np.ndarray:
        """Log EI, and the merit of a point that surely meets the limits.

        Log expected improvement includes the constraints' chance (Gardner et al. 2014).
        `weights` is `fan x (n or 1) x objectives`, and the result `2 x fan x n`.
        """
        if self.has_errors:
            missed = self.production(points, MISSES, MARGINAL // 2)
            samples = missed.mean(0)
            slacks = self.slacks(missed)
            margins = margin(slacks.mean(0) - ndtri(IN_SPEC) * slacks.std(0))
        else:
            margins = margin(self.slacks(samples := self.marginals(points)))
        log_chance = log_ndtr(margins).sum(-1) + self.log_works(points)
        scores = []
        doubt = np.maximum(np.log(confidence) / 2 - log_chance, 0)
        for each in weights:
            best = self.utility(self._known[:, None], each).max(0)
            median, deviation = reach(self.utility(samples, each))
            z = torch.as_tensor(((median - best) / deviation).clip(-1e6, 1e6))
            gain = _private.log_expected_improvement(z).numpy() + np.log(deviation)
            scores.append([gain + log_chance, median - 30 * doubt])
        return np.swapaxes(scores, 0, 1)

    def log_ei(self, points: np.ndarray) -> np.ndarray:
        return self._scores(points, np.ones((1, 1, len(self.objectives))))[0, 0]

    def shortlist(self, confidence: float = 0.5) -> np.ndarray:
        """The runs, the points that look best, and those that might be better still.

        The last are local maxima of log EI, so that no optimum hides between the points.
        """
        rng, space = np.random.default_rng(self.seed), self.space
        runs = self.runs[space.allows(self.runs) & (space.stock is None)]
        pool = distinct(np.vstack([runs, self.scattered]))
        if len(pool) <= SHORTLIST and len(self.scattered) < SCATTERED / 8:
            return pool
        if len(runs) > MOST_RUNS:
            runs = runs[np.argsort(-self.log_ei(runs))[:MOST_RUNS]]
        # Every fourth criterion is merit, and the rest are log EI. Each has weights of its own.
        fan = self.draw_weights(4 if len(self.objectives) == 1 else CLIMBERS, rng)

        def score(points: np.ndarray, criteria: np.ndarray) -> np.ndarray:
            log_ei, merit = self._scores(points, fan[criteria], confidence)
            return np.asarray(np.where(criteria % 4 > 0, log_ei, merit))

        if space.stock is not None:
            ranked = np.argsort(-score(pool, np.arange(len(fan))[:, None]), -1)
            return distinct(pool[ranked.T[:SHORTLIST].ravel()])[:SHORTLIST]
        tops, best = peaks(space, score, pool, runs, rng, CLIMBERS, len(fan))
        around = near(
            space, np.tile(tops, (4, 1)), rng.choice([0.01, 0.03, 0.1], 4 * CLIMBERS), rng
        )
        return distinct(np.vstack([runs, tops, around, best[: SHORTLIST * len(fan)]]))[:SHORTLIST]
