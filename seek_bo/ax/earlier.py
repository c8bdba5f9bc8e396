"""Earlier campaigns: stored as text in a strategy, and brought into the current one's units."""

import json
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from ax.adapter.data_utils import DataLoaderConfig, ExperimentData, extract_experiment_data
from ax.core.experiment import Experiment
from ax.core.parameter import ChoiceParameter, RangeParameter, get_dummy_value_for_parameter
from ax.core.search_space import SearchSpace
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import UserInputError
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from seek_bo import _private
from seek_bo.ax.columns import BLOCK, CAMPAIGN, OWN, PLACEHOLDER
from seek_bo.exceptions import IgnoredSettingWarning
from seek_bo.model.coupling import MAX_TASKS


class Earlier(NamedTuple):
    name: str
    data: ExperimentData


def encode(experiments: Sequence[Any]) -> str:
    """Each `Experiment` or `Client` as its measured rows."""
    if not isinstance(experiments, list | tuple) or len(experiments) >= MAX_TASKS:
        raise TypeError(
            f"earlier must be a list of at most {MAX_TASKS - 1} experiments or clients; "
            f"got {type(experiments).__name__}."
        )
    stored = []
    for index, each in enumerate(experiments):
        experiment = _private.held_by(each, "experiment") or each
        if not isinstance(experiment, Experiment):
            raise TypeError(
                f"earlier[{index}] must be an Experiment, or a Client that has one; "
                f"got {type(each).__name__}."
            )
        data = extract_experiment_data(experiment=experiment, data_loader_config=DataLoaderConfig())
        # A trial that was stopped early, or is still running, has no final reading.
        done = experiment.trial_indices_by_status[TrialStatus.COMPLETED]
        rows = data.observation_data
        rows = rows[rows.index.get_level_values("trial_index").isin(done)]
        if rows.empty:
            raise ValueError(f"earlier[{index}] has no completed trial with data.")
        keys = ["trial_index", "arm_name"]
        rows = rows.groupby(keys).last()
        names = [n for n in experiment.search_space.parameters if n in data.arm_data]
        arms = data.arm_data.loc[rows.index, names]
        tables = {"parameters": arms, "mean": rows["mean"], "sem": rows["sem"]}
        columns = {
            key: table.astype(object).where(table.notna(), None).to_dict("list")
            for key, table in tables.items()
        }
        stored.append({"name": _private.given_name(experiment) or f"earlier[{index}]", **columns})
    return json.dumps(stored)


def _differences(kind: str, own: set[str], theirs: set[str]) -> list[str]:
    return [
        f"{verb} the {kind}{'s' if len(names) > 1 else ''} {', '.join(sorted(names))}"
        for verb, names in [("lacks", own - theirs), ("has, in addition,", theirs - own)]
        if names
    ]


def _usable(arms: pd.DataFrame, space: SearchSpace, label: str) -> np.ndarray:
    """Rows that the campaign's model has a place for. Numbers may lie beyond its bounds."""
    is_usable = np.ones(len(arms), dtype=bool)
    for name, parameter in space.tunable_parameters.items():
        column = arms[name]
        is_number = parameter.parameter_type.is_numeric
        if isinstance(parameter, ChoiceParameter) and not (is_number and parameter.is_ordered):
            fits = column.isin(parameter.values)
        elif pd.to_numeric(column, errors="coerce").count() < column.count():
            raise UserInputError(f"{label} has labels for {name}, which is a number here.")
        elif isinstance(parameter, RangeParameter) and parameter.logit_scale:
            fits = column.between(0, 1, inclusive="neither")
        else:
            fits = column > 0 if getattr(parameter, "log_scale", False) else column.notna()
        if (odd := ~fits & column.notna()).any():
            values = ", ".join(map(str, column[odd].unique()[:5]))
            warnings.warn(
                f"{odd.sum()} of the rows of {label} are left out: {name} cannot be {values} here.",
                IgnoredSettingWarning,
                stacklevel=2,
            )
            is_usable &= ~odd.to_numpy()
    return is_usable


def decode(text: str, space: SearchSpace, metrics: set[str]) -> list[Earlier]:
    """The campaigns, which must have the parameters of `space` and these `metrics`."""
    campaigns = []
    for number, each in enumerate(json.loads(text)):
        label = f"earlier[{number}]"
        if each["name"] != label:
            label += f" ({each['name']})"
        # A parameter that was added later says what its value was before.
        backfill = space.backfill_values()
        arms = pd.DataFrame(backfill | each["parameters"]).fillna(backfill)
        fixed = space.parameters.keys() - space.tunable_parameters.keys()
        faults = _differences("parameter", set(space.tunable_parameters), set(arms) - fixed)
        if missing := _differences("metric", metrics, metrics & each["mean"].keys()):
            faults.append(f"{missing[0]}, and has {', '.join(each['mean'])}")
        if faults:
            raise UserInputError(
                f"{label} does not match this campaign: it {' and '.join(faults)}."
            )
        # A fixed parameter may have had any value then, or none.
        for name in fixed:
            arms[name] = getattr(space.parameters[name], "value", 0.0)
        rows = pd.concat({k: pd.DataFrame(each[k], dtype=float) for k in ("mean", "sem")}, axis=1)
        for name, parameter in space.tunable_parameters.items() if space.is_hierarchical else ():
            arms[name] = arms[name].fillna(get_dummy_value_for_parameter(parameter))
        arms["metadata"] = [{} for _ in range(len(arms))]
        arms.index = rows.index = pd.MultiIndex.from_arrays(
            [range(len(arms)), [f"{number}_{row}" for row in range(len(arms))]],
            names=["trial_index", "arm_name"],
        )
        if (kept := _usable(arms, space, label)).any():
            campaigns.append(
                Earlier(
                    each["name"], ExperimentData(arm_data=arms[kept], observation_data=rows[kept])
                )
            )
    return campaigns


def as_rows(data: ExperimentData, defaults: dict[str, float], metric: str, task: int) -> Tensor:
    """Transformed data as the columns of `defaults`, the task, the outcome and its variance."""
    arms = data.arm_data.reindex(columns=list(defaults)).fillna(defaults).to_numpy(float)
    mean, sem = (data.observation_data[kind, metric].to_numpy(float) for kind in ("mean", "sem"))
    rows = np.column_stack([arms, np.full(len(arms), task), mean, sem**2])
    return torch.tensor(rows[np.isfinite(rows[:, :-1]).all(1)])


def with_earlier(own: SupervisedDataset, earlier: Tensor, has_rows: bool) -> SupervisedDataset:
    """`earlier` is from `as_rows`. Without `has_rows`, `own` only holds a place."""
    earlier = earlier.to(own.X)
    if BLOCK in own.feature_names:  # each earlier row is a block of its own
        blocks = own.X[:, -1].max() + 1 + torch.arange(len(earlier)).to(earlier)
        earlier = torch.column_stack([earlier[:, :-3], blocks, earlier[:, -3:]])
    code = torch.full_like(own.Y, OWN if has_rows else PLACEHOLDER)
    variances = torch.full_like(own.Y, torch.nan) if own.Yvar is None else own.Yvar
    rows = torch.cat([torch.cat([own.X, code, own.Y, variances], 1), earlier])
    is_known = rows[0 if has_rows else len(own.Y) :, -1].isfinite()
    if is_known.any() and not is_known.all():
        message = (
            f"Only some campaigns give errors for {own.outcome_names[0]}, so all are inferred."
        )
        warnings.warn(message, IgnoredSettingWarning, stacklevel=2)
    trials = torch.full((len(rows),), -1)
    if own.group_indices is not None:
        trials[: len(own.Y)] = own.group_indices
    return SupervisedDataset(
        X=rows[:, :-2],
        Y=rows[:, -2:-1],
        Yvar=rows[:, -1:].nan_to_num() if is_known.all() else None,
        feature_names=[*own.feature_names, CAMPAIGN],
        outcome_names=own.outcome_names,
        group_indices=trials,
    )
