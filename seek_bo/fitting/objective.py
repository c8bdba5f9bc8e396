"""The likelihood of a batch of members: its value, its gradient and its curvature."""

import torch
from torch import Tensor

from seek_bo.fitting.candidates import Candidate
from seek_bo.fitting.data import Data
from seek_bo.fitting.likelihood import solve
from seek_bo.kernels.member import Members, Values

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
        self.noise, self.residual = noise + NOISE_FLOOR, targets - observation["mean"][:, 0]
        self.solved = solve(self.K, self.noise, self.residual)
        self.loss = self.solved.loss - jacobian

    def _through_covariance(self, grad: Tensor) -> Values:
        d_noise = grad.diagonal(dim1=1, dim2=2).unsqueeze(-1)
        d_noise = d_noise * (0 if self.free_noise is None else self.free_noise)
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


def evaluate(candidate: Candidate, data: Data) -> Evaluation:
    values = {
        part: {name: value.view(1, 1, -1) for name, value in theta.items()}
        for part, theta in candidate.values.items()
    }
    return Evaluation(Members(candidate.parts, values), data)
