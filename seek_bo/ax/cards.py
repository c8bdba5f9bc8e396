"""`recommend`, `explain` and `compare` as cards for `client.compute_analyses`."""

import html
from collections.abc import Iterator
from typing import Any

import pandas as pd
from ax.adapter.base import Adapter
from ax.analysis.analysis import Analysis
from ax.analysis.plotly.plotly_analysis import create_plotly_analysis_card
from ax.analysis.utils import validate_experiment
from ax.core.analysis_card import AnalysisCard, AnalysisCardBase
from ax.core.experiment import Experiment
from ax.generation_strategy.generation_strategy import GenerationStrategy
from plotly.graph_objects import Figure

from seek_bo import _private
from seek_bo.advice.answer_plots import side_by_side
from seek_bo.advice.campaign import MIN_DESIGNS, Campaign
from seek_bo.advice.comparison import cross_validate
from seek_bo.advice.explanation import SAFE, explanation_of
from seek_bo.advice.knowledge import check_request
from seek_bo.advice.recommendation import advise
from seek_bo.advice.words import joined
from seek_bo.ax.options import StrategyOptions, options_of
from seek_bo.ax.reader import fitted, outcome_of, read_campaign

Cards = Iterator[AnalysisCardBase]


class _Analysis(Analysis):
    least_arms = 0

    def validate_applicable_state(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> str | None:
        is_young = experiment is not None and 0 < len(experiment.arms_by_name) < self.least_arms
        if experiment and is_young and not options_of(experiment, generation_strategy).earlier:
            return f"No model has been fitted yet: it takes {self.least_arms} completed arms."
        return validate_experiment(experiment=experiment, require_trials=True, require_data=True)

    def compute(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> AnalysisCardBase:
        experiment = experiment or _private.experiment(adapter)
        cards = self._cards(experiment, options_of(experiment, generation_strategy))
        return self._create_analysis_card_group(title="SEEK", subtitle=None, children=list(cards))

    def _cards(self, experiment: Experiment, options: StrategyOptions) -> Cards:
        raise NotImplementedError

    def _card(
        self, title: str, subtitle: str, frame: pd.DataFrame, figure: Figure | None
    ) -> AnalysisCardBase:
        # Ax writes both headings into its page as they are.
        title, subtitle = (html.escape(text, quote=False) for text in (title, subtitle))
        own: Any = {"name": type(self).__name__, "title": title, "subtitle": subtitle, "df": frame}
        if figure is None:
            return AnalysisCard(**own, blob=frame.to_json())
        return create_plotly_analysis_card(**own, fig=figure)


def _read(
    experiment: Experiment, options: StrategyOptions, metric: str | None
) -> tuple[Campaign, list[str]]:
    """Also the measurements behind the `metric`, or behind every objective."""
    named = metric and outcome_of(experiment, metric)
    campaign = read_campaign(experiment, options, named)
    return campaign, campaign.outcomes_in(named) if named else campaign.aimed_at


class RecommendationAnalysis(_Analysis):
    """The answers of `recommend`: the point or the front, and the window with its picture."""

    def __init__(self, tolerance: float | None = None, confidence: float = 0.9) -> None:
        check_request(tolerance, confidence)
        self.tolerance, self.confidence = tolerance, confidence

    def _cards(self, experiment: Experiment, options: StrategyOptions) -> Cards:
        question = fitted(experiment, read_campaign(experiment, options), 0)
        advice = advise(question, self.tolerance, self.confidence, {})
        frame = advice.predictions.reset_index() if advice.front is None else advice.front
        yield self._card("What to take", advice.summary, frame, None)
        if advice._has_conditions:
            window = frame[:0] if advice.window is None else advice.window.reset_index()
            title = "Where the process can be run"
            yield self._card(title, advice.window_summary, window.astype(str), advice.figure)


class ExplanationAnalysis(_Analysis):
    """The answers and figures of `explain`, for a model of the trials so far.

    Args:
        metric_name: By default, every objective.
        anatomy: Whether to add the kernel's five figures.
    """

    least_arms = MIN_DESIGNS

    def __init__(self, metric_name: str | None = None, anatomy: bool = False) -> None:
        self.metric_name, self.anatomy = metric_name, anatomy

    def _cards(self, experiment: Experiment, options: StrategyOptions) -> Cards:
        campaign, metrics = _read(experiment, options, self.metric_name)
        question = fitted(experiment, campaign, 0)
        for metric in metrics:
            result = explanation_of(question, metric)
            title = f"Thresholds, safe ranges and effects: {metric}"
            yield self._card(title, result.summary, result.effects, result.effect_figure)
            if result.success_figure is not None:
                (safe,) = result.answers[SAFE]
                frame = result.safe.astype({"best": str, "choices": str})
                yield self._card("Chance of success", safe, frame, result.success_figure)
            for name, figure in result.figures.items() if self.anatomy else ():
                yield self._card(f"{name.capitalize()}: {metric}", "", result.frame, figure)


class ComparisonAnalysis(_Analysis):
    """The answers and figures of `compare`, on the trials so far.

    Args:
        metric_name: By default, every objective.
    """

    least_arms = MIN_DESIGNS

    def __init__(self, metric_name: str | None = None) -> None:
        self.metric_name = metric_name

    def _cards(self, experiment: Experiment, options: StrategyOptions) -> Cards:
        campaign, metrics = _read(experiment, options, self.metric_name)
        for metric in metrics:
            result = cross_validate(campaign, metric, 5, 0, False)
            far = joined(f"trial {index}" for index in result.surprises)
            texts = [result.trust, far and f"Far outside their intervals: {far}.", result.verdict]
            figure = side_by_side(result.figure, result.prediction_figure)
            title = f"SEEK or the stock model: {metric}"
            frame = result.frame.reset_index(names="model")
            yield self._card(title, " ".join(filter(None, texts)), frame, figure)
