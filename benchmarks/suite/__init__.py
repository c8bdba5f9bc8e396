"""Forty problems in four families, split once into two halves. Never tune on the reporting half."""

from functools import cache

from benchmarks.problems import PROBLEMS
from benchmarks.studies import FIRST_TUNING_SEED
from benchmarks.suite.measured import hyperparameters, network
from benchmarks.suite.processes import PROCESSES
from benchmarks.suite.surface import Surface

HALVES = {
    "tuning": {
        "functions": ["branin", "hartmann3", "hartmann6", "ackley", "cliff"],
        "processes": ["borehole", "circuit", "spill", "fermenter", "absorber"],
        "networks": ["alkox", "crossed-barrel", "graphene_pi", "concrete", "lda_grid"],
        "hyperparameters": [
            *(f"HPOBench/{name}" for name in ("australian", "car", "credit_g", "kc1")),
            "HPOLib/protein_structure",
        ],
    },
    "reporting": {
        "functions": ["camel", "levy", "rosenbrock", "shekel", "styblinski-tang"],
        "processes": ["wing", "piston", "arm", "reaction", "controller"],
        "networks": ["fullerenes", "suzuki_flow", "agnp", "colors_bob", "reizman_suzuki"],
        "hyperparameters": [
            *(f"HPOBench/{name}" for name in ("phoneme", "segment", "vehicle")),
            "HPOLib/slice_localization",
            "NASBench201/cifar100",
        ],
    },
}
FAMILIES = {
    name: family for half in HALVES.values() for family, names in half.items() for name in names
}


def names_for(seed: int) -> list[str]:
    half = HALVES["tuning" if seed >= FIRST_TUNING_SEED else "reporting"]
    return [name for names in half.values() for name in names]


@cache
def surface(name: str) -> Surface:
    match FAMILIES[name]:
        case "functions":
            return Surface(PROBLEMS[name].function, PROBLEMS[name].dim)
        case "processes":
            return PROCESSES[name]
        case "networks":
            return network(name)
        case _:
            return hyperparameters(*name.split("/"))
