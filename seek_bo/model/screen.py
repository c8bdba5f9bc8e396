"""Cheap signs that a member lacks a part. Without one, the fit does not search."""

import math

import torch

from seek_bo import _priors as priors
from seek_bo.model import moves
from seek_bo.model.acceptance import error_of
from seek_bo.model.data import Data
from seek_bo.model.evidence import evaluate
from seek_bo.model.parts import GAUSSIAN
from seek_bo.model.search import Fitted

# For `n` normal errors, the log of the mean square less the mean of the log squares has this mean,
# and this deviation over the root of `n`.
NORMAL_SPREAD = (1.27, 1.71)


def has_designs_for_parts(data: Data) -> bool:
    """A region has two parameters for each input, and needs more designs than that."""
    return len(data.designs[1]) / data.sampled >= priors.DESIGNS_AN_INPUT * data.X.shape[-1]


def errs_unevenly(fitted: Fitted, data: Data) -> bool:
    """Whether its leave-one-out errors are unlike draws from one normal.

    Either one is too large, or their sizes differ too much (Bartlett 1937).
    """
    squares = fitted.loo_residuals[data.side == 0].square().clamp_min(1e-6)
    largest = math.erfc(math.sqrt(squares.max() / 2)) * len(squares)
    spread = float(squares.mean().log() - squares.log().mean())
    excess = (spread - NORMAL_SPREAD[0]) / NORMAL_SPREAD[1] * math.sqrt(len(squares))
    return min(largest, math.erfc(excess / math.sqrt(2)) / 2) < priors.UNEVEN


def _has_two_levels(data: Data) -> bool:
    """Whether a split into low and high outcomes explains nearly all of them (Otsu 1979).

    A stationary member spreads the errors of so large a cliff evenly over the rows.
    """
    y = (data.y - data.y.mean()).sort().values
    low = torch.arange(1, len(y)).to(y)
    between = y.cumsum(0)[:-1].square() * len(y) / (low * (len(y) - low))
    return bool(between.max() > priors.TWO_LEVELS * y.square().sum())


def asks_for_region(fitted: Fitted, data: Data, is_warm: bool = False) -> bool:
    """Whether its errors are more than noise, and are uneven or else have hardly any noise in them.

    Ties on a coarse lattice would mislead. A warm start has looked before, and needs uneven errors.
    """
    if data.step > priors.COARSE or error_of(fitted, data) < priors.PRECISE**2:
        return False
    if not moves.shaping_regions(fitted.candidate) and _has_two_levels(data):
        return True
    shares = evaluate(fitted.candidate, data).noise.view(-1) / fitted.deviations.square()
    noise = float(shares[data.side == 0].mean())
    is_quiet = noise < priors.QUIET and not is_warm
    return is_quiet or (noise < priors.NOISY and errs_unevenly(fitted, data))


def asks_for_roughness(fitted: Fitted, data: Data) -> bool:
    """Only many designs can show fine detail, and not if the smoothest base suits them best."""
    numbers = int((~data.points.is_category).sum())
    has_designs = len(data.designs[1]) >= priors.ROUGH_DESIGNS and 0 < numbers <= priors.MANY_INPUTS
    return has_designs and data.step <= priors.COARSE and GAUSSIAN not in fitted.candidate.parts
