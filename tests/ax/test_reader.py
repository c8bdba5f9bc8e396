"""Each field of Ax's classes is read, or is known not to matter."""

import inspect

import numpy as np
import pandas as pd
import pytest
from ax.api.client import Client
from ax.core import Arm, Data, Experiment, Metric, Objective, OptimizationConfig, SearchSpace
from ax.core.optimization_config import MultiObjectiveOptimizationConfig
from ax.core.outcome_constraint import OutcomeConstraint
from ax.core.parameter import (
    ChoiceParameter,
    DerivedParameter,
    FixedParameter,
    ParameterType,
    RangeParameter,
)
from ax.core.parameter_constraint import ParameterConstraint
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import UnsupportedError

from seek_bo.ax import Generators, StoppingStrategy, advice, recommend
from seek_bo.ax.options import StrategyOptions, options_of
from seek_bo.ax.reader import read_campaign
from tests.ax.campaigns import advance, bowl, make_client
from tests.helpers import sobol

FLOAT, INT, STRING = ParameterType.FLOAT, ParameterType.INT, ParameterType.STRING
COMMON = "name parameter_type is_fidelity target_value"
FIELDS = {
    RangeParameter: f"{COMMON} lower upper log_scale logit_scale digits backfill_value "
    "default_value",
    ChoiceParameter: f"{COMMON} values is_ordered is_task log_scale dependents backfill_value "
    "default_value sort_values bypass_cardinality_check",
    FixedParameter: f"{COMMON} value dependents backfill_value default_value",
    DerivedParameter: f"{COMMON} expression_str",
    ParameterConstraint: "inequality equality",
    OutcomeConstraint: "expression metric_name_to_signature relative metric op bound",
    SearchSpace: "parameters parameter_constraints",
    MultiObjectiveOptimizationConfig: "objective outcome_constraints objective_thresholds "
    "pruning_target_parameterization",
}


@pytest.mark.parametrize("kind", FIELDS)
def test_ax_has_no_field_that_the_reader_has_not_considered(kind):
    assert set(inspect.signature(kind).parameters) == set(FIELDS[kind].split())


def experiment_of(parameters, points, function, rules=(), limits=(), is_batched=False):
    names = list(function(points[0]))
    same = {"metric_name_to_signature": {name: name for name in names}}
    config = OptimizationConfig(
        Objective(expression=f"-{names[0]}", **same), [OutcomeConstraint(t, **same) for t in limits]
    )
    space = SearchSpace(parameters, list(rules))
    experiment = Experiment(space, "e", config, tracking_metrics=list(map(Metric, names)))
    for group in np.array_split(points, 6 if is_batched else len(points)):
        trial = experiment.new_batch_trial().add_arms_and_weights(list(map(Arm, group)))
        trial.mark_running(no_runner_required=True).mark_completed()
        shift = is_batched * [0.5, -0.4, 0.1, -0.6, 0.6, -0.2][trial.index % 6]
        rows = [
            (trial.index, arm.name, name, name, y + shift, np.nan)
            for arm in trial.arms
            for name, y in function(arm.parameters).items()
        ]
        columns = ["trial_index", "arm_name", "metric_name", "metric_signature", "mean", "sem"]
        experiment.attach_data(Data(df=pd.DataFrame(rows, columns=columns)))
    return experiment


def test_every_kind_of_parameter_is_kept_to():
    parameters = [
        RangeParameter("share", FLOAT, 0.001, 0.999, logit_scale=True),
        RangeParameter("x", FLOAT, 0, 1, digits=1),
        RangeParameter("old", FLOAT, 0, 1),
        ChoiceParameter(
            "size", INT, [1, 10, 100], is_ordered=True, log_scale=True, sort_values=True
        ),
        FixedParameter("site", STRING, "north"),
        DerivedParameter("twice", FLOAT, "2 * x + 1"),
    ]
    points = [
        {
            "share": 1 / (1 + np.exp(6 - 12 * a)),
            "x": round(b, 1),
            "old": c,
            "size": 10 ** int(3 * d),
        }
        | {"site": "north", "twice": 2 * round(b, 1) + 1}
        for a, b, c, d in sobol(32, 4).tolist()
    ]

    def loss(p):
        logit = np.log(p["share"] / (1 - p["share"]))
        return {
            "loss": (logit + 3) ** 2 / 30 + (p["x"] - 0.33) ** 2 + p["old"] + np.log10(p["size"])
        }

    experiment = experiment_of(parameters, points, loss)
    experiment.search_space.disable_parameters({"old": 0.75})
    result = recommend(experiment)
    assert (result.point["old"], result.point["size"], result.point["site"]) == (0.75, 1, "north")
    assert result.point["x"] in (0.2, 0.3, 0.4) and 0.01 < result.point["share"] < 0.2
    assert result.point["twice"] == pytest.approx(2 * result.point["x"] + 1)
    assert result.predictions["median"].item() == pytest.approx(loss(result.point)["loss"], abs=0.1)


def square_points(count):
    return [{"x": x, "y": y} for x, y in sobol(count, 2).tolist()]


SQUARE = [RangeParameter(name, FLOAT, 0, 1) for name in "xy"]


def test_a_limit_on_a_sum_of_metrics_holds_in_the_advice_and_in_the_next_trial():
    def measure(p):
        return {"loss": -2 * p["x"] - p["y"], "a": p["x"], "b": 100 * p["y"]}

    experiment = experiment_of(SQUARE, square_points(20), measure, limits=["a + 0.02*b <= 1.4"])
    (arm,) = Generators.SEEK(experiment=experiment).gen(1).arms
    for point in (recommend(experiment).point, arm.parameters):
        assert point["x"] > 0.9 and 1.2 < point["x"] + 2 * point["y"] < 1.45


def test_each_status_counts_as_what_it_is():
    expected = dict.fromkeys(TrialStatus, "running") | {
        TrialStatus.COMPLETED: "measured",
        TrialStatus.FAILED: "failed",
        TrialStatus.ABANDONED: "failed",
        TrialStatus.EARLY_STOPPED: None,
        TrialStatus.STALE: None,
    }
    assert len(expected) == 9
    experiment = experiment_of(SQUARE, square_points(9), bowl)
    for trial, status in zip(experiment.trials.values(), expected, strict=True):
        trial._status = status
    campaign = read_campaign(experiment, StrategyOptions())
    masks = [campaign.runs["loss"].notna(), campaign.failed, campaign.running]
    found = dict(
        zip(
            campaign.runs.index,
            np.select(masks, ["measured", "failed", "running"], ""),
            strict=True,
        )
    )
    assert list(map(found.get, range(9))) == list(expected.values())
    assert not read_campaign(experiment, StrategyOptions(learn_from_failures=False)).failed.any()


def test_what_is_not_understood_is_refused_by_name():
    class Angle(RangeParameter):
        pass

    experiment = experiment_of([Angle("x", FLOAT, 0, 1), SQUARE[1]], square_points(6), bowl)
    with pytest.raises(UnsupportedError, match="x is a Angle"):
        recommend(experiment)


def test_the_arms_of_a_batch_share_an_error():
    experiment = experiment_of(SQUARE, square_points(30), bowl, is_batched=True)
    (arm,) = Generators.SEEK(experiment=experiment, blocks=True).gen(1).arms
    result = recommend(experiment)
    assert bowl(arm.parameters)["loss"] < 0.02 and bowl(result.point)["loss"] < 0.02
    assert "typical batch. Each one shifts loss by about 0." in result.summary
    assert (
        result.predictions.loc["loss", "low"] < -0.1
        and result.predictions.loc["loss", "high"] > 0.1
    )


def test_a_stopping_strategy_knows_the_strategys_options_and_fits_once(monkeypatch):
    earlier = make_client()
    for point in square_points(8):
        earlier.complete_trial(earlier.attach_trial(point), bowl(point))
    client = make_client(earlier=[earlier], outliers=False)
    advance(client, bowl, 2)
    campaign = read_campaign(client._experiment, options_of(client._experiment, None))
    assert (len(campaign.runs), campaign.is_peer.sum()) == (10, 2)
    assert campaign.policy.options["loss"]["outliers"] is False
    calls, real, stopping = [], advice.recommend, StoppingStrategy(10.0, min_trials=0)
    monkeypatch.setattr(advice, "recommend", lambda *a, **k: calls.append(1) or real(*a, **k))
    answers = [stopping.should_stop_optimization(client._experiment) for _ in range(3)]
    assert len(calls) == 1 and "more runs" in answers[-1][1] and not answers[-1][0]


def test_formulas_and_rules_are_kept_from_the_first_trial_and_after_a_save(tmp_path):
    def measure(p):
        return {"a": p["x"] + p["y"], "b": p["x"] - p["y"]}

    client = make_client(
        objective="-miss",
        formulas={"miss": "(a - 1)^2 + (b - 0.4)^2"},
        forbid="x < 0.5 and y < 0.5",
    )
    points = advance(client, measure, 2, 3)
    client.save_to_json_file(path := str(tmp_path / "campaign.json"))
    client = Client.load_from_json_file(path)
    points += advance(client, measure, 3)
    assert all(max(point.values()) >= 0.5 for point in points)
    assert recommend(client._experiment).point == pytest.approx({"x": 0.7, "y": 0.3}, abs=0.03)


def test_a_metric_may_have_a_parameters_name():
    experiment = experiment_of(
        SQUARE, square_points(12), lambda p: bowl(p) | {"x": 2 * p["x"]}, limits=["x <= 0.4"]
    )
    assert recommend(experiment).point["x"] == pytest.approx(0.19, abs=0.02)
