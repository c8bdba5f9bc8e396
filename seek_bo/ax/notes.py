"""Texts that we keep in an experiment, for whoever is shown only the experiment.

`Client` saves a new trial to SQL but not the experiment's properties, and the `Orchestrator` loads
those but not a trial's metadata. So both get a copy, the trials whenever it changes.
"""

from ax.core import Experiment, GeneratorRun

from seek_bo import _private

# The keys, which are a part of the stored format.
OPTIONS, FRAGILE = "seek_bo", "seek_bo_fragile"


def _in_trials(experiment: Experiment, key: str) -> str | None:
    runs = (run for trial in reversed(experiment.trials.values()) for run in trial.generator_runs)
    return next(filter(None, ((run.gen_metadata or {}).get(key) for run in runs)), None)


def noted(experiment: Experiment, key: str) -> str | None:
    return _in_trials(experiment, key) or _private.properties(experiment).get(key)


def note(experiment: Experiment, run: GeneratorRun, key: str, text: str) -> None:
    _private.properties(experiment)[key] = text
    if _in_trials(experiment, key) != text:
        _private.set_metadata(run, key, text)
