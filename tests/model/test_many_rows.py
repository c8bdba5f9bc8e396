"""Rough members, networks, and uneven noise among many rows."""

import numpy as np
import pytest
import torch
from botorch.models import SingleTaskGP
from torch.testing import assert_close

from benchmarks import problems
from benchmarks.problems import PROBLEMS, analytic2
from benchmarks.terrain import terrain
from seek_bo import SEEKGP, SEEKKernel, explain
from seek_bo.kernel.lengthscales import without_nuggets
from seek_bo.model import networks
from seek_bo.model.parts import NETWORK, ROUGH
from tests.helpers import error, fit, hill, moments, sobol


def has(model, part):
    kernel = getattr(model.covar_module, "_searched", model.covar_module)
    return any(part in kernel.parts_of(i) for i in without_nuggets(kernel).weights.nonzero()[:, 0])


def regimes(X):
    return torch.tensor(analytic2(X.numpy()))[:, None]


def noisy_regimes():
    X = sobol(140, 1, 1002)
    return X, regimes(X) + 0.01 * torch.randn(140, 1, generator=torch.Generator().manual_seed(0))


@pytest.fixture(scope="module")
def ground():
    function, X = terrain("foothills", 1001).function, sobol(200, 2)
    return function, X, torch.tensor(function(X.numpy()))[:, None]


def test_on_rough_ground_detail_is_not_noise_and_the_intervals_hold(ground):
    function, X, Y = ground
    model, T = fit(SEEKGP(X, Y)), sobol(1000, 2, 1)
    mean, variance = (each.flatten().numpy() for each in moments(model, T))
    assert has(model, ROUGH)
    assert np.mean(abs(mean - function(T.numpy())) < 1.96 * variance**0.5) > 0.88


def test_networks_earn_a_place_beside_a_winding_cliff():
    def is_kept(seed):
        X = sobol(130, 2, seed)
        Y = torch.tanh(15 * (X[:, 1:] - 0.5 - 0.25 * torch.sin(7 * X[:, :1])))
        return has(fit(SEEKGP(X, Y + 0.01 * torch.randn_like(Y))), NETWORK)

    # The verdict rests on 32 rows, so it varies from one design to the next.
    assert any(map(is_kept, range(4)))


@pytest.fixture
def keeping_networks(monkeypatch):
    monkeypatch.setattr(networks, "is_accepted", lambda *_: True)


def test_networks_are_explained_stored_and_refitted(keeping_networks):
    (X, Y), T = noisy_regimes(), sobol(200, 1, 1)
    model = fit(SEEKGP(X, Y))
    assert has(model, NETWORK)
    assert (moments(model, T)[0] - regimes(T)).square().mean().sqrt() < 0.1 * regimes(T).std()
    result = explain(model, X)
    assert len(result.figures["weights"].data) == 3 and result.is_nonstationary

    again = SEEKGP(X, Y)
    again.load_state_dict(model.state_dict())
    assert_close(moments(again, T), moments(model, T))
    assert has(fit(again), NETWORK)


def test_the_covariance_module_gets_them_too(keeping_networks):
    X, Y = noisy_regimes()
    kernel = SEEKKernel.from_data(X, Y)
    assert has(fit(SingleTaskGP(X, Y, covar_module=kernel)), NETWORK)


def test_a_smooth_function_has_neither():
    X = sobol(120, 2)
    model = fit(SEEKGP(X, hill(X) + 0.01 * torch.randn(120, 1)))
    assert not has(model, NETWORK) and not has(model, ROUGH)


def test_uneven_noise_is_found_where_few_rows_are_quiet():
    X = sobol(80, 1)
    Y = (6 * X).sin() + (0.02 + 0.4 * (X > 0.15)) * torch.randn_like(X)
    model, T = fit(SEEKGP(X, Y)), X.new_tensor([[0.05], [0.6]])
    quiet, loud = moments(model, T, observation_noise=True)[1] - moments(model, T)[1]
    assert loud > 25 * quiet


def test_a_warm_start_whose_uneven_noise_beats_every_stationary_member_goes_on():
    X = sobol(121, 2)
    noise = torch.where(X[:, :1] > 0.5, 0.5, 0.005)
    Y = X.sum(1, keepdim=True) + noise * torch.randn(121, 1)
    model = SEEKGP(X, Y)
    model.load_state_dict(fit(SEEKGP(X[:-1], Y[:-1])).state_dict())
    quiet = sobol(50, 2, 1) * X.new_tensor([0.4, 1])
    assert error(fit(model), lambda x: x.sum(1, keepdim=True), quiet) < 0.05


@pytest.mark.filterwarnings("error::seek_bo.exceptions.FallbackWarning")
def test_exact_rows_that_are_followed_to_within_rounding_keep_their_fit():
    def friedman(X):
        return torch.tensor(PROBLEMS["friedman"].function(X.numpy()))[:, None]

    X, T = torch.tensor(problems.sobol(300, 8, 1)), sobol(200, 8, 0)
    model = fit(SEEKGP(X, friedman(X), seed=1))
    assert (moments(model, T)[0] - friedman(T)).std() < 2e-3 * friedman(T).std()


@pytest.mark.parametrize(("name", "rows", "seed"), [("camel", 700, 2), ("rosenbrock", 1000, 0)])
def test_hundreds_of_exact_rows_keep_their_fit_and_a_variance_above_rounding(name, rows, seed):
    function, dim = PROBLEMS[name].function, PROBLEMS[name].dim
    X, T = problems.sobol(rows, dim, seed), problems.sobol(300, dim, 99)
    model = fit(SEEKGP(torch.tensor(X), torch.tensor(function(X))[:, None], seed=seed))
    mean, variance = (each.flatten().numpy() for each in moments(model, torch.tensor(T)))
    assert np.std(mean - function(T)) < 1e-3 * np.std(function(T))
    assert np.mean(abs(mean - function(T)) < 1.96 * variance**0.5) > 0.85
