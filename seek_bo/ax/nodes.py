"""Ax's generation nodes and first design, under formulas or rules. Ax stores the nodes' names."""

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
from seek_bo.ax.known import Known
from seek_bo.ax.options import StrategyOptions, options_of, remember
from seek_bo.ax.space import vetted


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
        with suppress(SearchSpaceExhausted):
            drawn = super().gen(n, None, None, pending_observations, fixed_features).arms
        arms = list(compress(drawn, known.allows(arm.parameters for arm in drawn)))
        if len(arms) < n:
            pending = [each for group in (pending_observations or {}).values() for each in group]
            campaign = known.taken([x.parameters for x in pending] + [a.parameters for a in arms])
            held: Any = fixed_features.parameters if fixed_features else {}
            space = known.space.holding(held)
            question = Question(campaign, {}, seed=self.generator.seed).within(space)
            settings = map(campaign.settings, next_runs(question, n - len(arms)))
            arms += [Arm(vetted(self._search_space, each)) for each in settings]
        if not arms:
            raise SearchSpaceExhausted(EXHAUSTED)
        state = self._get_serialized_model_state()
        return GeneratorRun(
            arms, generator_key=self._generator_key, generator_state_after_gen=state
        )


# The arguments that a node is stored with, each of which is also an attribute.
STORED = (
    "name",
    "generator_specs",
    "transition_criteria",
    "pausing_criteria",
    "suggested_experiment_status",
)


def arguments_of(node: GenerationNode) -> dict[str, Any]:
    return {name: getattr(node, name) for name in STORED}


class SEEKNode(GenerationNode):
    """Its adapters repeat no arm. Ax's own check would fall back on points that ignore a rule."""

    # Ax asks about the transition four times a trial. A slot is neither saved nor compared.
    __slots__ = ("_seen",)
    _seen: object

    def _progress(self) -> object:
        states = [trial.status for trial in self.experiment.trials.values()]
        return states, len(self.experiment.lookup_data().full_df)

    def _known(self) -> Known:
        return Known(self.experiment, options_of(self.experiment, self.generation_strategy))

    def should_transition_to_next_node(
        self, raise_data_required_error: bool = True
    ) -> tuple[bool, str]:
        if self.transition_criteria and getattr(self, "_seen", None) != self._progress():
            (known := self._known()).check()
            known.attach()
            self._seen = self._progress()
        return super().should_transition_to_next_node(raise_data_required_error)

    def new_trial_limit(self, raise_generation_errors: bool = False) -> int:
        """Ax would drop a whole batch whose last trial finds nothing left to run."""
        limit = super().new_trial_limit(raise_generation_errors)
        known = self._known()
        if not all(axis.is_discrete or axis.is_held for axis in known.space.axes):
            return limit
        left = len(untried(Question(known.taken(), {})))
        return left if limit < 0 else min(left, limit)

    def gen(self, *, experiment: Experiment, **options: Any) -> GeneratorRun | None:  # type: ignore[override]
        if (run := super().gen(experiment=experiment, **options)) is not None:
            remember(experiment, options_of(experiment, self.generation_strategy), run)
        return run

    @property
    def _fitted_adapter(self) -> Any:
        """Without a model, Ax takes the best point and the front from the readings alone."""
        adapter = super()._fitted_adapter
        if adapter is not None and adapter.can_predict:
            return adapter
        if not self.experiment.lookup_data().empty and self._known().misleads_ax():
            (spec,) = _private.nodes(self.generation_strategy)[-1].generator_specs
            with suppress(DataRequiredError):
                spec.fit(self.experiment)
                return spec.fitted_adapter
        return adapter


class SEEKCenterNode(SEEKNode, CenterGenerationNode):
    """Skipped where the centre is forbidden, or a parameter is to be held elsewhere."""

    def gen(self, *, experiment: Experiment, **options: Any) -> GeneratorRun | None:  # type: ignore[override]
        self._is_held = bool(options.get("fixed_features"))
        return super().gen(experiment=experiment, **options)

    def compute_center_params(self) -> Any:
        centre = super().compute_center_params()
        if centre is None or self._is_held or not self._known().allows([centre]).all():
            return None
        return centre
