"""The box of the inputs, which the priors take for the unit cube."""

from botorch.models.transforms.input import (
    ChainedInputTransform,
    InputPerturbation,
    InputTransform,
    Normalize,
    Warp,
)
from torch import Tensor


def normalised_columns(transform: InputTransform | None) -> tuple[int, ...]:
    """The columns whose box `transform` takes to the unit interval, wherever the rows lie in it."""
    steps = transform.values() if isinstance(transform, ChainedInputTransform) else [transform]
    columns: set[int] = set()
    for step in steps:
        if isinstance(step, Normalize) and not step.reverse and step.center == 0.5:
            indices = getattr(step, "indices", None)
            columns |= set(range(step.bounds.shape[-1]) if indices is None else indices.tolist())
        elif not isinstance(step, Warp | InputPerturbation):  # which keep the unit cube
            columns.clear()
    return tuple(sorted(columns))


def unit_box(X: Tensor, kept: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """Inputs that are plainly not in the unit cube go by their observed range, unless `kept`."""
    low, high = X.aminmax(dim=0)
    is_unscaled = (low < -0.1) | (high > 1.1) | ((high < 0.1) & (len(X) > 3))
    is_unscaled[list(kept)] = False
    extent = (high - low).where(is_unscaled & (high > low), 1)
    return low.where(is_unscaled, 0)[None], extent[None]
