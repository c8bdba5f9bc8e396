"""The hand-written derivatives, against autograd through GPyTorch's own likelihood."""

import math

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch.testing import assert_close

from seek_bo import SEEKKernel
from seek_bo.fitting.likelihood import FitError
from seek_bo.fitting.member_objective import (
    NOISE_FLOOR,
    Data,
    fisher_information,
    loss_and_gradient,
)
from seek_bo.fitting.optimizer import minimize
from seek_bo.fitting.restarts import Objective, Process
from seek_bo.kernels.member import covariance, fields
from tests.helpers import cliff, scramble, sobol

X = sobol(12, 2)
y = cliff(X)[:, 0]


def noisy_covariance(point, is_bump, known):
    f = fields(X, point[2:], is_bump)
    noise = (point[1].exp() + NOISE_FLOOR).expand(12) if known is None else known
    return covariance(f, f) + noise.diag()


@pytest.mark.parametrize("known", [None, torch.linspace(0.01, 0.1, 12).double()])
@pytest.mark.parametrize("kinds", [[], [True], [False, True, False]])
def test_member_gradient_and_fisher_information(kinds, known):
    is_bump, data = torch.tensor(kinds, dtype=torch.bool), Data(X, y, known)
    point = 0.5 * torch.randn(6 + 8 * len(kinds), dtype=torch.float64)
    leaf = point.clone().requires_grad_()
    normal = torch.distributions.MultivariateNormal(
        leaf[0].expand(12), noisy_covariance(leaf, is_bump, known)
    )
    expected = -normal.log_prob(y) - 6 * math.log(2 * math.pi)
    loss, grad = loss_and_gradient(point[None], is_bump[None], data)
    assert_close(loss[0], expected)
    assert_close(grad[0], torch.autograd.grad(expected, leaf)[0])

    inverse = noisy_covariance(point, is_bump, known).inverse()
    dK = torch.autograd.functional.jacobian(lambda p: noisy_covariance(p, is_bump, known), point)
    expected = torch.einsum("ab,bci,cd,daj->ij", inverse, dK, inverse, dK) / 2
    expected[0, 0] += inverse.sum()
    # These probes make the estimate exact.
    probes = math.sqrt(12) * torch.eye(12, dtype=torch.float64)
    assert_close(fisher_information(point, is_bump, data, probes)[0], expected)


@pytest.mark.parametrize(
    "kernel", [SEEKKernel(2), SEEKKernel.published(2, base_kernels=["gaussian", "gibbs"])]
)
def test_restart_gradient(kernel):
    model = SingleTaskGP(X, y[:, None], covar_module=scramble(kernel, scale=0.2))
    process = Process(model.covar_module, model.mean_module, model.likelihood)
    objective = Objective(process, X, model.train_targets)
    starts = objective.draw_starts(1, 0)
    loss, grad = objective(torch.cat([starts + 0.01, starts]))
    expected = -12 * ExactMarginalLogLikelihood(model.likelihood, model)(
        model(X), model.train_targets
    )
    assert_close(loss[1], expected - 6 * math.log(2 * math.pi))
    gradients = torch.autograd.grad(expected, list(process.parameters()))
    assert_close(grad[1], torch.cat([g.flatten() for g in gradients]))


def keep_all(evaluations, loss):
    return np.ones(len(loss), dtype=bool)


def test_the_optimizer_backs_away_from_failures_and_fails_starts_alone():
    def walled(points, index):
        return (points - 0.2).square().sum(-1).masked_fill(points[:, 0] > 0.3, torch.nan), 2 * (
            points - 0.2
        )

    points, loss = minimize(walled, torch.tensor([[0.0], [5.0]]).double(), 1, 50, keep_all, 1e-9)
    assert points[0].item() == pytest.approx(0.2, abs=1e-4)
    assert loss[1] == torch.inf
    with pytest.raises(FitError, match="any start"):
        minimize(walled, torch.tensor([[5.0]]).double(), 1, 50, keep_all, 1e-9)
