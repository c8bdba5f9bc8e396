import inspect

import pytest
from ax.api.client import Client
from ax.api.utils.generation_strategy_dispatch import choose_generation_strategy
from ax.api.utils.structs import GenerationStrategyDispatchStruct
from ax.core.analysis_card import ErrorAnalysisCard
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, SurrogateSpec
from ax.service.ax_client import AxClient, ObjectiveProperties
from botorch.acquisition import qUpperConfidenceBound
from botorch.models import SingleTaskGP
from gpytorch.kernels import LinearKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood

from seek_bo import SEEKGP, SEEKKernel
from seek_bo.ax import Generators, get_generation_strategy, get_surrogate_spec
from tests.ax.campaigns import MIXED, advance, bowl, make_client, mixed, seek_models


def assert_no_error_card(client):
    cards = [card for group in client.compute_analyses(display=False) for card in group.flatten()]
    assert [card.title for card in cards if isinstance(card, ErrorAnalysisCard)] == []
    assert {"CrossValidationPlot", "SensitivityAnalysisPlot"} <= {card.name for card in cards}


def test_a_campaign_converges_predicts_and_reports():
    client = make_client()
    advance(client, bowl, 12)
    seek_models(client._generation_strategy)
    assert bowl(client.get_best_parameterization()[0])["loss"] < 0.005
    (prediction,) = client.predict([{"x": 0.4, "y": 0.5}])
    assert prediction["loss"][0] == pytest.approx(0.02, abs=0.01)
    assert_no_error_card(client)


def test_every_kind_of_parameter():
    client = make_client(MIXED, initialization_budget=16)
    points = advance(client, mixed, 17)
    seek_models(client._generation_strategy)
    assert points[-1]["site"] == "north"
    assert isinstance(points[-1]["count"], int)
    good = {"x": 3.0, "rate": 1e-3, "count": 1, "metal": "zinc", "site": "north"}
    low, high = (p["loss"][0] for p in client.predict([good, good | {"rate": 0.5}]))
    assert high - low > 0.3


def test_two_objectives_with_both_kinds_of_constraint():
    def function(p):
        return {"a": p["x"], "b": 1 - p["x"] ** 2 - p["y"], "cost": p["y"]}

    client = make_client(
        objective="a, b",
        constraints=["x + y <= 1"],
        limits=["cost <= 0.5"],
        initialization_budget=8,
    )
    last = advance(client, function, 9)[-1]
    seek_models(client._generation_strategy, metrics=3)
    assert last["x"] + last["y"] <= 1 + 1e-6
    assert last["y"] <= 0.5
    front = client.get_pareto_frontier()
    assert front
    assert all(point["y"] <= 0.51 for point, *_ in front)


def test_batches_and_running_trials():
    client = make_client(batch_size=3)
    assert len(advance(client, bowl, 2, batch=3)) == 6
    assert set(client.summarize()["generation_node"]) == {"CenterOfSearchSpace", "Sobol"}
    running = client.get_next_trials(2) | client.get_next_trials(1)
    seek_models(client._generation_strategy)
    assert len({(round(p["x"], 3), round(p["y"], 3)) for p in running.values()}) == 3


def test_attached_failed_and_abandoned_trials_known_noise_and_missing_metrics():
    client = make_client(limits=["cost <= 2"])
    for i in range(8):
        point = {"x": i / 7, "y": (3 * i % 8) / 7}
        data = {"loss": (bowl(point)["loss"], 0.01)} | ({"cost": point["x"]} if i != 3 else {})
        client.complete_trial(client.attach_trial(point), data)
    client.mark_trial_failed(client.attach_trial({"x": 0.1, "y": 0.1}))
    client.mark_trial_abandoned(client.attach_trial({"x": 0.9, "y": 0.9}))
    assert len(client.get_next_trials(2)) == 2
    cost, loss = seek_models(client._generation_strategy, metrics=2)
    assert isinstance(loss.likelihood, FixedNoiseGaussianLikelihood)
    assert not isinstance(cost.likelihood, FixedNoiseGaussianLikelihood)
    assert len(cost.train_targets) == 7


def test_model_and_kernel_options_reach_the_model():
    client = make_client(
        model_options={"restarts": 1, "max_iterations": 5},
        kernel_options={"base_kernels": ("gaussian", "periodic")},
    )
    advance(client, bowl, 6)
    (model,) = seek_models(client._generation_strategy)
    assert model.covar_module.base_names == ["gaussian", "periodic"]


def with_spec(spec):
    client = make_client()
    strategy = choose_generation_strategy(
        GenerationStrategyDispatchStruct(initialization_budget=12, initialization_random_seed=0)
    )
    strategy._nodes[-1].generator_specs[0].generator_kwargs["surrogate_spec"] = spec
    client.set_generation_strategy(strategy)
    advance(client, bowl, 13)
    return client


def test_seek_as_one_candidate_in_model_selection():
    line = ModelConfig(
        botorch_model_class=SingleTaskGP, covar_module_class=LinearKernel, name="line"
    )
    client = with_spec(SurrogateSpec(model_configs=[line, *get_surrogate_spec().model_configs]))
    seek_models(client._generation_strategy)


def test_the_kernel_alone_under_ax():
    config = ModelConfig(botorch_model_class=SingleTaskGP, covar_module_class=SEEKKernel)
    client = with_spec(SurrogateSpec(model_configs=[config], allow_batched_models=False))
    kernel = client._generation_strategy.adapter.generator.surrogate.model.covar_module
    assert (type(kernel), kernel.ard_num_dims) == (SEEKKernel, 2)
    assert kernel.base_kernels[0].is_fitted
    (prediction,) = client.predict([{"x": 0.4, "y": 0.5}])
    assert prediction["loss"][0] == pytest.approx(0.02, abs=0.02)


def test_the_registry_entry_is_called_like_axs_own_and_takes_choices_as_categories():
    client = make_client(MIXED, initialization_budget=12)
    advance(client, mixed, 12)
    adapter = Generators.SEEK(experiment=client._experiment)
    model = adapter.generator.surrogate.model
    assert model.covar_module.categories == (adapter.parameters.index("metal"),)
    assert adapter.gen(1).arms[0].parameters["metal"] != "tin"
    assert sum(adapter.feature_importances("loss").values()) == pytest.approx(1)


@pytest.mark.parametrize(("method", "starts"), [("fast", [False, True]), ("quality", [False] * 2)])
def test_a_step_starts_from_the_last_fit(method, starts, monkeypatch):
    seen, fit = [], SEEKGP.custom_fit

    def watched(model, **options):
        seen.append(bool(model.covar_module.is_fitted))
        return fit(model, **options)

    monkeypatch.setattr(SEEKGP, "custom_fit", watched)
    advance(make_client(method=method), bowl, 7)
    assert seen == starts


def test_every_option_of_axs_own_strategy_and_a_choice_of_acquisition():
    options = inspect.signature(Client.configure_generation_strategy).parameters
    defaults = {name: each.default for name, each in options.items() if name != "self"}
    chosen = {"simplify_parameter_changes": True, "botorch_acqf_class": qUpperConfidenceBound}
    client = make_client(**defaults | chosen)
    advance(client, bowl, 6)
    generator = client._generation_strategy.adapter.generator
    assert generator._botorch_acqf_class is qUpperConfidenceBound
    assert generator.acquisition_options["prune_irrelevant_parameters"]
    assert "MBM" not in get_generation_strategy(method="random_search").name


def test_the_older_ax_client():
    client = AxClient(generation_strategy=get_generation_strategy(seed=0), verbose_logging=False)
    client.create_experiment(
        parameters=[{"name": name, "type": "range", "bounds": [0.0, 1.0]} for name in "xy"],
        objectives={"loss": ObjectiveProperties(minimize=True)},
    )
    for _ in range(6):
        point, index = client.get_next_trial()
        client.complete_trial(index, bowl(point))
    seek_models(client.generation_strategy)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model_options": {"membres": 2}}, "no option 'membres'.*members"),
        ({"model_options": {"configuration": "x"}}, "configuration must be one of"),
        ({"kernel_options": {"activation": "x"}}, "activation must be one of"),
        ({"kernel_options": {"base_kernels": LinearKernel()}}, "so that Ax can save it"),
        ({"initial_trials": 3}, "no option 'initial_trials'.*initialization_budget"),
        ({"botorch_acqf_class": "ucb"}, "botorch_acqf_class must be"),
        ({"batch_size": 0}, "batch_size must be"),
    ],
)
def test_bad_options_fail_before_any_trial(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        get_generation_strategy(**options)
