"""Data as users bring them, drawn at random and judged against the truth."""

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.models import SingleTaskGP
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from benchmarks.ordinary import MEASUREMENTS
from benchmarks.reports.ordinary import compared
from benchmarks.studies.ordinary import BASELINES, ROUTES, predictions
from benchmarks.suite import HALVES
from seek_bo import SEEKGP, SEEKKernel
from seek_bo.exceptions import OutlierWarning
from seek_bo.model.acceptance import squared_error
from seek_bo.model.data import Data
from seek_bo.model.evidence import evaluate
from seek_bo.model.moves import stationary
from seek_bo.model.parts import is_shaping
from seek_bo.model.resolution import lattice_step
from tests.helpers import error, fit, interval, moments, sobol

SEEDS = st.integers(0, 9999)
T = sobol(200, 3, 99)


def smooth(X):
    return torch.sin(3 * X[:, :1]) + X[:, 1:2] ** 2 + 0.5 * X[:, :1] * X[:, 2:]


def normals(count, seed):
    return torch.tensor(np.random.default_rng(seed).normal(size=(count, 1)))


def has_region(model):
    kernel = model.covar_module
    return any(map(is_shaping, kernel.parts_of(kernel.weights.nonzero()[:, 0].tolist())))


@pytest.mark.filterwarnings("ignore::seek_bo.exceptions.OutlierWarning")
def test_on_a_slice_of_the_study_no_route_is_often_far_worse_than_stock():
    names = [*HALVES["tuning"]["functions"], *HALVES["tuning"]["processes"]]
    frame = pd.DataFrame(
        {"problem": name, "seed": seed, "model": route} | predictions(name, route, seed)
        for seed in range(2000, 2003)
        for name in names
        for route in ROUTES
    )
    for route in BASELINES:
        runs = compared(frame, route)
        assert len(runs) == 30 and runs["worse"].sum() <= 2, route
        assert runs["nrmse"].mean() < 0 and runs["nnois"].mean() < np.log(0.9), route
        assert runs["coverage"].mean() > 0.87, route


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_the_studys_truth_is_the_mean_of_repeated_readings(name):
    rng, values = np.random.default_rng(0), np.linspace(-2, 2, 9)
    instrument = MEASUREMENTS[name](rng.normal(size=500), rng)
    readings = instrument.read(values.repeat(20_000)).reshape(9, -1)
    reach = 5 * readings.std(1) / 20_000**0.5 + 1e-4
    assert (abs(readings.mean(1) - instrument.mean(values)) < reach).all()


def test_the_error_on_left_out_designs_is_that_of_refits_without_them():
    X = sobol(8, 3).repeat(2, 1)[:13]
    y = smooth(X)[:, 0] + 0.1 * normals(13, 0)[:, 0]
    y = (y - y.min()) / (y.max() - y.min())
    data = Data(X, y, None, 0 * y, 0 * y, 0 * y)
    member = stationary(data)[0]
    at = evaluate(member, data)
    K, targets, errors = at.K[0] + at.noise[0].diag(), (y - y.mean()) / y.std(), []
    for design in range(8):
        out = torch.arange(13) % 8 == design
        guess = K[out][:, ~out] @ torch.linalg.solve(K[~out][:, ~out], targets[~out])
        errors.append((targets[out] - guess).mean())
    found = squared_error(member, at.solved.inverse[0], at.solved.alpha.flatten(), data)
    assert found == pytest.approx(torch.stack(errors).square().mean().item(), rel=1e-6)


@given(SEEDS, st.floats(1e-6, 1e6), st.integers(2, 12))
def test_a_lattice_is_found_in_any_units_and_continuous_values_have_none(seed, step, levels):
    X, rng = sobol(40, 2), np.random.default_rng(seed)
    counts = torch.tensor(np.r_[0, 1, rng.integers(levels, size=38)]).double()
    assert lattice_step(X, step * (counts + 0.3)) == pytest.approx(step)
    assert lattice_step(X, normals(40, seed)[:, 0].clamp_min(-0.3)) == 0


def test_shares_that_were_typed_with_two_decimals_are_a_lattice():
    shares = (torch.arange(40).double() % 13 / 12).round(decimals=2)
    assert lattice_step(sobol(40, 2), shares) == pytest.approx(1 / 12)


@settings(max_examples=12)
@given(SEEDS, st.integers(15, 60), st.booleans(), st.booleans())
def test_ties_among_passes_or_counts_promise_no_certainty(seed, rows, is_count, warp):
    X, rng = sobol(rows, 3, seed), np.random.default_rng(seed)
    rate = torch.sigmoid(6 * (X[:, :1] - 0.5)).numpy()
    Y = torch.tensor(rng.poisson(rate) if is_count else rng.binomial(1, rate)).double()
    model = fit(SEEKGP(X, Y, warp_outcome=warp, outliers=False))
    low, high = interval(model, X)
    assert (high - low).min() > 0.1
    assert not model.observation.bounds.isfinite().any() and not has_region(model)


@pytest.mark.parametrize("warp", [False, True])
def test_an_exact_staircase_is_climbed(warp):
    def stairs(X):
        return (4 * X.sum(1, keepdim=True)).floor()

    X, pool = 0.4 * sobol(12, 2), sobol(256, 2, 1)
    for _ in range(6):
        model = fit(SEEKGP(X, stairs(X), warp_outcome=warp))
        X = torch.cat([X, pool[interval(model, pool)[1].argmax(), None]])
    assert stairs(X).max() == stairs(pool).max()


def test_uneven_noise_brings_no_region_with_it():
    fits = []
    for seed in range(8):
        X = sobol(80, 3, seed)
        fits.append(fit(SEEKGP(X, smooth(X) + (0.02 + 0.4 * X[:, :1] ** 2) * normals(80, seed))))
    assert not any(map(has_region, fits))
    ends = T.new_tensor([[0.1, 0.5, 0.5], [0.9, 0.5, 0.5]])
    factors = [torch.as_tensor(model.covar_module.noise_factor(ends)).expand(2) for model in fits]
    assert sum(loud > 10 * quiet for quiet, loud in factors) >= 6


def test_a_correctly_stated_variance_invents_no_skew():
    for seed in range(10):
        X = sobol(40, 3, seed)
        Y = smooth(X) + 0.5 * normals(40, seed)
        model = fit(SEEKGP(X, Y, torch.full_like(Y, 0.25), warp_outcome=True))
        assert abs((moments(model, X)[0] - Y).mean()) < 0.05


def test_a_small_stated_variance_leaves_a_true_skew():
    X = sobol(40, 3)
    Y = (3 * smooth(X)).exp()
    assert fit(SEEKGP(X, Y, (0.01 * Y) ** 2, warp_outcome=True)).observation.warp[0] > 3


def test_the_warp_predicts_the_mean_of_repeated_runs_and_not_their_median():
    ratios = []
    for seed in range(6):
        X = sobol(90, 3, seed)
        Y = (1.5 * smooth(X) + 0.6 * normals(90, seed) - 0.6**2 / 2).exp()
        model = fit(SEEKGP(X, Y, warp_outcome=True, outliers=False))
        assert model.observation.warp[0] > 1
        ratios.append((moments(model, T)[0] / (1.5 * smooth(T)).exp()).log().mean())
    # The median lies 0.18 lower.
    assert abs(torch.stack(ratios).mean()) < 0.06


@settings(max_examples=12)
@given(SEEDS, st.integers(2, 4))
def test_a_lone_run_far_from_the_others_is_believed(seed, dim):
    X = torch.cat([0.55 + 0.4 * sobol(35, dim, seed), 0.2 * sobol(1, dim, seed + 1)])
    Y = X.mean(1, keepdim=True) + 0.01 * normals(36, seed)
    Y[-1] = 3
    model = fit(SEEKGP(X, Y))
    assert moments(model, X)[0].argmax() == 35 and not model.observation.is_slip.any()


@settings(max_examples=12, phases=[Phase.generate])
@given(SEEDS, st.integers(0, 39), st.booleans())
def test_a_tenfold_typo_among_its_neighbours_is_named(seed, row, warp):
    X = sobol(40, 3, seed)
    Y = 2 + smooth(X) + 0.02 * normals(40, seed)
    Y[row] *= 10
    with pytest.warns(OutlierWarning, match=rf"row {row} \("):
        model = fit(SEEKGP(X, Y, warp_outcome=warp))
    assert error(model, lambda x: 2 + smooth(x), T) < 0.1


@pytest.mark.parametrize("rows", [15, 100, 129, 267])
def test_one_more_row_moves_predictions_little_where_the_fit_changes_its_effort(rows):
    growth = []
    for seed in range(3):
        X = sobol(rows, 3, seed)
        Y = smooth(X) + (0.02 + 0.4 * X[:, :1]) * normals(rows, seed)
        models = [fit(SEEKGP(X[:count], Y[:count], outliers=False)) for count in (rows - 1, rows)]
        before, after = (
            X.new_tensor([error(each, smooth, T), moments(each, T)[1].sqrt().median()])
            for each in models
        )
        growth.append((after / before).log())
    assert torch.stack(growth).median(0).values.abs().max() < np.log(1.25)


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([0.0, 0.05, 0.5, 350.0]), st.sampled_from([1e-16, 1e-12, 1e-6]))
@pytest.mark.filterwarnings("ignore::botorch.exceptions.InputDataWarning")
def test_a_tiny_change_in_a_held_input_changes_next_to_nothing(seed, level, change):
    X, test = sobol(20, 3, seed), T.clone()
    Y = smooth(X * X.new_tensor([1, 1, 0])) + 0.02 * normals(20, seed)
    X[:, 2], test[:, 2] = level, level + 0.05 * T[:, 2]
    before = moments(fit(SEEKGP(X, Y)), test)[0]
    X[5, 2] += change
    assert (moments(fit(SEEKGP(X, Y)), test)[0] - before).abs().max() < 0.02 * Y.std()


@pytest.mark.parametrize("units", [[1, 1e-3, 1], [1e-15, 1, 0.05], [1e-9, 1e-9, 1e-9]])
def test_inputs_in_tiny_units_are_stretched(units):
    X, units = sobol(30, 3), T.new_tensor(units)
    model = fit(SEEKGP(X * units, smooth(X) + 0.01 * normals(30, 0)))
    usual = error(fit(SingleTaskGP(X, smooth(X) + 0.01 * normals(30, 0))), smooth, T)
    assert error(model, lambda x: smooth(x / units), T * units) < 1.5 * usual


@pytest.mark.parametrize("order", [[1, 0, 2], [2, 0, 1]])
def test_the_order_of_active_dims_changes_nothing(order):
    X = sobol(25, 3)
    plain, other = (SEEKKernel.from_data(X, smooth(X), active_dims=d) for d in (None, order))
    assert_close(other(T).to_dense(), plain(T).to_dense())


@pytest.mark.parametrize("route", [{"configuration": "published"}, {"covar_module": SEEKKernel(3)}])
def test_an_option_at_its_documented_default_is_accepted_on_every_route(route):
    model = SEEKGP(T[:9], smooth(T[:9]), warp_outcome=False, **route)
    assert model.observation.is_gaussian
    with pytest.raises(ValueError, match="warp_outcome needs"):
        SEEKGP(T[:9], smooth(T[:9]), warp_outcome=True, **route)
