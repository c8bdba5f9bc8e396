"""The one rule by which a member with more parts is kept: its error on left-out designs.

The evidence cannot decide that. It rewards a region for getting the variance right, as among ties
or under uneven noise, though the region's mean is then worse.
"""

import math

import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.model.candidates import Candidate
from seek_bo.model.data import Data
from seek_bo.model.evidence import OBSERVATION
from seek_bo.model.parts import UNEVEN_NOISE
from seek_bo.model.search import Fitted


def squared_error(member: Candidate, inverse: Tensor, alpha: Tensor, data: Data) -> float:
    """The mean over designs, each as the others predict it (Rasmussen and Williams, 5.4.2).

    A design's replicates are left out together, or they would predict each other. Members may
    have warps of their own, so the errors are the outcome's, in units of its deviation.
    """
    design, counts = data.designs
    if data.same_design is None:
        misses = alpha / inverse.diagonal()
    else:
        misses = torch.linalg.solve(inverse * data.same_design, alpha)
    skew = data.skew_of(member.values[OBSERVATION]["skew"])
    errors = data.y - data.outcomes(data.latent(skew)[0] - misses, skew)
    # A row on a bound is in error only if it is predicted to fall short of that bound.
    errors = errors.where(data.side == 0, (data.side * errors).clamp_min(0))
    means = errors.new_zeros(len(counts)).index_add(0, design, errors) / counts
    return max(float(means.square().mean() / data.y.var()), 1e-300)


def error_of(member: Fitted, data: Data) -> float:
    return squared_error(member.candidate, member.inverse, member.alpha, data)


def kernel_size(member: Candidate) -> int:
    """The number of its parameters, less those of uneven noise, which only weigh the rows."""
    own = [member.values[part.name] for part in member.parts if part not in UNEVEN_NOISE]
    return sum(len(value) for theta in own for value in theta.values())


def is_accepted(error_ratio: float, added: int, data: Data) -> bool:
    """Whether so many `added` parameters have lowered the squared error by enough.

    They were fitted to the left-out rows too, which flatters them. The margin has the form of
    Hurvich and Tsai's (1989) criterion. A member that adds few need only be about as good.
    """
    spare = len(data.designs[1]) / data.sampled - added
    return spare > 0 and math.log(error_ratio) < priors.LEEWAY - priors.OPTIMISM * added / spare


def accepted(members: list[Fitted], rival: Fitted, data: Data) -> list[Fitted]:
    size = kernel_size(rival.candidate)
    bar = error_of(rival, data) if members else math.inf
    return [
        each
        for each in members
        if is_accepted(error_of(each, data) / bar, max(kernel_size(each.candidate) - size, 0), data)
    ]
