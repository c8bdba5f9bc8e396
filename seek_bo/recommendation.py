"""One door to a recommendation, from a model or from a table."""

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from botorch.models.model import Model
    from pandas import DataFrame

    from seek_bo.advice.recommendation import Recommendation

__all__ = ["recommend"]


def recommend(
    source: "Model | DataFrame | str | os.PathLike[str] | None" = None,
    /,
    *args: Any,
    **options: Any,
) -> "Recommendation":
    """Which settings to take, what they will give, and whether another round is worth its cost.

    Give a fitted model, or a table of runs. A table (a DataFrame or a path) takes the arguments
    of `suggest` but `count`, and also `tolerance`, `confidence` and `min_width`.

    Args:
        source: A fitted BoTorch model, or a table. It may also be given as `model`.
        bounds: `2 x d`, the box to search. Categories take their codes within it. A fidelity is
            held at its top, and a task at the one of interest, or else the rarest.
        candidates: `n x d` points to choose from, in place of `bounds`.
        tolerance: How far from the best possible is good enough, in the objective's units.
            Without it there is no advice to stop.
        objective_index: Which output is the objective (0).
        maximize: Whether more of it is better (it is).
        constraints: `(lower, upper)` limits by output, such as `{1: (None, 1.5)}`.
        confidence: The chance asked of the limits, of the advice to stop and of the window (0.9).
        success: A `SuccessModel`, so that nothing is recommended where runs fail.
        names: The inputs' names, for the sentences. By default `x0`, `x1`...
        outcomes: The outputs' names, likewise.
        setting_error: For inputs that cannot be held exactly, the deviation in their own units, by
            index or name: `{0: 1.5}`. The point is then the best whose production runs meet the
            limits.
        min_width: The least width of the window in some inputs, likewise.
        inequality_constraints: Linear limits on the inputs, as in `optimize_acqf`.
        equality_constraints: Likewise.
        seed: The same seed gives the same answer. The global random stream is not used.
    """
    source = options.pop("model", None) if source is None else source
    if isinstance(source, str | os.PathLike) or hasattr(source, "columns"):
        from seek_bo.tables.suggest import recommend_from

        return recommend_from(source, *args, **options)
    from seek_bo.advice.tensors import recommend_for

    return recommend_for(source, *args, **options)
