"""A recommendation for an Ax campaign, and a rule for stopping it."""

from functools import partial
from typing import Any

from ax.adapter.registry import Y_trans
from ax.adapter.transforms.derelativize import Derelativize
from ax.core.experiment import Experiment
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import DataRequiredError
from ax.generators.torch.botorch_modular.surrogate import SurrogateSpec
from ax.global_stopping.strategies.base import BaseGlobalStoppingStrategy
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY, CORE_ENCODER_REGISTRY

from seek_bo import _private
from seek_bo._checks import check_count, check_seed
from seek_bo.ax.registry import SEEKGenerators
from seek_bo.ax.transforms import ScaleY
from seek_bo.ax.views import parameters_at, question_of
from seek_bo.decisions.advice import Recommendation, advise, check_wishes


def _model_options(experiment: Experiment, strategy: Any) -> dict[str, Any]:
    """What the campaign says of its model. Without a strategy, its latest trial remembers."""
    options: dict[str, Any] = {}
    for trial in experiment.trials.values():
        for key, own, others in map(_private.made_by, trial.generator_runs):
            if key == "SEEK":
                options = {"outcome_bounds": others.get("outcome_bounds")}
                if isinstance(spec := own.get("surrogate_spec"), SurrogateSpec):
                    options |= {"surrogate_spec": spec, "transforms": others["transforms"]}
    for node in _private.nodes(strategy) if strategy else ():
        for spec in node.generator_specs:
            if spec.generator_enum is SEEKGenerators.SEEK:
                options = dict(spec.generator_kwargs)
    if "transforms" in options:  # the advice is in the metrics' own units, so none may be bent
        kept = [each for each in options["transforms"] if each not in (*Y_trans, ScaleY)]
        options["transforms"] = [*kept, Derelativize, ScaleY]
    return options | {"fit_tracking_metrics": False}


def advice_for(
    experiment: Experiment, strategy: Any, tolerance: float | None, confidence: float, seed: int = 0
) -> Recommendation:
    """From a new fit, since the campaign's latest model has not seen its latest trials."""
    check_wishes(tolerance, confidence)
    if (config := experiment.optimization_config) is None:
        raise ValueError("The experiment has no objective. Configure its optimization first.")
    data = experiment.lookup_data()
    done = experiment.trial_indices_by_status[TrialStatus.COMPLETED]
    rows = data.df[data.df["trial_index"].isin(done) & data.df["mean"].notna()]
    if missing := set(config.metric_names) - set(rows["metric_name"]):
        raise DataRequiredError(f"No completed trial has {', '.join(sorted(missing))} yet.")
    options = _model_options(experiment, strategy)
    adapter = SEEKGenerators.SEEK(experiment=experiment, data=data, **options)
    question = question_of(adapter, seed)
    settings = partial(parameters_at, adapter, question.studies[0].axes)
    return advise(question, tolerance, confidence, settings)


def recommend(
    client: Any, *, tolerance: float | None = None, confidence: float = 0.9, seed: int = 0
) -> Recommendation:
    """`seek_bo.recommend` for a campaign, in its own names and units. The campaign is not changed.

    It fits SEEK to every trial so far, whichever strategy chose them, and keeps to the outcome
    constraints, the objective thresholds and the parameter constraints.

    Args:
        client: A `Client`, an `AxClient`, an `Orchestrator` or an `Experiment`.
        tolerance: How far from the best possible is good enough, in the objective's units.
        confidence: The chance asked of the limits, of the advice to stop and of the window.
        seed: The same seed gives the same answer.
    """
    check_seed(seed)

    experiment = _private.held_by(client, "experiment") or client
    if not isinstance(experiment, Experiment):
        raise TypeError(
            f"client must be an Experiment, or a client that has one; got {type(client).__name__}."
        )
    strategy = _private.held_by(client, "generation_strategy")
    return advice_for(experiment, strategy, tolerance, confidence, int(seed))


class StoppingStrategy(BaseGlobalStoppingStrategy):
    """Stops an `AxClient` or an `Orchestrator` when `recommend` says that it can.

    With several objectives it never does.

    Args:
        tolerance: How far from the best possible is good enough, in the objective's units.
        confidence: How sure that must be.
        min_trials: Completed trials before the question is asked.
        inactive_when_pending_trials: Whether to go on while any trial is running.
    """

    def __init__(
        self,
        tolerance: float,
        confidence: float = 0.9,
        min_trials: int = 10,
        inactive_when_pending_trials: bool = True,
    ) -> None:
        check_wishes("None" if tolerance is None else tolerance, confidence)
        check_count("min_trials", min_trials, 0, 1_000_000)
        super().__init__(min_trials, inactive_when_pending_trials)
        self.tolerance, self.confidence = float(tolerance), float(confidence)

    def _should_stop_optimization(self, experiment: Experiment) -> tuple[bool, str]:
        if experiment.is_moo_problem:
            return False, "With several objectives there is no advice on stopping."
        try:
            advice = advice_for(experiment, None, self.tolerance, self.confidence)
        except DataRequiredError as error:
            return False, str(error)
        return bool(advice.should_stop), advice.summary


def _stored(strategy: StoppingStrategy) -> dict[str, Any]:
    return {"__type": "SEEKStoppingStrategy", **vars(strategy)}


CORE_ENCODER_REGISTRY[StoppingStrategy] = _stored
CORE_DECODER_REGISTRY["SEEKStoppingStrategy"] = StoppingStrategy
