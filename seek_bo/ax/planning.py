"""Trials for a campaign with formulas or rules, planned as a table's are."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
from ax.adapter.base import Adapter, GenResults
from ax.adapter.transforms.base import Transform
from ax.core import Data, Experiment, SearchSpace
from ax.core.observation import ObservationFeatures
from ax.exceptions.core import SearchSpaceExhausted
from ax.generators.base import Generator

from seek_bo.ax.reader import placed, read_campaign, state_of
from seek_bo.ax.wishes import Wishes, remember
from seek_bo.campaign.goals import Goal
from seek_bo.decisions.planning import next_runs
from seek_bo.decisions.question import Question


class PlanningAdapter(Adapter):
    """It reads the experiment anew for each batch, and takes none of Ax's transforms."""

    def __init__(
        self,
        *,
        experiment: Experiment,
        generator: Generator,
        wishes: str,
        goal: str,
        budget: int,
        seed: int,
        search_space: SearchSpace | None = None,
        data: Data | None = None,
        transforms: Sequence[type[Transform]] = (),
    ) -> None:
        self.wishes, self.goal, self.budget, self.seed = (
            Wishes.read({"wishes": wishes}),
            goal,
            budget,
            seed,
        )
        self._fitted: tuple[str, Question] | None = None
        super().__init__(
            experiment=experiment, generator=generator, data=data, expand_model_space=False
        )

    def _set_status_quo(self, experiment: Experiment) -> None:
        """The reader finds it."""

    def _set_kwargs_to_save(
        self,
        generator_key: str,
        generator_kwargs: dict[str, object],
        adapter_kwargs: dict[str, object],
    ) -> None:
        super()._set_kwargs_to_save(generator_key, generator_kwargs, {})  # the strategy has them

    def _question(self) -> Question:
        campaign, state = read_campaign(self._experiment, self.wishes), state_of(self._experiment)
        if self.goal != "optimize":
            goals = {
                k: Goal(low=g.low, high=g.high) if self.goal == "boundary" else Goal()
                for k, g in campaign.goals.items()
            }
            campaign = replace(campaign, goals=goals)
        if self._fitted is None or self._fitted[0] != state:
            self._fitted = state, Question.fitted(campaign, self.seed + len(campaign.runs))
        return replace(self._fitted[1], campaign=campaign)

    def _gen(  # type: ignore[override]
        self,
        n: int,
        pending_observations: dict[str, list[ObservationFeatures]],
        fixed_features: ObservationFeatures | None,
        **_: object,
    ) -> GenResults:
        remember(self._experiment, self.wishes)
        question = self._question()
        campaign, held = question.campaign, fixed_features.parameters if fixed_features else {}
        # Those of this batch are not yet trials.
        pending = [each.parameters for group in pending_observations.values() for each in group]
        arms = pd.DataFrame(pending, columns=campaign.space.names, dtype=object).drop_duplicates()
        arms = arms.assign(**{name: campaign.space[name].first for name in campaign.space.hidden})
        runs, is_placed = placed(campaign.space, arms)
        campaign = campaign.with_running(runs[is_placed])
        is_early = len(set(campaign.designs[campaign.is_peer])) < self.budget
        question = replace(
            question, campaign=campaign, studies={} if is_early else question.studies
        )
        points = next_runs(question.within(campaign.space.holding(held)), n)  # type: ignore[arg-type]
        if not len(points):
            raise SearchSpaceExhausted("Every setting that the rules allow has been tried.")
        features = [ObservationFeatures(dict(campaign.settings(point))) for point in points]
        return GenResults(features, [1.0] * len(features))
