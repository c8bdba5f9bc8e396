"""What works with `SingleTaskGP` works with ours, or is refused by name.

Each use maps a model class to something that it yields, and the two classes' must agree.
"""

import copy
from concurrent.futures import ThreadPoolExecutor

import gpytorch
import pytest
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP, SingleTaskVariationalGP
from botorch.models.transforms import Normalize, Warp
from botorch.models.transforms.input import AppendFeatures
from botorch.models.utils.gpytorch_modules import get_gaussian_likelihood_with_lognormal_prior
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import RBFKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.means import LinearMean
from gpytorch.mlls import LeaveOneOutPseudoLikelihood
from torch.testing import assert_close

from seek_bo import SEEKGP, SEEKKernel, SparseSEEKGP
from seek_bo.exceptions import IgnoredSettingWarning
from seek_bo.model import stages
from tests.helpers import fit, moments, sobol, unit_bounds

X, T = sobol(30, 2), sobol(20, 2, seed=1)


def function(X):
    return torch.sin(5 * X[..., :1]) + 0.3 * X[..., 1:2]


Y = function(X)


def mean(model, T=T):
    return moments(model, T)[0]


def reads_lengthscales(Model):
    lengthscale = fit(Model(X, Y)).covar_module.lengthscale
    return lengthscale.argsort().double(), lengthscale[:, 0].detach() / 4


def overrides_forward(Model):
    class WithTrend(Model):
        def forward(self, x):
            prior = super().forward(x)
            return MultivariateNormal(
                prior.mean + 100 * (x[..., 0] > 2), prior.lazy_covariance_matrix
            )

    model = fit(WithTrend(X, Y))
    return mean(model), (mean(model, T + 3) > 30).double()


def learns_additional_noise(Model):
    X = sobol(120, 2)
    noise = torch.full((120,), 1e-3).double()
    likelihood = FixedNoiseGaussianLikelihood(noise, learn_additional_noise=True)
    Y = function(X) + 0.4 * torch.randn(120, 1)
    fit(Model(X, Y, likelihood=likelihood, outcome_transform=None))
    return likelihood.second_noise.detach().sqrt()


def assigns_a_likelihood(Model):
    model = Model(X, Y)
    model.likelihood = get_gaussian_likelihood_with_lognormal_prior().double()
    return mean(fit(model))


def assigns_a_mean(Model):
    model = Model(X, Y)
    model.mean_module = LinearMean(2).double()
    return mean(fit(model))


def freezes_the_mean(Model):
    model = Model(X, Y)
    model.mean_module.initialize(constant=0.7).requires_grad_(False)
    return mean(fit(model)), model.mean_module.constant


def passes_inputs_with_gradients(Model):
    model = fit(Model(X.clone().requires_grad_(), Y))
    return mean(model), mean(copy.deepcopy(model))


def warped(Model):
    return Model(X, Y, input_transform=Warp(2, [0, 1], bounds=unit_bounds(2)))


def appends_features(Model):
    transform = AppendFeatures(T[:3, 1:])
    return mean(fit(Model(X, Y, input_transform=transform)), T[:, None, :1])


def sets_new_data(Model):
    model = fit(Model(X[:25], Y[:25], outcome_transform=None))
    mean(model)
    model.set_train_data(X, Y[:, 0] + 0.2, strict=False)
    return mean(model)


def picks_outputs(Model):
    model = fit(Model(X, torch.cat([Y, 2 - Y, Y / 2], -1), outcome_transform=None))
    return moments(model, T, output_indices=[2, 0])[0]


def predicts_from_two_threads(Model):
    model = fit(Model(X, Y))
    with ThreadPoolExecutor(2) as pool:
        copies = [copy.deepcopy(model) for _ in range(8)]
        # GPyTorch's switches are global, so they are set here and put back.
        with (
            gpytorch.settings.debug(False),
            gpytorch.settings.fast_pred_var(),
            gpytorch.settings.detach_test_caches(),
            gpytorch.settings.lazily_evaluate_kernels(),
            gpytorch.settings.cg_tolerance(1),
        ):
            means = list(pool.map(lambda own: moments(own, T)[0], copies))
    assert all(torch.allclose(each, moments(model, T)[0]) for each in means)
    return means[0]


USES = [
    reads_lengthscales,
    overrides_forward,
    learns_additional_noise,
    assigns_a_likelihood,
    assigns_a_mean,
    freezes_the_mean,
    passes_inputs_with_gradients,
    appends_features,
    sets_new_data,
    picks_outputs,
    predicts_from_two_threads,
]


@pytest.mark.parametrize("use", USES, ids=lambda use: use.__name__)
def test_a_use_gives_what_it_does_with_the_stock_model(use):
    results = []
    for Model in (SEEKGP, SingleTaskGP):
        torch.manual_seed(0)
        results.append(use(Model))
    assert_close(*results, atol=0.12, rtol=0)


def test_a_state_loads_into_a_used_model_with_a_warp():
    source, used = fit(warped(SEEKGP)), warped(SEEKGP)
    mean(used)
    used.load_state_dict(source.state_dict())
    assert_close(moments(used, T), moments(source, T))


def test_an_interrupt_between_two_searches_changes_nothing(monkeypatch):
    model, finish, calls = warped(SEEKGP), stages.on_all_rows, []
    before = copy.deepcopy(model.state_dict())

    def interrupted(*args):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return finish(*args)

    monkeypatch.setattr(stages, "on_all_rows", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit(model)
    assert_close(model.state_dict(), before)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: by_leave_one_out(SEEKGP(X, Y)), "ignores LeaveOneOutPseudoLikelihood"),
        (lambda: SEEKGP(X, Y, covar_module=RBFKernel()), "RBFKernel that holds no SEEKKernel"),
        (lambda: SEEKGP(X, Y, configuration="published", cat_dims=[0]), "taken as numbers"),
    ],
)
def test_what_has_no_effect_is_named(use, message):
    with pytest.warns(IgnoredSettingWarning, match=message):
        use()


def by_leave_one_out(model):
    mll = LeaveOneOutPseudoLikelihood(model.likelihood, model)
    fit_gpytorch_mll(mll, optimizer_kwargs={"options": {"maxiter": 300}})
    return model


def test_a_given_kernel_is_trained_by_the_given_mll():
    def score(model):
        mll = LeaveOneOutPseudoLikelihood(model.likelihood, model).train()
        return mll(model(X), model.train_targets)

    first, second = (SEEKGP(X, Y, covar_module=SEEKKernel(2), restarts=1) for _ in range(2))
    assert score(by_leave_one_out(first)) > score(fit(second))


@pytest.mark.parametrize("options", [{}, {"functions": "network"}])
def test_a_new_kernel_takes_double_precision(options):
    kernel = SEEKKernel(2, **options)
    assert_close(
        kernel(X).to_dense(), copy.deepcopy(kernel).double()(X).to_dense(), atol=1e-5, rtol=1e-5
    )
    assert SingleTaskVariationalGP(X, Y, covar_module=kernel).posterior(T).mean.dtype == X.dtype


def test_the_sparse_model_fits_without_gradients_and_is_copied_after_use():
    with torch.no_grad():
        model = SparseSEEKGP(X, Y, inducing_points=16).fit(steps=60, progress=False)
    used = model.posterior(T).mean
    assert (used - function(T)).abs().mean() < 0.2
    assert_close(mean(copy.deepcopy(model)), used)


@pytest.mark.parametrize("options", [{}, {"configuration": "published", "restarts": 2}])
def test_the_default_device_need_not_be_the_datas(options):
    first, second = (
        SEEKGP(X, Y, input_transform=Normalize(2), max_iterations=5, **options) for _ in range(2)
    )
    with torch.device("meta"):
        fit(first)
    assert_close(mean(first), mean(fit(second)))
