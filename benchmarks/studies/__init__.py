"""Each study has a `grid`, which lists its tasks. Published seeds count from 0; tune from 1000."""

from dataclasses import dataclass

# Each study, and its default number of seeds.
STUDIES = {
    "campaigns": 10,
    "stopping": 10,
    "mapping": 10,
    "windows": 10,
    "traps": 20,
    "awkward": 10,
    "tables": 10,
    "earlier": 10,
    "fidelities": 10,
    "failures": 5,
    "thresholds": 40,
    "paper": 5,
    "protocols": 8,
    "few-points": 4,
    "optimization": 10,
    "speed": 1,
    "sparse": 4,
    "soak": 100,
}


@dataclass(frozen=True)
class Mode:
    full: bool = False  # the paper's own protocol
