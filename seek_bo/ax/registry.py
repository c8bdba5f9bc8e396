"""SEEK in Ax's registry of generators."""

from ax.adapter.registry import (
    GENERATOR_KEY_TO_GENERATOR_SETUP,
    GeneratorRegistryBase,
    GeneratorSetup,
)
from ax.generators.base import Generator
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY

from seek_bo.ax.adapter import SEEKAdapter
from seek_bo.ax.generator import SEEKGenerator
from seek_bo.ax.planning import PlanningAdapter
from seek_bo.ax.transforms import TRANSFORMS


# Ax stores an enum under its class's name, so this one cannot be called `Generators` too.
class SEEKGenerators(GeneratorRegistryBase):
    """`Generators.SEEK` is called, or put in a `GeneratorSpec`, like Ax's `BOTORCH_MODULAR`.

    It takes the same arguments, and `learn_from_failures`, `earlier`, `outcome_bounds` and
    `blocks` as `get_generation_strategy` does. Its surrogate is a `SEEKGP`, which gets unordered
    choices as categories.
    """

    SEEK = "SEEK"
    # For formulas and rules, which Ax's own search has no place for.
    PLANNER = "SEEKPlanner"


GENERATOR_KEY_TO_GENERATOR_SETUP["SEEK"] = GeneratorSetup(
    adapter_class=SEEKAdapter,
    generator_class=SEEKGenerator,
    transforms=TRANSFORMS,
)
GENERATOR_KEY_TO_GENERATOR_SETUP["SEEKPlanner"] = GeneratorSetup(
    adapter_class=PlanningAdapter,
    generator_class=Generator,  # type: ignore[type-abstract]
    transforms=[],
)
CORE_DECODER_REGISTRY[SEEKGenerators.__name__] = SEEKGenerators
