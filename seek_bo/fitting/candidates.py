"""The members worth trying on a data set: each a prior and a starting point."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from seek_bo.fitting.member_objective import MEAN, MEMBER, NOISE, Data
from seek_bo.kernels.member import AMPLITUDE, LENGTHSCALES, WEIGHT, regions_of
from seek_bo.kernels.regions import CENTRE, SHARPNESS, region_prior

# Deviation of each log lengthscale about their common value: inputs that matter about equally,
# or some far more than others. The evidence chooses.
ALIKE, UNALIKE = 0.3, 1.7


@dataclass(frozen=True)
class Candidate:
    """Its prior is `loc + root @ e` for a standard normal `e`."""

    point: Tensor
    loc: Tensor
    root: Tensor
    is_bump: Tensor


def _lengthscales(dim: int) -> slice:
    return slice(MEMBER + LENGTHSCALES, MEMBER + LENGTHSCALES + dim)


def stationary_candidates(data: Data) -> list[Candidate]:
    dim, new = data.X.shape[-1], data.X.new_tensor
    scales, log_weight, weight_scale = _lengthscales(dim), 0.3, 0.7
    loc = new([0, -9, 0, log_weight] + [log_weight + math.log(0.25 * math.sqrt(dim))] * dim)
    # One start is as short as the spacing of the points, or fine detail would pass for noise.
    to_spacing = math.log(0.25 * math.sqrt(dim)) + math.log(len(data.y)) / dim
    candidates = []
    for own, shorter, log_noise in [
        (ALIKE, 0, -5),
        (UNALIKE, 0, -5),
        (ALIKE, max(1.5, to_spacing), -7),
        (UNALIKE, 0.7, -2.5),
    ]:
        own = own if dim > 1 else 0
        root = new([1, 4, 1, weight_scale] + [own] * dim).diag()
        root[scales, scales] += (math.sqrt(own**2 + dim * 0.8**2) - own) / dim
        # The local lengthscale is lengthscale / weight. Tying them leaves the weight to set only
        # the smoothness: Matern-5/2 when small, Gaussian when large.
        root[scales, MEMBER + WEIGHT] = weight_scale
        point = loc.clone()
        point[scales] -= shorter
        point[NOISE] = log_noise
        candidates.append(Candidate(point, loc, root, new([]).bool()))
    return candidates


def _relevance(parent: Candidate, dim: int) -> Tensor:
    inverse = (-parent.point[_lengthscales(dim)]).exp()
    return inverse / inverse.square().mean().sqrt()


def _with_region(parent: Candidate, start: Tensor, is_bump: bool, relevance: Tensor) -> Candidate:
    loc, scale = region_prior(is_bump, relevance)
    return Candidate(
        start,
        torch.cat([parent.loc, loc]),
        torch.block_diag(parent.root, scale.diag()),
        torch.cat([parent.is_bump, parent.is_bump.new_tensor([is_bump])]),
    )


def grown_candidates(parent: Candidate, errors: Tensor, z: Tensor, data: Data) -> list[Candidate]:
    """`parent` with one more region, started in each of a few likely places.

    `errors` are the parent's leave-one-out errors, and `z` the same over their deviations.
    """
    X, y, _ = data
    dim, is_first = X.shape[-1], not len(parent.is_bump)
    relevance = _relevance(parent, dim)
    centred = (X - X.mean(0)) * relevance

    def trend(values: Tensor) -> Tensor:
        ridge = centred.mT @ centred + X.new_full((dim,), 0.1).diag()
        direction = torch.linalg.solve(ridge, centred.mT @ (values - values.mean())) * relevance
        return direction / direction.norm().clamp_min(1e-9)

    extreme = (y - y.median()).abs().argmax()
    surprise = z.abs().index_fill(0, extreme, 0) if is_first else z.abs()
    slopes = (y[:, None] - y).abs() / (torch.cdist(centred, centred) + 0.05)
    steepest = list(divmod(int(slopes.argmax()), len(y)))

    keenest = torch.zeros_like(relevance).index_fill(0, relevance.argmax(), 1)

    candidates = []
    for is_bump, effects, centre, shape in [
        (True, [0, 0.8, 0], X[extreme], relevance),  # a peak
        (True, [0.5, 0.3, 0.2], X[surprise.argmax()], relevance),  # a rough patch
        (False, [0, 0, 0.7], X[steepest].mean(0), trend(y)),  # a cliff
        *([(False, [0, 0, 0.7], X[steepest].mean(0), keenest)] if dim > 1 else []),
        (False, [0.8, 0.5, 0.05], X.mean(0), trend(errors.abs())),  # a rough side
    ]:
        start = parent.point.clone()
        start[NOISE] = start[NOISE].clamp(-9, -4)
        if is_first:
            # The stationary fit bent its lengthscales to what the region is about to explain.
            scales = _lengthscales(dim)
            drift = (start - parent.loc)[scales].mean() - (start - parent.loc)[MEMBER + WEIGHT]
            # A large weight makes the kernel Gaussian, and so stiff that no region can move.
            excess = (start[MEMBER + WEIGHT] - 0.7).clamp_min(0)
            start[MEMBER + WEIGHT] -= excess
            start[scales] -= excess + drift / 2
            if is_bump:
                start[MEAN] = y.median()
                start[MEMBER + AMPLITUDE] = start[MEMBER + AMPLITUDE].clamp(max=0) - 0.3
        sharpness = region_prior(is_bump, relevance)[0][SHARPNESS:CENTRE]
        start = torch.cat([start, X.new_tensor(effects), sharpness, centre, shape])
        candidates.append(_with_region(parent, start, is_bump, relevance))
    return candidates


def warm_candidate(parent: Candidate, member: Tensor, is_bump: Tensor, dim: int) -> Candidate:
    """An earlier fit's member, under the prior of the stationary `parent`."""
    relevance = _relevance(parent, dim)
    candidate = replace(
        parent, point=torch.cat([parent.point[:MEMBER], member[: LENGTHSCALES + dim]])
    )
    for row, kind in zip(regions_of(member, dim), is_bump.tolist(), strict=True):
        if row.any():
            candidate = _with_region(candidate, torch.cat([candidate.point, row]), kind, relevance)
    return candidate
