"""Ways of running a campaign that should change nothing about it."""

import tempfile
from pathlib import Path
from typing import ClassVar

from ax.api.client import Client
from ax.api.configs import StorageConfig
from ax.storage.sqa_store import db

from seek_bo.ax import get_generation_strategy

# A fifth of Ax's own, which is plenty for these small spaces.
EFFORT = {"num_restarts": 4, "raw_samples": 256}


def database(path):
    """Ax keeps one engine for the process, so each test has to replace it."""
    db.init_engine_and_session_factory(url=f"sqlite:///{path}", force_init=True)
    db.create_all_tables(db.get_engine())
    return StorageConfig(url=f"sqlite:///{path}")


class WayClient(Client):
    """With `rule` among its `ways`, a rule forbids nothing. With `formula`, each goal is reported
    under another name, and derived from that. With `json` or `sql`, it is reloaded before a step.
    """

    ways: ClassVar = ()

    def __init__(self, storage_config=None, random_seed=None):
        self.derived, self.folder = [], tempfile.TemporaryDirectory()
        if "sql" in self.ways and storage_config is None:
            storage_config = database(Path(self.folder.name) / "campaign.sqlite")
        self.storage = storage_config
        super().__init__(storage_config, random_seed)

    def use_seek(self, **options):
        if "rule" in self.ways:
            name, first = next(iter(self._experiment.search_space.parameters.items()))
            value = first.values[0] if hasattr(first, "values") else 0
            options["forbid"] = f"{name} == {value} and {name} != {value}"
        # These name the measured metrics.
        if "formula" in self.ways and not options.keys() & {"earlier", "outcome_bounds"}:
            self.derived = sorted(self._experiment.optimization_config.metric_names)
            options["formulas"] = {name: f"raw_{name}" for name in self.derived}
        strategy = get_generation_strategy(seed=0, **options)
        if options.get("method") != "random_search":
            (spec,) = strategy._nodes[-1].generator_specs
            spec.generator_gen_kwargs = {"model_gen_options": {"optimizer_kwargs": EFFORT}}
        self.set_generation_strategy(strategy)

    def attach_data(self, trial_index, raw_data, progression=None):
        renamed = {f"raw_{k}" if k in self.derived else k: v for k, v in raw_data.items()}
        return super().attach_data(trial_index, renamed, progression)

    def predict(self, points):
        found = super().predict(points)
        return [{k: v for k, v in each.items() if not k.startswith("raw_")} for each in found]

    def get_next_trials(self, max_trials, fixed_parameters=None):
        # Reloading is slow, so in the first design it is done only once.
        count, loaded = len(self._experiment.trials), None
        node = self._generation_strategy._curr
        is_due = count == 2 or node.should_transition_to_next_node(False)[1] == "MBM"
        if is_due and "sql" in self.ways:
            loaded = Client.load_from_database(self._experiment.name, self.storage)
        elif is_due and "json" in self.ways:
            self.save_to_json_file(path := str(Path(self.folder.name) / "campaign.json"))
            loaded = Client.load_from_json_file(path)
        if loaded is not None:
            self._maybe_experiment = loaded._experiment
            self._maybe_generation_strategy = loaded._generation_strategy
        return super().get_next_trials(max_trials, fixed_parameters)
