"""Mixtures that are given as text, and whether the linear rules leave anything to run."""

import ast
from dataclasses import replace

import pandas as pd
from scipy.optimize import linprog

from seek_bo.campaign.expressions import Expression
from seek_bo.campaign.rules import CampaignError, Linear
from seek_bo.campaign.space import MIXTURE_TOLERANCE, Space


def with_mixture(space: Space, text: str, runs: pd.DataFrame, decimal: str) -> Space:
    rule, mixture = Expression(text, space.names, "--mixture", decimal=decimal), None
    match rule.tree:
        case ast.Compare(left, [ast.Eq()], [right]):
            mixture = rule.linear(left, right)
    if mixture is None:
        raise CampaignError(f"--mixture: cannot read {text!r}. Write it like 'a + b + c = 1'.")
    parts = [space[name] for name in mixture.weights]
    if odd := [each.name for each in parts if each.choices or each.is_log]:
        raise CampaignError(f"--mixture: {odd[0]!r} must be a number on a linear scale.")
    if set(mixture.weights.values()) != {1} or sum(not each.is_held for each in parts) < 2:
        raise CampaignError(f"--mixture: {text!r} must be a plain sum of two or more free inputs.")
    if any(mixture.weights.keys() & other.weights.keys() for other in space.mixtures):
        raise CampaignError("--mixture: an input can be in only one mixture.")
    if all(each.is_whole for each in parts) and mixture.bound % 1:
        raise CampaignError(f"--mixture: whole numbers cannot sum to {mixture.bound:g}.")
    excess = mixture.excess(space.applied(dict(runs.items())))
    if len(off := runs.index[abs(excess) > MIXTURE_TOLERANCE * (abs(mixture.bound) or 1)]):
        rows = ", ".join(map(str, off[:8]))
        raise CampaignError(f"--mixture: the parts do not sum to {mixture.bound:g} in row {rows}.")
    return replace(space, mixtures=[*space.mixtures, mixture])


def check_feasible(space: Space) -> None:
    """As far as the linear rules go, which needs no search."""

    def system(rules: list[Linear]) -> tuple[list[list[float]] | None, list[float] | None]:
        rules = [each for each in rules if each.weights.keys().isdisjoint(space.conditions)]
        rows = [[rule.weights.get(each.name, 0) for each in space.inputs] for rule in rules]
        return (rows, [rule.bound for rule in rules]) if rules else (None, None)

    bounds = [(each.low, each.high) for each in space.inputs]
    whole = [each.is_whole for each in space.inputs]
    systems = (*system(space.limits), *system(space.mixtures))
    if any(systems) and not linprog([0] * len(whole), *systems, bounds, integrality=whole).success:
        raise CampaignError("No point meets every --constraint and --mixture within the bounds.")
