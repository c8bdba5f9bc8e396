"""Our own models of a campaign: one for each outcome, and one of where runs fail."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import Normalize, NumericToCategoricalEncoding
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import norm, truncnorm
from torch import Tensor

from seek_bo._checks import name_rows
from seek_bo.advice.campaign import MIN_DESIGNS, Campaign
from seek_bo.advice.rules import Goal
from seek_bo.advice.space import Space
from seek_bo.advice.study import Lookup, Study, pool_replicates
from seek_bo.advice.words import joined
from seek_bo.exceptions import OutlierWarning
from seek_bo.model.routes import with_warp
from seek_bo.model.seek_gp import SEEKGP
from seek_bo.model.seek_kernel import SEEKKernel
from seek_bo.model.success import SuccessModel
from seek_bo.model.view import view_of


def likely_values(study: Study, beyond: Campaign, sides: np.ndarray) -> np.ndarray:
    """Draws of what the `study` expects of the runs `beyond`, on those `sides` of their levels."""
    levels = beyond.runs[study.outcome].to_numpy(float)
    ends = study.summary(study.inputs(beyond.points), norm.cdf([-1, 0, 1]), None)[2]
    deviation = np.maximum(np.diff(ends, axis=0).max(0), 1e-3 * abs(levels) + 1e-100)
    options = beyond.policy.options.get(study.outcome, {})
    low, high = np.array(options.get("outcome_bounds", (-np.inf, np.inf)), dtype=float)
    if np.isinf(low) and study.y.min() >= 0 < levels.min():
        low = 0.0
    low = np.where(sides > 0, levels, low)
    high = np.where(sides < 0, levels, high)
    # Each takes another quantile. Medians would be so smooth that the fit took them for certain.
    shares = (np.random.default_rng(0).permutation(len(levels)) + 0.5) / len(levels)
    limits = ((end - ends[1]) / deviation for end in (low, high))
    return np.clip(truncnorm.ppf(shares, *limits, ends[1], deviation), low, high)


@dataclass
class _OneHot:
    count: int

    def __call__(self, codes: Tensor) -> Tensor:
        return torch.nn.functional.one_hot(codes, self.count)


def _one_hot(space: Space) -> NumericToCategoricalEncoding | None:
    levels = {index: len(space.axes[index].choices) for index in space.labels}
    encoders: Any = {index: _OneHot(count) for index, count in levels.items()}
    return NumericToCategoricalEncoding(len(space.axes), levels, encoders) if levels else None


def _unit_box(space: Space, X: Tensor) -> Normalize | None:
    """It changes no value, but tells the model that the unit interval is each number's box."""
    numbers = [index for index in range(len(space.axes)) if index not in space.labels]
    bounds = X.new_tensor([[0], [1]]).expand(2, len(numbers))
    return Normalize(X.shape[-1], numbers, bounds) if numbers else None


def _model(
    campaign: Campaign, outcome: str, data: list[Tensor], options: dict[str, Any]
) -> SingleTaskGP:
    space, policy, (X, Y, *noise) = campaign.space, campaign.policy, data
    if policy.model == "stock":
        return SingleTaskGP(X, Y, noise[0] if noise else None, input_transform=_one_hot(space))
    if not policy.takes_codes(outcome):
        options["input_transform"] = _one_hot(space)
        if policy.kernel is not None:
            dim = sum(len(axis.choices) or 1 for axis in space.axes)
            options["covar_module"] = SEEKKernel(dim, **policy.kernel)  # type: ignore[arg-type]
        return SEEKGP(*data, **options)  # type: ignore[arg-type]
    task = next((i for i in space.sources if space.axes[i].source == "task"), None)
    options = with_warp(options) | {
        "input_transform": _unit_box(space, X),
        "cat_dims": [index for index in space.labels if index != task],
        "task_feature": task,
        "data_fidelities": [i for i in space.sources if space.axes[i].source == "fidelity"],
    }
    if task is not None and space.axes[task].name in space.hidden:
        options["output_tasks"] = [int(space.low[task])]  # earlier campaigns can be many
    return SEEKGP(*data, **options)  # type: ignore[arg-type]


@contextmanager
def naming_rows(outcome: str, noun: str, runs: Sequence[Sequence[object]]) -> Iterator[None]:
    """Reword a fit's warnings about rows, each of which stands for some of the user's `runs`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OutlierWarning)
        yield
    for each in caught:
        message = each.message
        if isinstance(message, OutlierWarning) and message.rows:
            own = sorted({str(run) for row in message.rows if row < len(runs) for run in runs[row]})
            place = f"{noun} {joined(own)}" if own else "an earlier campaign"
            text = str(message).replace(name_rows(message.rows), place)
            message = OutlierWarning(text.replace("train_Y", outcome))
        warnings.warn_explicit(message, each.category, each.filename, each.lineno)


def fit_study(campaign: Campaign, outcome: str, seed: int) -> Study:
    campaign = campaign.measured(outcome)
    y = campaign.runs[outcome].to_numpy(float, copy=True)
    sides = campaign.sides(outcome)
    if (is_beyond := sides != 0).any():
        rest = campaign.rows(~is_beyond)
        if len(set(rest.designs)) < MIN_DESIGNS or rest.runs[outcome].nunique() < 2:
            rest = campaign
        with warnings.catch_warnings(action="ignore", category=OutlierWarning):
            first = _fit(replace(rest, beyond=None), outcome, rest.runs[outcome].to_numpy(), seed)
        y[is_beyond] = likely_values(first, campaign.rows(is_beyond), sides[is_beyond])
    return _fit(campaign, outcome, y, seed)


def _fit(campaign: Campaign, outcome: str, y: np.ndarray, seed: int) -> Study:
    X = campaign.space.encode(campaign.points)
    options = dict(campaign.policy.options.get(outcome, {}))
    levels = campaign.runs[outcome].to_numpy(float)
    sides = campaign.sides(outcome)
    noise = spread = None
    designs, policy = campaign.designs, campaign.policy
    if campaign.blocks is not None and policy.takes_codes(outcome):
        X, options["block_feature"] = np.c_[X, campaign.blocks], len(campaign.space.axes)
        designs = np.unique(X, axis=0, return_inverse=True)[1].ravel()
    runs = [[name] for name in campaign.runs.index]
    if campaign.noise is not None and outcome in campaign.noise:
        noise = campaign.noise[outcome].to_numpy(float)
    else:
        pooled = pool_replicates(designs, y)
        X, y, noise = X[pooled.first], pooled.mean, pooled.variance
        runs = [list(campaign.runs.index[designs == designs[row]]) for row in pooled.first]
        spread = None if noise is None else pooled.spread
        # A design is censored if all its runs are, and alike.
        levels, sides = (pool_replicates(designs, each).mean for each in (levels, sides))
        sides = np.trunc(sides)
    # SEEK needs to see where 0 and 100 are, and the stock model has absolute tolerances.
    centre, scale = (0.0, 1.0) if campaign.policy.model == "SEEK" else (y.mean(), y.std() or 1)
    if not np.ptp(y) and (limits := campaign.goals.get(outcome, Goal()).limits):
        # A constant has no scale of its own, so the way to its limit is taken for a long one.
        centre = y[0]
        scale = min(abs(bound - y[0]) for _, bound in limits) / 3
        options.pop("outcome_bounds", None)
    columns = [(y - centre) / (scale or 1), *([] if noise is None else [noise / (scale or 1) ** 2])]
    data = [torch.tensor(X), *(torch.tensor(each)[:, None] for each in columns)]
    # The stock fit draws from the global stream when it retries.
    with (
        torch.random.fork_rng(devices=[]),
        naming_rows(outcome, campaign.runs.index.name or "row", runs),
    ):
        torch.default_generator.manual_seed(seed)
        model = _model(campaign, outcome, data, {"seed": seed} | options)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    view = view_of(model)
    if sides.any():
        view.censor((levels - centre) / (scale or 1), sides)
    return Study(campaign, outcome, view, campaign.space.encode, centre, scale, spread)


def chance_by(success: SuccessModel, encode: Lookup) -> Lookup:
    @torch.no_grad()
    def chance(points: np.ndarray) -> np.ndarray:
        return success.probability(torch.tensor(encode(points)).to(success._X)).cpu().numpy()

    return chance


def fit_success(campaign: Campaign) -> Lookup | None:
    """The chance that a run succeeds, if any has failed."""
    if not campaign.failed.any():
        return None
    has_result = campaign.runs[campaign.outcomes].notna().any(axis=1).to_numpy()
    over = campaign.rows(has_result | ~campaign.running)
    space = campaign.space
    X = torch.tensor(space.encode(over.points))
    bounds = torch.stack([torch.zeros_like(X[0]), torch.ones_like(X[0])])
    success = SuccessModel(X, (~over.failed).tolist(), bounds=bounds, cat_dims=space.labels)
    return chance_by(success, space.encode)
