"""SEEK, a nonstationary kernel, for BoTorch and Ax.

The names load on first use, so that the command line starts without torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from seek_bo.decisions.advice import Recommendation
    from seek_bo.decisions.mapping import qMapping
    from seek_bo.diagnostics.comparison import Comparison, compare
    from seek_bo.diagnostics.explanation import Explanation, explain
    from seek_bo.feasibility.model import SuccessModel
    from seek_bo.kernel.seek import SEEKKernel
    from seek_bo.models.lists import SEEKModelList
    from seek_bo.models.seek_gp import SEEKGP
    from seek_bo.models.sparse import SparseSEEKGP
    from seek_bo.planner.suggest import predict, suggest
    from seek_bo.recommendation import recommend

__version__ = "0.4.0"

__all__ = [
    "SEEKGP",
    "Comparison",
    "Explanation",
    "Recommendation",
    "SEEKKernel",
    "SEEKModelList",
    "SparseSEEKGP",
    "SuccessModel",
    "compare",
    "explain",
    "predict",
    "qMapping",
    "recommend",
    "suggest",
]

_HOMES = {
    "SEEKGP": "models.seek_gp",
    "SEEKKernel": "kernel.seek",
    "SEEKModelList": "models.lists",
    "SparseSEEKGP": "models.sparse",
    "SuccessModel": "feasibility.model",
    "Comparison": "diagnostics.comparison",
    "compare": "diagnostics.comparison",
    "Explanation": "diagnostics.explanation",
    "explain": "diagnostics.explanation",
    "suggest": "planner.suggest",
    "predict": "planner.suggest",
    "recommend": "recommendation",
    "Recommendation": "decisions.advice",
    "qMapping": "decisions.mapping",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
