import math

from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig, StorageConfig
from ax.storage.sqa_store import db

from seek_bo import SEEKGP
from seek_bo.ax import get_generation_strategy

SQUARE = [RangeParameterConfig(name, (0.0, 1.0), "float") for name in ("x", "y")]
MIXED = [
    RangeParameterConfig("x", (0.0, 10.0), "float"),
    RangeParameterConfig("rate", (1e-4, 1.0), "float", scaling="log"),
    RangeParameterConfig("count", (1, 4), "int"),
    ChoiceParameterConfig("metal", ["tin", "zinc", "iron"], "str", is_ordered=False),
    ChoiceParameterConfig("site", ["north"], "str"),
]


def bowl(p):
    return {"loss": (p["x"] - 0.3) ** 2 + (p["y"] - 0.6) ** 2}


def mixed(p):
    smooth = (p["x"] / 10 - 0.3) ** 2 + (math.log10(p["rate"]) + 3) ** 2 / 9 + 0.05 * p["count"]
    return {"loss": smooth + 0.3 * (p["metal"] == "tin")}


def database(path, **options):
    """Ax keeps one engine for the process, so each test has to replace it."""
    db.init_engine_and_session_factory(url=f"sqlite:///{path}", force_init=True)
    db.create_all_tables(db.get_engine())
    return StorageConfig(url=f"sqlite:///{path}", **options)


def make_client(
    parameters=SQUARE, objective="-loss", constraints=None, limits=None, storage=None, **options
):
    client = Client(storage_config=storage, random_seed=0)
    client.configure_experiment(parameters, parameter_constraints=constraints, name="campaign")
    client.configure_optimization(objective=objective, outcome_constraints=limits)
    client.set_generation_strategy(get_generation_strategy(**{"seed": 0} | options))
    return client


def advance(client, function, steps, batch=1):
    points = []
    for _ in range(steps):
        for index, point in client.get_next_trials(batch).items():
            client.complete_trial(index, function(point))
            points.append(point)
    return points


def seek_models(strategy, metrics=1):
    """The fitted models, having checked that every metric's really is SEEK."""
    model = strategy.adapter.generator.surrogate.model
    models = list(getattr(model, "models", [model]))
    assert [type(each) for each in models] == [SEEKGP] * metrics
    assert all(getattr(each.covar_module, "is_fitted", True) for each in models)
    return models
