"""What Ax's storage loses in silence, noted with each trial and put back after a load.

JSON and SQL keep `a + b <= 1` as `a <= 1`. JSON also forgets that a parameter is disabled, and its
backfill value, without which the trials before it was added are left out.
"""

import json
from typing import Any
from weakref import WeakValueDictionary

from ax.core import Experiment, GeneratorRun
from ax.core.map_metric import MapMetric
from ax.core.outcome_constraint import OutcomeConstraint

from seek_bo import _private
from seek_bo.ax.limits import sums_in
from seek_bo.ax.notes import FRAGILE, note, noted

# By their ids. Any later change to one of these is the user's.
_INTACT: WeakValueDictionary[int, Experiment] = WeakValueDictionary()


def note_fragile(experiment: Experiment, run: GeneratorRun) -> None:
    sums = sums_in(experiment.optimization_config)
    parameters = experiment.search_space.parameters.items()
    fragile = {
        "sums": {each.expression: each.metric_name_to_signature for each in sums},
        "backfill": experiment.search_space.backfill_values(),
        "disabled": {name: each.default_value for name, each in parameters if each.is_disabled},
    }
    if any(fragile.values()) or noted(experiment, FRAGILE):
        note(experiment, run, FRAGILE, json.dumps(fragile))


def _restore_sum(experiment: Experiment, whole: OutcomeConstraint) -> None:
    def as_stored(limit: OutcomeConstraint) -> tuple[object, ...]:
        return limit.metric_names[0], limit.op, limit.bound, limit.relative

    config: Any = experiment.optimization_config
    limits = config.outcome_constraints
    for index, limit in enumerate(() if whole in limits else limits):
        if len(limit.metric_names) == 1 and as_stored(limit) == as_stored(whole):
            for name in set(whole.metric_names) - experiment.metrics.keys():
                experiment.add_metric(MapMetric(name=name))
            config.outcome_constraints = [*limits[:index], whole, *limits[index + 1 :]]
            return


def _was_enabled_by_the_user(experiment: Experiment, name: str) -> bool:
    """Storage would have enabled it in the last trial's copy of the space too."""
    runs = (run for trial in reversed(experiment.trials.values()) for run in trial.generator_runs)
    space = next((run.search_space for run in runs if run.search_space is not None), None)
    return space is not None and name in space.parameters and space[name].is_disabled


def _put_back(experiment: Experiment, fragile: dict[str, Any]) -> None:
    parameters = experiment.search_space.parameters
    for expression, signatures in fragile["sums"].items():
        whole = OutcomeConstraint(expression=expression, metric_name_to_signature=signatures)
        _restore_sum(experiment, whole)
    for name, value in fragile["backfill"].items():
        if name in parameters and parameters[name].backfill_value is None:
            _private.set_backfill(parameters[name], value)
    for name, value in fragile["disabled"].items():
        is_enabled = name in parameters and not parameters[name].is_disabled
        if is_enabled and not _was_enabled_by_the_user(experiment, name):
            parameters[name].disable(default_value=value)


def restore(experiment: Experiment) -> None:
    if id(experiment) not in _INTACT and (text := noted(experiment, FRAGILE)) is not None:
        _put_back(experiment, json.loads(text))
    _INTACT[id(experiment)] = experiment
