"""Failed trials, earlier campaigns, tasks and fidelities, through Ax."""

import numpy as np
import pytest
from ax.adapter.cross_validation import cross_validate
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core.parameter import ChoiceParameter, ParameterType, RangeParameter
from ax.core.search_space import SearchSpace
from ax.exceptions.core import UserInputError
from botorch.acquisition import qKnowledgeGradient, qMultiFidelityKnowledgeGradient

from seek_bo.ax import get_generation_strategy, recommend
from seek_bo.exceptions import IgnoredSettingWarning
from tests.ax.campaigns import MIXED, SQUARE, advance, bowl, make_client, mixed, seek_models
from tests.helpers import sobol


def crashing(client, steps, abandons=True):
    """The sums of the model's trials, of which those above 1.3 crash."""
    sums = []
    for _ in range(5 + steps):
        ((index, p),) = client.get_next_trials(1).items()
        sums.append(p["x"] + p["y"])
        if sums[-1] > 1.3:
            (client.mark_trial_abandoned if abandons and index % 2 else client.mark_trial_failed)(
                index
            )
        else:
            client.complete_trial(index, {"total": sums[-1]})
    return np.array(sums[5:])


def test_it_approaches_an_edge_without_living_beyond_it():
    client = make_client(objective="total")
    sums = crashing(client, 11)
    assert (sums <= 1.3).sum() >= 4  # ignoring failures, nearly every trial crashes
    assert sums[sums <= 1.3].max() > 1.25
    assert client.predict([{"x": 0.7, "y": 0.7}])[0]["total"][0] == pytest.approx(1.4, abs=0.05)


def test_learning_from_failures_can_be_turned_off():
    client = make_client(objective="total", learn_from_failures=False)
    assert (crashing(client, 4, abandons=False) > 1.8).sum() >= 3


def past(function, parameters=SQUARE, count=25, objective="-loss", seed=0):
    client = Client()
    client.configure_experiment(parameters, name=f"past {seed}")
    client.configure_optimization(objective=objective)
    client.configure_generation_strategy(method="random_search", initialization_random_seed=seed)
    advance(client, function, 1, count)
    return client


def test_earlier_data_steer_the_first_trial_and_survive_saving(tmp_path):
    wider = [RangeParameterConfig(name, (-0.2, 1.5), "float") for name in ("y", "x")]
    old = past(lambda p: {"loss": 40 * bowl(p)["loss"] + 7}, wider)
    client = make_client(earlier=[old._experiment])
    first, second = advance(client, lambda p: bowl(p) | {"tracked": p["x"]}, 1, batch=2)
    assert bowl(first)["loss"] < 0.02
    assert abs(first["x"] - second["x"]) + abs(first["y"] - second["y"]) > 0.05
    advance(client, bowl, 1)
    client.save_to_json_file(path := str(tmp_path / "campaign.json"))
    resumed = Client.load_from_json_file(path)
    advance(resumed, bowl, 2)
    strategy = resumed._generation_strategy
    assert len(seek_models(strategy, 2)[0].train_targets) == 25 + 4
    assert len(cross_validate(strategy.adapter)) == 4
    assert set(strategy.adapter.feature_importances("loss")) == {"x", "y"}
    assert resumed.get_best_parameterization()[1]["loss"][0] == pytest.approx(0, abs=0.03)


def test_with_earlier_data_there_is_a_best_point_from_the_first_trial():
    client, points = make_client(earlier=[past(bowl, count=12)]), []
    for _ in range(3):
        points += advance(client, bowl, 1)
        best = client.get_best_parameterization()[0]
        assert best in points
        assert bowl(best)["loss"] < min(bowl(point)["loss"] for point in points) + 0.02


def test_earlier_choices_logs_and_constraints():
    def both(p):
        return mixed(p) | {"cost": p["x"]}

    more = ChoiceParameterConfig("metal", ["lead", "iron", "tin", "zinc"], "str", is_ordered=False)
    old = past(both, [*MIXED[:3], more], 40)
    client = make_client(MIXED, limits=["cost <= 6"], earlier=[old])
    with pytest.warns(IgnoredSettingWarning, match="metal cannot be lead"):
        points = advance(client, both, 2)
    assert min(mixed(p)["loss"] for p in points) < 0.15


@pytest.mark.parametrize("batch", [1, 4])
def test_the_first_trials_serve_each_earlier_campaign_once(batch):
    def centred(x, y):
        return lambda p: {"loss": -np.exp(-8 * ((p["x"] - x) ** 2 + (p["y"] - y) ** 2))}

    functions = [centred(0.2, 0.2), centred(0.22, 0.2), centred(0.8, 0.8)]
    client = make_client(earlier=[past(f, count=30, seed=i) for i, f in enumerate(functions)])
    first, second, *_ = advance(client, functions[2], max(1, 2 // batch), batch)
    assert functions[0](first)["loss"] < -0.85 and functions[2](second)["loss"] < -0.85


def test_a_first_trial_keeps_to_constraints_and_is_not_repeated_after_it_fails():
    client = make_client(constraints=["x + y <= 0.6"], earlier=[past(bowl, count=30)])
    ((index, first),) = client.get_next_trials(1).items()
    client.mark_trial_failed(index)
    (second,) = client.get_next_trials(1).values()
    assert first != second and all(p["x"] + p["y"] <= 0.6 + 1e-6 for p in (first, second))
    assert bowl(first)["loss"] < 0.08


def test_many_earlier_campaigns_are_thinned_to_the_related():
    rng = np.random.default_rng(0)
    olds = [past(lambda p: {"loss": rng.normal()}, count=45, seed=seed) for seed in range(3)]
    olds += [past(bowl, count=45, seed=seed) for seed in (3, 4)]
    client = make_client(earlier=olds)
    with pytest.warns(IgnoredSettingWarning, match="135 rows"):
        (first,) = advance(client, bowl, 1)
    assert bowl(first)["loss"] < 0.02


@pytest.mark.parametrize(
    ("parameters", "metric", "message"),
    [
        ([SQUARE[0], MIXED[1]], "loss", "lacks the parameter y and has, in addition, .* rate"),
        (SQUARE, "error", "lacks the metric loss, and has error"),
    ],
)
def test_earlier_campaigns_of_another_kind_are_named(parameters, metric, message):
    old = past(lambda p: {metric: p["x"]}, parameters, 3, metric)
    with pytest.raises(UserInputError, match=rf"earlier\[0\] \(past 0\).*{message}"):
        make_client(earlier=[old]).get_next_trials(1)


def test_bad_earlier_is_refused_at_once():
    with pytest.raises(TypeError, match=r"earlier\[0\] must be an Experiment"):
        get_generation_strategy(earlier=["old.json"])
    with pytest.raises(ValueError, match="no completed trial"):
        get_generation_strategy(earlier=[make_client()])


def with_parameter(parameter, **options):
    client = make_client(initialization_budget=0, **options)
    x, y = (RangeParameter(name, ParameterType.FLOAT, 0, 1) for name in "xy")
    client._experiment.search_space = SearchSpace([x, parameter, y])
    return client


def test_a_task_parameter_is_modelled_and_held_at_its_target():
    sites = ChoiceParameter(
        "site",
        ParameterType.STRING,
        ["old", "new"],
        is_task=True,
        target_value="new",
        is_ordered=False,
        sort_values=False,
    )
    client = with_parameter(sites)
    for row, (x, y) in enumerate(sobol(25, 2).tolist()):
        p = {"x": x, "y": y, "site": "new" if row < 5 else "old"}
        client.complete_trial(
            client.attach_trial(p), {"loss": bowl(p)["loss"] * (1 if row < 5 else -9)}
        )
    (point,) = advance(client, bowl, 1)
    assert point["site"] == "new"
    assert bowl(point)["loss"] < 0.02
    assert seek_models(client._generation_strategy)[0].covar_module.task == 1


@pytest.mark.parametrize("chosen", [None, qMultiFidelityKnowledgeGradient])
def test_a_fidelity_is_held_at_its_target_unless_the_acquisition_chooses_it(chosen):
    mesh = RangeParameter("mesh", ParameterType.FLOAT, 0, 1, is_fidelity=True, target_value=1)
    client = with_parameter(mesh, botorch_acqf_class=chosen)
    (spec,) = client._generation_strategy._nodes[-1].generator_specs
    quick = {"optimizer_kwargs": {"num_restarts": 2, "raw_samples": 16, "options": {"maxiter": 20}}}
    spec.generator_gen_kwargs["model_gen_options"] = quick
    for x, mesh, y in sobol(12, 3).tolist():
        p = {"x": x, "mesh": mesh, "y": y}
        client.complete_trial(client.attach_trial(p), {"loss": bowl(p)["loss"] + 0.1 * (1 - mesh)})
    (point,) = advance(client, bowl, 1)
    assert (point["mesh"] == 1) == (chosen is None)
    assert seek_models(client._generation_strategy)[0].covar_module.fidelities == (1,)


def test_a_task_beside_a_fidelity_is_held_with_it():
    site = ChoiceParameter(
        "site",
        ParameterType.STRING,
        ["old", "new"],
        False,
        True,
        target_value="new",
        sort_values=False,
    )
    client = with_parameter(site)
    client._experiment.search_space.add_parameter(
        RangeParameter("mesh", ParameterType.FLOAT, 0, 1, is_fidelity=True, target_value=1)
    )
    for row, (x, y) in enumerate(sobol(24, 2).tolist()):
        p = {"x": x, "y": y, "site": ("old", "new")[row % 2], "mesh": (0.0, 1.0, 1.0)[row % 3]}
        client.complete_trial(
            client.attach_trial(p), {"loss": bowl(p)["loss"] + p["mesh"] + row % 2}
        )
    for point in (*client.get_next_trials(1).values(), recommend(client).point):
        assert (point["site"], point["mesh"]) == ("new", 1)


def test_knowledge_gradient_takes_a_choice():
    client = make_client([*MIXED[:2], MIXED[3]], botorch_acqf_class=qKnowledgeGradient)
    (spec,) = client._generation_strategy._nodes[-1].generator_specs
    quick = {"optimizer_kwargs": {"num_restarts": 2, "raw_samples": 16, "options": {"maxiter": 5}}}
    spec.generator_gen_kwargs["model_gen_options"] = quick
    assert advance(client, lambda p: mixed(p | {"count": 1}), 6)[-1]["metal"] in (
        "tin",
        "zinc",
        "iron",
    )
    seek_models(client._generation_strategy)


def test_a_trial_that_gave_nan_is_not_proposed_again():
    client = make_client()
    points = advance(
        client, lambda p: {"loss": np.nan if p["x"] < 0.2 else p["x"] + bowl(p)["loss"]}, 12
    )
    assert len({(round(p["x"], 2), round(p["y"], 2)) for p in points if p["x"] < 0.2}) == sum(
        p["x"] < 0.2 for p in points
    )


def test_declared_bounds_hold_in_predictions_and_in_the_advice():
    client = make_client(outcome_bounds={"loss": (0, None)})
    advance(client, lambda p: {"loss": 500 * max(p["x"] - 0.3, 0.001)}, 7)
    assert client.predict([{"x": 0.0, "y": 0.5}])[0]["loss"][0] >= 0
    assert recommend(client._experiment).predictions["low"].iloc[0] >= 0
