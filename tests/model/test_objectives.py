"""The restarts' gradient, against GPyTorch's own likelihood, and the optimizer."""

import math

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch.testing import assert_close

from seek_bo import SEEKKernel
from seek_bo.kernel.optimizer import FitError, minimize
from seek_bo.kernel.restarts import Objective, Trainable
from tests.helpers import cliff, scramble, sobol

X = sobol(12, 2)
y = cliff(X)[:, 0]


@pytest.mark.parametrize(
    "kernel", [SEEKKernel(2), SEEKKernel.published(2, base_kernels=["gaussian", "gibbs"])]
)
def test_restart_gradient(kernel):
    model = SingleTaskGP(X, y[:, None], covar_module=scramble(kernel, scale=0.2))
    process = Trainable(model.covar_module, model.mean_module, model.likelihood)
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
