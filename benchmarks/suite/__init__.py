"""Problems in seven families, split once into two halves. Never tune on the reporting half."""

from collections.abc import Iterable
from functools import cache

from benchmarks.problems import PROBLEMS
from benchmarks.studies import FIRST_TUNING_SEED
from benchmarks.suite.designs import DESIGNS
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
        "constrained": [
            *("hartmann6 in a ball", "gramacy's toy", "keane's bump"),
            *("spring", "g9", "welded beam"),
        ],
        "several objectives": ["branin-currin", "zdt3", "disc brake", "dtlz2"],
        "many inputs": ["borehole in 15", "hartmann6 in 20", "ackley in 30", "branin in 50"],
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
        "constrained": ["g24", "cantilever", "g8", "pressure vessel", "g4", "speed reducer"],
        "several objectives": ["gaussian mixtures", "kursawe", "truss", "vehicle safety"],
        "many inputs": ["wing in 15", "piston in 20", "rosenbrock in 30", "camel in 50"],
    },
}
FAMILIES = {
    name: family for half in HALVES.values() for family, names in half.items() for name in names
}
# One objective of 2 to 10 inputs, and no constraint.
PLAIN = ("functions", "processes", "networks", "hyperparameters")


def names_for(seed: int, families: Iterable[str] = PLAIN) -> list[str]:
    half = HALVES["tuning" if seed >= FIRST_TUNING_SEED else "reporting"]
    return [name for family in families for name in half[family]]


@cache
def surface(name: str) -> Surface:
    match FAMILIES[name]:
        case "functions":
            return Surface(PROBLEMS[name].function, PROBLEMS[name].dim)
        case "processes":
            return PROCESSES[name]
        case "networks":
            return network(name)
        case "constrained" | "several objectives":
            return DESIGNS[name]()
        case "many inputs":
            inner, dim = name.split(" in ")
            return surface(inner).among(int(dim))
        case _:
            return hyperparameters(*name.split("/"))
