"""The parts that a member can have. Their names are in stored states, so none may change."""

from seek_bo.ensemble.parts.bases import Additive, Gaussian, Matern, Periodic, Rough
from seek_bo.ensemble.parts.blocks import Blocks
from seek_bo.ensemble.parts.coupling import Tasks
from seek_bo.ensemble.parts.network import Network
from seek_bo.ensemble.parts.part import Part, Region
from seek_bo.ensemble.parts.regions import Bump, NoiseBump, NoisySide, Step

MATERN = Matern("matern")
ROUGH = Rough("rough")
NETWORK = Network("network")
GAUSSIAN = Gaussian("gaussian")
FIRST_BASES = {each.name: each for each in (MATERN, GAUSSIAN, ROUGH)}
ADDITIVE = Additive("additive")
PERIODIC = Periodic("periodic")
NOISY_SIDE = NoisySide("noisy_side")
NOISE_BUMP = NoiseBump("noise_bump")
UNEVEN_NOISE = (NOISY_SIDE, NOISE_BUMP)
BLOCKS = Blocks("blocks")


def bump(index: int) -> Bump:
    return Bump(f"bump{index}")


def step(index: int) -> Step:
    return Step(f"step{index}")


def for_tasks(count: int) -> Tasks:
    return Tasks("tasks", count)


def is_shaping(part: Part) -> bool:
    """Whether it is a region where the function itself changes character."""
    return type(part) in (Bump, Step)


def is_uncertain(part: Part) -> bool:
    """Whether its parameters are so hard to pin down that their mode would mislead."""
    return isinstance(part, Region | Tasks | Blocks)


def catalogue(regions: int) -> tuple[Part, ...]:
    slots = [kind(index) for index in range(regions) for kind in (bump, step)]
    return (MATERN, GAUSSIAN, ADDITIVE, PERIODIC, ROUGH, NETWORK, *UNEVEN_NOISE, *slots)
