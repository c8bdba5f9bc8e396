import warnings

import numpy as np
import pytest
import torch
from botorch.models import MixedSingleTaskGP, ModelListGP, SingleTaskGP
from botorch.models.transforms import Normalize
from scipy.stats import norm

from seek_bo import SEEKGP, SuccessModel, recommend
from seek_bo.exceptions import OutlierWarning
from tests.helpers import coded, fit, hill, moments, sobol, unit_bounds

BOX = unit_bounds(2)


def noisy(Y, size=0.01):
    return Y + size * torch.randn(Y.shape, generator=torch.Generator().manual_seed(1)).to(Y)


@pytest.fixture(scope="module")
def limited():
    """The hill, and a cost whose limit of 0.4 moves the best point to (0.2, 0.2)."""
    X = sobol(40, 2)
    return fit(SEEKGP(X, noisy(torch.cat([hill(X), X.sum(-1, keepdim=True)], 1), 0.003)))


@pytest.mark.parametrize("kind", [SEEKGP, SingleTaskGP])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_well_known_hill_is_climbed_in_the_users_units(kind, sign):
    X = sobol(30, 2)
    model = fit(kind(10 * X, sign * 1e-3 * noisy(hill(X), 0.003), input_transform=Normalize(2)))
    state = torch.get_rng_state()
    advice = recommend(model, 10 * BOX, tolerance=3e-5, maximize=sign > 0, names=["a", "b"])
    assert torch.equal(state, torch.get_rng_state())
    assert advice.should_stop and hill(advice.point / 10) > -0.03
    assert ("confirm it" in str(advice)) != advice.has_been_run
    assert "You can stop" in str(advice) and "Take a = " in str(advice)
    _, low, high, _ = advice.predictions.iloc[0]
    assert low - 1e-5 < sign * 1e-3 * hill(advice.point / 10) < high + 1e-5


def test_the_chance_between_two_candidates_is_the_normal_one():
    X = sobol(20, 2)
    model, pair = fit(SingleTaskGP(X, noisy(hill(X), 0.05))), X.new_tensor([[0.2, 0.3], [0.4, 0.3]])
    posterior, contrast = model.posterior(pair), X.new_tensor([1, -1])
    gap = abs((posterior.mean[:, 0] @ contrast).item())
    spread = (contrast @ posterior.distribution.covariance_matrix @ contrast).sqrt().item()
    advice = recommend(model, candidates=pair, tolerance=0.005)
    assert advice.chance == pytest.approx(norm.cdf((gap + 0.005) / spread), abs=0.04)
    assert any(torch.equal(advice.point, row) for row in pair)


@pytest.mark.parametrize("case", ["noise", "flat", "few"])
def test_a_model_that_cannot_predict_never_says_stop(case):
    X = sobol(6 if case == "few" else 30, 2)
    Y = {"noise": noisy(0 * hill(X), 1), "flat": 0 * hill(X), "few": hill(X)}[case]
    advice = recommend(fit(SEEKGP(X, Y)), BOX, tolerance=10)
    assert advice.should_stop is False and advice.window is None
    assert "Go on" in str(advice) and "too few runs" in advice.window_summary


def test_a_narrow_optimum_between_the_runs_is_found():
    X = torch.cat([sobol(40, 5), 0.7 + 0.1 * (sobol(40, 5, 1) - 0.5)])
    model = fit(SingleTaskGP(X, (-((X - 0.7) / 0.1).square().sum(-1, keepdim=True)).exp()))
    best = moments(model, recommend(model, unit_bounds(5)).point[None])[0]
    assert best >= moments(model, X.new_full((1, 5), 0.7))[0] - 0.01


def test_a_limit_moves_the_point_and_is_met(limited):
    advice = recommend(limited, BOX, tolerance=0.02, constraints={1: (None, 0.4)})
    assert advice.point.sum() <= 0.4 and hill(advice.point) > -0.04
    assert advice.predictions["chance"].iloc[1] > 0.88 and advice.should_stop


def test_a_limit_that_nothing_meets_is_named(limited):
    limits = {0: (-5, None), 1: (None, -0.5)}
    advice = recommend(limited, BOX, constraints=limits, outcomes=["height", "cost"])
    assert "No setting is likely to meet the limits. The one that binds is cost <= -0.5" in str(
        advice
    )
    assert advice.window is None and advice.should_stop is None and advice.chance < 0.01


def test_the_window_holds_at_its_corners_and_is_near_the_largest(limited):
    window = recommend(limited, BOX, constraints={1: (None, 1)}, outcomes=["a", "cost"]).window
    assert window["high"].sum() <= 1.01  # one input at a time would allow 0.7 each
    assert (window["high"] - window["low"]).prod() > 0.8 * 0.25
    assert set(window["low set by"]) == {"edge of the search"}
    assert set(window["high set by"]) == {"cost <= 1"}


def test_with_a_tolerance_the_window_stays_near_the_best(limited):
    advice = recommend(limited, BOX, tolerance=0.05)
    reach = np.maximum(0.3 - advice.window["low"], advice.window["high"] - 0.3)
    assert 0.02 < (reach**2).sum() < 0.06
    assert {"window", "runs", "recommended"} <= {each.name for each in advice.figure.data}


@pytest.mark.parametrize("kind", [SEEKGP, MixedSingleTaskGP])
def test_a_category_keeps_to_its_codes(kind):
    X = coded(sobol(30, 2), 3)
    model = fit(kind(X, noisy(hill(X[:, :1]) - 0.5 * (X[:, 1:] != 1)), cat_dims=[1]))
    advice = recommend(model, X.new_tensor([[0, 0], [1, 2]]), tolerance=0.1)
    assert advice.point[1] == 1 and advice.window["choices"].iloc[1] == (1,)


@pytest.mark.parametrize(
    "source", [{"data_fidelities": [1]}, {"task_feature": 1, "output_tasks": [1]}]
)
def test_the_point_is_for_the_source_of_interest(source):
    X = coded(sobol(30, 2), 2)
    model = fit(SEEKGP(X, noisy(hill(X[:, :1]) + 2 * (X[:, 1:] == 0)), **source))
    advice = recommend(model, BOX)
    assert advice.point[1] == 1 and advice.predictions["median"].iloc[0] == pytest.approx(
        0, abs=0.03
    )


def test_nothing_is_recommended_where_runs_fail():
    X = sobol(40, 2)
    works = X[:, 0] < 0.6
    model = fit(SEEKGP(X[works], X[works, :1]))
    assert recommend(model, BOX).point[0] > 0.9
    assert 0.4 < recommend(model, BOX, success=SuccessModel(X, works)).point[0] < 0.65


def test_a_list_of_stock_models_is_taken():
    X = sobol(20, 2)
    model = ModelListGP(*(fit(SingleTaskGP(X, Y)) for Y in (X[:, :1], hill(X))))
    point = recommend(model, BOX, objective_index=1, constraints={0: (0.5, None)}).point
    assert point.tolist() == pytest.approx([0.52, 0.3], abs=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 0}, "tolerance must be a number above 0"),
        ({"confidence": 1}, "confidence must lie"),
        ({"constraints": {1: (2, 1)}}, r"constraints\[1\] must have its low end below"),
        ({"constraints": {2: (0, 1)}}, "each key of constraints"),
        ({"candidates": BOX}, "either bounds"),
        ({"bounds": unit_bounds(3)}, "bounds must have 2 columns"),
    ],
)
def test_bad_arguments_are_named(limited, options, message):
    with pytest.raises(ValueError, match=message):
        recommend(limited, **{"bounds": BOX} | options)


def test_no_one_is_told_to_stop_while_one_run_is_clearly_better():
    X = torch.cat([sobol(40, 2), torch.tensor([[0.83, 0.86]]).double()])
    Y = hill(X) + 0.005 * torch.randn(41, 1)
    Y[-1] = 3
    with warnings.catch_warnings(action="ignore", category=OutlierWarning):
        advice = recommend(fit(SEEKGP(X, Y)), unit_bounds(2), tolerance=0.3)
    assert not advice.should_stop or advice.point.tolist() == pytest.approx([0.83, 0.86], abs=0.02)


def test_a_finished_design_can_stop_and_a_few_runs_of_the_task_cannot():
    X = torch.cartesian_prod(*[torch.tensor([0.0, 1.0]).double()] * 3).repeat(2, 1)
    Y = X @ X.new_tensor([[3], [2], [1]]) + 0.02 * torch.randn(16, 1)
    assert recommend(fit(SEEKGP(X, Y)), candidates=X, tolerance=0.5).should_stop
    X = torch.cat([sobol(44, 2), (torch.arange(44) >= 40)[:, None]], 1)
    model = fit(SEEKGP(X, hill(X[:, :2]), task_feature=2, output_tasks=[1]))
    advice = recommend(model, unit_bounds(2), tolerance=10)
    assert not advice.should_stop and "6 more runs" in advice.summary


def test_linear_constraints_on_the_inputs_are_kept():
    X = sobol(30, 3)
    whole = (torch.arange(3), torch.ones(3), 1.5)
    least = (torch.tensor([0]), torch.tensor([1.0]), 0.7)
    options = {"equality_constraints": [whole], "inequality_constraints": [least]}
    point = recommend(fit(SEEKGP(X, hill(X))), unit_bounds(3), **options).point
    assert point.tolist() == pytest.approx([0.7, 0.4, 0.4], abs=0.03)
    assert point.sum() == pytest.approx(1.5) and point[0] >= 0.7
