"""The space in the units of Ax's generator, and what `qMapping` needs of it."""

import warnings
from dataclasses import replace

import numpy as np
import torch
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch_base import TorchOptConfig
from torch import Tensor

from seek_bo.advice.guide import Guide
from seek_bo.advice.inputs import Input
from seek_bo.advice.mapping import MAPPED
from seek_bo.advice.rules import Linear
from seek_bo.advice.search import scatter
from seek_bo.advice.space import Space
from seek_bo.exceptions import IgnoredSettingWarning
from seek_bo.model.success import SuccessModel


def space_of(digest: SearchSpaceDigest, config: TorchOptConfig) -> Space:
    names = list(map(str, range(len(digest.bounds))))
    inputs = []
    for index, (low, high) in enumerate(digest.bounds):
        levels = tuple(digest.discrete_choices.get(index, ()))
        inputs.append(Input(names[index], low, high, (low - 1, high + 1), levels=levels))
    limits, sums = (
        [
            Linear(dict(zip(names, row, strict=False)), row[-1])
            for row in torch.hstack(pair).tolist()
        ]
        if pair
        else []
        for pair in (config.linear_constraints, config.equality_constraints)
    )
    held = {**digest.target_values, **(config.fixed_features or {})}
    return Space(inputs, limits, sums).holding({names[i]: value for i, value in held.items()})


def points_to_map(
    digest: SearchSpaceDigest,
    config: TorchOptConfig,
    success: SuccessModel | None,
    guide: Guide | None,
) -> Tensor:
    """Spread over all that can be run, at the task and the fidelity of interest."""
    # Other points at each step, so that the runs are not tuned to one set.
    rng = np.random.default_rng(int(torch.randint(2**31, ())))
    if guide is None:
        points = torch.as_tensor(scatter(space_of(digest, config), MAPPED, rng))
    else:
        points = guide.encoded(scatter(guide.space, MAPPED, rng), config.fixed_features or {})
    if success is not None:
        chance = success.probability(points.to(success._X)).cpu()
        points = points[chance >= chance.max() / 2]
    return points


def with_boundary(config: TorchOptConfig) -> TorchOptConfig:
    """Ax turns a constraint on one of several objectives into a threshold. This turns it back."""
    pairs = [] if config.outcome_constraints is None else [config.outcome_constraints]
    if (thresholds := config.objective_thresholds) is not None:
        is_set = ~thresholds.isnan()
        if is_set.any():
            pairs.append((-config.objective_weights[is_set], -thresholds[is_set, None]))
    if not pairs:
        message = "goal='boundary' needs an outcome constraint. Without one, everything is mapped."
        warnings.warn(message, IgnoredSettingWarning, stacklevel=2)
        return config
    weights, bounds = map(torch.cat, zip(*pairs, strict=True))
    return replace(config, outcome_constraints=(weights, bounds))
