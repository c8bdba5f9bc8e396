"""Outcome constraints on sums, in the form that Ax's transforms and generator read rightly."""

import warnings
from typing import Any

from ax.adapter.base import Adapter
from ax.adapter.data_utils import ExperimentData
from ax.adapter.transforms.utils import derelativize_optimization_config_with_raw_status_quo
from ax.core import Experiment
from ax.core.outcome_constraint import OutcomeConstraint, ScalarizedOutcomeConstraint
from ax.core.types import ComparisonOp

from seek_bo import _private


def _weighted(limit: OutcomeConstraint, experiment: Experiment) -> OutcomeConstraint:
    if (weights := [weight for _, weight in limit.metric_weights]) == [1]:
        return limit
    metrics = list(map(experiment.get_metric, limit.metric_names))
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return ScalarizedOutcomeConstraint(
            metrics=metrics,
            op=limit.op,
            bound=limit.bound,
            relative=limit.relative,
            weights=weights,
        )


def sums_in(config: Any) -> list[OutcomeConstraint]:
    return [c for c in getattr(config, "outcome_constraints", ()) if len(c.metric_names) > 1]


def with_weights(config: Any, experiment: Experiment) -> Any:
    """Ax reads a limit's weights only from a class that it no longer makes.

    Without it, a limit on a sum is a limit on the first metric, and so is its baseline.
    """
    if not sums_in(config):
        return config
    config = config.clone()
    config.outcome_constraints = [_weighted(c, experiment) for c in config.outcome_constraints]
    return config


def within_sums(data: ExperimentData, config: Any, adapter: Adapter) -> ExperimentData:
    """The arms whose readings meet the limits on sums, which Ax's front would misread."""
    if not (sums := sums_in(with_weights(config, _private.experiment(adapter)))):
        return data
    absolute = derelativize_optimization_config_with_raw_status_quo(
        optimization_config=config.clone_with_args(outcome_constraints=sums), adapter=adapter
    )
    means = data.observation_data["mean"].groupby("arm_name").last()
    for limit in absolute.outcome_constraints:
        total = sum(weight * means[metric] for metric, weight in limit.metric_weights)
        means = means[
            total <= limit.bound if limit.op is ComparisonOp.LEQ else total >= limit.bound
        ]
    return data.filter_by_arm_names(arm_names=means.index)
