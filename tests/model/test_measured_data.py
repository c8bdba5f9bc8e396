"""Outcomes as laboratories meet them."""

import pytest
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement, qSimpleRegret
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.acquisition.risk_measures import VaR
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize
from botorch.models.transforms.input import AppendFeatures
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.sampling.pathwise import draw_matheron_paths
from torch.testing import assert_close

from benchmarks.problems import analytic1
from seek_bo import SEEKGP, SEEKModelList, explain
from seek_bo.exceptions import OutlierWarning
from tests.helpers import coded, error, fit, interval, moments, sobol, unit_bounds

T = sobol(400, 2, seed=1)


def wavy(X):
    return 2 + torch.sin(4 * X[:, :1]) * X[:, 1:2] + X[:, 1:2] ** 2


def noise(n):
    return torch.randn(n, 1, dtype=torch.float64)


def decades(X):
    return 10 ** (4 * (0.6 * X[..., :1] + 0.4 * torch.sin(3 * X[..., 1:])) - 2)


@pytest.fixture(scope="module")
def skewed():
    torch.manual_seed(0)
    X = sobol(30, 2)
    return fit(SEEKGP(X, decades(X) * (0.2 * noise(30)).exp(), warp_outcome=True))


@pytest.mark.parametrize(("bound", "sign"), [(0.0, 1), (100.0, -1), (0.37, 1)])
def test_a_floor_or_a_ceiling_is_never_crossed_and_is_met_exactly(bound, sign):
    def function(X):
        return bound + sign * (wavy(X) - 2.7).clamp_min(0)

    X, truth = sobol(40, 2), function(T)
    model = fit(SEEKGP(X, function(X), warp_outcome=True))
    low, high = interval(model, T)
    assert (low if sign > 0 else -high).min() == sign * bound
    is_inside = ((low <= truth) & (truth <= high)).double()
    assert min(is_inside[truth == bound].mean(), is_inside[truth != bound].mean()) >= 0.9
    assert error(model, function, T) < 0.6 * error(fit(SingleTaskGP(X, function(X))), function, T)


def test_ties_on_a_coarse_scale_are_no_ceiling():
    X = sobol(40, 2)
    model = fit(SEEKGP(X, (4 * wavy(X)).round().clamp(max=11) / 12, warp_outcome=True))
    assert interval(model, T)[1].max() > 11 / 12 + 0.01


def test_intervals_follow_noise_that_varies():
    def function(X):
        return torch.sin(4 * X[:, 1:])

    X = sobol(60, 2)
    Y = function(X) + (0.02 + 0.8 * (X[:, :1] > 0.6)) * noise(60)
    model = fit(SEEKGP(X, Y))
    deviation = moments(model, T, observation_noise=True)[1].sqrt()
    assert deviation[T[:, 0] < 0.4].mean() < 0.08
    assert 0.5 < deviation[T[:, 0] > 0.7].mean() < 1.3
    assert error(model, function, T) < 0.5 * error(fit(SingleTaskGP(X, Y)), function, T)


def test_a_slip_is_named_discounted_and_tried_again():
    X = sobol(30, 2)
    Y = wavy(X) + 0.02 * noise(30)
    clean = error(fit(SEEKGP(X, Y)), wavy, T)
    Y[7] *= 10
    with pytest.warns(OutlierWarning, match=r"row 7 \("):
        model = fit(SEEKGP(X, Y))
    assert error(model, wavy, T) < 2 * clean
    # It vies with a good corner that no row has tried.
    batch, _ = optimize_acqf(
        qLogNoisyExpectedImprovement(model, X), unit_bounds(2), 3, 8, 1024, sequential=True
    )
    again = batch[(batch - X[7]).norm(dim=-1).argmin(), None]
    assert (again - X[7]).norm() < 0.035

    more = torch.cat([X, again])
    with pytest.warns(OutlierWarning, match=r"row 7 \("):
        refuted = fit(SEEKGP(more, torch.cat([Y, wavy(again)])))
    assert moments(refuted, X[7:8])[1].sqrt() < 0.05
    confirmed = fit(SEEKGP(more, torch.cat([Y, 0.9 * Y[7:8]])))
    assert moments(confirmed, X[7:8])[0] > 0.8 * Y[7]


def test_an_outcome_over_four_decades_stays_near_positive_with_skewed_intervals(skewed):
    (low, high), (mean, _) = interval(skewed, T), moments(skewed, T)
    assert low.min() > -0.1  # the least outcome is near 1, and its sign is not taken as certain
    assert mean.min() > 0
    assert ((high - mean) / (mean - low)).median() > 1.1
    assert ((low < decades(T)) & (decades(T) < high)).double().mean() > 0.85


@torch.no_grad()
@pytest.mark.parametrize("weight", [None, -2.0])
def test_moments_quantiles_and_density_are_those_of_the_samples(skewed, weight):
    transform = weight and ScalarizedPosteriorTransform(T.new_tensor([weight]), 3.0)
    posterior = skewed.posterior(T[:5], observation_noise=True, posterior_transform=transform)
    samples = SobolQMCNormalSampler(torch.Size([2**15]), seed=0)(posterior)
    close = {"rtol": 0.02, "atol": 0}
    assert_close((posterior.mean, posterior.variance), (samples.mean(0), samples.var(0)), **close)
    assert_close(posterior.quantile(T.new_tensor(0.9)), samples.quantile(0.9, 0), **close)
    low, middle, high = samples[:, 0, 0].quantile(T.new_tensor([0.45, 0.5, 0.55]))
    assert_close(posterior.density(middle)[0, 0], 0.1 / (high - low), **close)
    if weight:
        assert_close(posterior.mean, 3 + weight * moments(skewed, T[:5], observation_noise=True)[0])


@torch.no_grad()
def test_paths_lists_and_fantasies_follow_the_warp(skewed):
    mean, variance = moments(skewed, T[:8])
    paths = draw_matheron_paths(skewed, torch.Size([2000]))(T[:8])
    assert (paths < 0).double().mean() < 0.02
    assert_close(
        (paths.mean(0), paths.std(0)), (mean[:, 0], variance[:, 0].sqrt()), rtol=0.2, atol=0
    )
    assert_close(SEEKModelList(skewed, skewed).posterior(T[:8]).mean, mean.expand(8, 2))
    fantasies = skewed.fantasize(T[:2], SobolQMCNormalSampler(torch.Size([512]), seed=0))
    assert_close(moments(fantasies, T[:8])[0].mean(0), mean, rtol=0.02, atol=0)
    assert (moments(fantasies, T[:2])[1].mean(0) < 0.95 * variance[:2]).all()


def test_a_risk_measure_can_be_optimized_on_a_warped_outcome():
    X = sobol(30, 2)
    model = fit(SEEKGP(X, decades(X), input_transform=AppendFeatures(T[:4, 1:]), warp_outcome=True))
    assert not model.observation.is_gaussian
    risk = qSimpleRegret(model, objective=VaR(0.7, 4))
    assert optimize_acqf(risk, unit_bounds(1), 1, 2, 32)[0] > 0.95


def test_there_is_no_warp_unless_it_is_asked_for():
    X = sobol(30, 2)
    model = fit(SEEKGP(X, (decades(X) - 1).clamp_min(0)))
    low, high = interval(model, T)
    assert_close((low + high) / 2, moments(model, T)[0])
    assert low.min() < 0


def by_solvent(X):
    offset, slope = X.new_tensor([[0, 2, -1, 1.5], [1, -1, 0.5, 0]])[:, X[:, 2:].long()]
    return torch.sin(4 * X[:, :1]) + offset + slope * X[:, 1:2]


def test_categories_beat_numbers_and_their_codes_do_not_matter():
    X, test = coded(sobol(40, 3), 4), coded(sobol(200, 3, seed=1), 4)
    Y = by_solvent(X) + 0.05 * noise(40)
    model = fit(SEEKGP(X, Y, cat_dims=[-1]))
    assert error(model, by_solvent, test) < 0.08

    def recoded(X):
        return torch.cat([X[:, :2], X.new_tensor([7, 0, 30, 2])[X[:, 2:].long()]], -1)

    scale = Normalize(3, bounds=X.new_tensor([[0, 0, 0], [1, 1, 30]]))
    other = fit(SEEKGP(recoded(X), Y, input_transform=scale, cat_dims=[2]))
    assert_close(moments(other, recoded(test)), moments(model, test), atol=1e-4, rtol=1e-3)
    unseen = test.index_fill(1, torch.tensor(2), 9)
    assert moments(model, unseen)[1].min() > 5 * moments(model, test)[1].median()
    assert set(explain(model, X).frame["x2"]) == {0, 1, 2, 3}
    assert "lengthscale along x2" not in explain(model, X).frame


def test_a_region_can_lie_in_one_category():
    def function(X):
        return (
            torch.sin(3 * X[:, :1])
            + 3 * (X[:, 1:] == 1) * (-(((X[:, :1] - 0.6) / 0.05) ** 2)).exp()
        )

    X = coded(sobol(90, 2), 3)
    model = fit(SEEKGP(X, function(X) + 0.01 * noise(90), cat_dims=[1]))
    assert explain(model, X).fastest_region["x1"] == (1,)


def test_a_fast_wave_is_found():
    def function(X):
        return torch.tensor(analytic1(X.numpy())).unsqueeze(-1)

    X = sobol(55, 1)
    assert error(fit(SEEKGP(X, function(X) + 0.01 * noise(55))), function, T[:, :1]) < 0.07
