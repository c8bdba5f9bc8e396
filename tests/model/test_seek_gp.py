import copy
import pickle
from itertools import product

import gpytorch
import pytest
import torch
from botorch.exceptions import BotorchWarning, InputDataError, OptimizationWarning
from botorch.models import SingleTaskGP
from botorch.models.transforms import Log, Normalize, Warp
from gpytorch.constraints import Interval
from gpytorch.kernels import RBFKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import LinearMean
from torch.testing import assert_close

from benchmarks.problems import PROBLEMS, analytic1
from seek_bo import SEEKGP, SEEKKernel, _priors
from seek_bo.exceptions import IgnoredSettingWarning
from seek_bo.kernel.optimizer import FitError
from seek_bo.model import fit as searching
from seek_bo.model import moves
from tests import helpers
from tests.helpers import cliff, fit, hill, moments, sobol

X, T = sobol(20, 2), sobol(50, 2, seed=1)
QUICK = {"max_iterations": 20}
ROUTES = {
    "default": lambda **_: QUICK,
    "published": lambda **_: {"configuration": "published", "restarts": 2, **QUICK},
    "kernel": lambda **k: {"covar_module": SEEKKernel(2, **k), "restarts": 2, **QUICK},
}
routes = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)


def error(model, function):
    return helpers.error(model, function, T)


def test_it_beats_the_stock_model_on_a_cliff_and_covers_the_truth():
    X = sobol(40, 2)
    model = fit(SEEKGP(X, cliff(X)))
    assert error(model, cliff) < 0.5 * error(fit(SingleTaskGP(X, cliff(X))), cliff)
    mean, variance = moments(model, T)
    assert ((mean - cliff(T)).abs() < 1.96 * variance.sqrt()).double().mean() >= 0.85


@pytest.mark.filterwarnings("ignore::seek_bo.exceptions.OutlierWarning")  # a lone narrow peak
def test_the_guards_keep_intervals_honest_on_few_rough_points():
    inside = []
    for seed, name in product(range(3), ["ackley", "michalewicz", "analytic2", "hartmann6"]):
        problem = PROBLEMS[name]
        X, test = sobol(15, problem.dim, seed), sobol(300, problem.dim, 99)
        Y, truth = (torch.tensor(problem.function(x.numpy()))[:, None] for x in (X, test))
        low, high = helpers.interval(fit(SEEKGP(X, Y)), test)
        inside.append(((low < truth) & (truth < high)).double().mean())
    assert 0.9 < sum(inside) / len(inside) < 0.99


def test_the_published_configuration_resolves_the_papers_illustration():
    def function(X):
        return torch.tensor(analytic1(X.numpy())).unsqueeze(-1)

    X, grid = sobol(50, 1), torch.linspace(0.02, 0.98, 200).double()[:, None]
    kernel = SEEKKernel.published(1, base_kernels=["gaussian", "periodic", "matern52"], width=4)
    model = SEEKGP(
        X,
        function(X),
        covar_module=kernel,
        configuration="published",
        restarts=16,
        max_iterations=200,
    )
    assert (moments(fit(model), grid)[0] - function(grid)).square().mean().sqrt() < 0.04


@pytest.mark.parametrize("known", [False, True])
def test_the_posterior_is_that_of_a_stock_model_with_the_same_parts(known):
    Yvar = torch.full((20, 1), 1e-3).double() if known else None
    model = fit(SEEKGP(X, cliff(X), Yvar, warp_outcome=False))
    # The stock model has one noise for all.
    model.covar_module.noisy_side_effects.zero_()
    model.covar_module.noise_bump_effects.zero_()
    plain = SingleTaskGP(X, cliff(X), Yvar, model.likelihood, model.covar_module, model.mean_module)
    few, many = T[:12].view(4, 3, 2), sobol(400, 2, seed=1).view(2, 200, 2)
    for batches, noise in [(few, False), (few, True), (many, True)]:
        ours, theirs = (
            m.posterior(batches, observation_noise=noise).distribution for m in (model, plain)
        )
        assert_close((ours.mean, ours.covariance_matrix), (theirs.mean, theirs.covariance_matrix))


@routes
@pytest.mark.parametrize("known", [False, True])
def test_outputs_and_batches_equal_separate_models(route, known):
    Y = torch.stack([torch.cat([hill(X), cliff(X)], -1), torch.cat([-cliff(X), 2 * hill(X)], -1)])
    Yvar = 1e-3 * (1 + torch.rand_like(Y)) if known else None
    model = fit(SEEKGP(X.expand(2, 20, 2), Y, Yvar, **route(batch_shape=[2, 2])))
    mean, variance = moments(model, T)
    assert mean.shape == (2, 50, 2)
    alone = fit(SEEKGP(X, Y[1, :, :1], Yvar[1, :, :1] if known else None, **route()))
    assert_close((mean[1, :, :1], variance[1, :, :1]), moments(alone, T), atol=1e-4, rtol=1e-3)
    assert_close(moments(model.subset_output([1]), T), (mean[..., 1:], variance[..., 1:]))
    assert_close(moments(model.subset_output([1, 0]), T), (mean.flip(-1), variance.flip(-1)))


def test_variances_at_many_points_need_no_joint_matrix():
    model = fit(SEEKGP(X, torch.cat([hill(X), cliff(X)], -1), **QUICK)).subset_output([1])
    mean, variance = moments(model, sobol(100_000, 2, seed=1))
    assert_close((mean[:50], variance[:50]), moments(model, T))


def test_a_subset_can_be_refitted_under_an_input_transform():
    Y = torch.cat([hill(X), cliff(X)], -1)
    model = fit(SEEKGP(X, Y, input_transform=Normalize(2), **QUICK))
    assert_close(moments(model.subset_output([0]), T)[0], moments(model, T)[0][:, :1])
    unfitted = SEEKGP(X, Y, input_transform=Normalize(2), **QUICK).subset_output([0])
    before = error(unfitted, hill)
    assert error(fit(unfitted), hill) < 0.3 * before


@routes
def test_a_fit_repeats_and_leaves_global_state_alone(route):
    def state():
        names = ["lazily_evaluate_kernels", "debug", "fast_pred_var", "detach_test_caches"]
        flags = [getattr(gpytorch.settings, name).on() for name in names]
        limit = gpytorch.settings.max_cholesky_size.value()
        stream = torch.get_rng_state().tolist()
        return stream, torch.get_default_dtype(), torch.get_num_threads(), flags, limit

    before = state()
    first = fit(SEEKGP(X, cliff(X), seed=3, **route()))
    assert state() == before
    torch.manual_seed(99)
    second = fit(SEEKGP(X, cliff(X), seed=3, **route()))
    assert_close(moments(first, T), moments(second, T), atol=0, rtol=0)


@routes
def test_copies_predict_identically(route):
    def build():
        return SEEKGP(5 * X, cliff(X), input_transform=Normalize(2), **route())

    model, loaded = fit(build()), build()
    model.posterior(T.clone().requires_grad_()).mean.sum().backward()
    loaded.load_state_dict(model.state_dict())
    for twin in (loaded, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert_close(moments(twin, 5 * T), moments(model, 5 * T), atol=1e-9, rtol=1e-7)


@routes
def test_a_warm_start_carries_progress_over_to_more_rows(route):
    more = sobol(22, 2)
    earlier = fit(SEEKGP(X, cliff(X), **route() | {"max_iterations": 60}))
    cold, warm = (SEEKGP(more, cliff(more), **route() | {"max_iterations": 1}) for _ in range(2))
    warm.load_state_dict(earlier.state_dict())

    def likelihood(model):
        with torch.no_grad():
            return model.likelihood(model.train()(more)).log_prob(model.train_targets)

    if route() == QUICK:  # whose likelihood is of a warped outcome
        assert error(fit(warm), cliff) < 0.5 * error(fit(cold), cliff)
    else:
        assert likelihood(fit(warm)) > likelihood(fit(cold))


@pytest.mark.parametrize(
    ("saved", "built"),
    [
        ({}, {"configuration": "published"}),
        ({}, {"members": 2}),
        ({}, {"cat_dims": [1]}),
        ({"covar_module": SEEKKernel(2)}, {"covar_module": SEEKKernel(2, activation="sinh")}),
    ],
)
def test_a_state_from_another_configuration_is_refused_whole(saved, built):
    model = SEEKGP(X, hill(X), **built)
    before = copy.deepcopy(model.state_dict())
    with pytest.raises(ValueError, match="another configuration"):
        model.load_state_dict(SEEKGP(X, cliff(X), **saved).state_dict())
    assert_close(model.state_dict(), before)


def test_the_kernel_alone_refuses_another_configuration():
    with pytest.raises(ValueError, match="another configuration"):
        SEEKKernel(2).load_state_dict(SEEKKernel(2, form="literal").state_dict())


def test_log_outcomes():
    def positive(X):
        return (5 * hill(X)).exp()

    assert error(fit(SEEKGP(X, positive(X), outcome_transform=Log())), positive) < 0.05


@routes
@pytest.mark.filterwarnings("ignore:Early stopping needs SEEKGP's own modules")
def test_a_warp_is_learned(route):
    X = sobol(30, 2)
    model = fit(SEEKGP(X, hill(X**3), input_transform=Warp(2, [0, 1]), **route()))
    assert (model.input_transform.concentration1 - 1).abs().max() > 1e-3
    assert error(model, lambda X: hill(X**3)) < 0.3


def test_own_likelihood_mean_and_kernel_are_respected():
    bounded = GaussianLikelihood(noise_constraint=Interval(0.05, 0.1))
    assert 0.05 <= fit(SEEKGP(X, hill(X), likelihood=bounded)).likelihood.noise < 0.07
    frozen = GaussianLikelihood().initialize(noise=0.02).requires_grad_(False)
    assert fit(SEEKGP(X, hill(X), likelihood=frozen)).likelihood.noise.item() == pytest.approx(0.02)
    assert error(fit(SEEKGP(X, hill(X), mean_module=LinearMean(2))), hill) < 0.1
    with pytest.warns(IgnoredSettingWarning, match="no SEEK in it"):
        assert error(fit(SEEKGP(X, hill(X), covar_module=RBFKernel())), hill) < 0.1


def test_known_noise_discounts_a_bad_row():
    Y, Yvar = hill(X), torch.full((20, 1), 1e-6).double()
    Y[3], Yvar[3] = 1.0, 100.0
    assert_close(moments(fit(SEEKGP(X, Y, Yvar)), X[3:4])[0], hill(X[3:4]), atol=0.02, rtol=0)


def test_many_rows_are_searched_on_a_sample(monkeypatch):
    monkeypatch.setattr(_priors, "SEARCH_ROWS", 30)
    X = sobol(80, 2)
    assert error(fit(SEEKGP(X, cliff(X))), cliff) < 0.03


def raiser(exception):
    def fail(*args):
        raise exception

    return fail


def test_a_numerical_failure_falls_back_to_the_stationary_member(monkeypatch):
    monkeypatch.setattr(moves, "MOVES", [raiser(FitError("some cause"))])
    with pytest.warns(OptimizationWarning, match="some cause.*the stationary member"):
        model = fit(SEEKGP(X, hill(X)))
    assert model.covar_module(T, diag=True).std() < 1e-6
    assert error(model, hill) < 0.1


def test_an_overflowing_kernel_falls_back_to_a_stationary_one():
    kernel = SEEKKernel.published(2)
    kernel.functions.weight.output.weight.data += 1e3
    with pytest.warns(OptimizationWarning, match="not finite.*stationary"):
        model = fit(SEEKGP(X, hill(X), covar_module=kernel, restarts=2))
    assert kernel(T, diag=True).std() < 1e-6 * kernel(T, diag=True).mean()
    assert error(model, hill) < 0.1


def test_an_interrupt_leaves_the_model_as_it_was(monkeypatch):
    model = fit(SEEKGP(X, cliff(X), input_transform=Normalize(2)))
    before = moments(model, T)
    monkeypatch.setattr(searching, "calibrate", raiser(KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        fit(model)
    assert_close(moments(model, T), before)


def test_ignored_fit_settings_are_reported():
    with pytest.warns(BotorchWarning, match="ignores timeout_sec"):
        fit(SEEKGP(X, hill(X)), optimizer_kwargs={"timeout_sec": 1, "options": {"maxiter": 2}})


def spoiled(tensor, value):
    return tensor.clone().index_fill(0, torch.tensor([3, 7]), value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"train_X": spoiled(X, torch.nan)}, "train_X must be finite.*rows 3, 7"),
        ({"train_Y": spoiled(hill(X), torch.inf)}, "train_Y must be finite.*rows 3, 7"),
        ({"train_Yvar": spoiled(X[:, :1], torch.nan)}, "train_Yvar must be finite.*rows 3, 7"),
        ({"train_Yvar": spoiled(X[:, :1], -1)}, "train_Yvar must be 0 or more.*rows 3, 7"),
        ({"train_Yvar": X}, "train_Yvar must have the shape of train_Y"),
        ({"train_Y": hill(X)[:, 0]}, "train_Y must have shape"),
        ({"train_Y": hill(X)[1:]}, "train_X.*train_Y.*must agree"),
        ({"train_X": X.numpy()}, "train_X must be a floating-point torch.Tensor"),
        (
            {
                "train_X": spoiled(X, -1),
                "input_transform": None,
                "train_Y": spoiled(X, -1),
                "outcome_transform": Log(),
            },
            "NaN",
        ),
        ({"covar_module": SEEKKernel(3)}, "covar_module must have ard_num_dims=2"),
        ({"configuration": "paper"}, "configuration must be one of 'default', 'published'"),
        ({"members": 10**9}, "members must be an integer from 1 to 16"),
        ({"restarts": 3}, "restarts needs"),
        ({"cat_dims": [2]}, "each of cat_dims must be an integer from -2 to 1"),
        ({"cat_dims": [1, -1]}, "cat_dims must name each column once"),
        ({"cat_dims": 1}, "cat_dims must be a list"),
        ({"warp_outcome": "no"}, "warp_outcome must be True or False"),
        ({"train_X": X.repeat(1, 1001)}, "at most 2000 columns"),
        ({"memebrs": 3}, "no option 'memebrs'.*members"),
        ({"train_X": X.repeat(205, 1), "train_Y": X.repeat(205, 1)}, "4096 rows.*SparseSEEKGP"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError, InputDataError), match=message):
        SEEKGP(**{"train_X": X, "train_Y": hill(X), **arguments})
