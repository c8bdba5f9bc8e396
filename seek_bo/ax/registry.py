"""SEEK in Ax's registry of generators."""

from ax.adapter.registry import (
    GENERATOR_KEY_TO_GENERATOR_SETUP,
    GeneratorRegistryBase,
    GeneratorSetup,
    MBM_X_trans,
    Y_trans,
)
from ax.adapter.transforms.base import Transform
from ax.adapter.transforms.one_hot import OneHot
from ax.adapter.transforms.task_encode import TaskChoiceToIntTaskChoice
from ax.adapter.transforms.winsorize import Winsorize
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY

from seek_bo.ax.adapter import SEEKAdapter
from seek_bo.ax.generator import SEEKGenerator

# For a kernel of the user's, which takes no codes and has no warp.
ONE_HOT_TRANSFORMS: list[type[Transform]] = [TaskChoiceToIntTaskChoice, *MBM_X_trans, *Y_trans]
# `Winsorize` would hide the floors and cliffs that the default model is there to fit.
TRANSFORMS = [each for each in ONE_HOT_TRANSFORMS if each not in (OneHot, Winsorize)]


# Ax stores an enum under its class's name, so this one cannot be called `Generators` too.
class SEEKGenerators(GeneratorRegistryBase):
    """`Generators.SEEK` is called, or put in a `GeneratorSpec`, like Ax's `BOTORCH_MODULAR`.

    It takes the same arguments, and `learn_from_failures` and `earlier` as
    `get_generation_strategy` does. Its surrogate is a `SEEKGP`, which gets unordered choices as
    categories.
    """

    SEEK = "SEEK"


GENERATOR_KEY_TO_GENERATOR_SETUP["SEEK"] = GeneratorSetup(
    adapter_class=SEEKAdapter,
    generator_class=SEEKGenerator,
    transforms=TRANSFORMS,
)
CORE_DECODER_REGISTRY[SEEKGenerators.__name__] = SEEKGenerators
