"""SEEK for Ax. Import this before loading a saved campaign: it registers the stored classes."""

from seek_bo.ax import registration as _registration  # noqa: F401
from seek_bo.ax.advice import StoppingStrategy, recommend
from seek_bo.ax.cards import ComparisonAnalysis, ExplanationAnalysis, RecommendationAnalysis
from seek_bo.ax.strategy import SEEKGenerators as Generators
from seek_bo.ax.strategy import get_generation_strategy, get_surrogate_spec

__all__ = [
    "ComparisonAnalysis",
    "ExplanationAnalysis",
    "Generators",
    "RecommendationAnalysis",
    "StoppingStrategy",
    "get_generation_strategy",
    "get_surrogate_spec",
    "recommend",
]
