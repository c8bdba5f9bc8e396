"""Each study has a `grid`, which lists its tasks. Published seeds count from 0; tune from 1000."""

from dataclasses import dataclass

FIRST_TUNING_SEED = 1000
# Each study, and its default number of seeds.
STUDIES = {
    "search": 5,
    "hartmann": 30,
    "ordinary": 25,
    "earlier": 5,
    "stopping": 5,
    "tables": 5,
    "few-points": 5,
    "many-points": 5,
    "mapping": 5,
    "laboratory": 5,
    "knowledge": 5,
    "paper": 5,
    "speed": 5,
}


@dataclass(frozen=True)
class Mode:
    full: bool = False  # the paper's own protocol
