"""The same data give the same fit, however they are written down."""

import pytest
import torch
from botorch.test_functions import Hartmann
from torch.testing import assert_close

from seek_bo import SEEKGP
from tests.helpers import cliff, error, fit, moments, sobol

X, T = sobol(40, 6), sobol(200, 6, seed=1)
Y = Hartmann(6)(X)[:, None]


@pytest.fixture(scope="module")
def mean():
    return moments(fit(SEEKGP(X, Y)), T)[0]


def test_the_order_of_the_rows_changes_nothing(mean):
    order = torch.randperm(40)
    assert_close(moments(fit(SEEKGP(X[order], Y[order])), T)[0], mean, atol=1e-9, rtol=0)


@pytest.mark.parametrize("scale", [-1.0, 1e-6, -37.0])
def test_nor_do_the_sign_and_units_of_the_outcome(mean, scale):
    assert_close(moments(fit(SEEKGP(X, scale * Y)), T)[0] / scale, mean, atol=1e-6, rtol=0)


def test_the_order_of_the_columns_changes_only_the_random_draws():
    first, second = (fit(SEEKGP(each, Y)) for each in (X, X.flip(-1)))
    weights = [each.covar_module.member_weights() for each in (first, second)]
    assert_close(*weights, atol=0.02, rtol=0)
    (mean, variance), (other, _) = moments(first, T), moments(second, T.flip(-1))
    assert ((other - mean).abs() < variance.sqrt()).all()


@pytest.mark.filterwarnings("ignore:Data .input features.")
def test_inputs_in_small_units_are_rescaled():
    units, X = torch.tensor([0.01, 100.0]), sobol(30, 2)
    model = fit(SEEKGP(X * units, cliff(X)))
    assert error(model, lambda X: cliff(X / units), T[:, :2] * units) < 0.05


def test_a_peak_that_three_of_many_rows_show_is_fitted():
    centre = torch.tensor([0.7, 0.3])
    X = torch.cat([sobol(500, 2), centre + 0.01 * (sobol(3, 2) - 0.5)])
    peak = 3 * (-(X - centre).square().sum(-1, keepdim=True) / (2 * 0.008**2)).exp()
    Y = torch.sin(3 * X[:, :1]) + X[:, 1:] ** 2 + peak + 0.01 * torch.randn(503, 1)
    assert_close(moments(fit(SEEKGP(X, Y)), X[-3:])[0], Y[-3:], atol=0.05, rtol=0)
