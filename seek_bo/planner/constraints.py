"""Linear limits and mixtures, written with the columns' own names."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from scipy.optimize import linprog

from seek_bo.planner.inputs import Input
from seek_bo.planner.tables.cells import LARGEST
from seek_bo.planner.tables.messages import UsageError
from seek_bo.planner.tables.table import find_name

MAX_LENGTH = 5000
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"


class Linear(NamedTuple):
    """The weighted sum of some inputs, which is at most `bound` (or for a mixture, equals it)."""

    weights: dict[str, float]
    bound: float

    def excess(self, point: Mapping[str, Any]) -> Any:
        return sum(weight * point[name] for name, weight in self.weights.items()) - self.bound

    def substituted(self, name: str, mixture: "Linear") -> "Linear":
        """The same limit, with `name` written as what the rest of `mixture` leaves."""
        own, weights = self.weights.get(name, 0.0), dict(self.weights)
        for each in mixture.weights:
            weights[each] = weights.get(each, 0.0) - own
        return Linear({k: v for k, v in weights.items() if v}, self.bound - own * mixture.bound)


def _parse(flag: str, text: str, inputs: list[Input]) -> tuple[Linear, str]:
    """`left relation right`, as `left - right` against 0."""
    names = [each.name for each in inputs]
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    term = re.compile(
        rf"\s*(?P<sign>[-+]?)\s*(?:(?:(?P<factor>{_NUMBER})\s*\*?\s*)??(?P<name>{known})"
        rf"|(?P<constant>{_NUMBER}))\s*(?:(?P<relation><=|>=|==?)|(?=[-+])|$)",
        re.IGNORECASE,
    )
    example = "a + b + c = 1" if flag == "--mixture" else "2*a + b <= 5"
    malformed = UsageError(f"{flag}: cannot read {text!r}. Write it like '{example}'.")
    weights: dict[str, float] = {}
    relations: list[str] = []
    bound, rest = 0.0, " ".join(text.split())
    if len(rest) > MAX_LENGTH:
        raise UsageError(f"{flag}: a rule can have at most {MAX_LENGTH:,} characters.")
    while rest:
        if not (match := term.match(rest)):
            if word := re.match(rf"[-+ ]*(?:{_NUMBER}[ *]*)?([^\W\d][^-+*/<>=]*)", rest):
                find_name(word[1].strip(), names, f"{flag} takes only inputs")
            raise malformed
        sign = (-1 if match["sign"] == "-" else 1) * (-1 if relations else 1)
        if match["name"]:
            name = find_name(match["name"], names, flag)
            weights[name] = weights.get(name, 0.0) + sign * float(match["factor"] or 1)
        else:
            bound -= sign * float(match["constant"])
        relations += filter(None, [match["relation"]])
        rest = rest[match.end() :]
        if match["relation"] and not rest:
            raise malformed
    if not all(abs(value) < LARGEST for value in [bound, *weights.values()]):
        raise malformed
    if len(relations) != 1 or not any(weights.values()):
        raise malformed
    if (relations[0] in ("=", "==")) != (flag == "--mixture"):
        raise malformed
    for each in inputs:
        if each.name in weights and (each.choices or each.is_log):
            raise UsageError(f"{flag}: {each.name!r} must be a number on a linear scale.")
    return Linear(weights, bound), relations[0]


def read_limits(texts: list[str], inputs: list[Input]) -> list[Linear]:
    limits = []
    for text in texts:
        (weights, bound), relation = _parse("--constraint", text, inputs)
        sign = 1 if relation == "<=" else -1
        limits.append(Linear({k: sign * v for k, v in weights.items()}, sign * bound))
    return limits


def remainder(mixture: Linear, inputs: list[Input]) -> str | None:
    """The part that takes up what the others leave, if two or more can vary."""
    free = [each for each in inputs if each.name in mixture.weights and not each.is_held]
    return max(reversed(free), key=lambda each: not each.is_discrete).name if free[1:] else None


def read_mixtures(texts: list[str], inputs: list[Input]) -> dict[str, Linear]:
    """Each mixture, under the name of its `remainder`."""
    mixtures: dict[str, Linear] = {}
    for text in texts:
        mixture, _ = _parse("--mixture", text, inputs)
        if set(mixture.weights.values()) != {1} or not (last := remainder(mixture, inputs)):
            raise UsageError(f"--mixture: {text!r} must be a plain sum of two or more free inputs.")
        if any(mixture.weights.keys() & other.weights.keys() for other in mixtures.values()):
            raise UsageError("--mixture: an input can be in only one mixture.")
        if (
            all(e.step == 1 and not e.low % 1 for e in inputs if e.name in mixture.weights)
            and mixture.bound % 1
        ):
            raise UsageError(f"--mixture: whole numbers cannot sum to {mixture.bound:g}.")
        mixtures[last] = mixture
    return mixtures


def check_feasible(inputs: list[Input], limits: list[Linear], mixtures: list[Linear]) -> None:
    def system(rules: list[Linear]) -> tuple[Any, Any]:
        rows = [[rule.weights.get(each.name, 0) for each in inputs] for rule in rules]
        return (rows, [rule.bound for rule in rules]) if rules else (None, None)

    bounds = [(each.low, each.high) for each in inputs]
    whole = [each.step == 1 and not each.low % 1 for each in inputs]
    result = linprog(
        [0] * len(inputs), *system(limits), *system(mixtures), bounds, integrality=whole
    )
    if not result.success:
        raise UsageError("No point meets every --constraint and --mixture within the bounds.")
