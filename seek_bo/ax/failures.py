"""The arms that gave no sound result, in the units of Ax's generator."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from ax.core.observation import ObservationFeatures
from torch import Tensor

from seek_bo import _private
from seek_bo.ax.reader import DONE, FAILED, KEYS, RUNNING, read_arms
from seek_bo.model.success import SuccessModel


class Failures(NamedTuple):
    success: SuccessModel | None = None
    spent: Tensor | None = None  # not to be proposed again, though Ax has not all their readings


def transformed_arms(adapter: Any, arms: pd.DataFrame) -> tuple[Tensor, Tensor]:
    """The transformed parameters of the arms that the model can place, and a mask of those."""
    X = torch.full((len(arms), len(adapter.parameters)), torch.nan, dtype=torch.float64)
    for row, (_, arm) in enumerate(arms.iterrows()):
        # A bare status quo has no values, and the space may since have lost another arm's.
        with suppress(KeyError, ValueError, RuntimeError, TypeError):
            features = [ObservationFeatures(parameters=arm.dropna().to_dict())]
            X[row] = adapter.transform_observation_features(features).view(-1)
    is_placed = X.isfinite().all(1)
    return X[is_placed].to(adapter.device), is_placed


def read_failures(
    adapter: Any, metrics: Collection[str], diverged: Collection[tuple[int, str]], learns: bool
) -> Failures:
    """An arm has failed if Ax says so, if it `diverged`, or if one of the `metrics` is NaN."""
    experiment = _private.experiment(adapter)
    arms, states = read_arms(experiment)
    data = experiment.lookup_data().df
    data = data[data["metric_name"].isin(metrics)].set_index(KEYS)
    is_finite = np.isfinite(data["mean"].astype(float))
    is_whole = is_finite.groupby(KEYS).sum().reindex(states.index) >= len(metrics)
    is_lost = states.index.isin([*data.index[~is_finite], *diverged]) & (states != RUNNING)
    is_failed = ((states == FAILED) | is_lost) & learns
    is_spent = is_failed | ((states == DONE) & ~is_whole)
    spent = transformed_arms(adapter, arms[is_spent])[0] if is_spent.any() else None
    if not is_failed.any():
        return Failures(None, spent)
    X, is_placed = transformed_arms(adapter, arms[is_over := states != RUNNING])
    worked = torch.tensor((~is_failed[is_over]).tolist())[is_placed]
    if worked.all():
        return Failures(None, spent)
    digest = adapter.generator.search_space_digest
    labels = [*digest.categorical_features, *digest.task_features]
    bounds = X.new_tensor(digest.bounds).mT
    return Failures(SuccessModel(X, worked.to(X.device), bounds=bounds, cat_dims=labels), spent)
