import copy
from functools import partial

import pytest
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import (
    MixedSingleTaskGP,
    MultiTaskGP,
    PairwiseGP,
    PairwiseLaplaceMarginalLogLikelihood,
    SingleTaskGP,
    SingleTaskMultiFidelityGP,
    SingleTaskVariationalGP,
)
from botorch.models.transforms import Normalize, Standardize
from botorch.sampling.pathwise import draw_matheron_paths
from gpytorch.constraints import Interval
from gpytorch.kernels import LinearKernel, RBFKernel, ScaleKernel
from gpytorch.mlls import VariationalELBO
from torch.testing import assert_close

from seek_bo import SEEKKernel, explain
from tests.helpers import cliff, coded, error, fit, interval, moments, sobol

X, T = sobol(40, 2), sobol(200, 2, seed=1)
Y = cliff(X)


@pytest.fixture(scope="module")
def host():
    return fit(SingleTaskGP(X, Y, covar_module=SEEKKernel.from_data(X, Y)))


def test_it_is_as_good_as_the_default_and_the_hosts_fit_leaves_it_so(host):
    assert_close(host.covar_module(T).to_dense(), SEEKKernel.from_data(X, Y)(T).to_dense())
    assert error(host, cliff, T) < 0.3 * error(fit(SingleTaskGP(X, Y)), cliff, T)
    low, high = interval(host, T)
    assert ((low < cliff(T)) & (cliff(T) < high)).double().mean() >= 0.9
    assert explain(host, X).is_nonstationary
    assert host.covar_module.lengthscale.shape == (1, 2)


def test_it_follows_the_hosts_scaling_of_the_inputs(host):
    bounds = X.new_tensor([[-100, 0], [300, 90]])
    raw = 50 * X + 20
    kernel = SEEKKernel.from_data(raw, Y)
    scaled = fit(
        SingleTaskGP(raw, Y, covar_module=kernel, input_transform=Normalize(2, bounds=bounds))
    )
    assert error(scaled, lambda X: cliff((X - 20) / 50), 50 * T + 20) < 2 * error(host, cliff, T)
    with torch.no_grad():
        paths = draw_matheron_paths(scaled, torch.Size([200]))(50 * T[:10] + 20)
    assert_close(paths.mean(0), cliff(T[:10])[:, 0], atol=0.1, rtol=0)


def test_its_state_is_saved_and_loaded(host):
    other = SingleTaskGP(X, Y, covar_module=SEEKKernel.from_data(X[:5], Y[:5]))
    other.load_state_dict(host.state_dict())
    for twin in (other, copy.deepcopy(host)):
        assert_close(moments(twin, T), moments(host, T))


def test_each_output_gets_its_own_search(host):
    both = torch.cat([X[:, :1].sin(), Y], -1)
    model = fit(SingleTaskGP(X, both, covar_module=SEEKKernel.from_data(X, both)))
    assert_close(moments(model, T)[0][:, 1:], moments(host, T)[0], atol=0.01, rtol=0)


def variational(X, Y, kernel):
    model = SingleTaskVariationalGP(
        X,
        Y,
        covar_module=kernel(),
        inducing_points=X,
        learn_inducing_points=False,
        outcome_transform=Standardize(1),
    )
    fit_gpytorch_mll(
        VariationalELBO(model.likelihood, model.model, len(X)),
        optimizer_kwargs={"options": {"maxiter": 150}},
    )
    return model


HOSTS = {
    "mixed": lambda X, Y, k: fit(
        MixedSingleTaskGP(X, Y, [2], cont_kernel_factory=partial(SEEKKernel.from_data, X, Y))
    ),
    "multi-task": lambda X, Y, k: fit(MultiTaskGP(X, Y, 2, covar_module=k())),
    "multi-fidelity": lambda X, Y, k: fit(
        SingleTaskMultiFidelityGP(
            X, Y, data_fidelities=[2], linear_truncated=False, covar_module=k()
        )
    ),
    "sum": lambda X, Y, k: fit(
        SingleTaskGP(X, Y, covar_module=k() + LinearKernel(active_dims=[2]))
    ),
    "product": lambda X, Y, k: fit(
        SingleTaskGP(X, Y, covar_module=k() * RBFKernel(active_dims=[2]))
    ),
    "variational": variational,
}


@pytest.mark.parametrize("build", HOSTS.values(), ids=HOSTS)
def test_it_finds_the_cliff_inside_other_models(build):
    def function(X):
        return cliff(X[:, :2]) + 0.05 * X[:, 2:]

    train, test = coded(sobol(50, 3), 2), coded(sobol(200, 3, seed=1), 2)
    Y = function(train)
    model = build(train, Y, partial(SEEKKernel.from_data, train, Y, active_dims=[0, 1]))
    assert error(model, function, test) < 0.5 * error(fit(SingleTaskGP(train, Y)), function, test)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ard_num_dims": 3}, "ard_num_dims must be 2"),
        ({"cat_dims": [2]}, "each of cat_dims must be an integer from -2 to 1"),
        ({"restarts": 2}, "no option 'restarts'"),
        ({"members": 0}, "members must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SEEKKernel.from_data(X[:3], Y[:3], **options)


def test_the_plain_kernel_learns_from_comparisons():
    X = sobol(12, 2)
    order = X[:, 0].argsort(descending=True)
    kernel = ScaleKernel(SEEKKernel(2), outputscale_constraint=Interval(0.5, 100))
    model = PairwiseGP(X, torch.combinations(order), covar_module=kernel)
    fit_gpytorch_mll(PairwiseLaplaceMarginalLogLikelihood(model.likelihood, model))
    mean = model.posterior(X[order]).mean[:, 0]
    assert (mean.diff() < 0).all() and mean[0] - mean[-1] > 1
