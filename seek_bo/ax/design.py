"""The first trials under rules: Ax's Sobol points, each replaced if it is forbidden."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import compress
from typing import Any

from ax.adapter.random import RandomAdapter
from ax.adapter.transforms.base import Transform
from ax.core import Arm, Data, Experiment, GeneratorRun, SearchSpace
from ax.core.observation import ObservationFeatures
from ax.exceptions.core import SearchSpaceExhausted
from ax.generators.random.base import RandomGenerator

from seek_bo.ax.known import Known
from seek_bo.ax.space import vetted
from seek_bo.ax.wishes import Wishes
from seek_bo.decisions.planning import EXHAUSTED, next_runs
from seek_bo.decisions.question import Question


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
        self._wishes = Wishes.read({"wishes": wishes})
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
        known, drawn = Known(self._experiment, self._wishes), []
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
