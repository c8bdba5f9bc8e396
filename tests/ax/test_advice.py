"""Recommending, stopping and mapping."""

import numpy as np
import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core import Experiment, Objective, OptimizationConfig
from ax.exceptions.core import DataRequiredError, OptimizationShouldStop
from ax.metrics.noisy_function import GenericNoisyFunctionMetric
from ax.orchestration.orchestrator import Orchestrator, OrchestratorOptions
from ax.runners.synthetic import SyntheticRunner
from ax.service.ax_client import AxClient, ObjectiveProperties
from ax.storage.json_store.decoder import object_from_json
from ax.storage.json_store.encoder import object_to_json

from seek_bo.ax import RecommendationAnalysis, StoppingStrategy, get_generation_strategy, recommend
from seek_bo.exceptions import IgnoredSettingWarning
from tests.ax.campaigns import MIXED, advance, bowl, make_client, mixed


def with_cost(p):
    return {"loss": 1000 * bowl(p)["loss"], "cost": p["x"] + p["y"]}


def explored(function, runs=24, **options):
    client = make_client(initialization_budget=runs, **options)
    advance(client, function, runs)
    return client


def test_the_point_can_be_attached_and_is_the_best():
    client = explored(mixed, 40, parameters=MIXED)
    advice = recommend(client, tolerance=0.1)
    assert list(map(type, advice.point.values())) == [float, float, int, str, str]
    assert mixed(advice.point)["loss"] < 0.15 and advice.should_stop
    assert client.attach_trial(advice.point) == 40
    assert "tin" not in advice.window.loc["metal", "choices"]


def test_limits_on_outcomes_and_on_parameters_are_kept():
    client = explored(with_cost, limits=["cost <= 0.7"], constraints=["y <= x"])
    advice = recommend(client)
    assert list(advice.point.values()) == pytest.approx([0.35, 0.35], abs=0.03)
    assert advice.point["y"] <= advice.point["x"] and with_cost(advice.point)["cost"] <= 0.7
    assert advice.predictions["median"].to_dict() == pytest.approx(
        with_cost(advice.point), rel=0.05
    )
    (group,) = client.compute_analyses([RecommendationAnalysis()], display=False)
    taken, window = group.children
    assert taken.subtitle.startswith("Take x = 0.3") and "cost &lt;= 0.7" in window.subtitle
    assert advice.window_summary.endswith("cannot be run, by the rule: y - x <= 0.")


def test_an_unused_parameter_neither_flatters_the_point_nor_is_in_the_window():
    parameters = [
        RangeParameterConfig("x", (0, 1), "float"),
        RangeParameterConfig("speed", (0, 1), "float"),
        ChoiceParameterConfig("stirred", ["yes", "no"], "str", True, {"yes": ["speed"]}),
    ]

    def outcomes(p):
        cost = p["x"] + 2 * (p["stirred"] == "yes")
        return {"loss": (p["x"] - 0.4) ** 2 - p.get("speed", 0.5), "cost": cost}

    advice = recommend(explored(outcomes, parameters=parameters, limits=["cost <= 0.8"]))
    assert advice.point == {"x": pytest.approx(0.4, abs=0.15), "stirred": "no"}
    assert advice.predictions.loc["loss", "median"] == pytest.approx(-0.5, abs=0.03)
    assert advice._finder.point[1] == 0.5
    assert list(advice.window.index) == ["x", "stirred"]


def test_a_sum_of_metrics_is_one_objective():
    advice = recommend(explored(with_cost, objective="-loss - 400 * cost"))
    assert list(advice.point.values()) == pytest.approx([0.1, 0.4], abs=0.06)


def test_several_objectives_give_a_front_and_no_advice_to_stop():
    client = explored(with_cost, objective="-loss, -cost", limits=["cost <= 0.6"])
    advice = recommend(client, tolerance=1)
    assert advice.should_stop is None and len(advice.front) > 4
    assert (advice.front["cost low"] < advice.front["cost high"]).all()
    assert (advice.front["x"] + advice.front["y"]).max() < 0.61
    assert np.allclose(advice.front["x"], np.maximum(advice.front["y"] - 0.3, 0), atol=0.1)
    assert not StoppingStrategy(1e6).should_stop_optimization(client._experiment)[0]


def test_without_data_the_error_says_so():
    with pytest.raises(DataRequiredError, match="No completed trial has loss"):
        recommend(make_client())
    with pytest.raises(ValueError, match="tolerance must be"):
        StoppingStrategy(-1)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_campaign_is_stopped_when_it_is_near_the_best():
    stopping = object_from_json(object_to_json(StoppingStrategy(0.01, min_trials=18)))
    client = AxClient(
        get_generation_strategy(initialization_budget=18, seed=0), global_stopping_strategy=stopping
    )
    parameters = [{"name": name, "type": "range", "bounds": [0.0, 1.0]} for name in "xy"]
    client.create_experiment(parameters, objectives={"loss": ObjectiveProperties(minimize=True)})
    with pytest.raises(OptimizationShouldStop, match="You can stop"):
        for _ in range(25):
            point, index = client.get_next_trial()
            client.complete_trial(index, bowl(point))
    assert len(client.experiment.trials) >= 20
    assert bowl(recommend(client).point)["loss"] < 0.01


def test_an_orchestrator_is_stopped_too():
    metric = GenericNoisyFunctionMetric("loss", lambda p: bowl(p)["loss"], lower_is_better=True)
    experiment = Experiment(
        make_client()._experiment.search_space,
        "orchestrated",
        OptimizationConfig(Objective(metric=metric, minimize=True)),
        tracking_metrics=[metric],
        runner=SyntheticRunner(),
    )
    options = OrchestratorOptions(
        max_pending_trials=1,
        init_seconds_between_polls=0,
        min_seconds_before_poll=0,
        global_stopping_strategy=StoppingStrategy(0.01, min_trials=20),
    )
    strategy = get_generation_strategy(initialization_budget=20, seed=0)
    Orchestrator(experiment, strategy, options).run_n_trials(30)
    assert 20 <= len(experiment.trials) < 25


def step(p):
    return {"loss": p["y"], "cost": p["x"] - 0.5 - 0.25 * np.sin(9 * p["y"])}


@pytest.mark.parametrize("objective", ["-loss", "-loss, -cost"])
def test_a_boundary_campaign_is_saved_resumed_and_runs_along_the_limit(tmp_path, objective):
    client = explored(step, 12, goal="boundary", objective=objective, limits=["cost <= 0"])
    advance(client, step, 1)
    client.save_to_json_file(path := str(tmp_path / "campaign.json"))
    points = advance(Client.load_from_json_file(path), step, 2, batch=2)
    assert np.median([abs(step(each)["cost"]) for each in points]) < 0.1


def test_a_map_does_not_crowd_about_the_optimum():
    points = advance(explored(mixed, 8, goal="map", parameters=MIXED), mixed, 2, batch=2)
    assert np.mean([mixed(each)["loss"] for each in points]) > 0.4


def test_a_boundary_without_a_limit_is_a_map_with_a_warning():
    client = explored(bowl, 5, goal="boundary")
    with pytest.warns(IgnoredSettingWarning, match="needs an outcome constraint"):
        advance(client, bowl, 1)
