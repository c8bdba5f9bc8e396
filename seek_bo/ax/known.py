"""An experiment's formulas and rules: the readings that follow, and the trials that are allowed."""

import warnings
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from ax.core import Data, Experiment, Metric, SearchSpace
from ax.core.base_trial import BaseTrial
from ax.core.derived_metric import DerivedMetric
from ax.core.map_metric import MapMetric
from ax.core.metric import MetricFetchE, MetricFetchResult
from ax.core.observation import ObservationFeatures
from ax.exceptions.core import UserInputError
from ax.utils.common.result import Err, Ok

from seek_bo import _private
from seek_bo.advice.campaign import Campaign
from seek_bo.advice.question import Question
from seek_bo.advice.space import Space
from seek_bo.ax.options import StrategyOptions, options_of
from seek_bo.ax.reader import DONE, FAILED, KEYS, STOPPED, placed, read_arms, read_campaign
from seek_bo.ax.space import read_space, with_knowledge
from seek_bo.exceptions import IgnoredSettingWarning


class Known:
    """As the experiment stands. `source` is a search space in place of its own."""

    def __init__(
        self, experiment: Experiment, options: StrategyOptions, source: SearchSpace | None = None
    ) -> None:
        self.experiment, self.options = experiment, options
        arms, self.states = read_arms(experiment)
        space = read_space(source or experiment.search_space, arms)
        self.space, self.formulas = with_knowledge(space, options, {}, list(experiment.metrics))
        self.runs, self.is_placed = placed(self.space, arms)

    def parts(self, names: Iterable[str]) -> list[str]:
        """The measured metrics that these rest on."""
        each = (self.formulas[name].parts if name in self.formulas else [name] for name in names)
        inputs = set(self.space.names) - set(names)
        return list(dict.fromkeys(part for parts in each for part in parts if part not in inputs))

    def check(self) -> None:
        """Refuse what cannot work, before a trial is paid for."""
        campaign = read_campaign(self.experiment, self.options)
        Question(campaign, {}).check()
        if not campaign.outcomes:
            raise ValueError(f"formulas: {', '.join(campaign.goals)} rests on no measured metric.")
        config: Any = self.experiment.optimization_config
        # AxClient and Client leave the same experiment, so only the caller tells them apart.
        goals = sorted(config.metric_names & self.formulas.keys())
        if goals and _private.is_called_from("ax.service.ax_client"):
            raise ValueError(
                f"formulas: AxClient fails every trial that does not report {goals[0]}. Use "
                "ax.api.client.Client, or report it and leave the formula out."
            )
        reported = self.experiment.lookup_data().metric_names
        parts = self.parts(self.formulas)
        for name in [p for p in parts if p not in self.experiment.metrics] if reported else ():
            message = f"formulas: no trial has reported {name!r}."
            if near := get_close_matches(name, reported - {*parts, *self.formulas}, 1, 0.75):
                raise ValueError(
                    f"{message} Did you mean {near[0]!r}? If it is still to come, declare it as a "
                    "tracking metric."
                )
            warnings.warn(message, IgnoredSettingWarning, stacklevel=2)

    def holding(self, fixed: ObservationFeatures | None) -> Space:
        """The space, with some parameters at values that they may take."""
        parameters = self.experiment.search_space.parameters
        held: Any = {
            k: v for k, v in (fixed.parameters if fixed else {}).items() if k in parameters
        }
        for name, value in held.items():
            if not parameters[name].validate(parameters[name].cast(value)):
                raise UserInputError(
                    f"{name} cannot be fixed at {value!r}: see {parameters[name]}."
                )
        return self.space.holding(held)

    def _placed(self, arms: Iterable[Mapping[str, Any]]) -> tuple[pd.DataFrame, np.ndarray]:
        return placed(self.space, pd.DataFrame(list(arms), columns=self.space.names, dtype=object))

    def allows(self, arms: Iterable[Mapping[str, Any]]) -> np.ndarray:
        return self.space.keeps_own_rules(_columns(self._placed(arms)[0]))

    def misleads_ax(self) -> bool:
        """Whether Ax would rank the trials wrongly, if it went by their readings."""
        done = self.runs[self.is_placed & (self.states == DONE)]
        return bool(self.formulas) or not self.space.keeps_own_rules(_columns(done)).all()

    def taken(self, pending: Iterable[Mapping[str, Any]] = ()) -> Campaign:
        """A campaign without outcomes, whose runs are the settings not to propose again."""
        is_spent = (self.states != FAILED) | self.options.learn_from_failures
        more, is_placed = self._placed(pending)
        runs = pd.concat([self.runs[self.is_placed & is_spent], more[is_placed]])
        none = np.zeros(len(runs), dtype=bool)
        return Campaign(self.space, runs, {}, none, none)

    def evaluated(self, name: str, runs: pd.DataFrame, means: pd.DataFrame) -> np.ndarray:
        columns = self.space.applied(_columns(runs))
        columns |= _columns(means.reindex(columns=self.parts([name])))
        values = np.broadcast_to(self.formulas[name](columns), len(runs))
        return np.where(np.isfinite(values), values, np.nan)

    def readings(self, name: str, data: pd.DataFrame) -> pd.DataFrame:
        """A formula's rows of data, for the finished arms that have all its parts."""
        parts = self.parts([name])
        data = data[data["metric_name"].isin(parts)] if parts else data
        table = data.set_index([*KEYS, "metric_name"])
        counts = table.groupby(KEYS).size()
        is_over = self.states.isin([DONE, STOPPED])
        keys = counts.index[counts >= len(parts)].intersection(self.states.index[is_over])
        means = self.evaluated(name, self.runs.loc[keys], table["mean"].unstack().reindex(keys))
        rows = pd.DataFrame({"metric_name": name, "mean": means, "sem": np.nan}, keys)
        if "step" in table:
            rows["step"] = table["step"].groupby(KEYS).min().reindex(keys)
        signature = self.experiment.get_metric(name).signature
        return rows.reset_index().assign(metric_signature=signature)

    def attach(self) -> None:
        """Give the experiment each formula's readings, without which Ax counts no trial as done."""
        experiment, data = self.experiment, self.experiment.lookup_data().df
        for name in self.formulas:
            if name not in experiment.metrics:
                experiment.add_metric(MapMetric(name=name))
            metric = experiment.get_metric(name)
            # A `RegistryBundle` could not save our class to SQL. There the values come a step late.
            is_fetched = experiment.runner is not None and experiment.db_id is None
            if is_fetched and type(metric) in (Metric, MapMetric):
                parts = self.parts([name]) or [name]
                own = FormulaMetric(
                    name=name, input_metric_names=parts, lower_is_better=metric.lower_is_better
                )
                experiment.update_metric(own)
            if data.empty:
                continue
            rows = self.readings(name, data)
            old = data[data["metric_name"] == name]
            both = rows[[*KEYS, "mean"]].merge(old, "left", KEYS, suffixes=("", " held"))
            is_held = both["metric_name"].notna()
            is_same = np.isclose(both["mean"], both["mean held"], 1e-3, 0, equal_nan=True)
            for _, row in both[is_held & ~is_same].iterrows():
                warnings.warn(
                    f"{name} was {row['mean held']:.6g} in trial {row['trial_index']}, and is now "
                    f"{row['mean']:.6g}, by its formula.",
                    IgnoredSettingWarning,
                    stacklevel=2,
                )
            if len(new := rows[~(is_held & is_same).to_numpy()]):
                experiment.attach_data(Data(df=new))


def _columns(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    return {name: column.to_numpy() for name, column in frame.items()}


class FormulaMetric(DerivedMetric):
    """A formula, for Ax's `Orchestrator` to fetch. Stored experiments hold this class's name."""

    @classmethod
    def is_available_while_running(cls) -> bool:
        return False

    def fetch_trial_data(self, trial: BaseTrial, **kwargs: Any) -> MetricFetchResult:
        known = Known(trial.experiment, options_of(trial.experiment, None))
        if len(rows := known.readings(self.name, trial.lookup_data().df)):
            return Ok(Data(df=rows))
        return Err(MetricFetchE(f"Trial {trial.index} lacks a part of {self.name}.", None))
