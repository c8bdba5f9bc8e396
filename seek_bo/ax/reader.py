"""The reader for Ax: a campaign from an `Experiment`, before any of Ax's transforms."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from ax.adapter.transforms.derelativize import derelativize_bound
from ax.core.experiment import Experiment
from ax.core.optimization_config import MultiObjectiveOptimizationConfig, OptimizationConfig
from ax.core.trial_status import TrialStatus
from ax.core.types import ComparisonOp
from ax.exceptions.core import DataRequiredError, UnsupportedError

from seek_bo import _private
from seek_bo.advice.campaign import Campaign, Policy
from seek_bo.advice.diverged import with_diverged_runs
from seek_bo.advice.fitting import fit_study, fit_success
from seek_bo.advice.inputs import Input
from seek_bo.advice.question import JOINT, Question
from seek_bo.advice.rules import Goal, weighted_sum
from seek_bo.advice.space import Space
from seek_bo.ax import earlier
from seek_bo.ax.columns import CAMPAIGN
from seek_bo.ax.losses import restore
from seek_bo.ax.options import StrategyOptions, checked_metric_bounds
from seek_bo.ax.space import read_space, vetted, with_knowledge
from seek_bo.exceptions import IgnoredSettingWarning, OutlierWarning

THIS_CAMPAIGN = "this campaign"
KEYS = ["trial_index", "arm_name"]
DONE, STOPPED, FAILED, RUNNING = "done", "stopped", "failed", "running"
# A trial that was stopped early has no final reading, and a stale one will never be run.
STATES = {
    TrialStatus.COMPLETED: DONE,
    TrialStatus.EARLY_STOPPED: STOPPED,
    TrialStatus.FAILED: FAILED,
    TrialStatus.ABANDONED: FAILED,
    TrialStatus.STALE: None,
}


def warn_of_outlier(message: str) -> None:
    warnings.warn(message, OutlierWarning, stacklevel=3)


def outcome_of(experiment: Experiment, metric: str) -> str:
    """Ax lets a metric have a parameter's name, and a campaign has one column for each name."""
    return f"{metric} (metric)" if metric in experiment.search_space.parameters else metric


def signature_of(experiment: Experiment, metric: str) -> str:
    """A formula's part is none of the experiment's metrics until it has been reported."""
    return experiment.metrics[metric].signature if metric in experiment.metrics else metric


def read_arms(experiment: Experiment) -> tuple[pd.DataFrame, pd.Series]:
    """The settings and the state of each arm of each trial."""
    parameters, rows, states = experiment.search_space.parameters, {}, {}
    for index, trial in experiment.trials.items():
        for arm in trial.arms if (state := STATES.get(trial.status, RUNNING)) is not None else ():
            values = {name: arm.parameters.get(name) for name in parameters}
            rows[index, arm.name] = {
                k: parameters[k].backfill_value if v is None else v for k, v in values.items()
            }
            states[index, arm.name] = (
                FAILED if arm.name in getattr(trial, "abandoned_arm_names", ()) else state
            )
    keys = pd.MultiIndex.from_tuples(rows, names=KEYS)
    arms = pd.DataFrame(list(rows.values()), keys, list(parameters), dtype=object)
    return arms, pd.Series(list(states.values()), keys, dtype=object)


def _readings(experiment: Experiment) -> pd.DataFrame:
    """The last `mean` and `sem` of each metric, and whether it was `lost` to a NaN."""
    data = experiment.lookup_data().df
    names = {each.signature: name for name, each in experiment.metrics.items()}
    data = data.assign(metric=data["metric_signature"].map(names).fillna(data["metric_name"]))
    data["metric"] = data["metric"].map(partial(outcome_of, experiment))
    data = data.drop_duplicates([*KEYS, "metric"], keep="last").set_index([*KEYS, "metric"])
    is_lost = data["mean"].isna()
    return data[["mean", "sem"]].astype(float).mask(is_lost).assign(lost=is_lost * 1.0)


def state_of(experiment: Experiment) -> str:
    """A text that changes whenever the campaign does, but for trials that are under way."""
    arms, states = read_arms(experiment)
    parts = (
        arms.assign(**{"": states})[states != RUNNING].to_csv(),
        _readings(experiment).to_csv(),
    )
    # A parameter's `repr` does not show that it is disabled.
    held = [each.default_value for each in experiment.search_space.parameters.values()]
    return repr((*parts, held, experiment.search_space, experiment.optimization_config))


def _goals(
    experiment: Experiment, status_quo: pd.Series | None = None
) -> tuple[dict[str, Goal], dict[str, dict[str, float]]]:
    """Also the weights of those that are sums. Objective thresholds count as limits.

    A relative limit is left open unless `status_quo` has the values that it is relative to.
    """
    if (config := experiment.optimization_config) is None:
        raise ValueError("The experiment has no objective. Configure its optimization first.")
    if type(config) not in (OptimizationConfig, MultiObjectiveOptimizationConfig):
        raise UnsupportedError(f"{type(config).__name__} is not supported.")
    goals, sums = dict[str, Goal](), {}

    def named(weights: dict[str, float]) -> tuple[str, float]:
        """A name, and the factor from its value to the sum."""
        first = next(iter(weights.values()))
        factor = first if len(weights) == 1 else float(np.sign(first))
        own = {name: weight / factor for name, weight in weights.items()}
        sums[name := weighted_sum(own).text] = own
        return name, factor

    for terms in _private.objective_terms(config.objective):
        name, factor = named({outcome_of(experiment, metric): weight for metric, weight in terms})
        goals[name] = Goal(1 if factor > 0 else -1)
    for limit in [*config.outcome_constraints, *getattr(config, "objective_thresholds", ())]:
        pairs = zip(limit.metric_names, limit.metric_weights, strict=True)
        weights = {outcome_of(experiment, name): weight for name, (_, weight) in pairs}
        (name, factor), bound = named(weights), limit.bound
        goals.setdefault(name, Goal())
        if limit.relative:
            if status_quo is None:
                continue
            if np.isnan(status_quo[name]):
                raise DataRequiredError(f"{limit.expression} needs a result of the status quo.")
            bound = derelativize_bound(bound=bound, sq_val=factor * status_quo[name])
        is_upper = (limit.op is ComparisonOp.LEQ) == (factor > 0)
        ends = (-np.inf, bound / factor) if is_upper else (bound / factor, np.inf)
        goals[name] = goals[name].within(*map(float, ends))
        if goals[name].low >= goals[name].high:
            raise ValueError(f"The outcome constraints on {name} contradict each other.")
    return goals, {name: weights for name, weights in sums.items() if len(weights) > 1}


def placed(space: Space, arms: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """With every input, and a mask of the arms that a model has a place for."""
    columns = {name: arms[name].to_numpy() for name in arms}
    is_placed = np.ones(len(arms), dtype=bool)
    for each in space.inputs:
        if each.name in space.derived:
            continue
        values = arms[each.name]
        if each.name in space.conditions:
            values = values.mask(
                space.is_off(each.name, columns), space.conditions[each.name].filler
            )
        if each.is_held:  # such as a fixed parameter that was added later
            values = values.where(values.notna() | (not each.is_constant), each.first)
        values = values if each.choices else pd.to_numeric(values, errors="coerce").astype(float)
        is_placed &= (
            values.isin(each.choices) if each.choices else values.between(*each.span)
        ).to_numpy()
        arms = arms.assign(**{each.name: values})
    return arms, is_placed


class _Rows(NamedTuple):
    """A row for each arm of each trial, and then for each run of an earlier campaign."""

    arms: pd.DataFrame
    states: pd.Series
    means: pd.DataFrame
    errors: pd.DataFrame
    lost: pd.DataFrame  # 1 where a result was NaN
    tasks: list[str]


def _rows(experiment: Experiment, stored: str | None, names: dict[str, str]) -> _Rows:
    """`stored` has the earlier campaigns, and `names` each metric's outcome by its signature."""
    arms, states = read_arms(experiment)
    readings = _readings(experiment)
    means, errors, lost = (
        readings[kind].unstack().reindex(states.index[states == DONE]).reindex(arms.index)
        for kind in ("mean", "sem", "lost")
    )
    tasks = [THIS_CAMPAIGN] * len(arms)
    campaigns = earlier.decode(stored, experiment.search_space, set()) if stored else []
    for number, (name, data) in enumerate(campaigns):
        own = data.arm_data.reindex(columns=arms.columns)
        arms = pd.concat([arms, own])
        states = pd.concat([states, pd.Series(DONE, own.index)])
        means = pd.concat([means, data.observation_data["mean"].rename(columns=names)])
        errors = pd.concat([errors, data.observation_data["sem"].rename(columns=names)])
        tasks += [f"{name} ({number})" if name in tasks else name] * len(own)
    return _Rows(arms, states, means, errors, lost, tasks)


def _with_runs(
    campaign: Campaign, rows: _Rows, experiment: Experiment, options: StrategyOptions
) -> Campaign:
    """The arms that have a result, have failed or are under way."""
    arms, states, lost = rows.arms, rows.states, rows.lost
    trials = arms.index.get_level_values(0).rename("trial")
    means = rows.means.reindex(columns=campaign.outcomes).astype(float)
    errors = rows.errors.reindex(columns=campaign.outcomes).astype(float)
    model_options = {name: dict(options.model_options) for name in campaign.outcomes}
    for name, ends in checked_metric_bounds(options.outcome_bounds).items():
        if (name := outcome_of(experiment, name)) in model_options:
            model_options[name]["outcome_bounds"] = ends
            means[name] = clipped(means[name], name, *ends)
    failed = (states == FAILED).to_numpy(copy=True)
    failed[: len(lost)] |= (lost.reindex(columns=campaign.outcomes) > 0).any(axis=1).to_numpy()
    runs, is_placed = placed(campaign.space, campaign.runs)
    is_used = means.notna().any(axis=1).to_numpy()
    if (is_odd := is_used & ~is_placed & campaign.runs.notna().any(axis=1).to_numpy()).any():
        odd = ", ".join(map(str, trials[is_odd].unique()))
        message = f"Left out trial {odd}: a parameter has no value that fits."
        warnings.warn(message, IgnoredSettingWarning, stacklevel=2)
    is_known = [name for name in means if errors[name][means[name].notna()].notna().all()]
    # Each earlier run is a block of its own.
    row = np.arange(len(arms))
    blocks = np.where(row < len(lost), trials, row + len(experiment.trials))
    vet = partial(vetted, experiment.search_space)
    campaign = replace(
        campaign,
        runs=runs.assign(**{name: means[name].to_numpy() for name in means}).set_axis(trials),
        failed=failed & options.learn_from_failures,
        running=(states == RUNNING).to_numpy(),
        noise=errors[is_known].set_axis(trials) ** 2,
        policy=Policy("SEEK", model_options, options.kernel_options, vet=vet),
        blocks=pd.Series(blocks, trials, name="batch") if options.blocks else None,
    )
    campaign = campaign.rows(is_placed & (is_used | campaign.failed | campaign.running))
    return with_diverged_runs(campaign, warn_of_outlier, options.learn_from_failures)


def read_campaign(
    experiment: Experiment, options: StrategyOptions, also: str | None = None
) -> Campaign:
    """`also` is a metric to model, whether or not the optimization has it."""
    restore(experiment)
    goals, sums = _goals(experiment)
    names = {each.signature: outcome_of(experiment, n) for n, each in experiment.metrics.items()}
    rows = _rows(experiment, options.earlier, names)
    metrics = [*dict.fromkeys([*names.values(), *rows.lost])]
    if also is not None and also not in goals:
        if also not in metrics:
            raise ValueError(f"metric_name must be one of {', '.join(metrics)}; got {also!r}.")
        goals[also] = Goal()
    arms = rows.arms
    space = read_space(experiment.search_space, arms)
    space, formulas = with_knowledge(space, options, sums, metrics)
    if options.earlier:
        choices = tuple(dict.fromkeys([THIS_CAMPAIGN, *rows.tasks]))
        task = Input(CAMPAIGN, choices=choices, levels=choices[:1], source="task")
        space = replace(space, inputs=[*space.inputs, task], hidden=(task.name,))
        arms = arms.assign(**{task.name: rows.tasks})
    none = np.zeros(len(arms), dtype=bool)
    wanted = {name: formula for name, formula in formulas.items() if name in goals}
    return _with_runs(Campaign(space, arms, goals, none, none, wanted), rows, experiment, options)


def clipped(y: pd.Series, name: str, low: float, high: float) -> pd.Series:
    """A reading beyond a declared bound is named and cut off, so that the campaign goes on."""
    if (is_out := (y < low) | (y > high)).any():
        trials = ", ".join(map(str, y.index[is_out].unique("trial_index")))
        warnings.warn(
            f"{name} lies outside its outcome_bounds ({low:g}, {high:g}) in trial {trials}, and "
            "is taken to be on the bound.",
            OutlierWarning,
            stacklevel=2,
        )
    return y.clip(low, high)


def _status_quo(experiment: Experiment, question: Question) -> pd.Series:
    """Each goal's value there, as Ax's `Derelativize` has it: predicted, if it is in the space."""
    campaign, (arms, states) = question.campaign, read_arms(experiment)
    is_usual = arms.index.get_level_values("arm_name") == getattr(experiment.status_quo, "name", 0)
    keys = arms.index[is_usual & (states == DONE)]
    hidden = {name: campaign.space[name].first for name in campaign.space.hidden}
    runs, is_placed = placed(campaign.space, arms.loc[keys].assign(**hidden))
    if is_placed.any():
        means = question.marginals(campaign.space.positions(runs[is_placed])[:1], JOINT).mean(0)
        return pd.Series(means[0], list(campaign.goals))
    means = _readings(experiment)["mean"].unstack().reindex(keys, columns=campaign.outcomes).mean()
    columns: Any = dict(means) | dict.fromkeys(campaign.space.names, np.nan)
    return pd.Series({name: f(columns) for name, f in campaign.formulas.items()} | dict(means))


def fitted(experiment: Experiment, campaign: Campaign, seed: int) -> Question:
    """From however few trials, since the advice says what they lack."""
    peers = campaign.runs[campaign.is_peer if campaign.space.hidden else slice(None)]
    if missing := [name for name in campaign.outcomes if peers[name].isna().all()]:
        raise DataRequiredError(f"No completed trial has {', '.join(sorted(missing))} yet.")
    Question(campaign, {}).check()
    studies = {name: fit_study(campaign, name, seed) for name in campaign.outcomes}
    question = Question(campaign, studies, fit_success(campaign), seed)
    config: Any = experiment.optimization_config
    if not any(limit.relative for limit in config.all_constraints):
        return question
    goals = campaign.goals | _goals(experiment, _status_quo(experiment, question))[0]
    return replace(question, campaign=replace(campaign, goals=goals))
