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
        return sum(weight * columns[name] for name, weight in self.weights.items()) - self.bound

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
        lambda *parts: constant + sum(w * x for w, x in zip(weights.values(), parts, strict=True)),
        " + ".join(terms).replace("-1*", "-").replace("+ -", "- "),
    )


class Condition(NamedTuple):
    """An input does not apply, and a model sees `filler`, while `parent` has one of these values."""

    parent: str
    off: frozenset[Value]
    filler: Value
