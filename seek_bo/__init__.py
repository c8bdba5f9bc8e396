"""SEEK, a nonstationary kernel, for BoTorch and Ax.

The names load on first use, so that the command line starts without torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from seek_bo.advice.comparison import Comparison, compare
    from seek_bo.advice.explanation import Explanation, explain
    from seek_bo.advice.mapping import qMapping
    from seek_bo.advice.recommendation import Recommendation
    from seek_bo.model.seek_gp import SEEKGP, SEEKModelList
    from seek_bo.model.seek_kernel import SEEKKernel
    from seek_bo.model.sparse import SparseSEEKGP
    from seek_bo.model.success import SuccessModel
    from seek_bo.recommendation import recommend
    from seek_bo.tables.suggest import predict, suggest

__version__ = "0.5.0"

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
    "model.seek_gp": ("SEEKGP", "SEEKModelList"),
    "model.seek_kernel": ("SEEKKernel",),
    "model.sparse": ("SparseSEEKGP",),
    "model.success": ("SuccessModel",),
    "advice.comparison": ("Comparison", "compare"),
    "advice.explanation": ("Explanation", "explain"),
    "advice.mapping": ("qMapping",),
    "advice.recommendation": ("Recommendation",),
    "tables.suggest": ("suggest", "predict"),
    "recommendation": ("recommend",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
