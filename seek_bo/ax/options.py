"""What a strategy says of a campaign, beyond what Ax's experiment holds."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from ax.core import Experiment, GeneratorRun
from ax.generation_strategy.generation_strategy import GenerationStrategy

from seek_bo import _private
from seek_bo.advice.knowledge import as_texts
from seek_bo.ax.earlier import encode
from seek_bo.ax.losses import note_fragile
from seek_bo.ax.notes import OPTIONS, note, noted
from seek_bo.model.bounds import Pair, checked_pair
from seek_bo.model.routes import COLUMN_OPTIONS
from seek_bo.model.seek_gp import SEEKGP
from seek_bo.model.seek_kernel import SEEKKernel

# These speak of the columns of Ax's own model.
COLUMNS = (*COLUMN_OPTIONS, "output_tasks", "ard_num_dims", "active_dims")


def is_storable(value: object) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return all(item is None or isinstance(item, str | int | float) for item in items)


def checked_metric_bounds(given: object) -> dict[str, Pair]:
    if not isinstance(given, Mapping):
        raise TypeError(f"outcome_bounds must map metrics to pairs; got {type(given).__name__}.")
    return {name: checked_pair(f"outcome_bounds[{name!r}]", ends) for name, ends in given.items()}


def checked_knowledge(formulas: object, forbid: object, at_most: object) -> dict[str, Any]:
    """As far as they can be, before the experiment's names are known."""
    formulas = {} if formulas is None else formulas
    if not isinstance(formulas, Mapping) or not all(
        isinstance(text, str) for pair in formulas.items() for text in pair
    ):
        raise TypeError(f"formulas must map names to texts; got {formulas!r}.")
    forbid, at_most = as_texts("forbid", forbid), as_texts("at_most", at_most)
    return StrategyOptions(formulas=dict(formulas), forbid=forbid, at_most=at_most).knowledge


@dataclass(frozen=True)
class StrategyOptions:
    """Each is the argument of `get_generation_strategy` that has its name."""

    model_options: dict[str, object] = field(default_factory=dict)
    kernel_options: dict[str, object] | None = None
    outcome_bounds: dict[str, Pair] = field(default_factory=dict)
    learn_from_failures: bool = True
    earlier: str | None = None
    blocks: bool = False
    formulas: dict[str, str] = field(default_factory=dict)
    forbid: list[str] = field(default_factory=list)
    at_most: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> "StrategyOptions":
        """From a generator's keyword arguments."""
        if "wishes" in given:  # the stored name of `as_text`
            return cls(**json.loads(given["wishes"]))
        own = {f.name: given[f.name] for f in fields(cls) if given.get(f.name) is not None}
        for config in getattr(given.get("surrogate_spec"), "model_configs", ())[:1]:
            # A model that cannot be stored as text is not copied, and the advice takes the default.
            options, kernel = config.model_options, config.covar_module_options
            is_stored = all(map(is_storable, [*options.values(), *kernel.values()]))
            if config.botorch_model_class is SEEKGP and is_stored:
                if config.covar_module_class is SEEKKernel:
                    own["kernel_options"] = {k: v for k, v in kernel.items() if k not in COLUMNS}
                if config.covar_module_class in (None, SEEKKernel):
                    own["model_options"] = {k: v for k, v in options.items() if k not in COLUMNS}
        if own.get("earlier") and not isinstance(own["earlier"], str):
            own["earlier"] = encode(own["earlier"])
        return cls(**own)

    @property
    def knowledge(self) -> dict[str, Any]:
        """The formulas and rules that there are, by argument."""
        given = {"formulas": self.formulas, "forbid": self.forbid, "at_most": self.at_most}
        return {name: each for name, each in given.items() if each}

    def as_text(self) -> str:
        return json.dumps(asdict(self))


def remember(experiment: Experiment, stated: StrategyOptions, run: GeneratorRun) -> None:
    """The options for a stopping strategy, and what Ax's storage would lose."""
    note(experiment, run, OPTIONS, stated.as_text())
    note_fragile(experiment, run)


def options_of(experiment: Experiment, strategy: GenerationStrategy | None) -> StrategyOptions:
    """The strategy's, or else those that the experiment's latest trial was chosen under."""
    for node in _private.nodes(strategy)[::-1] if strategy else ():
        for spec in node.generator_specs:
            if spec.generator_enum.value.startswith("SEEK"):
                return StrategyOptions.read(spec.generator_kwargs)
    if text := noted(experiment, OPTIONS):
        return StrategyOptions.read({"wishes": text})
    # Formats 2 and 3.
    runs = [run for trial in experiment.trials.values() for run in trial.generator_runs]
    for key, own, others in map(_private.made_by, runs[::-1]):
        if key and key.startswith("SEEK"):
            return StrategyOptions.read((own or {}) | (others or {}))
    return StrategyOptions()
