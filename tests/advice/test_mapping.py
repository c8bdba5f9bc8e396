import numpy as np
import pytest
import torch
from botorch.models import ModelListGP, SingleTaskGP
from botorch.optim import optimize_acqf, optimize_acqf_discrete, optimize_acqf_mixed

from seek_bo import SEEKGP, qMapping
from tests.helpers import cliff, coded, fit, hill, sobol, unit_bounds

X, POINTS = sobol(20, 2), sobol(256, 2, 1)


@pytest.fixture(scope="module")
def stock():
    return fit(SingleTaskGP(X, cliff(X), outcome_transform=None))


def test_it_is_the_fall_in_variance_that_conditioning_gives(stock):
    batch = sobol(3, 2, 2)
    before = stock.posterior(POINTS).variance.sum()
    after = stock.condition_on_observations(batch, cliff(batch)).posterior(POINTS).variance.sum()
    assert qMapping(stock, POINTS)(batch).item() == pytest.approx(
        (1 - after / before).item(), rel=0.03
    )


def test_pending_runs_count_as_done(stock):
    plain, (a, b) = qMapping(stock, POINTS), sobol(2, 2, 2).split(1)
    expected = plain(torch.cat([a, b])) - plain(a)
    assert torch.allclose(qMapping(stock, POINTS, X_pending=a)(b), expected)


def test_its_gradient_matches_finite_differences():
    acquisition = qMapping(fit(SEEKGP(X, cliff(X))), POINTS)
    assert torch.autograd.gradcheck(
        acquisition, sobol(2, 2, 2).requires_grad_(), eps=1e-4, atol=1e-4
    )


def test_the_planners_updates_choose_as_botorch_does(stock):
    acquisition, pool = qMapping(stock, POINTS), sobol(64, 2, 3)
    choices = acquisition._greedy(pool, torch.ones(64), np.ones(64, dtype=bool))
    rows = [next(choices) for _ in range(4)]
    assert torch.equal(pool[rows], optimize_acqf_discrete(acquisition, 4, pool)[0])


@pytest.mark.parametrize("is_list", [False, True])
def test_runs_go_to_the_edge_of_the_region_that_meets_every_limit(is_list):
    Y = torch.cat([hill(X), X[:, :1]], 1) + 0.01 * torch.randn(20, 2).double()
    model = (
        ModelListGP(*(fit(SingleTaskGP(X, y)) for y in Y.split(1, 1)))
        if is_list
        else fit(SEEKGP(X, Y))
    )
    acquisition = qMapping(model, sobol(1024, 2), {0: (-0.05, None), 1: (None, 0.9)})
    batch, _ = optimize_acqf(acquisition, unit_bounds(2), 3, 4, 256)
    assert ((-hill(batch)).sqrt() - 0.05**0.5).abs().mean() < 0.07


def test_a_category_that_was_hardly_run_is_run_next():
    rows = torch.cat([coded(sobol(16, 2), 2), X.new_tensor([[0.1, 2]])])
    model = fit(SEEKGP(rows, (5 * rows[:, :1] + 2 * rows[:, 1:]).sin(), cat_dims=[1]))
    acquisition, bounds = qMapping(model, coded(POINTS, 3)), X.new_tensor([[0, 0], [1, 2]])
    point, _ = optimize_acqf_mixed(acquisition, bounds, 1, 2, [{1: c} for c in range(3)], 16)
    assert point[0, 1] == 2 and point[0, 0] > 0.4


def test_bad_arguments_are_named(stock):
    with pytest.raises(ValueError, match="mc_points must have 2 columns"):
        qMapping(stock, sobol(8, 3))
    with pytest.raises(ValueError, match="each key of constraints"):
        qMapping(stock, POINTS, {1: (0, 1)})
