"""A campaign that is changed, or saved and loaded, along the way."""

import math

import numpy as np
import pandas as pd
import pytest
from ax.analysis.plotly.top_surfaces import TopSurfacesAnalysis
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core import Arm, ChoiceParameter, Data, ParameterType, RangeParameter
from ax.core.observation import ObservationFeatures
from ax.exceptions.core import UserInputError
from ax.generators.torch.botorch_modular.surrogate import ModelConfig

from seek_bo.ax import Generators, get_surrogate_spec
from tests.ax.campaigns import SQUARE, advance, bowl, database, make_client


def costly(p):
    return bowl(p) | {"a": p["x"], "b": p["y"]}


def reloaded(client, storage, folder):
    if storage:
        return Client.load_from_database("campaign", storage)
    client.save_to_json_file(path := str(folder / "campaign.json"))
    return Client.load_from_json_file(path)


def test_goals_that_change_after_the_models_first_trial_are_followed():
    client = make_client(initialization_budget=12)
    advance(client, costly, 13)
    client.configure_optimization("-loss", ["a <= 0.1"])
    assert advance(client, costly, 1)[0]["x"] < 0.11


@pytest.mark.parametrize("has_sql", [False, True])
def test_a_limit_on_a_sum_survives_a_load_from_the_first_trial_on(has_sql, tmp_path):
    storage = database(tmp_path / "campaign.sqlite") if has_sql else None
    client = make_client(limits=["a + b <= 0.5"], storage=storage, initialization_budget=10)
    client.get_next_trials(1)
    client = reloaded(client, storage, tmp_path)
    client.complete_trial(0, costly({"x": 0.5, "y": 0.5}))
    assert advance(client, costly, 11)[-1] == pytest.approx({"x": 0.1, "y": 0.4}, abs=0.05)
    client.configure_optimization("-loss", ["a <= 0.5"])
    assert advance(client, costly, 1)[0] == pytest.approx({"x": 0.3, "y": 0.6}, abs=0.1)


def test_a_disabled_parameter_survives_json_until_the_user_enables_it(tmp_path):
    client = make_client(initialization_budget=10)
    advance(client, bowl, 10)
    client._experiment.disable_parameters_in_search_space({"y": 0.9})
    advance(client, bowl, 1)
    client = reloaded(client, None, tmp_path)
    assert advance(client, bowl, 1)[0]["y"] == 0.9
    again = RangeParameter("y", ParameterType.FLOAT, 0, 1, backfill_value=0.9)
    client._experiment.add_parameters_to_search_space([again])
    assert advance(client, bowl, 1)[0]["y"] == pytest.approx(0.6, abs=0.1)


def test_an_abandoned_arm_makes_no_trial_random_in_a_discrete_space():
    def measure(p):
        return bowl({"x": p["x"] / 5, "y": p["y"] / 5})

    grid = [RangeParameterConfig(name, (0, 5), "int") for name in "xy"]
    client = make_client(grid, initialization_budget=10)
    advance(client, measure, 10)
    client.mark_trial_abandoned(*client.get_next_trials(1))
    advance(client, measure, 6)
    runs = [trial.generator_run for trial in client._experiment.trials.values()]
    assert {run._generator_key for run in runs[10:]} == {"SEEK"}


def test_a_rule_does_not_move_a_parameter_that_is_fixed_outside_its_range():
    client = make_client(forbid="x > 0.9")
    for _ in range(2):
        with pytest.raises(UserInputError, match=r"y cannot be fixed at 1\.5"):
            client.get_next_trials(1, {"y": 1.5})
        advance(client, bowl, 5)


def test_rows_keep_their_blocks_beside_a_task():
    experiment, rng = make_client(SQUARE[:1])._experiment, np.random.default_rng(0)
    task = ChoiceParameter("t", ParameterType.STRING, ["a", "b"], False, True, target_value="a")
    experiment.search_space.add_parameter(task)
    for day, shift in enumerate([0, 0.5, -0.5, 0.25]):
        arms = [Arm({"x": rng.random(), "t": "ab"[k % 2]}) for k in range(6)]
        trial = experiment.new_batch_trial().add_arms_and_weights(arms)
        rows = pd.DataFrame([arm.parameters | {"arm_name": arm.name} for arm in trial.arms])
        rows["mean"] = np.sin(6 * rows.pop("x")) + 2 * (rows.pop("t") == "b") + shift
        names = {"metric_name": "loss", "metric_signature": "loss"}
        experiment.attach_data(Data(df=rows.assign(trial_index=day, sem=math.nan, **names)))
        trial.mark_running(no_runner_required=True).mark_completed()
    adapter, xs = Generators.SEEK(experiment, blocks=True), np.linspace(0.05, 0.95, 19)
    means, _ = adapter.predict([ObservationFeatures({"x": x, "t": "a"}) for x in xs])
    assert np.std(means["loss"] - np.sin(6 * xs)) < 0.03


def test_another_kernel_gets_centred_outcomes():
    client = make_client(method="random_search")
    advance(client, lambda p: {"loss": 1e4 + bowl(p)["loss"]}, 16)
    spec = get_surrogate_spec(kernel_options={})
    adapter = Generators.SEEK(client._experiment, surrogate_spec=spec)
    means, _ = adapter.predict([ObservationFeatures({"x": 0.3, "y": 0.6})])
    assert means["loss"][0] == pytest.approx(1e4, abs=0.02)


def test_axs_surfaces_pass_over_a_category(caplog):
    kind = ChoiceParameterConfig("kind", list("pqr"), "str", is_ordered=False)
    client = make_client([*SQUARE, kind], initialization_budget=15)
    advance(client, lambda p: {"loss": 3 * p["x"] * "pqr".index(p["kind"]) + p["y"]}, 16)
    (group,) = client.compute_analyses([TopSurfacesAnalysis("loss", top_k=2)], display=False)
    assert [card.name for card in group.flatten()].count("SlicePlot") == 2
    assert not [each for each in caplog.records if each.levelname == "ERROR"]


def test_blocks_beside_another_candidate_are_refused_before_a_trial():
    client = make_client(blocks=True)
    (spec,) = client._generation_strategy._nodes[-1].generator_specs
    spec.generator_kwargs["surrogate_spec"].model_configs.append(ModelConfig(name="stock"))
    with pytest.raises(UserInputError, match="blocks needs SEEKGP"):
        client.get_next_trials(1)
    assert not client._experiment.trials


def test_the_centre_comes_first_unless_a_parameter_is_held():
    for held, is_centre in [({}, True), ({"y": 0.9}, False)]:
        (point,) = make_client().get_next_trials(1, held).values()
        assert (point == {"x": 0.5, "y": 0.5}) == is_centre and held.items() <= point.items()
