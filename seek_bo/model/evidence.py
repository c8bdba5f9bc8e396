"""A member's marginal likelihood: its value, its gradient, and its curvature for the evidence."""

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernel.optimizer import FitError, solve
from seek_bo.model.candidates import Batch, Candidate
from seek_bo.model.data import Data
from seek_bo.model.member import LEVEL, Members, Values

OBSERVATION = "observation"  # holds `mean`, `log_noise` and `skew`
NOISE_FLOOR = 1e-8
SKEW_STEP = 1e-6


class Evaluation:
    """Members at their values, on some data. `loss` is the negative log likelihood of each."""

    def __init__(self, members: Members, data: Data) -> None:
        self.members, self.data = members, data
        observation = members.values[OBSERVATION]
        self.side = members.at(data.points)
        self.K, self._saved = members.evaluate(self.side, self.side, data.pairs)
        if data.skew is None:
            # One parameter through a few cheap operations: a difference is as good as a formula.
            skew = observation["skew"][:, 0]
            targets, noise, jacobian = data.latent(torch.stack([skew, skew + SKEW_STEP]))
            noise = noise.expand_as(targets)
            self._by_skew = [each[1] - each[0] for each in (targets, noise, jacobian)]
            targets, noise, jacobian = targets[0], noise[0], jacobian[0]
        else:
            targets, noise, jacobian = data.settled
        self.free_noise = None
        if data.infers_noise:
            log_noise = observation["log_noise"]
            if self.side.log_noise is not None:
                log_noise = log_noise + self.side.log_noise
            self.free_noise = log_noise.exp()
            noise = noise + self.free_noise[..., 0]
        self.noise = noise + NOISE_FLOOR
        self.residual = targets - observation["mean"][:, 0]
        # Without this, exact rows drive the amplitude up until rounding decides the likelihood.
        self.blur = priors.BLUR * torch.finfo(self.K.dtype).eps * len(data)
        rounding = self.blur * self.K.diagonal(dim1=1, dim2=2)
        self.solved = solve(self.K, self.noise + rounding, self.residual)
        self.loss = self.solved.loss - jacobian

    def _through_covariance(self, grad: Tensor) -> Values:
        d_noise = grad.diagonal(dim1=1, dim2=2).unsqueeze(-1)
        d_noise = d_noise * (0 if self.free_noise is None else self.free_noise)
        grad.diagonal(dim1=1, dim2=2).mul_(1 + self.blur)
        grads = self.members.pullback(self.side, self.data.pairs, self._saved, grad, d_noise)
        return grads | {OBSERVATION: {"log_noise": d_noise.sum(1, keepdim=True)}}

    def gradient(self) -> Values:
        sensitivity, alpha = self.solved.sensitivity(), self.solved.alpha
        grads = self._through_covariance(sensitivity)
        grads[OBSERVATION]["mean"] = -alpha.sum(1, keepdim=True)
        if self.data.skew is None:
            targets, noise, jacobian = self._by_skew
            rows = targets * alpha[..., 0] + noise * sensitivity.diagonal(dim1=1, dim2=2)
            grads[OBSERVATION]["skew"] = ((rows.sum(-1) - jacobian) / SKEW_STEP).view(-1, 1, 1)
        return grads

    def scores(self, probes: Tensor) -> Values:
        """For one member, random gradients whose covariance is the Fisher information.

        That is `tr(K^-1 dK_i K^-1 dK_j) / 2`, which is also the covariance of `a . dK b / sqrt 2`
        when `a` and `b` have the covariance `K^-1`. `probes` is `n x count x 2k`, standard normal.
        """
        upper = self.solved.cholesky[0].mT
        both = torch.linalg.solve_triangular(upper, probes.flatten(1), upper=True)
        both = both.reshape(probes.shape).transpose(0, 1)
        swapped = both.roll(both.shape[-1] // 2, -1) / (4 * both.shape[-1]) ** 0.5
        return self._through_covariance(both @ swapped.mT)


def _alone(candidate: Candidate) -> Members:
    values = {
        part: {name: value.view(1, 1, -1) for name, value in theta.items()}
        for part, theta in candidate.values.items()
    }
    return Members(candidate.parts, values)


def evaluate(candidate: Candidate, data: Data) -> Evaluation:
    return Evaluation(_alone(candidate), data)


def noise_factors(candidate: Candidate, data: Data) -> Tensor:
    """The log of each row's noise over the member's usual one."""
    logs = _alone(candidate).at(data.points).log_noise
    return torch.zeros_like(data.y) if logs is None else logs.view(-1)


# Random gradients for the evidence and for the optimizer's units, and the probes' pairs in each.
SCORES, ROUGH_SCORES, PAIRS = 32, 20, 6
# Matrix entries at a time, so that they stay in the cache.
CHUNK_ENTRIES = 130_000


class Curvature:
    """Everything is in units of the prior's deviations. Many rows are thinned out evenly."""

    def __init__(self, data: Data, seed: int) -> None:
        self.data, self.rows = data, data
        if len(data) > priors.SEARCH_ROWS:
            steps = torch.linspace(0, len(data) - 1, priors.SEARCH_ROWS, device=data.y.device)
            self.rows = data[steps.round().long()]
        shape = (len(self.rows), SCORES, 2 * PAIRS)
        self.probes = data.y.new_tensor(np.random.default_rng(seed).standard_normal(shape))

    def _scores(self, batch: Batch, index: int, at: Evaluation, count: int) -> Tensor:
        """`count x parameters`. Their Gram matrix is the information."""
        chunks = self.probes[:, :count].split(max(1, CHUNK_ENTRIES // len(self.rows) ** 2), 1)
        scores = torch.cat([batch.pack(at.scores(each)) for each in chunks])[:, 0]
        return scores @ batch.root[index] * (len(self.data) / len(self.rows) / count) ** 0.5

    def units(self, batch: Batch, index: int, e: Tensor) -> Tensor:
        """The inverse root of the posterior's curvature."""
        at = evaluate(batch.candidate(index, e), self.rows)
        scores = self._scores(batch, index, at, ROUGH_SCORES).nan_to_num(0, 0, 0)
        squares, vectors = torch.linalg.eigh(scores @ scores.mT)
        directions = vectors.mT @ scores
        root = (1 + squares.clamp_min(0)).sqrt()
        # The scores leave out the two parameters that act on the targets. The skew's is a guess.
        one = e.new_ones(1, 1, 1)
        own = {
            "mean": one * at.solved.inverse.sum().nan_to_num(0, 0, 0),
            "skew": one * len(self.data) / 20,
        }
        diagonal = batch.pack({OBSERVATION: own, LEVEL: {"log_amplitude": 0 * one}}).flatten()
        diagonal = diagonal.abs() * batch.root[index].diagonal().square()
        return (1 + diagonal).rsqrt().diag() - directions.mT / (root * (1 + root)) @ directions

    def gains(self, batch: Batch, index: int, candidate: Candidate, at: Evaluation) -> np.ndarray:
        """The information's eigenvalues. `at` is the candidate on all the rows."""
        thinned = at if self.rows is self.data else evaluate(candidate, self.rows)
        scores = self._scores(batch, index, thinned, SCORES)
        if not scores.isfinite().all():
            raise FitError("a member's curvature was not finite")
        gains = torch.linalg.svdvals(scores).square().cpu().numpy()
        # A sample's covariance has too small a determinant, by about this much.
        gains *= SCORES / (SCORES - (gains / (1 + gains)).sum() / 2)
        return np.append(gains, float(at.solved.inverse.sum()) * priors.MEAN[1] ** 2)
