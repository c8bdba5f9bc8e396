"""`recommend`, `explain` and `compare` as cards for `client.compute_analyses`."""

import html
from typing import Any

import numpy as np
from ax.adapter.base import Adapter
from ax.analysis.analysis import Analysis
from ax.analysis.plotly.plotly_analysis import create_plotly_analysis_card
from ax.analysis.utils import extract_relevant_adapter, validate_experiment
from ax.core.analysis_card import AnalysisCard, AnalysisCardBase
from ax.core.experiment import Experiment
from ax.exceptions.core import UserInputError
from ax.generation_strategy.generation_strategy import GenerationStrategy

from seek_bo import _private
from seek_bo.ax.advice import advice_for
from seek_bo.ax.views import explanation, measured
from seek_bo.decisions.advice import check_wishes
from seek_bo.diagnostics.comparison import MIN_DESIGNS, cross_validate
from seek_bo.diagnostics.explanation import SAFE
from seek_bo.study.words import joined


class _MetricAnalysis(Analysis):
    def __init__(self, metric_name: str | None = None) -> None:
        self.metric_name = metric_name

    def validate_applicable_state(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> str | None:
        if problem := validate_experiment(experiment, require_trials=True, require_data=True):
            return problem
        try:
            adapter = extract_relevant_adapter(experiment, generation_strategy, adapter)
        except UserInputError as error:
            return str(error)
        if not hasattr(adapter.generator, "surrogate"):
            return (
                "No model has been fitted yet. Complete the initial trials, then ask for one more."
            )
        return None

    def compute(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> AnalysisCardBase:
        fitted: Any = extract_relevant_adapter(experiment, generation_strategy, adapter)
        weights = dict(_private.optimization_config(fitted).objective.metric_weights)
        metrics = list(weights) if self.metric_name is None else [self.metric_name]
        cards = [
            card
            for metric in metrics
            for card in self._cards(fitted, metric, weights.get(metric, 1) > 0)
        ]
        return self._create_analysis_card_group("SEEK", None, cards)

    def _cards(self, adapter: Any, metric: str, maximize: bool) -> list[AnalysisCardBase]:
        raise NotImplementedError


def _card(owner: Analysis, title: str, subtitle: str, frame: Any, figure: Any) -> AnalysisCardBase:
    # Ax writes both headings into its page as they are.
    title, subtitle = (html.escape(text, quote=False) for text in (title, subtitle))
    if figure is None:
        return AnalysisCard(type(owner).__name__, title, subtitle, frame, frame.to_json())
    return create_plotly_analysis_card(type(owner).__name__, title, subtitle, frame, figure)


class RecommendationAnalysis(Analysis):
    """The answers of `recommend`: the point or the front, and the window with its picture."""

    def __init__(self, tolerance: float | None = None, confidence: float = 0.9) -> None:
        check_wishes(tolerance, confidence)
        self.tolerance, self.confidence = tolerance, confidence

    def validate_applicable_state(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> str | None:
        return validate_experiment(experiment, require_trials=True, require_data=True)

    def compute(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> AnalysisCardBase:
        assert experiment is not None
        advice = advice_for(experiment, generation_strategy, self.tolerance, self.confidence)
        frame = advice.predictions.reset_index() if advice.front is None else advice.front
        cards = [_card(self, "What to take", advice.summary, frame, None)]
        if advice._has_conditions:
            window = frame[:0] if advice.window is None else advice.window.reset_index()
            title = "Where the process can be run"
            cards.append(
                _card(self, title, advice.window_summary, window.astype(str), advice.figure)
            )
        return self._create_analysis_card_group("SEEK", None, cards)


class ExplanationAnalysis(_MetricAnalysis):
    """The answers and figures of `explain`, for the campaign's latest model.

    Args:
        metric_name: By default, every objective.
    """

    def _cards(self, adapter: Any, metric: str, maximize: bool) -> list[AnalysisCardBase]:
        result = explanation(adapter, metric, maximize)
        title = f"Thresholds, safe ranges and effects: {metric}"
        cards = [_card(self, title, result.summary, result.effects, result.effect_figure)]
        if result.success_figure is not None:
            (safe,) = result.answers[SAFE]
            frame = result.safe.astype({"best": str, "choices": str})
            cards.append(_card(self, "Chance of success", safe, frame, result.success_figure))
        kernel = [
            _card(self, f"{name.capitalize()}: {metric}", result.summary, result.frame, figure)
            for name, figure in result.figures.items()
        ]
        return kernel + cards


class ComparisonAnalysis(_MetricAnalysis):
    """The answers and figures of `compare`, on the data of the campaign's latest model.

    Args:
        metric_name: By default, every objective.
    """

    def _cards(self, adapter: Any, metric: str, maximize: bool) -> list[AnalysisCardBase]:
        _, runs, held, rows = measured(adapter, metric)
        scored = np.flatnonzero((runs.points[:, list(held)] == list(held.values())).all(1))
        if (count := len(set(rows.designs[scored]))) < MIN_DESIGNS or not np.ptp(rows.y[scored]):
            raise UserInputError(
                f"A comparison needs {MIN_DESIGNS} arms whose {metric} differs; got {count}."
            )
        result = cross_validate(rows, scored, 5, 0, False, labels=runs.labels[scored])
        from seek_bo.diagnostics.answer_plots import side_by_side

        texts = [result.trust, result.verdict]
        if result.surprises:
            texts.insert(1, f"Far outside their intervals: {joined(result.surprises)}.")
        figure = side_by_side(result.figure, result.prediction_figure)
        frame = result.frame.reset_index(names="model")
        return [_card(self, f"SEEK or the stock model: {metric}", " ".join(texts), frame, figure)]
