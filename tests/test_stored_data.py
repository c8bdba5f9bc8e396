"""What users saved must keep opening. Never regenerate a sample: add one for a new format."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from ax.api.client import Client
from ax.storage.json_store.decoder import object_from_json
from botorch.models import SingleTaskGP
from torch.testing import assert_close

from seek_bo import SEEKGP, SEEKKernel, SparseSEEKGP
from seek_bo.ax import StoppingStrategy, recommend
from tests.ax.campaigns import advance, bowl, database, make_client, seek_models
from tests.helpers import fit, moments, sobol

# An earlier state that has a warp says so.
pytestmark = pytest.mark.filterwarnings("ignore::seek_bo.exceptions.GaussianWarning")

SAMPLES = Path(__file__).parent / "samples"
MODELS = {
    "default": SEEKGP,
    "published": lambda X, Y: SEEKGP(X, Y, configuration="published", restarts=2, max_iterations=9),
    "kernel": lambda X, Y: SEEKGP(X, Y, covar_module=SEEKKernel(2), restarts=2, max_iterations=9),
    "sparse": lambda X, Y: SparseSEEKGP(X, Y, inducing_points=6),
}
MODELS_2 = {
    "default": lambda X, Y: SEEKGP(X, Y, cat_dims=[2]),
    "tasks": lambda X, Y: SEEKGP(X, Y, task_feature=2, data_fidelities=[1]),
    "plain": lambda X, Y: SingleTaskGP(X, Y, covar_module=SEEKKernel(3)),
    "from data": lambda X, Y: SingleTaskGP(
        X, Y, covar_module=SEEKKernel.from_data(X, Y, cat_dims=[2])
    ),
}


MODELS_3 = {
    "inferred floor": SEEKGP,
    "declared": lambda X, Y: SEEKGP(X, Y, outcome_bounds=(0, 5), outliers=False),
    "fidelities": lambda X, Y: SEEKGP(X, Y + 30 * (1 - X[:, 2:]), data_fidelities=[2]),
    "plain": MODELS_2["plain"],
}
MODELS_4 = {
    "drawn": lambda X, Y: SEEKGP(X, Y, cat_dims=[2]),
    "blocks": lambda X, Y: SEEKGP(X, Y, block_feature=2),
}
MODELS_5 = {"quiet spot": SEEKGP}
MODELS_6 = {"counts": lambda X, Y: SEEKGP(X, Y, warp_outcome=True)}
LATER = {2: MODELS_2, 3: MODELS_3, 4: MODELS_4, 5: MODELS_5, 6: MODELS_6}


@pytest.mark.parametrize("name", MODELS)
def test_format_1_state_dicts_predict_as_they_did_and_train_on(name):
    saved = torch.load(SAMPLES / "format-1" / "states.pt", weights_only=True)
    model = MODELS[name](saved["X"], saved["Y"])
    model.load_state_dict(saved[name]["state"])
    assert_close(moments(model, saved["T"]), saved[name]["moments"], rtol=1e-5, atol=1e-7)
    model.fit(2, progress=False) if name == "sparse" else fit(model)
    moved = (moments(model, saved["T"])[0] - saved[name]["moments"][0]).abs().max()
    assert 1e-6 < moved < saved["Y"].std()


@pytest.mark.parametrize("name", ["default", "kernel"])
def test_format_1_state_dicts_load_inside_other_modules(name):
    saved = torch.load(SAMPLES / "format-1" / "states.pt", weights_only=True)
    model = MODELS[name](saved["X"], saved["Y"])
    state = {f"inner.{key}": value for key, value in saved[name]["state"].items()}
    torch.nn.ModuleDict({"inner": model}).load_state_dict(state)
    assert_close(moments(model, saved["T"]), saved[name]["moments"], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version in LATER for name in LATER[version]]
)
def test_later_state_dicts_predict_as_they_did(version, name):
    saved = torch.load(SAMPLES / f"format-{version}" / "states.pt", weights_only=True)
    model = LATER[version][name](saved["X"], saved["Y"])
    model.load_state_dict(saved[name]["state"])
    assert_close(moments(model, saved["T"]), saved[name]["moments"], rtol=1e-4, atol=1e-6)


def test_a_state_with_networks_predicts_as_it_did():
    saved = torch.load(SAMPLES / "format-5" / "networks.pt", weights_only=True)
    model = SEEKGP(saved["X"], saved["Y"])
    model.load_state_dict(saved["state"])
    assert_close(moments(model, saved["T"]), saved["moments"], rtol=1e-4, atol=1e-6)


def test_a_later_format_is_refused():
    X = sobol(5, 2)
    model = SEEKGP(X, X[:, :1])
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        model.load_state_dict(model.state_dict() | {"format": torch.tensor(99)})


@pytest.mark.parametrize("version", [f"format-{number}" for number in range(1, 7)])
@pytest.mark.parametrize("name", ["campaign.json", "campaign.sqlite"])
def test_campaigns_open_whole_and_continue(version, name, tmp_path):
    path = shutil.copy(SAMPLES / version / name, tmp_path)
    if name.endswith("json"):
        client = Client.load_from_json_file(path)
    else:
        client = Client.load_from_database("campaign", database(path))
    trials = client.summarize()
    assert trials["loss"].tolist() == pytest.approx(bowl(trials)["loss"].tolist())
    assert len(trials) == 7
    advance(client, bowl, 1)
    (model,) = seek_models(client._generation_strategy)
    assert model._route.warp_outcome
    assert (len(model.train_targets), model.covar_module.members) == (
        7,
        6 if version >= "format-4" else 4,
    )


def test_formulas_and_rules_stay_with_a_campaign_in_json_and_in_sqlite(tmp_path):
    storage = database(tmp_path / "campaign.sqlite")
    known = {"formulas": {"total": "loss + x"}, "forbid": "y > 0.9"}
    advance(make_client(objective="-total", storage=storage, **known), bowl, 6)
    saved = [
        Client.load_from_json_file(str(SAMPLES / path))
        for path in ("format-4/planned.json", "format-5/ruled.json")
    ]
    for client in (*saved, Client.load_from_database("campaign", storage)):
        assert all(point["y"] <= 0.9 for point in advance(client, bowl, 2))
        assert recommend(client._experiment).point["x"] < 0.2


def test_a_stopping_strategy_of_format_3_opens():
    strategy = object_from_json(json.loads((SAMPLES / "format-3" / "stopping.json").read_text()))
    assert vars(strategy) == vars(StoppingStrategy(2, 0.95))


def test_earlier_campaigns_stay_with_a_campaign_in_json_and_in_sqlite(tmp_path):
    storage = database(tmp_path / "campaign.sqlite")
    saved = Client.load_from_json_file(str(SAMPLES / "format-2" / "earlier.json"))
    client = make_client(storage=storage, earlier=[saved])
    advance(client, bowl, 1)
    for each, rows in [(saved, 12 + 2), (Client.load_from_database("campaign", storage), 2 + 1)]:
        advance(each, bowl, 1)
        assert len(seek_models(each._generation_strategy)[0].train_targets) == rows


RESUME = """
import json
from ax.api.client import Client
from ax.api.configs import StorageConfig
import seek_bo.ax

found = []
for client in (
    Client.load_from_json_file("campaign.json"),
    Client.load_from_database("campaign", StorageConfig(url="sqlite:///campaign.sqlite")),
):
    (index,) = client.get_next_trials(1)
    model = client._generation_strategy.adapter.generator.surrogate.model
    found.append([index, type(model).__name__, model.covar_module.base_names])
print(json.dumps(found))
"""


def test_a_campaign_resumes_on_seek_in_a_new_process(tmp_path):
    client = make_client(
        storage=database(tmp_path / "campaign.sqlite"),
        model_options={"restarts": 1, "max_iterations": 5},
        kernel_options={"base_kernels": ["gaussian", "matern32"]},
    )
    advance(client, bowl, 6)
    client.save_to_json_file(str(tmp_path / "campaign.json"))
    done = subprocess.run(
        [sys.executable, "-c", RESUME], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [[6, "SEEKGP", ["gaussian", "matern32"]]] * 2
