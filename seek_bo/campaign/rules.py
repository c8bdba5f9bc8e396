"""What ties inputs, or outcomes, to each other."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from seek_bo.campaign.inputs import Value

# Arrays that broadcast together, by the names of inputs and outcomes.
Columns = Mapping[str, np.ndarray]


class CampaignError(ValueError):
    """Something that the user can put right. The command shows it with no traceback."""


class AtMost(NamedTuple):
    """No more than `most` of these inputs are above 0."""

    most: int
    names: tuple[str, ...]


class Linear(NamedTuple):
    """A weighted sum of inputs, which is at most `bound` or, for a mixture, equals it."""

    weights: dict[str, float]
    bound: float

    def excess(self, columns: Columns) -> np.ndarray:
        return weighted_sum(self.weights, -self.bound)(columns)

    def text(self, relation: str) -> str:
        return f"{weighted_sum(self.weights).text} {relation} {self.bound:.10g}"


class Formula(NamedTuple):
    """A value that follows from its `parts`."""

    parts: tuple[str, ...]
    function: Callable[..., np.ndarray]
    text: str

    def __call__(self, columns: Columns) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(self.function(*(columns[name] for name in self.parts)))


def weighted_sum(weights: Mapping[str, float], constant: float = 0.0) -> Formula:
    terms = [f"{weight:g}*" * bool(weight != 1) + name for name, weight in weights.items()]
    return Formula(
        tuple(weights),
        lambda *parts: np.add(constant, sum(map(np.multiply, weights.values(), parts))),
        " + ".join(terms).replace("-1*", "-").replace("+ -", "- "),
    )


class Condition(NamedTuple):
    """While `parent` has one of these values an input does not apply, and models see `filler`."""

    parent: str
    off: frozenset[Value]
    filler: Value
