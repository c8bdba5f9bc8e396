"""A trust region that follows our lengthscales finds the optimum, though most inputs are idle."""

import pytest
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.test_functions import Branin

from seek_bo import SEEKGP, explain
from tests.helpers import fit, sobol

DIM = 8


def branin(X):
    return Branin(negate=True)(15 * X[:, :2] - X.new_tensor([5, 0]))[:, None]


def typical(model, X, best):
    return model.covar_module.lengthscale[0]


def local(model, X, best):
    frame = explain(model, X).frame
    return torch.tensor(frame.filter(like="lengthscale").iloc[best].to_numpy())


@pytest.mark.parametrize("lengthscales", [typical, local])
def test_the_box_is_wide_enough_to_reach_the_optimum(lengthscales):
    regrets = []
    for seed in range(3):
        X = sobol(30, DIM, seed)
        first = -branin(X).max() - Branin().optimal_value
        for step in range(3):
            Y = branin(X)
            model, best = fit(SEEKGP(X, Y)), int(Y.argmax())
            lengths = lengthscales(model, X, best)
            sides = 0.4 * lengths / lengths.log().mean().exp()
            pool = (X[best] + sides * (sobol(512, DIM, step) - 0.5)).clamp(0, 1)
            with torch.no_grad():
                scores = LogExpectedImprovement(model, Y.max())(pool[:, None])
            X = torch.cat([X, pool[scores.argmax(0, keepdim=True)]])
        regrets.append((-branin(X).max() - Branin().optimal_value) / first)
    # Without a cap on the lengthscales, about half of the regret is left.
    assert torch.stack(regrets).log().mean().exp() < 0.2
