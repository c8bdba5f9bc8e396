"""The rest of a BoTorch program runs unchanged."""

import copy
from functools import partial

import pytest
import torch
from botorch import acquisition as acq
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.parego import qLogNParEGO
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from botorch.cross_validation import batch_cross_validation, gen_loo_cv_folds
from botorch.fit import fit_gpytorch_mll
from botorch.models import (
    MixedSingleTaskGP,
    ModelListGP,
    MultiTaskGP,
    SingleTaskGP,
    SingleTaskMultiFidelityGP,
)
from botorch.models.transforms import Normalize
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.sampling.pathwise import draw_matheron_paths
from gpytorch.kernels import LinearKernel, RBFKernel, ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood, SumMarginalLogLikelihood
from torch.testing import assert_close

from seek_bo import SEEKGP, SEEKKernel
from tests.helpers import cliff, fit, hill, moments, sobol, unit_bounds

X, T = sobol(14, 2), sobol(20, 2, seed=1)
Y = hill(X)
SHORT = {"optimizer_kwargs": {"options": {"maxiter": 40}}}


@pytest.fixture(scope="module", params=["model", "kernel"])
def model(request):
    if request.param == "model":
        return fit(SEEKGP(X, Y))
    return fit(SingleTaskGP(X, Y, covar_module=SEEKKernel(2)), **SHORT)


@pytest.fixture(scope="module")
def two_hills():
    return fit(SEEKGP(X, torch.cat([Y, hill(X - 0.4)], -1)))


def propose(acquisition):
    return optimize_acqf(acquisition, unit_bounds(2), 1, 2, 32, {"maxiter": 25})[0][0]


@pytest.mark.parametrize(
    "make",
    [
        partial(acq.LogExpectedImprovement, best_f=Y.max()),
        partial(acq.qLogExpectedImprovement, best_f=Y.max()),
        partial(
            acq.qLogNoisyExpectedImprovement, X_baseline=X, X_pending=T.new_tensor([[0.9, 0.9]])
        ),
        partial(acq.UpperConfidenceBound, beta=1.0),
        PathwiseThompsonSampling,
    ],
    ids=["LogEI", "qLogEI", "qLogNEI", "UCB", "Thompson"],
)
def test_acquisition_functions_find_the_top(model, make):
    assert (propose(make(model)) - 0.3).norm() < 0.25


@pytest.mark.parametrize(
    "make",
    [
        partial(acq.qKnowledgeGradient, num_fantasies=4),
        partial(acq.qMaxValueEntropy, candidate_set=T),
    ],
    ids=["KG", "MES"],
)
def test_lookahead_functions_give_a_new_point(model, make):
    point = propose(make(model))
    assert hill(point) > Y.min()
    assert (X - point).norm(dim=-1).min() > 1e-3


def test_monte_carlo_agrees_with_the_analytic_formula(model):
    best, sampler = Y.median(), SobolQMCNormalSampler(torch.Size([2048]))
    sampled = acq.qLogExpectedImprovement(model, best, sampler)(T[:, None]).exp()
    assert_close(
        sampled, acq.LogExpectedImprovement(model, best)(T[:, None]).exp(), atol=1e-3, rtol=0
    )


@pytest.mark.parametrize(
    "make",
    [
        partial(qLogNoisyExpectedHypervolumeImprovement, ref_point=[-0.4, -0.4]),
        partial(qLogNParEGO, scalarization_weights=X.new_tensor([0.5, 0.5])),
    ],
    ids=["qLogNEHVI", "qLogNParEGO"],
)
def test_several_objectives_lead_to_the_pareto_set(two_hills, make):
    point = propose(make(two_hills, X_baseline=X, sampler=SobolQMCNormalSampler(torch.Size([16]))))
    assert (point[0] - point[1]).abs() < 0.15
    assert 0.25 < point.mean() < 0.75


def test_an_outcome_constraint_holds(two_hills):
    objective = acq.GenericMCObjective(lambda samples, X=None: samples[..., 0])
    constraints = [lambda samples: -0.05 - samples[..., 1]]
    point = propose(
        acq.qLogNoisyExpectedImprovement(two_hills, X, objective=objective, constraints=constraints)
    )
    assert hill(point - 0.4) > -0.07
    assert hill(point) > -0.2


@pytest.mark.parametrize("kernel", [None, SEEKKernel(2)], ids=["model", "kernel"])
def test_sample_paths_have_the_posteriors_moments(kernel):
    model = fit(
        SEEKGP(X, torch.sin(7 * X).prod(-1, keepdim=True), covar_module=kernel, max_iterations=20)
    )
    with torch.no_grad():
        samples = draw_matheron_paths(model, torch.Size([1000]))(T)
    mean, variance = (value[:, 0] for value in moments(model, T))
    assert ((samples.mean(0) - mean).abs() < 0.2 * variance.sqrt()).all()
    assert_close(samples.std(0), variance.sqrt(), rtol=0.15, atol=0)


@pytest.mark.parametrize("outputs", [1, 2])
@pytest.mark.parametrize("known", [False, True])
def test_conditioning_equals_building_on_all_the_data(outputs, known):
    Y = torch.cat([cliff(X), hill(X)], -1)[:, :outputs] + 0.02 * torch.randn(14, outputs)
    Yvar = torch.full_like(Y, 1e-3) if known else None

    def build(rows):
        transforms = {
            "outcome_transform": None,
            "input_transform": Normalize(2, bounds=3 * unit_bounds(2)),
        }
        return SEEKGP(3 * X[rows], Y[rows], Yvar[rows] if known else None, **transforms)

    part, whole = fit(build(slice(11))), build(slice(None))
    whole.load_state_dict(part.state_dict())
    part.posterior(T)
    noise = {"noise": Yvar[11:]} if known else {}
    conditioned = part.condition_on_observations(3 * X[11:], Y[11:], **noise)
    assert_close(moments(conditioned, 3 * T), moments(whole, 3 * T), atol=1e-6, rtol=1e-5)


def test_a_batch_of_fantasies_equals_a_loop(model):
    sampler = SobolQMCNormalSampler(torch.Size([3]), seed=0)
    with torch.no_grad():
        pending = T[:4].view(2, 2, 2)
        fantasies = model.fantasize(pending, sampler)
        values = sampler(model.posterior(pending, observation_noise=True))
    mean, variance = moments(fantasies, T[4:])
    one = copy.deepcopy(model)
    one.posterior(T)
    expected = moments(one.condition_on_observations(pending[1], values[2, 1]), T[4:])
    assert_close((mean[2, 1], variance[2, 1]), expected, atol=1e-6, rtol=1e-4)


def test_batch_cross_validation_equals_a_loop():
    folds, options = gen_loo_cv_folds(X[:6], Y[:6]), {"max_iterations": 10}
    result = batch_cross_validation(
        SEEKGP, ExactMarginalLogLikelihood, folds, model_init_kwargs=options
    )
    expected = moments(fit(SEEKGP(folds.train_X[4], folds.train_Y[4], **options)), folds.test_X[4])
    assert_close(
        (result.posterior.mean[4], result.posterior.variance[4]), expected, atol=1e-6, rtol=1e-4
    )


def test_a_model_list_fits_each_model(two_hills):
    models = ModelListGP(SEEKGP(X, Y), SEEKGP(X, hill(X - 0.4)))
    fit_gpytorch_mll(SumMarginalLogLikelihood(models.likelihood, models))
    assert_close(moments(models, T), moments(two_hills, T), atol=1e-3, rtol=0)


def labelled(X):
    return torch.cat([X, torch.arange(len(X))[:, None] % 2], -1)


HOSTS = {
    "mixed": lambda X, Y: MixedSingleTaskGP(X, Y, [2], cont_kernel_factory=SEEKKernel),
    "multi-task": lambda X, Y: MultiTaskGP(X, Y, 2, covar_module=SEEKKernel(2)),
    "multi-fidelity": lambda X, Y: SingleTaskMultiFidelityGP(
        X,
        Y,
        data_fidelities=[2],
        linear_truncated=False,
        covar_module=SEEKKernel(2, active_dims=[0, 1]),
    ),
    "sum": lambda X, Y: SingleTaskGP(
        X, Y, covar_module=SEEKKernel(2, active_dims=[0, 1]) + LinearKernel(active_dims=[2])
    ),
    "product": lambda X, Y: SingleTaskGP(
        X,
        Y,
        covar_module=ScaleKernel(SEEKKernel(2, active_dims=[0, 1])) * RBFKernel(active_dims=[2]),
    ),
}


@pytest.mark.parametrize("build", HOSTS.values(), ids=HOSTS)
def test_the_kernel_works_inside_other_models(build):
    def function(X):
        return hill(X[:, :2]) + 0.1 * X[:, 2:]

    train, test = labelled(sobol(30, 2)), labelled(T)
    host = fit(build(train, function(train)), **SHORT)
    assert any(isinstance(module, SEEKKernel) for module in host.modules())
    assert (moments(host, test)[0] - function(test)).abs().median() < 0.03


def test_the_kernel_alone_on_several_outputs():
    both = torch.cat([Y, hill(X - 0.4)], -1)
    host = fit(SingleTaskGP(X, both, covar_module=SEEKKernel(2, batch_shape=[2])), **SHORT)
    assert (moments(host, T)[0] - torch.cat([hill(T), hill(T - 0.4)], -1)).abs().mean() < 0.03
