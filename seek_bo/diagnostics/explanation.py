"""Where, and how, a fitted model thinks the function changes character."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from botorch.models.model import Model

from seek_bo.diagnostics.local import LocalView, single_output
from seek_bo.diagnostics.space import as_frame, as_matrix, plain_axes

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = ["Explanation", "explain"]

# A claim needs both a large effect and, from an average, most of the evidence.
MIN_RATIO = 2.0
MIN_REGIONAL_WEIGHT = 0.8
MIN_DRIVER_SHARE = 0.15


@dataclass(repr=False, eq=False)
class Explanation:
    """The result of `explain`. Printing it gives the summary.

    Attributes:
        frame: A row for each row of `X`: the inputs, the lengthscale along each, the amplitude,
            each part's share of the covariance, and the covariance with `point`.
        summary: A few sentences.
        is_nonstationary: Whether the fit supports a claim that the function changes character.
        nonstationarity: How many times faster the function varies where it is fastest than
            where it is slowest (99th over 5th percentile). A stationary kernel gives 1.
        drivers: Each input's share in that difference. All 0 without a claim.
        fastest_region: For each driving input, its range (or its choices) where the function
            varies fastest. Empty without a claim.
        point: The point that slices pass through.
    """

    frame: pd.DataFrame
    summary: str
    is_nonstationary: bool
    nonstationarity: float
    drivers: pd.Series
    fastest_region: dict[str, tuple[Any, ...]]
    point: dict[str, Any]
    _drawing: tuple[LocalView, np.ndarray, np.ndarray, str] = field(kw_only=True)

    @cached_property
    def figures(self) -> dict[str, "Figure"]:
        """Plotly figures: `lengthscale`, `amplitude`, `shares`, `covariance` and `parts`."""
        from seek_bo.diagnostics.plots import explanation_figures

        return explanation_figures(*self._drawing)

    def __repr__(self) -> str:
        return self.summary


def explain(
    model: Model,
    X: Any,
    *,
    names: Sequence[str] | None = None,
    outcome: str = "outcome",
    output: int = 0,
    point: Any = None,
    maximize: bool = True,
) -> Explanation:
    """Explain a fitted `SEEKGP`, or any Gaussian process that holds a `SEEKKernel`.

    Args:
        model: The fitted model.
        X: `n x d` points, in the units that `model.posterior` takes: usually the training inputs.
            A tensor, an array or a DataFrame.
        names: The inputs' names. By default a DataFrame's columns, or `x0`, `x1`...
        outcome: The outcome's name.
        output: Which of several outputs.
        point: The `d` values that slices pass through and covariances are taken with. By default
            the row of `X` with the best predicted mean.
        maximize: Whether best means largest.
    """
    model, output = single_output(model, output)
    points = as_matrix("X", X)
    dim, inner = points.shape[1], getattr(model, "model", model)
    is_plain = not hasattr(model, "input_transform") and hasattr(inner, "train_inputs")
    if is_plain and (expected := inner.train_inputs[0].shape[-1]) != dim:
        raise ValueError(f"X must have {expected} columns, as the model has; got {dim}.")
    if names is None:
        names = list(getattr(X, "columns", [f"x{index}" for index in range(dim)]))
    if len(names) != dim or len(set(names)) != dim:
        raise ValueError(
            f"names must be {dim} different names, one for each column of X; got {names}."
        )
    view = LocalView(model, output, plain_axes(points.numpy(), [str(name) for name in names]))
    if point is None:
        best = best_row(model, output, points, maximize)
        chosen = points[best].numpy()
    elif len(chosen := as_matrix("point", point).flatten().numpy()) != dim:
        raise ValueError(f"point must have {dim} values; got {len(chosen)}.")
    return describe(view, points.numpy(), chosen, outcome)


@torch.no_grad()
def best_row(model: Any, output: int, X: torch.Tensor, maximize: bool) -> int:
    like = getattr(model, "model", model).train_inputs[0]
    mean = torch.cat([model.posterior(x.to(like)).mean[:, output] for x in X.split(512)])
    return int(mean.argmax() if maximize else mean.argmin())


def describe(view: LocalView, points: np.ndarray, point: np.ndarray, outcome: str) -> Explanation:
    axes, rng = view.axes, np.random.default_rng(0)
    columns = {axes[i].lengthscale_label: view.lengthscale(points, i) for i in view.numeric()}
    columns["amplitude"] = view.amplitude(points)
    columns |= {f"share of {label}": value for label, value in view.shares(points).items()}
    columns["covariance"] = view.covariance(points, point)

    # Points between the rows find a cliff that no row lies on, and never leave the data.
    ends = points[rng.integers(len(points), size=(2, 600))]
    between = ends[0] + rng.uniform(size=(600, 1)) * (ends[1] - ends[0]) * [
        not a.choices for a in axes
    ]
    probes = np.concatenate([rng.permutation(points)[:400], between])
    pace = np.log(view.pace(probes))
    slow, fast = np.quantile(pace, [0.05, 0.99])
    ratio = float(np.exp(fast - slow))
    is_nonstationary = ratio >= MIN_RATIO and view.regional_weight() >= MIN_REGIONAL_WEIGHT

    drivers = pd.Series(0.0, [axis.name for axis in axes], name="share")
    region: dict[str, tuple[Any, ...]] = {}
    if is_nonstationary:
        is_fast = pace >= fast - (fast - slow) / 10
        drivers[:] = _drivers(view, probes, is_fast, rng)
        for index in np.argsort(-drivers.to_numpy()):
            if drivers.iloc[index] >= min(MIN_DRIVER_SHARE, drivers.max()):
                axis, inside = axes[index], probes[is_fast, index]
                kept = np.unique(inside) if axis.choices else np.array([inside.min(), inside.max()])
                region[axis.name] = tuple(axis.values(kept).tolist())
    return Explanation(
        pd.concat([as_frame(axes, points), pd.DataFrame(columns)], axis=1),
        _summary(view, outcome, ratio, drivers, region),
        is_nonstationary,
        ratio,
        drivers,
        region,
        as_frame(axes, point[None]).iloc[0].to_dict(),
        _drawing=(view, points, point, outcome),
    )


def _drivers(
    view: LocalView, probes: np.ndarray, is_fast: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Shares of the squared change in log pace when one input is redrawn, as in Sobol's indices."""
    base = np.concatenate([rng.choice(probes[is_fast], 40), rng.choice(probes, 80)])
    before, changes = np.log(view.pace(base)), []
    for index in range(len(view.axes)):
        moved = base.copy()
        moved[:, index] = rng.choice(probes[:, index], len(base))
        changes.append(np.mean((np.log(view.pace(moved)) - before) ** 2))
    return np.array(changes) / sum(changes)


def _summary(
    view: LocalView,
    outcome: str,
    ratio: float,
    drivers: pd.Series,
    region: dict[str, tuple[Any, ...]],
) -> str:
    if not region:
        return (
            f"The fit is in effect stationary: the data give no firm evidence that {outcome} "
            "varies faster in one place than in another."
        )
    choices = {axis.name for axis in view.axes if axis.choices}
    where = [
        f"{name} is {' or '.join(map(str, kept))}"
        if name in choices
        else f"{name} is from {kept[0]:.4g} to {kept[1]:.4g}"
        for name, kept in region.items()
    ]
    shares = ", ".join(f"{name} ({drivers[name]:.0%})" for name in region)
    return (
        f"The fit is nonstationary: {outcome} varies {float(f'{ratio:.2g}'):g} times as fast in "
        f"some places as in others. It varies fastest where {' and '.join(where)}. "
        f"The difference is driven by {shares}."
    )
