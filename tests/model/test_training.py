"""However a model is trained or loaded, it is trained or it raises. No stray call changes it."""

import subprocess
import sys
import warnings
from copy import deepcopy

import pytest
import torch
from botorch.cross_validation import efficient_loo_cv
from botorch.fit import fit_gpytorch_mll
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.transforms import Normalize
from botorch.optim.fit import fit_gpytorch_mll_scipy, fit_gpytorch_mll_torch
from gpytorch.means import ZeroMean
from gpytorch.mlls import ExactMarginalLogLikelihood, SumMarginalLogLikelihood
from torch.testing import assert_close

from seek_bo import SEEKGP, SEEKKernel
from seek_bo.exceptions import GaussianWarning, IgnoredSettingWarning
from tests.helpers import cliff, error, fit, hill, moments, sobol, unit_bounds

X, T = sobol(24, 2), sobol(50, 2, seed=1)
Y = cliff(X)


def mll_of(model):
    return ExactMarginalLogLikelihood(model.likelihood, model)


def by_backward(mll):
    model = mll.model.train()
    mll(model(*model.train_inputs), model.train_targets).backward()


def by_grad(mll):
    model = mll.model.train()
    torch.autograd.grad(mll(model(X), model.train_targets), [model.likelihood.raw_noise])


@pytest.mark.parametrize("mean", [None, ZeroMean()])
@pytest.mark.parametrize(
    "train", [by_backward, by_grad, fit_gpytorch_mll_scipy, fit_gpytorch_mll_torch]
)
def test_a_gradient_step_says_what_to_write(train, mean):
    with pytest.raises(ValueError, match="Write fit_gpytorch_mll"):
        train(mll_of(SEEKGP(X, Y, mean_module=mean)))


def test_so_does_one_on_a_list():
    models = ModelListGP(SingleTaskGP(X, Y), SEEKGP(X, Y))
    with pytest.raises(ValueError, match="Write fit_gpytorch_mll"):
        fit_gpytorch_mll_scipy(SumMarginalLogLikelihood(models.likelihood, models))


def test_the_marginal_likelihood_can_be_read_in_any_grad_mode():
    model = fit(SEEKGP(X, Y)).train()
    covariance = model.covar_module(X).to_dense() + model.likelihood.noise * torch.eye(len(X))
    normal = torch.distributions.MultivariateNormal(model.mean_module(X), covariance)
    for is_enabled in (True, False):
        with torch.set_grad_enabled(is_enabled):
            found = mll_of(model)(model(X), model.train_targets)
        assert_close(found, normal.log_prob(model.train_targets) / len(X))


def test_a_kernel_of_ones_own_is_trained_by_any_loop():
    model = SEEKGP(X, hill(X), covar_module=SEEKKernel(2))
    before = error(deepcopy(model), hill, T)
    fit_gpytorch_mll_scipy(mll_of(model), options={"maxiter": 50})
    assert error(model, hill, T) < before / 2


def test_only_a_setting_that_is_not_honoured_is_named():
    settings = {"optimizer_kwargs": {"options": {"gtol": 1e-9}}, "max_attempts": 2}
    with warnings.catch_warnings(action="error"):
        model = fit(SEEKGP(X, Y), optimizer=fit_gpytorch_mll_torch, **settings)
    assert_close(moments(model, T), moments(fit(SEEKGP(X, Y)), T))
    with pytest.warns(IgnoredSettingWarning, match="ignores callback"):
        fit(SEEKGP(X, Y), optimizer_kwargs={"callback": print})


@pytest.mark.parametrize("is_filtered", [False, True])
@pytest.mark.parametrize(
    "hold", [lambda model: model, ModelListGP, lambda model: torch.nn.ModuleList([model])]
)
def test_another_models_checkpoint_is_refused(hold, is_filtered):
    state, model = hold(SingleTaskGP(X, Y)).state_dict(), hold(SEEKGP(X, Y))
    state = {k: v for k, v in state.items() if k in model.state_dict() or not is_filtered}
    with pytest.raises(ValueError, match="train this one with fit_gpytorch_mll"):
        model.load_state_dict(state, strict=False)


@pytest.mark.parametrize("options", [{}, {"warp_outcome": True}])
def test_one_state_spreads_over_a_batch_of_models(options):
    Y = (4 * X[:, :1] + X[:, 1:]).exp()
    rows = torch.stack([torch.arange(24).roll(shift)[1:] for shift in range(3)])
    state = fit(SEEKGP(X, Y, **options)).state_dict()
    batch, one = SEEKGP(X[rows], Y[rows], **options), SEEKGP(X[rows[2]], Y[rows[2]], **options)
    one.load_state_dict(state)
    is_shared = ("constraint", "_is_trained")
    batch.load_state_dict(
        {
            k: v if any(s in k for s in is_shared) else v.expand(3, *v.shape)
            for k, v in state.items()
        }
    )
    assert_close([each[2] for each in moments(batch, T)], moments(one, T))


def test_a_warped_state_keeps_its_warp_and_says_so():
    Y = (4 * X[:, :1] + X[:, 1:]).exp()
    source, model = fit(SEEKGP(X, Y, warp_outcome=True)), SEEKGP(X, Y)
    with pytest.warns(GaussianWarning, match="pass warp_outcome=True"):
        model.load_state_dict(source.state_dict())
    assert_close(moments(model, T), moments(source, T))
    assert fit(model).observation.is_gaussian


@pytest.fixture(scope="module")
def uneven():
    X = sobol(80, 1)
    errors = torch.randn(80, 1, generator=torch.Generator().manual_seed(0))
    model = fit(SEEKGP(X, (5 * X).sin() + (0.01 + 0.5 * (X > 0.5)) * errors))
    assert model.covar_module.noise_factor(X).std() > 0.1
    return model


@pytest.mark.parametrize("count", [7, 80])
def test_the_likelihood_adds_the_noise_of_each_place(uneven, count):
    T = sobol(count, 1, 1)
    expected = moments(uneven, T, observation_noise=True)[1] / uneven.outcome_transform.stdvs**2
    assert_close(uneven.likelihood(uneven(T)).variance, expected[:, 0])


def test_values_without_a_place_are_refused_under_uneven_noise(uneven):
    with pytest.raises(ValueError, match="differs from place to place"):
        uneven.likelihood(uneven(T[:, :1]).rsample())


@pytest.mark.parametrize("is_noisy", [False, True])
def test_efficient_leave_one_out_is_that_of_a_loop(uneven, is_noisy):
    found = efficient_loo_cv(uneven, observation_noise=is_noisy).posterior
    (X,), Y = uneven.train_inputs, uneven._given_outcomes
    for row in (int(X.argmin()), int(X.argmax())):
        rest = torch.arange(len(X)) != row
        model = SEEKGP(X[rest], Y[rest])
        model.load_state_dict(uneven.state_dict())
        expected = moments(model, X[[row]], observation_noise=is_noisy)
        assert_close((found.mean[row], found.variance[row]), expected, rtol=1e-4, atol=1e-8)


@pytest.mark.filterwarnings("ignore::seek_bo.exceptions.OutlierWarning")
def test_efficient_leave_one_out_discounts_an_outlier():
    model = fit(SEEKGP(X, hill(X).index_fill(0, torch.tensor(5), 9)))
    assert model.observation.is_slip.any()
    assert (efficient_loo_cv(model).posterior.mean[:, 0] - hill(X)).abs().max() < 0.1


GRID = torch.linspace(0, 1, 20, dtype=torch.float64)[:, None]
STEP = torch.tanh(30 * (GRID - 0.6))
# A scaled copy of the rows, which is what a host that normalises would pass.
STRAY = 0.2 + 0.2 * GRID


@pytest.mark.parametrize("prepare", ["eval", "train", "double", "__repr__"])
def test_a_stray_call_leaves_a_searched_kernel_as_it_was(prepare):
    used, fresh = (SEEKKernel.from_data(GRID, STEP) for _ in range(2))
    getattr(used, prepare)()
    used(STRAY).to_dense()
    assert_close(used(T[:5, :1]).to_dense(), fresh(T[:5, :1]).to_dense())


def test_a_kernel_without_a_host_takes_its_inputs_as_they_are():
    kernel = SEEKKernel.from_data(GRID, STEP)
    assert_close(kernel(STRAY).to_dense()[:3, :3], kernel(STRAY[:3]).to_dense())


@pytest.mark.parametrize("train", [fit_gpytorch_mll, fit_gpytorch_mll_scipy, lambda mll: None])
def test_a_host_that_normalises_is_followed_whatever_else_is_called(train):
    raw, bounds = 50 * GRID + 20, GRID.new_tensor([[0], [200]])

    def predictions(is_told):
        transform = Normalize(1, bounds=bounds)
        # Rows that fill their box are searched alike in any units.
        kernel = SEEKKernel.from_data(raw, STEP) if not is_told else told_kernel(transform)
        host = SingleTaskGP(raw, STEP, covar_module=kernel, input_transform=transform)
        kernel(STRAY).to_dense()
        train(mll_of(host))
        first = moments(host, 50 * T[:, :1] + 20)
        kernel(STRAY).to_dense()
        assert_close(moments(host, 50 * T[:, :1] + 20), first)
        return first

    def told_kernel(transform):
        kernel = SEEKKernel.from_data(raw, STEP)
        state = kernel.state_dict()
        state["base_kernels.0.lower"] = transform(raw[:1])
        state["base_kernels.0.extent"] = transform(raw[-1:]) - transform(raw[:1])
        kernel.load_state_dict(state)
        return kernel

    assert_close(predictions(False), predictions(True), rtol=1e-4, atol=1e-6)


def test_a_known_box_is_used_in_place_of_the_observed_range():
    corner, transform = X / 20, Normalize(2, bounds=unit_bounds(2))
    told = fit(SEEKGP(corner, Y, input_transform=transform)).covar_module
    hosted = SEEKKernel.from_data(corner, Y, input_transform=transform)._searched
    assert told.extent.tolist() == hosted.extent.tolist() == [[1, 1]]
    assert fit(SEEKGP(corner, Y)).covar_module.extent.max() < 0.05


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_no_answer_depends_on_the_grad_mode(mode):
    def answer(model):
        points = T.clone().requires_grad_()
        mean = model.posterior(points).mean
        return mean, torch.autograd.grad(mean.sum(), points)

    usual, model = fit(SEEKGP(X, Y)), SEEKGP(X, Y)
    with mode():
        kernel = SEEKKernel.from_data(X, Y)
        assert_close(moments(fit(model), T), moments(usual, T))
    assert_close(answer(model), answer(usual))
    assert_close(kernel(T).to_dense(), SEEKKernel.from_data(X, Y)(T).to_dense())


@pytest.mark.parametrize("assign", [False, True])
def test_no_cache_outlives_a_load(assign):
    source, used = fit(SEEKGP(X, Y)), SEEKGP(X, Y)
    moments(used, T)
    used.load_state_dict(source.state_dict(), assign=assign)
    assert_close(moments(used, T), moments(source, T))


UNTOUCHED = """
import torch
from torch.nn.modules import module

def state():
    hooks = {name: dict(each) for name, each in vars(module).items() if name.endswith("_hooks")}
    modes = torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled()
    return hooks, modes, torch.get_rng_state().tolist()

import ax.api.client, botorch
before = state()
import seek_bo.ax
from seek_bo import *
assert state() == before
"""


def test_importing_changes_nothing_in_torch():
    subprocess.run([sys.executable, "-c", UNTOUCHED], check=True)
