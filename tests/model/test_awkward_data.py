"""Data that breaks Gaussian processes in practice."""

import pytest
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.exceptions import BadInitialCandidatesWarning, InputDataWarning
from botorch.optim import optimize_acqf
from torch.testing import assert_close

from seek_bo import SEEKGP
from tests.helpers import fit, hill, moments, sobol, unit_bounds

X, T = sobol(16, 2), sobol(30, 2, seed=1)
Y = hill(X)
WIDE = sobol(4, 25)
CLUSTER = torch.cat([X, X[:1] + 1e-9 * sobol(10, 2)])
FLAT = X * torch.tensor([1, 0]) + 0.3 * torch.tensor([0, 1])

CASES = {
    "duplicates": (X.repeat(2, 1), Y.repeat(2, 1), None),
    "near duplicates": (CLUSTER, hill(CLUSTER), None),
    "replicates that disagree": (X.repeat(2, 1), torch.cat([Y - 0.02, Y + 0.02]), None),
    "one row": (X[:1], Y[:1], None),
    "two rows": (X[:2], Y[:2], None),
    "one design": (X[:1].repeat(5, 1), Y[:1] + 0.01 * X[:5, :1], None),
    "constant Y": (X, torch.full_like(Y, 0.1), None),
    "constant column": (FLAT, hill(FLAT), None),
    "more inputs than rows": (WIDE, hill(WIDE), None),
    "zero Yvar": (CLUSTER, hill(CLUSTER), torch.zeros(26, 1).double()),
    "tiny": (X, 1e-12 * Y, None),
    "huge": (X, 1e12 * Y, None),
    "offset": (X, 1e9 + 1e-2 * Y, None),
    "float32": (CLUSTER.float(), hill(CLUSTER).float(), None),
    "float32, zero Yvar": (CLUSTER.float(), hill(CLUSTER).float(), torch.zeros(26, 1)),
    "linear": (X, X.sum(-1, keepdim=True), None),
}


def assert_proposes(model, X, best):
    bounds = unit_bounds(X.shape[-1]).to(X)
    acquisition = qLogExpectedImprovement(model, best)
    point, value = optimize_acqf(acquisition, bounds, 1, 2, 32, {"maxiter": 10})
    assert value.isfinite()
    # An optimizer that went nowhere would do no better than a random point.
    others = acquisition(sobol(9, X.shape[-1], seed=5).to(X).unsqueeze(-2))
    assert value >= others.median() - 1e-3
    return point


@pytest.mark.parametrize(("X", "Y", "Yvar"), CASES.values(), ids=CASES)
@pytest.mark.parametrize("warp", [False, True])
def test_the_posterior_follows_the_data_and_gives_a_candidate(X, Y, Yvar, warp):
    model = fit(SEEKGP(X, Y, Yvar, warp_outcome=warp))
    mean, variance = moments(model, X)
    spread = Y.max() - Y.min()
    assert (mean - Y).abs().max() <= (0.1 if len(X) > 5 else 0.7) * spread + 1e-15
    assert variance.isfinite().all()
    assert_proposes(model, X, Y.max())


@pytest.mark.parametrize("apart", [0, 1e-9, 1e-5])
def test_replicates_that_contradict_their_stated_noise_leave_the_kernel_sane(apart):
    both = torch.cat([Y - 0.05, Y + 0.05])
    model = fit(SEEKGP(torch.cat([X, X + apart]), both, torch.zeros_like(both)))
    assert model.covar_module(T, diag=True).max() < 1000
    assert_proposes(model, X, Y.max())
    if apart < 1e-6:
        assert_close(moments(model, T)[0], hill(T), atol=0.1, rtol=0)


def test_no_rows_gives_the_prior():
    model = fit(SEEKGP(X[:0], Y[:0]))
    assert_close(moments(model, T), (torch.zeros(30, 1).double(), torch.ones(30, 1).double()))
    with pytest.warns(BadInitialCandidatesWarning):  # the prior is alike everywhere
        assert_proposes(model, X, 0.0)


def test_constant_outcomes_send_the_next_point_away_from_the_data():
    corner = 0.3 * X
    assert assert_proposes(fit(SEEKGP(corner, torch.ones_like(Y))), X, 1.0).max() > 0.7


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e12, 0), (1e-2, 1e9)])
def test_the_units_of_the_outcome_do_not_matter(scale, shift):
    mean, _ = moments(fit(SEEKGP(X, shift + scale * Y)), T)
    assert_close((mean - shift) / scale, hill(T), atol=0.02, rtol=0)


def test_disagreeing_replicates_set_the_noise():
    model = fit(SEEKGP(X.repeat(4, 1), torch.cat([Y - 0.05, Y + 0.05] * 2)))
    noise = moments(model, T, observation_noise=True)[1] - moments(model, T)[1]
    assert 0.04 < noise.mean().sqrt() < 0.075


def test_a_failed_run_recorded_as_1e50_is_named():
    with pytest.warns(InputDataWarning, match=r"row 5 \("):
        model = fit(SEEKGP(X, Y.index_fill(0, torch.tensor(5), 1e50)))
    assert all(value.isfinite().all() for value in moments(model, T))
    assert_proposes(model, X, Y.new_tensor(1e50))


def test_unscaled_inputs_warn_and_still_fit():
    with pytest.warns(InputDataWarning, match="unit cube"):
        model = fit(SEEKGP(1000 * X - 200, Y))
    assert_close(moments(model, 1000 * T - 200)[0], hill(T), atol=0.02, rtol=0)


@pytest.mark.parametrize("distance", [1e2, 1e6, 1e200])
def test_far_queries_stay_bounded(distance):
    model = fit(SEEKGP(X, X.sum(-1, keepdim=True)))
    mean, variance = moments(model, distance * (T - 0.5))
    assert mean.abs().max() < 100
    assert (variance.min() > 1e-3) and (variance.max() < 1e4)
