"""Ax's default strategy and ours, side by side on the same trials.

Each situation checks its own values, and returns what the two must agree on.
"""

import math

import numpy as np
import pytest
from ax.adapter.cross_validation import cross_validate
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig
from ax.core.analysis_card import ErrorAnalysisCard
from ax.core.map_metric import MapMetric
from ax.early_stopping.strategies import PercentileEarlyStoppingStrategy

from seek_bo.ax import get_generation_strategy
from tests.ax.campaigns import MIXED, SQUARE, advance, bowl, mixed

QUICK = {"num_restarts": 2, "raw_samples": 64}


def starter(is_seek):
    def start(
        function=bowl,
        parameters=SQUARE,
        objective="-loss",
        limits=None,
        rules=None,
        runs=14,
        **search,
    ):
        client = Client(random_seed=0)
        client.configure_experiment(parameters, parameter_constraints=rules, name="campaign")
        client.configure_optimization(objective, limits)
        if is_seek:
            client.set_generation_strategy(
                get_generation_strategy(initialization_budget=runs, seed=0)
            )
        else:
            client.configure_generation_strategy(
                initialization_budget=runs, initialization_random_seed=0
            )
        (spec,) = client._generation_strategy._nodes[-1].generator_specs
        spec.generator_gen_kwargs = {"model_gen_options": {"optimizer_kwargs": QUICK | search}}
        advance(client, function, 2)
        advance(client, function, 1, batch=runs - 2)  # quicker than one by one
        return client

    return start


def costly(p):
    return bowl(p) | {"cost": 10 * (p["x"] + p["y"])}


def next_point(client, **options):
    (point,) = client.get_next_trials(1, **options).values()
    return point


def fixed_parameters(start):
    point = next_point(start(), fixed_parameters={"x": 0.9})
    assert point["x"] == 0.9 and abs(point["y"] - 0.6) < 0.3


def optimizer_options(start):
    with pytest.raises(Exception, match="raw_samples"):
        next_point(start(raw_samples=None))


def every_kind_of_parameter(start):
    parameters = [
        *MIXED,
        RangeParameterConfig("dose", (0.0, 1.0), "float", step_size=0.25),
        ChoiceParameterConfig("stir", [False, True], "bool"),
        DerivedParameterConfig("twice", "2 * x", "float"),
    ]
    point = next_point(start(mixed, parameters))
    assert point["twice"] == pytest.approx(2 * point["x"]) and point["dose"] % 0.25 == 0
    return {name: type(value) for name, value in point.items()}


def wide_whole_numbers(start):
    parameters = [SQUARE[0], RangeParameterConfig("n", (0, 100), "int", scaling="linear")]
    point = next_point(start(lambda p: bowl({"x": p["x"], "y": p["n"] / 100}), parameters))
    assert type(point["n"]) is int and abs(point["n"] - 60) < 15


def dependent_parameters(start):
    kind = ChoiceParameterConfig("kind", ["a", "b"], "str", False, {"a": ["x"], "b": ["y"]})
    client = start(
        lambda p: {"loss": (p["x"] - 0.3) ** 2 if "x" in p else 1 + p["y"]}, [kind, *SQUARE]
    )
    assert set(next_point(client)) in ({"kind", "x"}, {"kind", "y"})
    return client.get_best_parameterization()[0]["kind"]


def a_constraint_on_parameters(start):
    point = next_point(start(rules=["x + y <= 0.5"]))
    assert 0.4 < point["x"] + point["y"] <= 0.5 + 1e-6


def the_best_point_meets_its_limit(start):
    client = start(costly, limits=["cost <= 7"])
    next_point(client)
    point, values, index, _ = client.get_best_parameterization()
    assert costly(point)["cost"] <= 7
    assert values["cost"][0] == pytest.approx(costly(point)["cost"], abs=0.2)
    return index, client.get_best_parameterization(use_model_predictions=False)[2]


def a_weighted_objective(start):
    client = start(costly, objective="-loss - 0.04 * cost")
    assert list(next_point(client).values()) == pytest.approx([0.1, 0.4], abs=0.2)
    return client.get_best_parameterization()[2]


def the_front(start):
    client = start(costly, objective="-loss, -cost", limits=["cost <= 9", "loss <= 0.5"])
    next_point(client)
    return [sorted(each[2] for each in client.get_pareto_frontier(flag)) for flag in (True, False)]


def predictions_and_tracking_metrics(start):
    client = start(costly)
    next_point(client)
    (found,) = client.predict([point := {"x": 0.4, "y": 0.4}])
    assert {name: mean for name, (mean, _) in found.items()} == pytest.approx(
        costly(point), rel=0.03, abs=0.01
    )


def known_noise(start):
    client = start(lambda p: {"loss": (bowl(p)["loss"], 0.05)})
    next_point(client)
    assert 0.005 < client.predict([{"x": 0.5, "y": 0.5}])[0]["loss"][1] < 0.05


def cross_validation_on_a_skewed_outcome(start):
    rng = np.random.default_rng(0)
    client = start(lambda p: {"loss": math.exp(3 * p["x"] + p["y"] + 0.05 * rng.normal())}, runs=20)
    next_point(client)
    folds = cross_validate(client._generation_strategy.adapter)
    errors = [
        abs(f.observed.data.means[0] - f.predicted.means[0]) / f.predicted.covariance[0, 0] ** 0.5
        for f in folds
    ]
    assert np.median(errors) < 2
    return len(folds)


def running_trials_are_not_repeated(start):
    client = start()
    points = [*client.get_next_trials(2).values(), next_point(client)]
    return len({(round(p["x"], 3), round(p["y"], 3)) for p in points})


def every_status_and_the_cards(start):
    client = start(costly, limits=["cost <= 9"])
    failed, abandoned = (client.attach_trial({"x": x, "y": 0.9}) for x in (0.7, 0.8))
    client.mark_trial_failed(failed)
    client.mark_trial_abandoned(abandoned)
    advance(client, costly, 1)
    cards = [card for group in client.compute_analyses(display=False) for card in group.flatten()]
    errors = sorted(card.title for card in cards if isinstance(card, ErrorAnalysisCard))
    return errors, client.summarize()["trial_status"].tolist()


def a_relative_limit(start):
    client = start(costly)
    baseline = {"x": 0.35, "y": 0.35}
    client.complete_trial(client.attach_baseline(baseline), costly(baseline))
    client.configure_optimization("-loss", ["cost <= 1.05 * baseline"])
    assert costly(next_point(client))["cost"] == pytest.approx(7.35, abs=1)


def early_stopping(start):
    client = start(runs=2)
    watched = ["loss"]
    client.configure_tracking_metrics(watched)
    client._experiment.update_metric(MapMetric(watched[0], lower_is_better=True))
    client.set_early_stopping_strategy(
        PercentileEarlyStoppingStrategy(watched, min_curves=2, min_progression=0)
    )
    stopped = []
    for x in (0.3, 0.4, 0.2, 0.5, 1.0):
        index = client.attach_trial(point := {"x": x, "y": 0.6})
        for step in (1, 2, 3):
            client.attach_data(index, {"loss": bowl(point)["loss"] + 1 / step}, step)
        stopped.append(client.should_stop_trial_early(index))
        (client.mark_trial_early_stopped if x == 1 else client.complete_trial)(index)
    return stopped, set(next_point(client))


def a_small_space_is_used_up_alike(start):
    parameters = [ChoiceParameterConfig("k", list("abcd"), "str", is_ordered=False)]
    client = start(lambda p: {"loss": float(ord(p["k"]))}, parameters, runs=3)
    return next_point(client), client.get_best_parameterization()[0]


SITUATIONS = [
    fixed_parameters,
    optimizer_options,
    every_kind_of_parameter,
    wide_whole_numbers,
    dependent_parameters,
    a_constraint_on_parameters,
    the_best_point_meets_its_limit,
    a_weighted_objective,
    the_front,
    predictions_and_tracking_metrics,
    known_noise,
    cross_validation_on_a_skewed_outcome,
    running_trials_are_not_repeated,
    every_status_and_the_cards,
    a_relative_limit,
    early_stopping,
    a_small_space_is_used_up_alike,
]


@pytest.mark.parametrize("situation", SITUATIONS, ids=lambda each: each.__name__)
def test_we_answer_as_axs_default_does(situation):
    assert situation(starter(is_seek=True)) == situation(starter(is_seek=False))
