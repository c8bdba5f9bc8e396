"""`explain` and `compare` as cards for `client.compute_analyses`."""

import html
from typing import Any

from ax.adapter.base import Adapter
from ax.analysis.analysis import Analysis
from ax.analysis.plotly.plotly_analysis import create_plotly_analysis_card
from ax.analysis.utils import extract_relevant_adapter, validate_experiment
from ax.core.analysis_card import AnalysisCardBase
from ax.core.experiment import Experiment
from ax.exceptions.core import UserInputError
from ax.generation_strategy.generation_strategy import GenerationStrategy

from seek_bo.ax.adapters import metric_index, view_of
from seek_bo.diagnostics.comparison import compare
from seek_bo.diagnostics.explanation import describe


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
        weights = dict(fitted._experiment.optimization_config.objective.metric_weights)
        metrics = list(weights) if self.metric_name is None else [self.metric_name]
        cards = [
            card
            for metric in metrics
            for card in self._cards(fitted, metric, weights.get(metric, 1) > 0)
        ]
        return self._create_analysis_card_group("SEEK", None, cards)

    def _cards(self, adapter: Any, metric: str, maximize: bool) -> list[AnalysisCardBase]:
        raise NotImplementedError

    def _card(self, title: str, subtitle: str, frame: Any, figure: Any) -> AnalysisCardBase:
        # Ax writes both headings into its page as they are.
        headings = (html.escape(text, quote=False) for text in (title, subtitle))
        return create_plotly_analysis_card(type(self).__name__, *headings, df=frame, fig=figure)  # type: ignore[misc]


class ExplanationAnalysis(_MetricAnalysis):
    """The figures and summary of `explain`, for the campaign's latest model.

    Args:
        metric_name: By default, every objective.
    """

    def _cards(self, adapter: Any, metric: str, maximize: bool) -> list[AnalysisCardBase]:
        result = describe(*view_of(adapter, metric, maximize), metric)
        return [
            self._card(f"{name.capitalize()}: {metric}", result.summary, result.frame, figure)
            for name, figure in result.figures.items()
        ]


class ComparisonAnalysis(_MetricAnalysis):
    """The verdict and calibration plot of `compare`, on the data of the campaign's latest model.

    Args:
        metric_name: By default, every objective.
    """

    def _cards(self, adapter: Any, metric: str, maximize: bool) -> list[AnalysisCardBase]:
        metric_index(adapter, metric)
        data = next(
            each
            for each in adapter.generator.surrogate.training_data
            if metric in each.outcome_names
        )
        column = data.outcome_names.index(metric)
        Yvar = None if data.Yvar is None else data.Yvar[:, column]
        result = compare(data.X, data.Y[:, column], Yvar, progress=False)
        frame = result.frame.reset_index(names="model")
        return [
            self._card(f"SEEK or the stock model: {metric}", result.verdict, frame, result.figure)
        ]
