"""`recommend` for a BoTorch model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd
import torch
from botorch.models.model import Model
from numpy.typing import ArrayLike

from seek_bo._checks import as_matrix, check_count, check_seed
from seek_bo.campaign.goals import Goal
from seek_bo.campaign.knowledge import checked_widths, with_errors
from seek_bo.campaign.rules import Linear
from seek_bo.campaign.space import Space
from seek_bo.decisions.advice import Recommendation, advise, check_wishes
from seek_bo.decisions.question import Question
from seek_bo.feasibility.model import SuccessModel
from seek_bo.observation.bounds import Pair, checked_pair
from seek_bo.study.hosts import checked_names, read_model, read_space
from seek_bo.study.models import like_inputs, single_output

# Indices, coefficients and a right-hand side, as in `optimize_acqf`.
LinearConstraint = tuple[ArrayLike, ArrayLike, float]


def _by_name(given: object, names: list[str]) -> object:
    if not isinstance(given, Mapping):
        return given
    return {dict(enumerate(names)).get(key, key): value for key, value in given.items()}


def _with_sums(
    space: Space, names: list[str], given: Sequence[LinearConstraint] | None, owner: str
) -> Space:
    sums, sign = [], 1 if owner == "equality_constraints" else -1
    for each in given or ():
        if not isinstance(each, tuple | list) or len(each) != 3:
            raise TypeError(
                f"{owner} must be a list of (indices, coefficients, rhs); got {each!r}."
            )
        indices, weights = (as_matrix(owner, part) for part in each[:2])
        if indices.shape != weights.shape or not all(
            i in range(-len(names), len(names)) for i in indices.flat
        ):
            raise ValueError(f"{owner} needs a coefficient for each index of a column; got {each}.")
        terms = pd.Series(sign * weights[:, 0], [names[int(i)] for i in indices.flat])
        sums.append(Linear(terms.groupby(level=0).sum().to_dict(), sign * float(each[2])))
    named = {name for each in sums for name in each.weights}
    if coded := [n for n in named if n not in space.names or space[n].choices]:
        raise ValueError(f"{owner} can hold only numbers, and {coded[0]} holds codes.")
    space = space.with_inputs(replace(space[name], scale="linear") for name in named)
    if sign > 0:
        return replace(space, mixtures=space.mixtures + sums)
    return replace(space, limits=space.limits + sums)


def checked_constraints(constraints: object, outputs: int) -> dict[int, Pair]:
    if not isinstance(constraints, Mapping):
        raise TypeError(
            "constraints must map an output's index to its (lower, upper) limits; "
            f"got {type(constraints).__name__}."
        )
    for index in constraints:
        check_count("each key of constraints", index, 0, outputs - 1)
    return {int(k): checked_pair(f"constraints[{k}]", v) for k, v in constraints.items()}


def recommend_for(
    model: Model,
    bounds: ArrayLike | None = None,
    *,
    candidates: ArrayLike | None = None,
    tolerance: float | None = None,
    objective_index: int = 0,
    maximize: bool = True,
    constraints: Mapping[int, Sequence[float | None]] | None = None,
    confidence: float = 0.9,
    success: SuccessModel | None = None,
    names: Sequence[str] | None = None,
    outcomes: Sequence[str] | None = None,
    seed: int = 0,
    setting_error: Mapping[int | str, float] | None = None,
    min_width: Mapping[int | str, float] | None = None,
    inequality_constraints: Sequence[LinearConstraint] | None = None,
    equality_constraints: Sequence[LinearConstraint] | None = None,
) -> Recommendation:
    check_wishes(tolerance, confidence)
    check_seed(seed)
    single_output(model, 0)  # refuses what is no model
    check_count("objective_index", objective_index, 0, model.num_outputs - 1)
    if not isinstance(maximize, bool):
        raise TypeError(f"maximize must be True or False; got {maximize!r}.")
    if (bounds is None) == (candidates is None):
        raise ValueError("Give either bounds (2 x d) or candidates (n x d).")
    argument = "candidates" if bounds is None else "bounds"
    given = as_matrix(argument, candidates if bounds is None else bounds)
    if bounds is not None and (len(given) != 2 or (given[0] > given[1]).any()):
        raise ValueError(f"bounds must be 2 x d, lower then upper; got {given.tolist()}.")
    limits = checked_constraints({} if constraints is None else constraints, model.num_outputs)
    names = getattr(candidates, "columns", None) if names is None else names
    names = checked_names("names", names, given.shape[1], "x")
    if outcomes is None and model.num_outputs == 1:
        outcomes = ["the outcome"]
    outcomes = checked_names("outcomes", outcomes, model.num_outputs, "output ")
    outcomes = [name + " (outcome)" * (name in names) for name in outcomes]

    outputs = dict.fromkeys([objective_index, *limits])
    parts = {outcomes[index]: single_output(model, index) for index in outputs}
    goals = {outcomes[index]: Goal(0, None, *limits.get(index, ())) for index in outputs}
    main = outcomes[objective_index]
    goals[main] = replace(goals[main], sign=2 * maximize - 1)
    space = read_space(*parts[main], given, names, argument)
    if bounds is None:
        held = {each.name: each.first for each in space.inputs if each.source}
        space = replace(space, candidates=pd.DataFrame(given, columns=names).assign(**held))
    space = _with_sums(space, names, inequality_constraints, "inequality_constraints")
    space = _with_sums(space, names, equality_constraints, "equality_constraints")
    space = with_errors(space, _by_name(setting_error, names), "setting_error")
    widths = checked_widths(space, _by_name(min_width, names), "min_width")
    question = Question(*read_model(parts, space, goals, success), int(seed))
    advice = advise(question, tolerance, confidence, widths)
    values = torch.tensor(list(advice.point.values()), dtype=torch.float64)
    advice.point = values.to(like_inputs(parts[main][0]))
    return advice
