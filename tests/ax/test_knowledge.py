"""Rules that bind, formulas that bend, and trials that end in every way."""

import numpy as np
import pandas as pd
import pytest
from ax.adapter.cross_validation import cross_validate
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core import Experiment, Objective, OptimizationConfig
from ax.core.map_metric import MapMetric
from ax.exceptions.core import DataRequiredError
from ax.metrics.noisy_function import GenericNoisyFunctionMetric
from ax.orchestration.orchestrator import Orchestrator, OrchestratorOptions
from ax.runners.synthetic import SyntheticRunner
from ax.service.ax_client import AxClient, ObjectiveProperties
from ax.storage.json_store.decoder import object_from_json
from ax.storage.json_store.encoder import object_to_json
from ax.storage.sqa_store.load import load_experiment
from ax.utils.sensitivity.sobol_measures import ax_parameter_sens
from botorch.acquisition import qKnowledgeGradient, qUpperConfidenceBound

from seek_bo.ax import Generators, StoppingStrategy, get_generation_strategy, recommend
from seek_bo.exceptions import IgnoredSettingWarning, OutlierWarning
from tests.ax.campaigns import MIXED, SQUARE, advance, bowl, database, make_client, mixed
from tests.helpers import sobol
from tests.test_stored_data import SAMPLES

POINTS = [{"x": x, "y": y} for x, y in sobol(16, 2).tolist()]


def with_runs(function, points=POINTS, **options):
    client = make_client(initialize_with_center=False, **options)
    for point in points:
        client.complete_trial(client.attach_trial(point), function(point))
    return client


def sums(p):
    return {"a": p["x"] + p["y"], "b": 100 * (p["x"] - p["y"])}


@pytest.mark.parametrize("options", [{}, {"botorch_acqf_class": qUpperConfidenceBound}])
def test_a_rule_that_covers_the_centre_and_the_optimum_holds_in_every_trial(options):
    client = make_client(forbid="(x - 0.4)^2 + (y - 0.6)^2 < 0.09", batch_size=2, **options)
    points = advance(client, bowl, 1, 5) + advance(client, bowl, 4, 2)
    assert min((p["x"] - 0.4) ** 2 + (p["y"] - 0.6) ** 2 for p in points) >= 0.09
    assert min(bowl(p)["loss"] for p in points) < 0.055  # 0.04 on the rule's edge


def test_a_rule_on_labels_logs_and_whole_numbers():
    rule = "metal != tin and (rate < 0.01 or count < 3) or twice > 12"
    client = make_client(MIXED, forbid=rule, formulas={"twice": "2 * x"})
    for p in advance(client, mixed, 9):
        assert p["x"] <= 6 and (p["metal"] == "tin" or (p["rate"] >= 0.01 and p["count"] >= 3))


def test_at_most_holds_in_a_mixture_and_in_a_batch_trial():
    parts = [RangeParameterConfig(name, (0.0, 1.0), "float") for name in "abcd"]
    client = make_client(parts, constraints=["a + b + c + d <= 1"], at_most="2 of a b c d")
    points = advance(client, lambda p: {"loss": -p["a"] * p["c"] - 0.1 * p["a"]}, 7)
    (run,) = client._generation_strategy.gen(client._experiment, n=3)[0]
    for p in points + [arm.parameters for arm in run.arms]:
        assert np.count_nonzero(list(p.values())) <= 2 and sum(p.values()) <= 1 + 1e-9
    assert len(run.arms) == 3


def test_the_first_trials_keep_a_fixed_parameter_and_random_search_keeps_a_rule():
    client = make_client(method="random_search", forbid="x > 0.2")
    assert max(p["x"] for p in client.get_next_trials(6).values()) <= 0.2
    trials = make_client(forbid="x > 0.2").get_next_trials(3, {"y": 0.25})
    assert all(p["y"] == 0.25 and p["x"] <= 0.2 for p in trials.values())


def test_a_small_space_is_used_up_without_a_repeat():
    levels = [ChoiceParameterConfig(name, [0, 1, 2], "int", True) for name in "xy"]
    client = make_client(levels, forbid="x + y > 2", initialization_budget=4, batch_size=4)
    points = advance(client, bowl, 1, 4) + advance(client, bowl, 1, 5)
    assert sorted((p["x"], p["y"]) for p in points) == [
        (x, y) for x in range(3) for y in range(3 - x)
    ]


@pytest.mark.parametrize("is_noise", [False, True])
@pytest.mark.parametrize("steps", [0, 1])
def test_the_best_point_is_allowed_however_poor_the_model(is_noise, steps):
    rng = np.random.default_rng(0)

    def measure(p):
        return {"loss": rng.normal() - 4 * (p == POINTS[2]) if is_noise else -p["x"]}

    client = with_runs(measure, POINTS[:8], forbid=f"x >= {POINTS[2]['x']}")
    advance(client, measure, steps)
    assert client.get_best_parameterization()[0]["x"] < POINTS[2]["x"]


@pytest.mark.parametrize("steps", [0, 1])
def test_the_front_is_of_formulas_and_of_allowed_trials(steps):
    formulas = {"gain": "a^2", "cost": "x + 2 * y"}
    client = with_runs(sums, objective="gain, -cost", formulas=formulas, forbid="x > 0.8")
    points = POINTS + advance(client, sums, steps)
    scores = np.array([[sums(p)["a"] ** 2, -p["x"] - 2 * p["y"]] for p in points if p["x"] <= 0.8])
    front = client.get_pareto_frontier(use_model_predictions=False)
    for point, values, *_ in front:
        own = [sums(point)["a"] ** 2, -point["x"] - 2 * point["y"]]
        assert point["x"] <= 0.8 and not (scores > own).all(1).any()
        assert [values["gain"][0], -values["cost"][0]] == pytest.approx(own)
    assert len(front) > 2 and all(each[0]["x"] <= 0.8 for each in client.get_pareto_frontier())


def test_a_formula_is_predicted_validated_and_explained_from_its_parts():
    formulas = {"miss": "(a - 1)^2 + (b / 100 - 0.4)^2", "price": "3 * y - a"}
    client = with_runs(sums, objective="-miss", formulas=formulas)
    (point,) = advance(client, sums, 1)
    assert point == pytest.approx({"x": 0.7, "y": 0.3}, abs=0.03)
    (found,) = client.predict([{"x": 0.2, "y": 0.4}])
    assert [found["miss"][0], found["price"][0]] == pytest.approx([0.52, 0.6], abs=0.02)
    adapter = client._generation_strategy.adapter
    assert adapter.generator.surrogate.model.names == ["a", "b"]
    for fold in cross_validate(adapter, 4):
        assert fold.predicted.means_dict["miss"] == pytest.approx(
            fold.observed.data.means_dict["miss"], abs=0.1
        )
    shares = ax_parameter_sens(adapter, ["price"], num_mc_samples=2000)["price"]
    assert shares == pytest.approx({"x": -0.2, "y": 0.8}, abs=0.1)


def costs(p):
    return {"a": 2 + np.sin(5 * p["x"]), "b": 0.3 + 6 * p["x"] ** 2 + 5 * np.sin(3 * p["y"]) ** 2}


@pytest.mark.parametrize("formula", ["a / b", "a / (a + b)", "a / (b + 0.1)"])
def test_a_formula_with_a_pole_is_predicted_on_the_scale_of_its_values(formula):
    """Eight runs leave error bars that reach below 0, where no reading is."""
    client = with_runs(costs, POINTS[:8], objective="rate", formulas={"rate": formula})
    advance(client, costs, 1)
    points = [{"x": x, "y": y} for x, y in sobol(128, 2).tolist()]
    true = pd.DataFrame(map(costs, points)).eval(formula).to_numpy()
    mean, deviation = np.array([each["rate"] for each in client.predict(points)]).T
    assert abs(mean - true).max() < np.ptp(true)
    assert deviation.max() < 1.5 * np.ptp(true)


def test_a_corrected_reading_moves_its_formula_and_says_so():
    client = with_runs(bowl, objective="-total", formulas={"total": "loss + x"})
    advance(client, bowl, 1)
    client.attach_data(0, {"loss": 0.25})
    with pytest.warns(IgnoredSettingWarning, match="total was .* in trial 0"):
        advance(client, bowl, 1)
    assert client.summarize()["total"][0] == pytest.approx(0.25 + POINTS[0]["x"])


def test_earlier_campaigns_serve_a_formula_under_a_rule():
    formulas = {"miss": "(a - 1)^2 + (b / 100 - 0.4)^2"}
    earlier = [with_runs(sums, objective="a")]
    client = make_client(objective="-miss", formulas=formulas, forbid="y < 0.35", earlier=earlier)
    points = advance(client, sums, 2)
    assert points[0] == pytest.approx({"x": 0.7, "y": 0.35}, abs=0.08)
    assert min(p["y"] for p in points) >= 0.35


@pytest.mark.parametrize("seed", range(3))
def test_trials_that_end_in_every_way_never_stop_a_campaign(seed):
    rng, seen, running = np.random.default_rng(seed), [], {}
    client = make_client(
        objective="-miss", formulas={"miss": "abs(a - 1) + abs(b) / 100"}, forbid="x > y + 0.2"
    )
    for _ in range(12):
        try:
            running |= (new := client.get_next_trials(int(rng.integers(1, 3))))
            seen += new.values()
        except DataRequiredError:  # as without a formula, the first design waits for results
            assert client._generation_strategy.current_node_name == "Sobol"
        for index in [each for each in running if rng.uniform() < 0.7]:
            values = sums(running.pop(index))
            match rng.choice(["whole"] * 5 + ["part", "failed", "abandoned", "stopped"]):
                case "whole":
                    client.complete_trial(index, values)
                case "part":
                    client.complete_trial(index, {"a": values["a"]})
                case "stopped":
                    client.attach_data(index, values, progression=1)
                    client.mark_trial_early_stopped(index)
                case status:
                    getattr(client, f"mark_trial_{status}")(index)
    assert len({tuple(p.values()) for p in seen}) == len(seen) > 10
    for point in [*seen, client.get_best_parameterization()[0], recommend(client).point]:
        assert point["x"] <= point["y"] + 0.2 + 1e-9


def test_an_experiment_from_sql_keeps_its_rule(tmp_path):
    storage = database(tmp_path / "campaign.sqlite")
    client = with_runs(bowl, storage=storage, forbid="x < 0.5")
    advance(client, bowl, 1)
    assert 0.5 <= recommend(load_experiment("campaign")).point["x"] < 0.55


def test_an_orchestrator_fetches_a_formula():
    total = MapMetric("total", lower_is_better=True)
    experiment = Experiment(
        make_client()._experiment.search_space,
        "orchestrated",
        OptimizationConfig(Objective(metric=total, minimize=True)),
        tracking_metrics=[total, GenericNoisyFunctionMetric("loss", lambda p: bowl(p)["loss"])],
        runner=SyntheticRunner(),
    )
    options = OrchestratorOptions(
        max_pending_trials=1, init_seconds_between_polls=0, min_seconds_before_poll=0
    )
    strategy = get_generation_strategy(seed=0, formulas={"total": "loss + x"})
    Orchestrator(experiment, strategy, options).run_n_trials(7)
    trials = experiment.to_df()
    assert set(trials["trial_status"]) == {"COMPLETED"}
    assert trials["total"].tolist() == pytest.approx((trials["loss"] + trials["x"]).tolist())
    metric = experiment.metrics["total"]
    assert object_from_json(object_to_json(metric)) == metric


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_what_cannot_work_is_refused_by_name_before_a_trial():
    client = AxClient(get_generation_strategy(formulas={"total": "loss + x"}))
    parameters = [{"name": name, "type": "range", "bounds": [0.0, 1.0]} for name in "xy"]
    client.create_experiment(parameters, objectives={"total": ObjectiveProperties(True)})
    with pytest.raises(ValueError, match=r"AxClient.*total"):
        client.get_next_trial()
    with pytest.raises(ValueError, match="forbid cannot be used with qKnowledgeGradient"):
        get_generation_strategy(forbid="x > 1", botorch_acqf_class=qKnowledgeGradient)
    with pytest.raises(ValueError, match="No setting"):
        make_client(forbid="x >= 0").get_next_trials(1)


def test_a_part_that_is_late_is_named_and_one_that_is_misspelt_is_refused():
    late = make_client(objective="total", formulas={"total": "loss + cost"})
    with pytest.warns(IgnoredSettingWarning, match="no trial has reported 'cost'"):
        assert len(advance(late, bowl, 2)) == 2
    with pytest.raises(ValueError, match="Did you mean 'loss'"):
        advance(make_client(objective="total", formulas={"total": "2 * los"}), bowl, 2)


def test_a_relative_limit_rests_on_the_predicted_status_quo_in_trials_and_advice():
    rng = np.random.default_rng(0)

    def measure(p):
        return {"loss": -p["x"], "cost": 10 + 5 * p["x"] + 0.5 * rng.normal()}

    points = [{"x": x, "y": y} for x, y in sobol(40, 2).tolist()]
    client = with_runs(measure, points, limits=["cost <= 1.1 * baseline"])
    client.complete_trial(client.attach_baseline({"x": 0.4, "y": 0.5}), {"loss": -0.4, "cost": 13})
    (point,) = client.get_next_trials(1).values()
    (limit,) = recommend(client)._finder.question.constraints
    assert limit.bound == pytest.approx(13.2, abs=0.4)  # the one reading would give 14.3
    assert point["x"] < 0.8


def test_a_stepped_parameters_own_level_is_recommended():
    stepped = [RangeParameterConfig("x", (0.05, 1.0), "float", step_size=0.05), SQUARE[1]]
    client = make_client(stepped, initialization_budget=14)
    advance(client, lambda p: bowl(p | {"x": p["x"] - 0.05}), 1, 14)
    assert recommend(client).point["x"] in client._experiment.search_space["x"].values[4:9]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_metric_may_have_a_comma_in_its_name():
    client = AxClient(verbose_logging=False)
    parameters = [{"name": name, "type": "range", "bounds": [0.0, 1.0]} for name in "xy"]
    goals = {"yield, dry": ObjectiveProperties(False), "cost": ObjectiveProperties(True)}
    client.create_experiment(parameters, objectives=goals)
    for p in POINTS[:8]:
        client.complete_trial(client.attach_trial(p)[1], {"yield, dry": p["x"], "cost": p["x"]})
    assert "yield, dry median" in recommend(client).front


def test_the_stopping_strategy_notices_a_disabled_parameter():
    experiment, stopping = with_runs(bowl)._experiment, StoppingStrategy(0.01, min_trials=0)
    assert "x = 0.9" not in stopping.should_stop_optimization(experiment)[1]
    experiment.search_space.disable_parameters({"x": 0.9})
    assert "x = 0.9" in stopping.should_stop_optimization(experiment)[1]


@pytest.mark.parametrize("ask", [recommend, lambda c: Generators.SEEK(c._experiment)])
def test_an_outlier_is_named_by_its_trial(ask):
    client = make_client()
    client.mark_trial_failed(client.attach_trial({"x": 0.0, "y": 0.0}))
    for row, (x, y) in enumerate(sobol(24, 2).tolist()):
        value = bowl(point := {"x": x, "y": y})["loss"] - 2 * (row == 6)
        client.complete_trial(client.attach_trial(point), {"loss": value})
    with pytest.warns(OutlierWarning, match="loss looks like an outlier in trial 7,"):
        ask(client)


def test_a_campaign_of_format_4_goes_on_from_its_first_design():
    saved = Client.load_from_json_file(str(SAMPLES / "format-4" / "planned.json"))
    client = make_client(objective="-total")
    strategy = saved._generation_strategy.clone_reset()
    client.set_generation_strategy(strategy)
    points = advance(client, bowl, 7)
    assert max(p["y"] for p in points) <= 0.9 and points[-1]["x"] < 0.2
    assert client.predict([points[0]])[0]["total"][0] == pytest.approx(
        bowl(points[0])["loss"] + points[0]["x"], abs=0.05
    )
