"""Where runs fail: Gaussian process classifiers, fitted side by side by expectation propagation.

A run fails where a latent `g(x)` is below 0, and elsewhere by chance, at the rate `luck`.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernel.distances import Matern52
from seek_bo.kernel.inputs import Pairs, Points

MAX_SWEEPS, DAMPING = 40, 0.5


class Classifiers(NamedTuple):
    """Each field leads with the hypotheses."""

    weights: Tensor
    relevance: Tensor  # 1 x d: inverse squared lengthscales
    luck: Tensor
    alpha: Tensor  # n x 1
    whitener: Tensor  # n x n

    def latent(self, points: Points, rows: Points) -> tuple[Tensor, Tensor]:
        """The mean and deviation of `g` at `m` points, `hypotheses x m`."""
        cross = _kernel(Pairs(points, rows), self.relevance)
        variance = 1 + priors.EDGE_BLUR**2 - (cross @ self.whitener).square().sum(-1)
        return priors.SUCCESS_MEAN + (cross @ self.alpha)[..., 0], variance.clamp_min(1e-9).sqrt()


def _kernel(pairs: Pairs, relevance: Tensor) -> Tensor:
    return Matern52.apply(5 * pairs.squared(relevance))


def _hypotheses(points: Points) -> tuple[Tensor, Tensor]:
    """Relevances and prior weights: nothing matters, every input does, or one input mostly does."""
    dim, new = points.x.shape[-1], points.x.new_tensor
    every = new(priors.FAILURE_LENGTHS)[:, None] ** -2 / dim * points.x.new_ones(dim)
    one = torch.eye(dim).to(every) / priors.FAILURE_LENGTHS[1] ** 2 + every[0] / 10
    groups = [0 * every[:1], every, *([one] if dim <= priors.MANY_INPUTS else [])]
    weights = torch.cat([every.new_full((len(each),), 1 / len(each)) for each in groups])
    return torch.cat(groups).unsqueeze(-2), weights


def _propagate(K: Tensor, succeeded: Tensor, luck: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The log evidence, `alpha` and the whitener. Sites are in natural parameters."""
    sign, stray = 2 * succeeded - 1, luck * (1 - succeeded)
    precision, pull = torch.zeros_like(stray), torch.zeros_like(stray)
    identity, before = torch.eye(K.shape[-1]).to(K), None
    for sweep in range(MAX_SWEEPS):
        root = precision.sqrt()
        cholesky = torch.linalg.cholesky(identity + root[..., None] * K * root[..., None, :])
        whitener = torch.linalg.solve_triangular(cholesky, root.diag_embed(), upper=False).mT
        alpha = pull[..., None] - whitener @ (whitener.mT @ (K @ pull[..., None]))
        mean = (K @ alpha)[..., 0]
        variance = (K.diagonal(dim1=-2, dim2=-1) - (K @ whitener).square().sum(-1)).clamp_min(1e-9)
        # What the other rows say of each.
        cavity = 1 / (1 / variance - precision).clamp_min(1e-3)
        centre = cavity * (mean / variance - pull)
        spread = (cavity + priors.EDGE_BLUR**2).sqrt()
        z = (sign * (centre + priors.SUCCESS_MEAN) / spread).clamp(-30, 30)
        log_z = torch.logaddexp(stray.log(), (-luck).log1p() + torch.special.log_ndtr(z))
        if sweep + 1 == MAX_SWEEPS or (before is not None and (z - before).abs().max() < 0.02):
            break
        before = z
        hazard = (1 - luck) * (-z.square() / 2 - log_z).exp() / math.sqrt(2 * math.pi)
        # A failure that may be bad luck would widen its cavity, which a site is not allowed to.
        curvature = (hazard * (hazard + z)).clamp(0, 1 - 1e-6) / spread.square()
        new_precision = curvature / (1 - cavity * curvature)
        new_pull = sign * hazard / spread * (1 + cavity * new_precision) + centre * new_precision
        precision, pull = precision.lerp(new_precision, DAMPING), pull.lerp(new_pull, DAMPING)
    shrink = 1 + cavity * precision
    sites = shrink.log() + (precision * centre**2 - 2 * centre * pull - cavity * pull**2) / shrink
    evidence = log_z + (sites + pull * mean) / 2 - cholesky.diagonal(dim1=-2, dim2=-1).log()
    return evidence.sum(-1), alpha, whitener


@torch.no_grad()
def fit_classifiers(points: Points, succeeded: Tensor) -> Classifiers:
    relevance, weights = _hypotheses(points)
    rates = weights.new_tensor(priors.LUCK)
    luck = rates.repeat_interleave(len(weights))
    relevance, weights = relevance.repeat(len(rates), 1, 1), weights.repeat(len(rates))
    K = _kernel(Pairs(points, points), relevance)
    evidence, alpha, whitener = _propagate(K, succeeded.to(K), luck[:, None])
    weights = (evidence + weights.log()).softmax(0)
    kept = weights >= priors.MIN_WEIGHT * weights.max()
    weights = weights[kept] / weights[kept].sum()
    return Classifiers(weights, relevance[kept], luck[kept], alpha[kept], whitener[kept])
