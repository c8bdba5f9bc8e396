"""`recommend` for a BoTorch model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from botorch.utils.transforms import is_ensemble

from seek_bo._checks import check_count, check_seed
from seek_bo.decisions.advice import Recommendation, advise, check_wishes
from seek_bo.decisions.goals import Goal
from seek_bo.decisions.question import Question
from seek_bo.decisions.region import Region, distinct
from seek_bo.feasibility.model import SuccessModel
from seek_bo.observation.bounds import Pair, checked_pair
from seek_bo.study import hosts
from seek_bo.study.space import as_matrix, positions_of
from seek_bo.study.study import FittedModel, Study, like_inputs, training_rows


def checked_constraints(constraints: Any, outputs: int) -> dict[int, Pair]:
    if not isinstance(constraints, Mapping):
        raise TypeError(
            "constraints must map an output's index to its (lower, upper) limits; "
            f"got {type(constraints).__name__}."
        )
    for index in constraints:
        check_count("each key of constraints", index, 0, outputs - 1)
    return {int(k): checked_pair(f"constraints[{k}]", v) for k, v in constraints.items()}


def _with_levels(model: FittedModel, output: int, bounds: np.ndarray) -> np.ndarray:
    """Rows that span the bounds, and hold every code within them as often as the runs do."""
    coded, rows = (
        hosts.coded_columns(model, bounds.shape[1]),
        training_rows(model, output)[0].numpy(),
    )
    if not coded:
        return bounds
    given, columns = hosts.given_columns(model, bounds.shape[1], "bounds"), {}
    for index in coded:
        (low, high), seen = bounds[:, index], rows[:, given[index]]
        seen = seen[(low <= seen) & (seen <= high)]
        whole = np.arange(np.ceil(low), np.floor(high) + 1)
        # Codes far apart are names. Among close ones, a gap is a level that has not been run.
        is_dense = len(whole) <= 2 * len(set(seen)) + 1 and not (seen % 1).any()
        columns[index] = np.r_[seen, whole[: len(whole) * is_dense]]
        if not len(columns[index]):
            raise ValueError(f"bounds must hold a code in column {index}; got {low:g} to {high:g}.")
    rows = np.resize(bounds, (max(2, *map(len, columns.values())), bounds.shape[1]))
    for index, codes in columns.items():
        rows[:, index] = np.resize(codes, len(rows))
    return rows


def recommend_for(
    model: FittedModel,
    bounds: Any = None,
    *,
    candidates: Any = None,
    tolerance: float | None = None,
    objective_index: int = 0,
    maximize: bool = True,
    constraints: Mapping[int, Sequence[float | None]] | None = None,
    confidence: float = 0.9,
    success: SuccessModel | None = None,
    names: Sequence[str] | None = None,
    outcomes: Sequence[str] | None = None,
    seed: int = 0,
) -> Recommendation:
    check_wishes(tolerance, confidence)
    check_seed(seed)
    hosts.single_output(model, 0)  # refuses what is no model
    check_count("objective_index", objective_index, 0, model.num_outputs - 1)
    if not isinstance(maximize, bool):
        raise TypeError(f"maximize must be True or False; got {maximize!r}.")
    if (bounds is None) == (candidates is None):
        raise ValueError("Give either bounds (2 x d) or candidates (n x d).")
    argument = "candidates" if bounds is None else "bounds"
    given = as_matrix(argument, candidates if bounds is None else bounds).numpy()
    if bounds is not None and (len(given) != 2 or (given[0] > given[1]).any()):
        raise ValueError(f"bounds must be 2 x d, lower then upper; got {given.tolist()}.")
    limits = checked_constraints({} if constraints is None else constraints, model.num_outputs)
    main = hosts.single_output(model, objective_index)
    if getattr(main[0], "batch_shape", ()) and not is_ensemble(main[0]):
        raise ValueError(f"model must have no batch shape; got {tuple(main[0].batch_shape)}.")
    hosts.given_columns(main[0], given.shape[1], argument)
    names = hosts.checked_names(
        "names",
        getattr(candidates, "columns", None) if names is None else names,
        given.shape[1],
        "x",
    )
    if outcomes is None and model.num_outputs == 1:
        outcomes = ["the outcome"]
    outcomes = hosts.checked_names("outcomes", outcomes, model.num_outputs, "output ")

    seen = given if bounds is None else _with_levels(*main, given)
    held, axes = hosts.held_values(*main, seen), hosts.axes_of(main[0], seen, names)
    points = positions_of(axes, np.array([held.get(i, v) + 0 * v for i, v in enumerate(seen.T)]).T)
    levels = {i: np.unique(points[:, i]) for i, axis in enumerate(axes) if axis.choices}
    region = Region(points.min(0), points.max(0), levels, tuple(levels))
    if bounds is None:
        region.candidates = distinct(points)
    goals = {}
    studies: list[Study] = []
    for output in dict.fromkeys([objective_index, *limits]):
        goal = Goal(0, None, *limits.get(output, ()))
        goals[outcomes[output]] = goal if studies else replace(goal, sign=2 * maximize - 1)
        part = hosts.single_output(model, output)
        studies.append(hosts.study_of(*part, axes, held, outcomes[output], success))
    advice = advise(Question(studies, goals, region, seed=int(seed)), tolerance, confidence)
    # From the rows as they were given, which a logarithm and back would leave a digit off.
    values = np.array(list(advice.point.values()), dtype=float).clip(given.min(0), given.max(0))
    if bounds is None:
        row = given[(points == advice._position).all(1).argmax()]
        values = np.array([held.get(index, value) for index, value in enumerate(row)])
    advice.point = torch.as_tensor(values).to(like_inputs(main[0]))
    return advice
