"""A recommendation for an Ax campaign, and a rule for stopping it."""

from collections.abc import Mapping
from dataclasses import replace

from ax.core.experiment import Experiment
from ax.exceptions.core import DataRequiredError
from ax.global_stopping.strategies.base import BaseGlobalStoppingStrategy
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY, CORE_ENCODER_REGISTRY

from seek_bo import _private
from seek_bo._checks import check_count, check_seed
from seek_bo.advice.knowledge import check_request, checked_widths, with_errors
from seek_bo.advice.recommendation import Recommendation, advise
from seek_bo.ax.options import options_of
from seek_bo.ax.reader import fitted, read_campaign, state_of


def recommend(
    client: object,
    *,
    tolerance: float | None = None,
    confidence: float = 0.9,
    seed: int = 0,
    setting_error: Mapping[str, float] | None = None,
    min_width: Mapping[str, float] | None = None,
) -> Recommendation:
    """`seek_bo.recommend` for a campaign, in its own names and units. The campaign is not changed.

    It fits SEEK to every trial so far, whichever strategy chose them, and keeps to the outcome
    constraints, the objective thresholds and the parameter constraints.

    Args:
        client: A `Client`, an `AxClient`, an `Orchestrator` or an `Experiment`.
        tolerance: How far from the best possible is good enough, in the objective's units.
        confidence: The chance asked of the limits, of the advice to stop and of the window.
        seed: The same seed gives the same answer.
        setting_error: The deviation of parameters that cannot be held exactly: `{"temp": 1.5}`.
        min_width: The least width of the window in some parameters.
    """
    check_seed(seed)
    check_request(tolerance, confidence)
    experiment = _private.held_by(client, "experiment") or client
    if not isinstance(experiment, Experiment):
        raise TypeError(
            f"client must be an Experiment, or a client that has one; got {type(client).__name__}."
        )
    options = options_of(experiment, _private.held_by(client, "generation_strategy"))
    campaign = read_campaign(experiment, options)
    space = with_errors(campaign.space, setting_error, "setting_error")
    widths = checked_widths(space, min_width, "min_width")
    question = fitted(experiment, replace(campaign, space=space), int(seed))
    return advise(question, tolerance, confidence, widths)


class StoppingStrategy(BaseGlobalStoppingStrategy):
    """Stops an `AxClient` or an `Orchestrator` when `recommend` says that it can.

    With several objectives it never does.

    Args:
        tolerance: How far from the best possible is good enough, in the objective's units.
        confidence: How sure that must be.
        min_trials: Completed trials before the question is asked.
        inactive_when_pending_trials: Whether to go on while any trial is running.
    """

    # Ax asks several times a trial. A slot keeps the last answer out of what is saved or compared.
    __slots__ = ("_last",)
    _last: tuple[object, tuple[bool, str]]

    def __init__(
        self,
        tolerance: float,
        confidence: float = 0.9,
        min_trials: int = 10,
        inactive_when_pending_trials: bool = True,
    ) -> None:
        check_request("None" if tolerance is None else tolerance, confidence)
        check_count("min_trials", min_trials, 0, 1_000_000)
        super().__init__(
            min_trials=min_trials, inactive_when_pending_trials=inactive_when_pending_trials
        )
        self.tolerance, self.confidence = float(tolerance), float(confidence)

    def _should_stop_optimization(self, experiment: Experiment) -> tuple[bool, str]:
        if experiment.is_moo_problem:
            return False, "With several objectives there is no advice on stopping."
        state = (self.tolerance, self.confidence, state_of(experiment))
        if not hasattr(self, "_last") or self._last[0] != state:
            self._last = (state, self._answer(experiment))
        return self._last[1]

    def _answer(self, experiment: Experiment) -> tuple[bool, str]:
        try:
            advice = recommend(experiment, tolerance=self.tolerance, confidence=self.confidence)
        except DataRequiredError as error:
            return False, str(error)
        return bool(advice.should_stop), advice.summary


def _stored(strategy: StoppingStrategy) -> dict[str, object]:
    return {"__type": "SEEKStoppingStrategy", **vars(strategy)}


CORE_ENCODER_REGISTRY[StoppingStrategy] = _stored
CORE_DECODER_REGISTRY["SEEKStoppingStrategy"] = StoppingStrategy
