"""Each study has a `grid`, which lists its tasks. Published seeds count from 0; tune from 1000."""

from dataclasses import dataclass

# Each study, and its default number of seeds.
STUDIES = {
    "outside": 3,
    "campaigns": 3,
    "optimization": 4,
    "stopping": 2,
    "tables": 3,
    "few-points": 2,
    "mapping": 2,
    "laboratory": 4,
    "knowledge": 2,
    "paper": 2,
    "speed": 2,
}


@dataclass(frozen=True)
class Mode:
    full: bool = False  # the paper's own protocol
