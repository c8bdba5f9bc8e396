"""In Ax the outcome is warped only where all that uses the model samples it."""

import math

import pytest
from ax.adapter.registry import Generators
from botorch import acquisition

from seek_bo.ax import get_surrogate_spec
from seek_bo.exceptions import GaussianWarning
from tests.ax.campaigns import make_client, seek_models
from tests.helpers import sobol

POINTS = [{"x": x, "y": y} for x, y in sobol(10, 2).tolist()]


def cost(point):
    return math.exp(3 * (point["x"] + point["y"]))


def with_runs(**options):
    client = make_client(initialize_with_center=False, **options)
    metrics = ["loss", "twin"] if options.get("limits") else ["loss"]
    for point in POINTS:
        client.complete_trial(client.attach_trial(point), dict.fromkeys(metrics, cost(point)))
    return client


@pytest.mark.parametrize(
    ("chosen", "is_warped"),
    [
        (None, True),
        (acquisition.qLogExpectedImprovement, True),
        (acquisition.LogExpectedImprovement, False),
        (acquisition.qUpperConfidenceBound, False),
        (acquisition.qMaxValueEntropy, False),
    ],
)
def test_the_next_trial_is_cheap_under_any_class(chosen, is_warped):
    client = with_runs(botorch_acqf_class=chosen)
    (point,) = client.get_next_trials(1).values()
    (model,) = seek_models(client._generation_strategy)
    assert model.observation.is_gaussian != is_warped
    assert cost(point) < sorted(map(cost, POINTS))[5]


def test_bounds_that_a_class_cannot_take_are_named_and_the_campaign_goes_on():
    bounds = {"loss": (0, None)}
    client = with_runs(botorch_acqf_class=acquisition.qMaxValueEntropy, outcome_bounds=bounds)
    with pytest.warns(GaussianWarning, match="qMaxValueEntropy needs a Gaussian posterior"):
        assert len(client.get_next_trials(1)) == 1


@pytest.mark.parametrize(
    ("is_saved_before", "limits", "is_warped"),
    [(False, None, False), (True, None, True), (True, ["twin <= 50"], False)],
)
def test_axs_own_generator_warps_only_as_it_was_saved(is_saved_before, limits, is_warped):
    spec, experiment = get_surrogate_spec(), with_runs(limits=limits)._experiment
    if is_saved_before:
        del spec.model_configs[0].model_options["warp_outcome"]
    adapter = Generators.BOTORCH_MODULAR(
        experiment=experiment, surrogate_spec=spec, fit_tracking_metrics=False
    )
    (arm,) = adapter.gen(1).arms
    model = adapter.generator.surrogate.model
    assert getattr(model, "models", [model])[0]._route.warp_outcome == is_warped
    assert cost(arm.parameters) < sorted(map(cost, POINTS))[5]
