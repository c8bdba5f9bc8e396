"""Every acquisition class in BoTorch agrees with the same one on a reference, or raises."""

import importlib
import inspect
import pkgutil
from copy import deepcopy
from functools import cache, partial

import botorch.acquisition
import pytest
import torch
from botorch.acquisition import AcquisitionFunction, risk_measures
from botorch.acquisition.multi_objective import multi_output_risk_measures
from botorch.acquisition.objective import (
    ExpectationPosteriorTransform,
    GenericMCObjective,
    IdentityMCObjective,
    LinearMCObjective,
    ScalarizedPosteriorTransform,
)
from botorch.acquisition.penalized import L2Penalty
from botorch.cross_validation import efficient_loo_cv
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.transforms.input import InputPerturbation
from botorch.posteriors import PosteriorList
from botorch.sampling import IIDNormalSampler, ListSampler, SobolQMCNormalSampler
from botorch.sampling.pathwise import draw_kernel_feature_paths, draw_matheron_paths
from botorch.utils.evaluation import compute_in_sample_model_fit_metric
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning

from seek_bo import SEEKGP, SEEKModelList
from seek_bo.exceptions import GaussianWarning
from tests.helpers import fit, sobol
from tests.model.twin import Twin

pytestmark = pytest.mark.filterwarnings("ignore::seek_bo.exceptions.GaussianWarning")

X, T = sobol(14, 2), sobol(8, 2, seed=1)[:, None]
ERRORS = 0.02 * torch.randn(14, 1, generator=torch.Generator().manual_seed(0)).double()
# The outcomes, and bounds that hold for them.
DATA = {
    "plain": ((5 * X[:, :1]).sin() + X[:, 1:] + ERRORS, (-1.2, 2.2)),
    "skewed": (-(4 * X[:, :1] + (6 * X[:, 1:]).sin() + ERRORS).exp() / 20, (None, 0)),
    "saturating": ((1.4 - 4 * (X - 0.6).square().sum(1, True) + ERRORS).clamp(max=1), (None, 1)),
}
OPTIONS = ("default", "warp_outcome", "outcome_bounds")
SHIFTS = 0.1 * sobol(4, 2, seed=2)


def subclasses(parent):
    for each in parent.__subclasses__():
        yield each
        yield from subclasses(each)


def offered(parent):
    for module in pkgutil.walk_packages(botorch.acquisition.__path__, "botorch.acquisition."):
        importlib.import_module(module.name)
    found = [each for each in subclasses(parent) if each.__module__.startswith("botorch.")]
    return {each.__name__: each for each in found if not inspect.isabstract(each)}


CLASSES = offered(AcquisitionFunction)
RISKS = offered(risk_measures.RiskMeasureMCObjective)


def options_for(data, option):
    values = {"warp_outcome": True, "outcome_bounds": DATA[data][1]}
    return {} if option == "default" else {option: values[option]}


@cache
def fitted(data, option):
    return fit(SEEKGP(X, DATA[data][0], **options_for(data, option)))


@cache
def second_output():
    return fit(SEEKGP(X, (3 * X[:, 1:]).cos() + 5 * ERRORS.flip(0)))


class Setting:
    """What the classes are built from: one model, or it and a second output."""

    def __init__(self, one, both, Y):
        self.one, self.both = one, both
        self.Y = torch.cat([Y, second_output()._given_outcomes], 1)
        self.best, self.corner = Y.median(), self.Y.amin(0)
        self.cells = FastNondominatedPartitioning(self.corner, self.Y[:4])
        self.top = (X[Y.argmax()].view(1, 2) + 0.05, Y.max().view(1, 1) + 0.2)

    def sampler(self, model, count=2048):
        if isinstance(model.posterior(T), PosteriorList):
            # Two Sobol sequences would rise and fall together.
            return ListSampler(few(count), IIDNormalSampler(torch.Size([count]), seed=0))
        return few(count)


def sampling(*arguments, **options):
    """One output. Each argument is a function of the setting."""
    return lambda c, s: c(s.one, *(a(s) for a in arguments), sampler=s.sampler(s.one), **options)


def analytic(*arguments, **options):
    return lambda c, s: c(s.one, *(a(s) for a in arguments), **options)


def best(s):
    return s.best


def rows(s):
    """The worst four: nothing could improve on a row that lies on a ceiling."""
    return X[s.Y[:, 0].argsort()[:4]]


def improvement(s):
    return CLASSES["qExpectedImprovement"](s.one, s.best, s.sampler(s.one))


def few(count):
    return SobolQMCNormalSampler(torch.Size([count]), seed=0)


def hypervolume(c, s):
    return c(s.both, s.corner.tolist(), s.cells, s.sampler(s.both))


def noisy_hypervolume(c, s):
    return c(s.both, s.corner.tolist(), X[:4], s.sampler(s.both, 512))


def hypervolume_gradient(c, s, **options):
    sampler = ListSampler(few(2), few(2))
    return c(s.both, s.corner, num_fantasies=2, num_pareto=1, sampler=sampler, **options)


def pareto(s):
    fronts = s.Y.amax(0).view(1, 1, 2) + 0.2
    return s.top[0][None], fronts, torch.stack([fronts - 1e3, fronts], 1)


BUILD = {
    **dict.fromkeys(
        [
            "ExpectedImprovement",
            "LogExpectedImprovement",
            "ProbabilityOfImprovement",
            "LogProbabilityOfImprovement",
            "qAnalyticProbabilityOfImprovement",
        ],
        analytic(best),
    ),
    **dict.fromkeys(["PosteriorMean", "PosteriorStandardDeviation"], analytic()),
    "UpperConfidenceBound": analytic(beta=2.0),
    "ScalarizedPosteriorMean": analytic(weights=X.new_tensor([2.0])),
    "LogProbabilityOfFeasibility": lambda c, s: c(s.one, {0: (float(s.best), None)}),
    **dict.fromkeys(
        ["ConstrainedExpectedImprovement", "LogConstrainedExpectedImprovement"],
        lambda c, s: c(s.both, s.best, 0, {1: (None, 0.3)}),
    ),
    **dict.fromkeys(
        ["qExpectedImprovement", "qLogExpectedImprovement", "qProbabilityOfImprovement"],
        sampling(best),
    ),
    **dict.fromkeys(
        ["qNoisyExpectedImprovement", "qLogNoisyExpectedImprovement"],
        sampling(rows, prune_baseline=False),
    ),
    **dict.fromkeys(["qSimpleRegret", "qPosteriorStandardDeviation"], sampling()),
    **dict.fromkeys(["qUpperConfidenceBound", "qLowerConfidenceBound"], sampling(beta=2.0)),
    "qLogProbabilityOfFeasibility": lambda c, s: c(
        s.one, [lambda samples: s.best - samples[..., 0]], s.sampler(s.one)
    ),
    "PairwiseMCPosteriorVariance": sampling(objective=IdentityMCObjective()),
    "qExpectedUtilityOfBestOption": sampling(),
    "PairwiseBayesianActiveLearningByDisagreement": analytic(num_samples=2048),
    "qNegIntegratedPosteriorVariance": analytic(mc_points=sobol(16, 2, 3), sampler=few(1)),
    **dict.fromkeys(
        ["qKnowledgeGradient", "qMultiFidelityKnowledgeGradient"],
        analytic(num_fantasies=2, sampler=few(2)),
    ),
    "qMultiStepLookahead": analytic(batch_sizes=[1], samplers=[few(2)]),
    **dict.fromkeys(
        [
            "qMaxValueEntropy",
            "qMultiFidelityMaxValueEntropy",
            "qMultiFidelityLowerBoundMaxValueEntropy",
        ],
        analytic(candidate_set=sobol(16, 2, 3)),
    ),
    # Without pending points it reads only moments, as the analytic classes do.
    "qLowerBoundMaxValueEntropy": analytic(candidate_set=sobol(16, 2, 3), X_pending=X[:1] + 0.1),
    "qJointEntropySearch": lambda c, s: c(s.one, *s.top),
    "qPredictiveEntropySearch": lambda c, s: c(s.one, s.top[0]),
    **dict.fromkeys(
        ["qExpectedHypervolumeImprovement", "qLogExpectedHypervolumeImprovement", "MOMF"],
        hypervolume,
    ),
    "ExpectedHypervolumeImprovement": lambda c, s: c(s.both, s.corner.tolist(), s.cells),
    **dict.fromkeys(
        ["qNoisyExpectedHypervolumeImprovement", "qLogNoisyExpectedHypervolumeImprovement"],
        noisy_hypervolume,
    ),
    "qLogNParEGO": lambda c, s: c(s.both, X[:2], X.new_tensor([0.8, 0.2]), s.sampler(s.both)),
    "qHypervolumeKnowledgeGradient": partial(hypervolume_gradient, use_posterior_mean=True),
    "qMultiFidelityHypervolumeKnowledgeGradient": partial(
        hypervolume_gradient, use_posterior_mean=True, target_fidelities={1: 1.0}
    ),
    "qLowerBoundMultiObjectiveJointEntropySearch": lambda c, s: c(s.both, *pareto(s)),
    "qLowerBoundMultiObjectiveMaxValueEntropySearch": lambda c, s: c(s.both, pareto(s)[2]),
    "qMultiObjectivePredictiveEntropySearch": lambda c, s: c(s.both, pareto(s)[0]),
    "MultiOutputPosteriorMean": lambda c, s: c(s.both),
    "MultiOutputAcquisitionFunctionWrapper": lambda c, s: c([improvement(s), improvement(s)]),
    "FixedFeatureAcquisitionFunction": lambda c, s: c(improvement(s), 2, [1], [0.4]),
    "ProjectedAcquisitionFunction": lambda c, s: c(improvement(s), lambda X: X.flip(-1)),
    "PenalizedAcquisitionFunction": lambda c, s: c(improvement(s), L2Penalty(X[0]), 0.1),
    "PriorGuidedAcquisitionFunction": lambda c, s: c(improvement(s), lambda X: X[..., 0]),
    "ProximalAcquisitionFunction": lambda c, s: c(improvement(s), X.new_ones(2)),
}
PAIRS, TRIPLES = torch.cat([T, T.roll(1, 0)], 1), torch.cat([T, T.roll(1, 0), T.roll(2, 0)], 1)
POINTS = {
    "FixedFeatureAcquisitionFunction": T[..., :1],
    **{name: PAIRS for name in BUILD if "Pairwise" in name or "BestOption" in name},
    **{name: TRIPLES for name in BUILD if "KnowledgeGradient" in name or "Lookahead" in name},
}
# With a warp or a bound, these raise.
NEED_A_GAUSSIAN = {
    "qAnalyticProbabilityOfImprovement",
    "PairwiseBayesianActiveLearningByDisagreement",
    *(name for name in BUILD if "Entropy" in name),
}
TESTED_APART = {
    "AnalyticExpectedUtilityOfBestOption",
    "LogNoisyExpectedImprovement",
    "NoisyExpectedImprovement",
    "PathwiseThompsonSampling",
    "qBayesianActiveLearningByDisagreement",
}


def every_model(test):
    return pytest.mark.parametrize("data", DATA)(pytest.mark.parametrize("option", OPTIONS)(test))


@cache
def settings_for(data, option, is_perturbed=False):
    """Ours, and the reference."""
    ours = [deepcopy(fitted(data, option)), deepcopy(second_output())]
    twins = [Twin(fitted(data, option)), Twin(second_output())]
    for model in [*ours, *twins] if is_perturbed else ():
        model.posterior(T)
        model.input_transform = InputPerturbation(SHIFTS).eval()
        model._has_transformed_inputs, model._original_train_inputs = True, X
    Y = DATA[data][0]
    return Setting(ours[0], SEEKModelList(*ours), Y), Setting(twins[0], ModelListGP(*twins), Y)


@torch.no_grad()
def values(build, setting, points=T):
    torch.manual_seed(0)
    acquisition = build(setting)
    is_log = "Log" in type(acquisition).__name__
    return acquisition(points).exp() if is_log else acquisition(points)


def assert_agree(found, expected, share=0.04):
    assert expected.std() > 0
    torch.testing.assert_close(found, expected, atol=share * float(expected.abs().max()), rtol=0)


def test_no_class_is_left_out():
    assert set(CLASSES) == BUILD.keys() | TESTED_APART


@every_model
def test_each_option_has_its_effect(data, option):
    is_gaussian = option == "default" or (option, data) == ("warp_outcome", "plain")
    assert fitted(data, option).observation.is_gaussian == is_gaussian


@every_model
@pytest.mark.parametrize("name", BUILD)
def test_an_acquisition_function_is_right_or_raises(name, data, option):
    ours, reference = settings_for(data, option)
    score = partial(values, partial(BUILD[name], CLASSES[name]), points=POINTS.get(name, T))
    if name in NEED_A_GAUSSIAN and not ours.one.observation.is_gaussian:
        with pytest.raises(ValueError, match="no Gaussian process"):
            score(ours)
    else:
        assert_agree(score(ours), score(reference))


@every_model
@pytest.mark.parametrize("name", ["NoisyExpectedImprovement", "LogNoisyExpectedImprovement"])
def test_analytic_noisy_improvement_is_the_sampled_one_or_raises(name, data, option):
    Y = DATA[data][0]
    model = fit(SEEKGP(X, Y, torch.full_like(Y, 4e-4), **options_for(data, option)))
    points = sobol(64, 2, 4)[:, None]
    score = partial(values, lambda model: CLASSES[name](model, X, 256), model, points)
    if not model.observation.is_gaussian:
        with pytest.raises(ValueError, match="Use qLogNoisyExpectedImprovement"):
            score()
        return
    with torch.no_grad():
        draws = few(4096)(model.posterior(torch.cat([X, points[:, 0]])))[..., 0]
    assert_agree(score(), (draws[:, 14:] - draws[:, :14].amax(1, True)).clamp_min(0).mean(0))


@every_model
def test_thompson_sampling_draws_from_the_posterior(data, option):
    ours, reference = settings_for(data, option)
    with torch.no_grad():
        paths = draw_matheron_paths(ours.one, torch.Size([2000]))(T[:, 0])
        expected = few(4096)(reference.one.posterior(T[:, 0]))[..., 0]
        one = CLASSES["PathwiseThompsonSampling"](ours.one)(T)
    levels = X.new_tensor([0.1, 0.5, 0.9])
    assert_agree(paths.quantile(levels, 0), expected.quantile(levels, 0), 0.08)
    assert ((one - expected.mean(0)).abs() < 6 * expected.std(0) + 1e-6).all()


@pytest.mark.parametrize("Model", [SingleTaskGP, SEEKGP])
def test_what_needs_another_kind_of_model_raises_as_with_the_stock_one(Model):
    model = Model(X, DATA["plain"][0])
    with pytest.raises((RuntimeError, ValueError), match="Bayesian"):
        CLASSES["qBayesianActiveLearningByDisagreement"](model)
    with pytest.raises(AttributeError, match="datapoints"):
        CLASSES["AnalyticExpectedUtilityOfBestOption"](model)(PAIRS)


@pytest.mark.parametrize("name", ["LogExpectedImprovement", "qLowerBoundMaxValueEntropy"])
def test_a_skewed_model_warns_when_it_is_scored_by_its_moments(name):
    argument = X if "Entropy" in name else 0.0
    with pytest.warns(GaussianWarning, match="use one that samples"):
        CLASSES[name](fitted("skewed", "warp_outcome"), argument)(T)


def risk_acquisition(name, s):
    kind, arguments = RISKS[name], {"n_w": len(SHIFTS)}
    arguments |= {"alpha": 0.5} if "alpha" in inspect.signature(kind).parameters else {}
    if not issubclass(kind, multi_output_risk_measures.MultiOutputRiskMeasureMCObjective):
        return CLASSES["qSimpleRegret"](s.one, s.sampler(s.one), kind(**arguments))
    if name == "MARS":
        risk = kind(**arguments, chebyshev_weights=X.new_tensor([0.5, 0.5]), baseline_Y=s.Y)
        return CLASSES["qSimpleRegret"](s.both, s.sampler(s.both), risk)
    # A set of values at risk has several members, so each is summed up by its best.
    risk = kind(**arguments)
    summary = GenericMCObjective(lambda samples, X=None: risk(samples).sum(-1).amax(-1, True))
    return CLASSES["qSimpleRegret"](s.both, s.sampler(s.both, 256), summary)


@every_model
@pytest.mark.parametrize("name", RISKS)
def test_a_risk_measure_is_right(name, data, option):
    both = settings_for(data, option, True)
    assert_agree(*(values(partial(risk_acquisition, name), each) for each in both))


@every_model
def test_noisy_improvement_in_a_risk_measure_is_right_or_raises(data, option):
    def build(s):
        kind, risk = CLASSES["qLogNoisyExpectedImprovement"], risk_measures.CVaR(0.5, len(SHIFTS))
        return kind(s.one, X[:4], s.sampler(s.one), risk, prune_baseline=False)

    ours, reference = settings_for(data, option, True)
    if ours.one.observation.is_gaussian:
        assert_agree(values(build, ours), values(build, reference))
    else:
        # BoTorch's own error, which its `Log` transform meets too.
        with pytest.raises(RuntimeError, match="split"):
            values(build, ours)


@every_model
def test_a_weighted_sum_is_that_of_the_samples(data, option):
    ours, reference = settings_for(data, option)
    weights = X.new_tensor([-1.0, 0.5])
    with torch.no_grad():
        found = ours.both.posterior(T, posterior_transform=ScalarizedPosteriorTransform(weights))
        draws = reference.sampler(reference.both, 8192)(reference.both.posterior(T))
    expected = LinearMCObjective(weights)(draws)
    assert_agree(found.mean[..., 0], expected.mean(0))
    assert_agree(found.variance[..., 0].sqrt(), expected.std(0))
    assert_agree(few(4096)(found)[..., 0].median(0).values, expected.median(0).values)


def noisy_prediction(model):
    if isinstance(model, Twin):
        return model(T[:, 0]).variance + model.noise(T[:, 0])[:, 0]
    return model.likelihood(model(T[:, 0])).variance


def prior_paths(model):
    return draw_kernel_feature_paths(model, torch.Size([4]))(T[:, 0])


def expectation(model):
    transform = ExpectationPosteriorTransform(n_w=2)
    return model.posterior(PAIRS, posterior_transform=transform).variance


UTILITIES = {
    "likelihood of the model": noisy_prediction,
    "ModelListGP": lambda model: ModelListGP(model, second_output()).posterior(T).variance,
    "efficient_loo_cv": lambda model: efficient_loo_cv(model).posterior.mean,
    "prior paths": prior_paths,
    "expectation": expectation,
    "confidence_region": lambda model: model.posterior(T).mvn.confidence_region()[1],
    "marginal likelihood": lambda model: X.new_tensor(
        [compute_in_sample_model_fit_metric(model, "MLL"), 0]
    ),
}


@every_model
@pytest.mark.parametrize("name", UTILITIES)
def test_a_utility_for_gaussians_is_right_or_raises(name, data, option):
    def result(setting):
        torch.manual_seed(0)
        with torch.no_grad():
            return UTILITIES[name](setting.one)

    ours, reference = settings_for(data, option)
    if ours.one.observation.is_gaussian:
        assert_agree(result(ours), result(reference), 1e-4)
    else:
        with pytest.raises(ValueError, match="no Gaussian process"):
            result(ours)
