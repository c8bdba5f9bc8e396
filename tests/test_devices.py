"""On an accelerator each route predicts as it does on the processor.

That is CUDA where there is one, and otherwise a stand-in that records what CUDA would refuse.
"""

import pytest
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from torch.testing import assert_close

from seek_bo import SEEKGP, SEEKKernel, SuccessModel, explain, recommend
from seek_bo.model import fit as default_fit
from tests.accelerator import DEVICE, Accelerator
from tests.ax.campaigns import advance, bowl, make_client, seek_models
from tests.helpers import cliff, coded, error, fit, hill, moments, sobol, unit_bounds

HAS_CUDA = torch.cuda.is_available()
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
    "plain kernel": (lambda X, Y: SEEKGP(X, Y, covar_module=SEEKKernel(2), restarts=1), hill),
    "published": (
        lambda X, Y: SEEKGP(X, Y, configuration="published", restarts=1, max_iterations=10),
        hill,
    ),
}


@pytest.fixture
def device():
    if HAS_CUDA:
        yield torch.device("cuda", 0)
        return
    with Accelerator() as accelerator:
        yield DEVICE
    assert not accelerator.faults, "\n".join(accelerator.faults)


@pytest.mark.parametrize("rows", [30, 150] if HAS_CUDA else [24])
@pytest.mark.parametrize("route", ROUTES)
def test_a_fit_and_a_step_are_as_good_as_on_the_processor(route, rows, device):
    (build, function), X, T = ROUTES[route], sobol(rows, 2), sobol(200, 2, 1)
    here, there = (fit(build(x, function(x))) for x in (X, X.to(device)))
    assert error(there, function, T.to(device)) < 1.5 * error(here, function, T) + 0.02
    acquisition = qLogNoisyExpectedImprovement(there, X.to(device))
    point, value = optimize_acqf(acquisition, unit_bounds(2).to(device), 1, 2, 32, {"maxiter": 3})
    assert point.device == device and value.isfinite()


@pytest.mark.parametrize("column", [{"cat_dims": [2]}, {"task_feature": 2}, {"block_feature": 2}])
def test_a_state_predicts_alike_on_both(column, device):
    X, T = coded(sobol(24, 3), 3), coded(sobol(20, 3, 1), 3)
    there = fit(SEEKGP(X.to(device), hill(X).to(device), **column))
    here = SEEKGP(X, hill(X), **column)
    here.load_state_dict(there.state_dict())
    found = [each.cpu() for each in moments(there, T.to(device))]
    assert_close(found, list(moments(here, T)), rtol=1e-4, atol=1e-6)


def test_the_advice_is_within_its_tolerance_of_the_top(device):
    X = sobol(30, 2).to(device)
    model = fit(SEEKGP(X, hill(X)))
    advice = recommend(model, [[0, 0], [1, 1]], tolerance=0.05)
    assert advice.point.device == device and hill(advice.point) > -0.05
    assert explain(model, X).summary == explain(model.cpu(), X.cpu()).summary


def test_failures_are_learned(device):
    X = sobol(30, 2).to(device)
    chance = SuccessModel(X, X[:, 0] < 0.6).probability(X.new_tensor([[0.1, 0.5], [0.95, 0.5]]))
    assert chance.device == device and chance[0] > 0.8 > 0.2 > chance[1]


@pytest.mark.parametrize(
    "options",
    [{}, {"forbid": "x > 0.9", "formulas": {"total": "loss + x / 100"}, "objective": "-total"}],
    ids=["plain", "a formula and a rule"],
)
def test_an_ax_campaign_runs_on_the_device(options, device):
    client = make_client(torch_device=str(device), initialization_budget=10, **options)
    advance(client, bowl, 10)
    client.mark_trial_failed(client.attach_trial({"x": 0.85, "y": 0.1}))
    points = advance(client, bowl, 2)
    assert seek_models(client._generation_strategy)[0].train_targets.device == device
    assert min(bowl(point)["loss"] for point in points) < 0.03


@pytest.mark.parametrize(
    ("fault", "plant"),
    [
        ("mixed devices", lambda y: y + torch.zeros(len(y), device="cpu")),
        ("numpy()", lambda y: y.numpy()),
        ("a generator", lambda y: torch.randn(2, generator=torch.Generator(), device=y.device)),
    ],
)
def test_the_stand_in_finds_a_fault_that_is_planted_in_the_fit(fault, plant, monkeypatch):
    usual = default_fit.unit_box
    monkeypatch.setattr(default_fit, "unit_box", lambda X, c: (plant(X[:, 0]), usual(X, c))[1])
    with Accelerator() as accelerator:
        X = sobol(6, 2).to(DEVICE)
        fit(SEEKGP(X, hill(X)))
    assert [text.startswith(fault) for text in accelerator.faults] == [True]
