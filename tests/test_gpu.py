"""On a CUDA device each route predicts as it does on the processor. Skipped without one."""

import pytest
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from torch.testing import assert_close

from seek_bo import SEEKGP, SEEKKernel, recommend
from tests.ax.campaigns import advance, bowl, make_client, seek_models
from tests.helpers import cliff, coded, error, fit, hill, moments, sobol, unit_bounds

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")

ROUTES = {
    "default": (SEEKGP, hill),
    "a cliff": (SEEKGP, cliff),
    "counts": (SEEKGP, lambda X: (8 * hill(X)).round()),
    "a floor": (
        lambda X, Y: SEEKGP(X, Y, warp_outcome=True),
        lambda X: ((3 * hill(X)).exp() - 0.5).clamp_min(0),
    ),
    "stated noise": (lambda X, Y: SEEKGP(X, Y, torch.full_like(Y, 1e-4)), hill),
    "from_data": (lambda X, Y: SingleTaskGP(X, Y, covar_module=SEEKKernel.from_data(X, Y)), hill),
    "plain kernel": (lambda X, Y: SEEKGP(X, Y, covar_module=SEEKKernel(2), restarts=2), hill),
}


@pytest.mark.parametrize("rows", [30, 150])
@pytest.mark.parametrize("route", ROUTES)
def test_a_fit_and_a_step_are_as_good_as_on_the_processor(route, rows):
    (build, function), X, T = ROUTES[route], sobol(rows, 2), sobol(200, 2, 1)
    here, there = (fit(build(x, function(x))) for x in (X, X.cuda()))
    assert error(there, function, T.cuda()) < 1.5 * error(here, function, T) + 0.02
    acquisition = qLogNoisyExpectedImprovement(there, X.cuda())
    point, value = optimize_acqf(acquisition, unit_bounds(2).cuda(), 1, 2, 32)
    assert point.is_cuda and value.isfinite()


@pytest.mark.parametrize("column", [{"cat_dims": [2]}, {"task_feature": 2}, {"block_feature": 2}])
def test_a_state_predicts_alike_on_both(column):
    X, T = coded(sobol(30, 3), 3), coded(sobol(20, 3, 1), 3)
    there, here = fit(SEEKGP(X.cuda(), hill(X).cuda(), **column)), SEEKGP(X, hill(X), **column)
    here.load_state_dict(there.state_dict())
    assert_close(
        moments(there, T.cuda()), moments(here, T), check_device=False, rtol=1e-4, atol=1e-6
    )


def test_the_advice_is_within_its_tolerance_of_the_top():
    X = sobol(30, 2).cuda()
    advice = recommend(fit(SEEKGP(X, hill(X))), [[0, 0], [1, 1]], tolerance=0.05)
    assert advice.point.is_cuda and hill(advice.point) > -0.05


def test_an_ax_campaign_runs_on_the_device():
    client = make_client(torch_device="cuda")
    advance(client, bowl, 12)
    assert seek_models(client._generation_strategy)[0].train_targets.is_cuda
    assert client.summarize()["loss"].min() < 0.02
