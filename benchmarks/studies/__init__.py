"""Each study has a `grid`, which lists its tasks. Published seeds count from 0; tune from 1000."""

from dataclasses import dataclass

# Each study, and its default number of seeds.
STUDIES = {
    "outside": 4,
    "campaigns": 5,
    "optimization": 6,
    "stopping": 3,
    "tables": 4,
    "few-points": 2,
    "mapping": 3,
    "laboratory": 6,
    "knowledge": 3,
    "paper": 3,
    "speed": 3,
}


@dataclass(frozen=True)
class Mode:
    full: bool = False  # the paper's own protocol
