"""SEEK in Ax's registry of generators."""

from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from ax.adapter.registry import (
    GENERATOR_KEY_TO_GENERATOR_SETUP,
    GeneratorRegistryBase,
    GeneratorSetup,
)
from ax.core import Data, Experiment
from ax.exceptions.core import DataRequiredError
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY

from seek_bo import _private
from seek_bo.ax.adapter import SEEKAdapter
from seek_bo.ax.design import RuledSobol
from seek_bo.ax.generator import SEEKGenerator
from seek_bo.ax.transforms import TRANSFORMS
from seek_bo.ax.wishes import Wishes


# Ax stores an enum under its class's name, so this one cannot be called `Generators` too.
class SEEKGenerators(GeneratorRegistryBase):
    """`Generators.SEEK` is called, or put in a `GeneratorSpec`, like Ax's `BOTORCH_MODULAR`.

    It takes the same arguments, and `learn_from_failures`, `earlier`, `outcome_bounds`, `blocks`,
    `formulas`, `forbid` and `at_most` as `get_generation_strategy` does. Its surrogate is a
    `SEEKGP`, which gets unordered choices as categories.
    """

    SEEK = "SEEK"
    SOBOL = "SEEKSobol"
    PLANNER = "SEEKPlanner"  # only in stored campaigns

    def __call__(self, experiment: Experiment, data: Data | None = None, **options: Any) -> Any:  # type: ignore[override]
        if self is SEEKGenerators.PLANNER:
            return _migrated(experiment, data, **options)
        return super().__call__(experiment, data, **options)


def _migrated(
    experiment: Experiment, data: Data | None, wishes: str, goal: str, budget: int, **sobol: Any
) -> Any:
    """Format 4 had one node for a whole campaign with formulas or rules, and a decoder cannot
    add others. Ax calls this anew after each Sobol point, whose state is among the arguments.
    """
    from seek_bo.ax.strategy import get_generation_strategy

    read = Wishes.read({"wishes": wishes})
    if len(experiment.completed_trials) >= max(budget, read.earlier is None):
        strategy = get_generation_strategy(goal=goal, **asdict(replace(read, earlier=None)))
        (spec,) = _private.nodes(strategy)[-1].generator_specs
        with suppress(DataRequiredError):
            options = spec.generator_kwargs | {"earlier": read.earlier}
            return SEEKGenerators.SEEK(experiment, data, **options)
    sobol["generator_key_override"] = SEEKGenerators.PLANNER.value
    return SEEKGenerators.SOBOL(experiment, data, wishes=wishes, **sobol)


_SETUPS = GENERATOR_KEY_TO_GENERATOR_SETUP
_SETUPS["SEEK"] = GeneratorSetup(SEEKAdapter, SEEKGenerator, TRANSFORMS)
_SETUPS["SEEKSobol"] = _SETUPS["Sobol"]._replace(adapter_class=RuledSobol)
_SETUPS["SEEKPlanner"] = _SETUPS["SEEKSobol"]
CORE_DECODER_REGISTRY[SEEKGenerators.__name__] = SEEKGenerators
