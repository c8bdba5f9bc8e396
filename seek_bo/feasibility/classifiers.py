"""Where runs fail: Gaussian process classifiers, fitted side by side by expectation propagation.

A run fails where a latent `g(x)` is below 0, and elsewhere by chance, at the rate `luck`.
"""

from typing import NamedTuple

import torch
from scipy.special import betaln
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernel.distances import Matern52
from seek_bo.kernel.inputs import Pairs, Points
from seek_bo.observation.sites import propagate


class Classifiers(NamedTuple):
    """Fields lead with the hypotheses. Only `weights` and `luck` have the last: luck alone."""

    weights: Tensor
    relevance: Tensor  # 1 x d: inverse squared lengthscales
    luck: Tensor
    alpha: Tensor  # n x 1
    whitener: Tensor  # n x n

    def margins(self, points: Points, rows: Points) -> Tensor:
        """`hypotheses x m`: by how many deviations `g` is above 0 at `m` points."""
        cross = _kernel(Pairs(points, rows), self.relevance)
        variance = 1 + priors.EDGE_BLUR**2 - (cross @ self.whitener).square().sum(-1)
        mean = priors.SUCCESS_MEAN + (cross @ self.alpha)[..., 0]
        return torch.nn.functional.pad(
            mean / variance.clamp_min(1e-9).sqrt(), (0, 0, 0, 1), value=9
        )


def _kernel(pairs: Pairs, relevance: Tensor) -> Tensor:
    return Matern52.apply(5 * pairs.squared(relevance))


def _hypotheses(points: Points) -> tuple[Tensor, Tensor]:
    """Relevances and prior weights: every input matters, or one input mostly does."""
    dim, new = points.x.shape[-1], points.x.new_tensor
    every = new(priors.FAILURE_LENGTHS)[:, None] ** -2 / dim * points.x.new_ones(dim)
    one = torch.eye(dim).to(every) / priors.FAILURE_LENGTHS[1] ** 2 + every[0] / 10
    groups = [every, *([one] if dim <= priors.MANY_INPUTS else [])]
    weights = torch.cat([every.new_full((len(each),), 1 / len(each)) for each in groups])
    return torch.cat(groups).unsqueeze(-2), weights


def _only_luck(succeeded: Tensor) -> tuple[float, float]:
    """The share that fails, and the evidence, if where a run lies has nothing to do with it."""
    a, b = priors.ONLY_LUCK
    failed, worked = int((~succeeded).sum()), int(succeeded.sum())
    return (a + failed) / (a + b + failed + worked), betaln(a + failed, b + worked) - betaln(a, b)


@torch.no_grad()
def fit_classifiers(points: Points, succeeded: Tensor, rows: Tensor) -> Classifiers:
    """`points` are the runs at `rows` of `succeeded`."""
    relevance, weights = _hypotheses(points)
    rates = weights.new_tensor(priors.LUCK)
    luck = rates.repeat_interleave(len(weights))
    relevance, weights = relevance.repeat(len(rates), 1, 1), weights.repeat(len(rates))
    K = _kernel(Pairs(points, points), relevance)
    blur, level = (K.new_full(K.shape[:-1], v) for v in (priors.EDGE_BLUR**2, -priors.SUCCESS_MEAN))
    sites, evidence = propagate(K, blur, level, 2 * succeeded[rows].to(K) - 1, luck[:, None])
    plain = evidence.new_tensor([_only_luck(succeeded[rows])[1]])
    weights = torch.cat([evidence + (weights / len(rates)).log(), plain]).softmax(0)
    kept = weights >= priors.MIN_WEIGHT * weights.max()
    kept[evidence.argmax()] = kept[-1] = True
    luck = torch.cat([luck, luck.new_tensor([_only_luck(succeeded)[0]])])[kept]
    weights, kept = weights[kept] / weights[kept].sum(), kept[:-1]
    cholesky = torch.linalg.cholesky((K + (blur + sites.noise).diag_embed())[kept])
    whitener = torch.linalg.solve_triangular(cholesky, torch.eye(len(rows)).to(K), upper=False).mT
    alpha = torch.cholesky_solve((level + sites.shift)[kept].unsqueeze(-1), cholesky)
    return Classifiers(weights, relevance[kept], luck, alpha, whitener)
