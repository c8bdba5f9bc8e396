"""Ax's generation nodes and first design, with formulas and rules. Ax stores the nodes' names."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import compress
from typing import Any

from ax.adapter.random import RandomAdapter
from ax.adapter.transforms.base import Transform
from ax.core import Arm, Data, Experiment, GeneratorRun, SearchSpace
from ax.core.observation import ObservationFeatures
from ax.exceptions.core import DataRequiredError, SearchSpaceExhausted
from ax.generation_strategy.center_generation_node import CenterGenerationNode
from ax.generation_strategy.generation_node import GenerationNode
from ax.generators.random.base import RandomGenerator

from seek_bo import _private
from seek_bo.advice.planning import EXHAUSTED, next_runs, untried
from seek_bo.advice.question import Question
from seek_bo.ax.effort import guided_effort
from seek_bo.ax.known import Known
from seek_bo.ax.losses import restore
from seek_bo.ax.options import StrategyOptions, options_of, remember
from seek_bo.ax.space import vetted
from seek_bo.ax.surrogate import check_models


class RuledSobol(RandomAdapter):
    def __init__(
        self,
        *,
        experiment: Experiment,
        generator: RandomGenerator,
        wishes: str,
        search_space: SearchSpace | None = None,
        data: Data | None = None,
        transforms: Sequence[type[Transform]] | None = None,
    ) -> None:
        self._options = StrategyOptions.read({"wishes": wishes})
        super().__init__(
            experiment=experiment,
            generator=generator,
            search_space=search_space,
            data=data,
            transforms=transforms,
        )

    def gen(  # type: ignore[override]
        self,
        n: int,
        pending_observations: dict[str, list[ObservationFeatures]] | None = None,
        fixed_features: ObservationFeatures | None = None,
    ) -> GeneratorRun:
        known, drawn = Known(self._experiment, self._options), []
        space = known.holding(fixed_features)
        with suppress(SearchSpaceExhausted):
            drawn = (
                super()
                .gen(n=n, pending_observations=pending_observations, fixed_features=fixed_features)
                .arms
            )
        arms = list(compress(drawn, known.allows(arm.parameters for arm in drawn)))
        if len(arms) < n:
            pending = [each for group in (pending_observations or {}).values() for each in group]
            campaign = known.taken([x.parameters for x in pending] + [a.parameters for a in arms])
            question = Question(campaign, {}, seed=self.generator.seed).within(space)
            settings = map(campaign.settings, next_runs(question, n - len(arms)))
            arms += [Arm(parameters=vetted(self._search_space, each)) for each in settings]
        if not arms:
            raise SearchSpaceExhausted(EXHAUSTED)
        state = self._get_serialized_model_state()
        return GeneratorRun(
            arms=arms, generator_key=self._generator_key, generator_state_after_gen=state
        )


# The arguments that a node is stored with, each of which is also an attribute.
STORED = (
    "name",
    "generator_specs",
    "transition_criteria",
    "pausing_criteria",
    "should_deduplicate",
    "suggested_experiment_status",
)


def arguments_of(node: GenerationNode) -> dict[str, Any]:
    return {name: getattr(node, name) for name in STORED}


class SEEKNode(GenerationNode):
    """Checks a campaign before its first trial, and keeps our notes in the experiment."""

    # Ax asks about the transition four times a trial. A slot is neither saved nor compared.
    __slots__ = ("_seen",)
    _seen: object

    def _progress(self) -> object:
        states = [trial.status for trial in self.experiment.trials.values()]
        return states, len(self.experiment.lookup_data().full_df)

    @property
    def _options(self) -> StrategyOptions:
        return options_of(self.experiment, self.generation_strategy)

    def _known(self) -> Known | None:
        return Known(self.experiment, options) if (options := self._options).knowledge else None

    def _check(self, known: Known | None) -> None:
        for spec in _private.nodes(self.generation_strategy)[-1].generator_specs:
            check_models(spec.generator_kwargs.get("surrogate_spec"), self._options)
            if known:
                guided_effort(spec.generator_gen_kwargs.get("model_gen_options") or {})
        if known:
            known.check()
            known.attach()

    def should_transition_to_next_node(
        self, raise_data_required_error: bool = True
    ) -> tuple[bool, str]:
        if self.transition_criteria and getattr(self, "_seen", None) != self._progress():
            restore(self.experiment)
            self._check(self._known())
            self._seen = self._progress()
        return super().should_transition_to_next_node(
            raise_data_required_error=raise_data_required_error
        )

    def new_trial_limit(self, raise_generation_errors: bool = False) -> int:
        """Ax would drop a whole batch whose last trial finds nothing left to run."""
        limit = super().new_trial_limit(raise_generation_errors=raise_generation_errors)
        known = self._known()
        if not known or not all(axis.is_discrete or axis.is_held for axis in known.space.axes):
            return limit
        left = len(untried(Question(known.taken(), {})))
        return left if limit < 0 else min(left, limit)

    def gen(self, *, experiment: Experiment, **options: Any) -> GeneratorRun | None:  # type: ignore[override]
        if (run := super().gen(experiment=experiment, **options)) is not None:
            remember(experiment, self._options, run)
        return run

    @property
    def _fitted_adapter(self) -> Any:
        """Without a model, Ax takes the best point and the front from the readings alone."""
        adapter = super()._fitted_adapter
        if adapter is not None and adapter.can_predict:
            return adapter
        if (
            (known := self._known())
            and not self.experiment.lookup_data().empty
            and known.misleads_ax()
        ):
            (spec,) = _private.nodes(self.generation_strategy)[-1].generator_specs
            with suppress(DataRequiredError):
                spec.fit(experiment=self.experiment)
                return spec.fitted_adapter
        return adapter


class SEEKCenterNode(SEEKNode, CenterGenerationNode):
    """Skipped where the centre is forbidden, or a parameter is to be held elsewhere."""

    def gen(self, *, experiment: Experiment, **options: Any) -> GeneratorRun | None:  # type: ignore[override]
        self._is_held = bool(getattr(options.get("fixed_features"), "parameters", None))
        return super().gen(experiment=experiment, **options)

    def compute_center_params(self) -> Any:
        centre = super().compute_center_params()
        if centre is None or self._is_held:
            return None
        return None if (known := self._known()) and not known.allows([centre]).all() else centre
