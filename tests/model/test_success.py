import pytest
import torch
from botorch.acquisition import (
    LogExpectedImprovement,
    UpperConfidenceBound,
    qExpectedImprovement,
    qKnowledgeGradient,
)
from botorch.optim import optimize_acqf
from scipy.stats import multivariate_normal

from seek_bo import SEEKGP, SuccessModel, _priors
from seek_bo.model.sites import propagate
from tests.helpers import coded, fit, sobol, unit_bounds

X = sobol(40, 2)
WORKS = X.sum(1) < 1.3


def test_the_evidence_is_the_probability_of_the_signs():
    x, signs = torch.linspace(0, 1, 4).double(), torch.tensor([1.0, 1.0, -1.0, 1.0]).double()
    K = (-((x[:, None] - x) ** 2) / 0.2).exp()
    _, evidence = propagate(K, 0 * x + 1e-9, 0 * x - _priors.SUCCESS_MEAN, signs)
    flipped = multivariate_normal(-signs * _priors.SUCCESS_MEAN, K * signs * signs[:, None])
    assert evidence.item() == pytest.approx(flipped.logcdf([0] * 4), abs=0.1)


def test_it_finds_an_edge_in_any_units():
    test = sobol(200, 2, 1)
    chance = SuccessModel(50 * X, WORKS, bounds=50 * unit_bounds(2)).probability(50 * test)
    assert ((chance > 0.5) == (test.sum(1) < 1.3)).double().mean() > 0.93
    assert chance[test.sum(1) > 1.6].max() < 0.1


def test_failures_by_chance_leave_an_even_chance():
    chance = SuccessModel(X, torch.randperm(40) % 5 > 0).probability(sobol(200, 2, 1))
    assert 0.55 < chance.min() < chance.max() < 0.9


def test_a_category_can_be_the_cause():
    x = coded(sobol(30, 2), 3)
    chance = SuccessModel(x, x[:, 1] != 1, cat_dims=[1]).probability(
        x.new_tensor([[0.5, 0], [0.5, 1], [0.5, 2]])
    )
    assert chance.tolist() == pytest.approx([1, 0, 1], abs=0.1)


@pytest.mark.parametrize(
    "make",
    [
        lambda m: LogExpectedImprovement(m, 1.2),
        lambda m: qExpectedImprovement(m, 1.2),
        lambda m: UpperConfidenceBound(m, 2.0),
        lambda m: qKnowledgeGradient(m, 4),
    ],
)
def test_it_steers_a_copy_of_any_acquisition(make):
    plain = make(fit(SEEKGP(X[WORKS], X[WORKS].sum(1, keepdim=True))))
    steered = SuccessModel(X, WORKS).steer(plain)
    assert optimize_acqf(steered, unit_bounds(2), 1, 2, 64)[0].sum() < 1.4
    assert not plain._forward_hooks


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="succeeded must be 40 booleans"):
        SuccessModel(X, X[:, 0])
    with pytest.raises(ValueError, match="X must have 2 columns"):
        SuccessModel(X, WORKS).probability(sobol(3, 3))
