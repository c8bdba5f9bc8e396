"""Edges at which the outcome jumps, found by asking whether a sharp step raises the evidence.

The default's own steps are soft and slanted, which predicts well but does not say where.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.model import moves, parts
from seek_bo.model.candidates import Candidate
from seek_bo.model.data import Data, rescaled, sample_of
from seek_bo.model.evidence import OBSERVATION, Evaluation, evaluate
from seek_bo.model.member import Members
from seek_bo.model.part import Part, Prior
from seek_bo.model.points import Pairs, Points
from seek_bo.model.search import Fitted, Search, best_of

ROUNDS, LEAST_ROWS, LEAST_LEVELS, ROWS_A_SIDE = 3, 10, 5, 3
# From a change of the outcome across an edge to that across its flanks, and to the deviation.
CONTRAST, LEAST_JUMP = 2.0, 0.5
# Of the unit cube: the widest interval that still locates an edge, and the gentlest slope.
WIDEST, LEAST_SLOPE = 0.35, 20.0


class Edge(NamedTuple):
    """`jump` is the change as `direction @ x` rises past `value`."""

    direction: Tensor
    value: float
    low: float
    high: float
    jump: float


def _cuts(fitted_inverse: Tensor, y: Tensor, x: Tensor) -> list[tuple[float, tuple[float, ...]]]:
    """The best place for one step along `x`, and for two that undo each other, with their gains."""
    levels = x.unique()
    places = (levels[1:] + levels[:-1]) / 2
    counts = (x[:, None] > places).sum(0)
    is_inside = (counts >= ROWS_A_SIDE) & (counts <= len(x) - ROWS_A_SIDE)
    if len(levels) < LEAST_LEVELS or not is_inside.any():
        return []
    places, counts = places[is_inside], counts[is_inside]
    steps = (x[:, None] > places).to(x) - 0.5
    pull = y @ fitted_inverse @ steps
    gram = steps.mT @ fitted_inverse @ steps

    def gain(pull: Tensor, precision: Tensor) -> Tensor:
        return (pull.square() / (precision + 0.25) - (1 + 4 * precision).log()) / 2

    one = gain(pull, own := gram.diagonal())
    two = gain(pull[:, None] - pull, (own[:, None] + own - 2 * gram).clamp_min(0))
    two = two.masked_fill(counts[:, None] - counts < ROWS_A_SIDE, -torch.inf)
    pair = places[list(divmod(int(two.argmax()), len(places)))]
    return [
        (float(one.max()), (float(places[one.argmax()]),)),
        (float(two.max()) - 2, tuple(pair.tolist())),
    ]


def _with_step(
    parent: Candidate, centre: Tensor, shape: Tensor, free: Tensor | None = None
) -> Candidate:
    """Along one input, or with `free` in any direction among those inputs."""
    prior = {
        "effects": Prior(0.0, centre.new_tensor(priors.STEP_EFFECTS)),
        "log_sharpness": Prior(*priors.EDGE_SHARPNESS),
        "centre": Prior(centre, 0.05 * shape),
        "shape": Prior(shape, 0.0),
    }
    start = {"effects": centre.new_tensor([0, 0, 0, 0.5])}
    cost = priors.EDGE_COST + math.log(len(shape))
    if free is not None:
        prior |= {
            "centre": Prior(centre, 0.2 * free),
            "shape": Prior(0.0, free / free.sum().sqrt()),
        }
        start |= {"shape": shape, "log_sharpness": centre.new_tensor([2.5])}
        cost = priors.EDGE_COST
    return parent.plus(parts.step(moves.shaping_regions(parent)), prior, start, cost)


def _candidates(fitted: Fitted, data: Data) -> list[Candidate]:
    is_number = ~data.points.is_category
    y = data.latent(fitted.candidate.values[OBSERVATION]["skew"])[0]
    # A fit without the step has bent itself to it, so a fresh, stiff one also looks.
    stiff = moves.believing(data, priors.EDGE_BACKGROUND)
    for part in filter(parts.is_shaping, fitted.candidate.parts):
        own = (fitted.candidate.priors[part.name], fitted.candidate.values[part.name])
        stiff = stiff.plus(part, *own)
    stiff = replace(stiff, cost=fitted.candidate.cost)
    axes = torch.eye(len(is_number)).to(y)
    found = {}
    for start, inverse in [
        (stiff, evaluate(stiff, data).solved.inverse[0]),
        (fitted.candidate, fitted.inverse),
    ]:
        cuts = [
            (gain, column, places)
            for column in is_number.nonzero()[:, 0].tolist()
            for gain, places in _cuts(inverse, y, data.X[:, column])
        ]
        for gain, column, places in sorted(cuts, reverse=True)[:3]:
            if gain > 0:
                new = start if moves.shaping_regions(start) else stiff
                for place in places:
                    new = _with_step(new, place * axes[column], axes[column])
                found[column, places] = new
    candidates = list(found.values())
    if is_number.sum() > 1:
        x = (data.X - data.X.mean(0)) * is_number
        slant = torch.linalg.solve(x.mT @ x + 0.1 * axes, x.mT @ y)
        slant = slant / slant.norm().clamp_min(1e-9)
        for _, places in _cuts(evaluate(stiff, data).solved.inverse[0], y, data.X @ slant)[:1]:
            centre = data.X.mean(0) + (places[0] - data.X.mean(0) @ slant) * slant
            candidates.append(_with_step(stiff, centre, slant, is_number.to(y)))
    return candidates


def _unwarped(latent: Tensor, fitted: Fitted, data: Data) -> Tensor:
    observation = fitted.candidate.values[OBSERVATION]
    return data.outcomes(latent + observation["mean"], data.skew_of(observation["skew"]))


def _measured(fitted: Fitted, part: Part, data: Data) -> Edge | None:
    """Where a fitted step lies and how far the outcome jumps, if it is a jump with a place."""
    at, theta = evaluate(fitted.candidate, data), fitted.candidate.values[part.name]
    slope = float(theta["log_sharpness"].exp() * theta["shape"].norm())
    direction = theta["shape"] / theta["shape"].norm().clamp_min(1e-9)
    shifts = torch.linspace(-0.25, 0.25, 101).to(direction)
    values = {
        name: {k: v.expand(len(shifts), -1, -1) for k, v in own.items()}
        for name, own in at.members.values.items()
    }
    values[part.name]["centre"] = (theta["centre"] + shifts[:, None] * direction).unsqueeze(1)
    loss = Evaluation(Members(fitted.candidate.parts, values), data).loss
    # Tempered, since the other parameters were held at values that suit the fitted place.
    below = (-loss / 2).softmax(0).cumsum(0)
    low, value, high = (
        float(theta["centre"] @ direction + shifts[(below >= share).nonzero()[0, 0]])
        for share in (0.025, 0.5, 0.975)
    )
    low = low - 1 / slope
    high = high + 1 / slope
    along = data.X @ direction
    sides = min((along < value).sum(), (along > value).sum())
    if slope < LEAST_SLOPE or sides < ROWS_A_SIDE:
        return None
    # Nothing says where between the two nearest rows it lies.
    low = min(low, float(along[along < value].max()))
    high = max(high, float(along[along > value].min()))
    if high - low > WIDEST:
        return None
    near = (along - value).abs().topk(max(LEAST_ROWS, len(data) // 2), largest=False).indices
    first = low - 2 / slope
    last = high + 2 / slope
    places = along.new_tensor([2 * first - last, first, last, 2 * last - first])
    places = places.clamp(along.min(), along.max())
    x = data.X[near] + (places[:, None] - along[near])[..., None] * direction
    points = Points(x.flatten(0, 1), data.categories)
    cross = at.members.evaluate(at.members.at(points), at.side, Pairs(points, data.points))[0]
    outcome = _unwarped(cross[0] @ fitted.alpha, fitted, data)
    before, jump, after = outcome.view(4, -1).mean(1).diff().tolist()
    flank = max(before * math.copysign(1, jump), after * math.copysign(1, jump))
    if abs(jump) < max(LEAST_JUMP * float(data.y.std()), CONTRAST * flank):
        return None
    return Edge(direction, value, low, high, jump)


class Stepped(NamedTuple):
    """The member that holds the edges. Near them it predicts far better than one without."""

    edges: list[Edge]
    fitted: Fitted
    data: Data
    low: Tensor
    span: Tensor

    @torch.no_grad()
    def draw(self, X: Tensor, normals: Tensor) -> Tensor:
        """From `batch x q x d` points and `q x samples` normals to `batch x q x samples` values."""
        at = evaluate(self.fitted.candidate, self.data)
        points = Points(X, self.data.categories)
        side = at.members.at(points)
        cross = at.members.evaluate(side, at.side, Pairs(points, self.data.points))[0]
        own = at.members.evaluate(side, side, Pairs(points, points))[0]
        values, vectors = torch.linalg.eigh(own - cross @ self.fitted.inverse @ cross.mT)
        root = vectors * values.clamp_min(0).sqrt().unsqueeze(-2) @ vectors.mT
        latent = cross @ self.fitted.alpha[:, None] + root @ normals
        return self.low + self.span * _unwarped(latent, self.fitted, self.data)


@torch.no_grad()
def find_edges(X: Tensor, y: Tensor, categories: tuple[int, ...]) -> Stepped | None:
    """`X` is in the unit cube. Jumps are in the units of `y`."""
    if len(y) < max(LEAST_ROWS, 2 * X.shape[-1]) or not y.max() > y.min():
        return None
    zeros = torch.zeros_like(y)
    order = y.argsort(stable=True)
    data = rescaled(Data(X, y, None, zeros, zeros, zeros, categories, skew=None))[order]
    data = data[sample_of(data, 0)]
    search = Search(data, 60, 0)
    best = best_of(search.fit(moves.stationary(data)))
    for _ in range(ROUNDS):
        candidates = _candidates(best, data)
        children = search.fit(candidates, best.loss) if candidates else []
        if not children or best_of(children).evidence < best.evidence:
            break
        best = best_of(children)
    span = y.max() - y.min()
    found = [_measured(best, part, data) for part in filter(parts.is_shaping, best.candidate.parts)]
    edges = [edge._replace(jump=float(span) * edge.jump) for edge in found if edge is not None]
    return Stepped(edges, best, data, y.min(), span) if edges else None
