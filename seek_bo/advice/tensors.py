"""The reader for tensors: a campaign from a fitted BoTorch model, and the advice for it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import torch
from botorch.models import HigherOrderGP
from botorch.models.latent_kronecker_gp import LatentKroneckerGP
from botorch.models.model import Model
from botorch.models.transforms import input as transforms
from botorch.utils.transforms import is_ensemble
from numpy.typing import ArrayLike

from seek_bo._checks import as_matrix, check_count, check_seed
from seek_bo.advice.campaign import Campaign, Policy
from seek_bo.advice.fitting import chance_by
from seek_bo.advice.inputs import Input
from seek_bo.advice.knowledge import check_request, checked_widths, with_errors
from seek_bo.advice.question import Question
from seek_bo.advice.recommendation import Recommendation, advise
from seek_bo.advice.rules import Goal, Linear
from seek_bo.advice.space import Space
from seek_bo.advice.study import Lookup, Study
from seek_bo.model.bounds import Pair, checked_pair
from seek_bo.model.success import SuccessModel
from seek_bo.model.view import ModelView, view_of

CODING = (transforms.NumericToCategoricalEncoding, transforms.Round, transforms.OneHotToNumeric)


def checked_names(name: str, names: Iterable[object] | None, count: int, stem: str) -> list[str]:
    found = [f"{stem}{index}" for index in range(count)] if names is None else list(map(str, names))
    if len(found) != count or len(set(found)) != count:
        raise ValueError(f"{name} must be {count} different names; got {found}.")
    return found


def _coding(view: ModelView) -> transforms.InputTransform | None:
    """The input transform that says which values can be run. Others need no reading."""
    chain = view.input_transform
    steps = [*chain.values()] if isinstance(chain, transforms.ChainedInputTransform) else [chain]
    for place, step in enumerate(steps):
        is_hidden = place > 0 and isinstance(step, CODING)
        if is_hidden or (
            getattr(step, "is_one_to_many", False) and getattr(step, "transform_on_eval", True)
        ):
            where = " after another transform" if is_hidden else ""
            raise ValueError(f"model has {type(step).__name__}{where}, which is not supported.")
    return steps[0] if isinstance(steps[0], CODING) else None


def check_model(view: ModelView) -> None:
    model = view.model
    if isinstance(model, HigherOrderGP | LatentKroneckerGP):
        raise ValueError(f"model is a {type(model).__name__}, which is not supported.")
    if getattr(model, "batch_shape", ()) and not is_ensemble(model):
        raise ValueError(f"model must have no batch shape; got {tuple(model.batch_shape)}.")
    _coding(view)


def _label(name: str, given: np.ndarray, seen: np.ndarray, is_range: bool) -> Input:
    if is_range:
        low, high = given
        whole = np.arange(np.ceil(low), np.floor(high) + 1)
        within = (low <= seen) & (seen <= high)
        # Codes far apart are names. Among close ones, a gap is a level that has not been run.
        is_dense = len(whole) <= 2 * len(set(seen[within])) + 1 and not (seen % 1).any()
        if not len(given := np.r_[seen[within], whole if is_dense else []]):
            raise ValueError(f"bounds must hold a code of {name}; got {low:g} to {high:g}.")
    levels, choices = (
        tuple(int(code) if code % 1 == 0 else code for code in np.unique(each).tolist())
        for each in (given, np.r_[given, seen])
    )
    # A model's every column is an axis, so one label alone gets a companion that is never used.
    if len(choices) == 1:
        choices += (choices[0] + 1,)
    return Input(name, choices=choices, levels=levels)


def _range(name: str, given: np.ndarray) -> Input:
    low, high = float(given.min()), float(given.max())
    margin = 0 if high > low else (abs(low) or 1) / 100
    return Input(name, low, high, (low - margin, high + margin))


@torch.no_grad()
def _is_logarithmic(view: ModelView, row: np.ndarray, index: int, each: Input) -> bool:
    if view.input_transform is None or not 0 < 2 * each.low < each.high:
        return False
    x = np.tile(row, (3, 1))
    x[:, index] = np.geomspace(each.low, each.high, 3)
    steps = view.model.eval().transform_inputs(view.like.new_tensor(x)).diff(dim=-2).norm(dim=-1)
    return bool(torch.isclose(steps[0], steps[1], rtol=1e-3))


def read_space(view: ModelView, given: np.ndarray, names: list[str], kind: str) -> Space:
    """`given` are `bounds`, `candidates` or other rows, as `kind` says."""
    check_model(view)
    columns = view.given_columns(len(names), kind)
    X = view.rows.X if len(view.rows.X) else np.zeros((0, columns[-1] + 1))
    roles = view.column_roles(X.shape[1])
    coding, place = _coding(view), view.task_place
    coded = [*roles.categories, *getattr(coding, "encoders", ()), roles.task]
    groups = _one_hot(coding)
    whole = [*map(int, getattr(coding, "integer_indices", ())), *(c for g in groups for c in g)]
    inputs = []
    for index, (column, name, own) in enumerate(zip(columns, names, given.T, strict=True)):
        if column == roles.block:
            continue
        seen, each = X[:, column], _range(name, own)
        if column in coded:
            each = _label(name, own, seen, kind == "bounds")
        elif column in whole:
            each = replace(each, low=np.ceil(each.low), high=np.floor(each.high), step=1.0)
        elif column in roles.fidelities:
            each = replace(each, low=each.high, source="fidelity")
        elif (seen > 0).all() and _is_logarithmic(view, given[0], index, each):
            each = replace(each, scale="log")
        if column == roles.task:  # the one of interest, or else the one with the fewest runs
            rarest = min(each.levels, key=lambda code: (seen == code).sum() or len(seen) + 1)
            chosen = place[1] if place and place[1] in each.levels else rarest
            each = replace(each, levels=(chosen,), source="task")
        inputs.append(each)
    sums = [Linear({names[columns.index(c)]: 1.0 for c in group}, 1.0) for group in groups]
    return Space(inputs, mixtures=sums)


def _one_hot(coding: transforms.InputTransform | None) -> list[range]:
    if not isinstance(coding, transforms.Round | transforms.OneHotToNumeric):
        return []
    return [range(first, first + count) for first, count in coding.categorical_features.items()]


def _as_task(space: Space, column: int, task: float, points: np.ndarray) -> np.ndarray:
    return np.where(np.arange(len(space.axes)) == column, task, space.values(points))


def read_model(
    views: dict[str, ModelView],
    space: Space,
    goals: dict[str, Goal],
    success: SuccessModel | None,
) -> tuple[Campaign, dict[str, Study], Lookup | None]:
    """`views` has each outcome's model. Also returns the chance of success."""
    if success is not None and not isinstance(success, SuccessModel):
        raise TypeError(f"success must be a SuccessModel; got {type(success).__name__}.")
    frames, studies, doubts = [], {}, []
    for name, view in views.items():
        check_model(view)
        columns = view.given_columns(len(space.names), "X")
        X, y, noise = view.rows
        model, place, encode = view.model, view.task_place, None
        frame = pd.DataFrame(X[:, columns] if len(X) else None, columns=space.names, dtype=float)
        is_kept = np.ones(len(y), dtype=bool)
        if place and (place[0] not in columns or model.num_outputs > 1):
            is_kept = X[:, place[0]] == place[1]
            if place[0] in columns:  # each output is a task of its own
                frame[space.names[place[0]]] = space.inputs[place[0]].first
                encode = partial(_as_task, space, *place[:2])
        for axis in space.axes:
            is_kept &= np.isin(frame[axis.name], axis.choices) if axis.choices else True
        if not np.isfinite(y).any():
            doubts.append(f"a {type(model).__name__} holds no measurement of {name} to check it by")
        none = np.zeros(len(y), dtype=bool)
        known = None if noise is None else pd.DataFrame({name: noise})
        runs = frame.assign(**{name: y})
        own = Campaign(space, runs, goals, none, none, noise=known).rows(is_kept)
        studies[name] = Study(own, name, view, encode or space.values)
        # The outputs of one run share a row, though each may have a model of its own.
        repeat = own.runs.groupby(space.names).cumcount().rename("")
        frames.append(own.runs.set_index([*space.names, repeat]))
    runs = pd.concat(frames, axis=1).reset_index(space.names)
    done = len(runs)
    if success is not None:
        lost = pd.DataFrame(success._X[~success._succeeded].cpu().numpy(), columns=space.names)
        fits = [lost[axis.name].isin(axis.choices) for axis in space.axes if axis.choices]
        runs = pd.concat([runs, lost[np.all([lost.index >= 0, *fits], 0)]])
    failed = np.arange(len(runs)) >= done
    campaign = Campaign(
        space, runs, goals, failed, np.zeros_like(failed), policy=Policy(doubts=tuple(doubts[:1]))
    )
    return campaign, studies, None if success is None else chance_by(success, space.values)


# Indices, coefficients and a right-hand side, as in `optimize_acqf`.
LinearConstraint = tuple[ArrayLike, ArrayLike, float]


def _by_name(given: object, names: list[str]) -> object:
    if not isinstance(given, Mapping):
        return given
    return {dict(enumerate(names)).get(key, key): value for key, value in given.items()}


def _with_sums(
    space: Space, names: list[str], given: Sequence[LinearConstraint] | None, owner: str
) -> Space:
    sums = []
    sign = 1 if owner == "equality_constraints" else -1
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
    return replace(space, inequalities=space.inequalities + sums)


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
    check_request(tolerance, confidence)
    check_seed(seed)
    view_of(model)  # refuses what is no model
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
    outcomes = [f"{name} (outcome)" if name in names else name for name in outcomes]

    outputs = dict.fromkeys([objective_index, *limits])
    views = {outcomes[index]: view_of(model, index) for index in outputs}
    goals = {outcomes[index]: Goal(0, None, *limits.get(index, ())) for index in outputs}
    main = outcomes[objective_index]
    goals[main] = replace(goals[main], sign=2 * maximize - 1)
    space = read_space(views[main], given, names, argument)
    if bounds is None:
        held = {each.name: each.first for each in space.inputs if each.source}
        space = replace(space, candidates=pd.DataFrame(given, columns=names).assign(**held))
    space = _with_sums(space, names, inequality_constraints, "inequality_constraints")
    space = _with_sums(space, names, equality_constraints, "equality_constraints")
    space = with_errors(space, _by_name(setting_error, names), "setting_error")
    widths = checked_widths(space, _by_name(min_width, names), "min_width")
    question = Question(*read_model(views, space, goals, success), int(seed))
    advice = advise(question, tolerance, confidence, widths)
    values = torch.tensor(list(advice.point.values()), dtype=torch.float64)
    advice.point = values.to(views[main].like)
    return advice
