"""Checks on what users pass in. Every message names the argument and what is allowed."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import torch
from botorch.exceptions import InputDataError
from torch import Tensor

from seek_bo.exceptions import OutlierWarning

# Above this BoTorch leaves the Cholesky factor for iterative solvers.
MAX_ROWS = 4096
# The search's memory grows with the square of this.
MAX_INPUTS = 2000


def check_choice(name: str, value: object, allowed: Collection[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")


def check_count(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be an integer from {low} to {high}; got {value!r}.")


def check_seed(seed: object) -> None:
    check_count("seed", seed, 0, 2**63 - 1)


def check_options(owner: str, options: Mapping[str, object], allowed: Collection[str]) -> None:
    if unknown := [name for name in options if name not in allowed]:
        raise TypeError(
            f"{owner} has no option {', '.join(map(repr, unknown))}. "
            f"The options are: {', '.join(allowed)}."
        )


def name_rows(rows: Sequence[int]) -> str:
    more = f" and {len(rows) - 10} more" if len(rows) > 10 else ""
    noun = "rows" if len(rows) > 1 else "row"
    return f"{noun} {', '.join(map(str, rows[:10]))}{more} (counting from 0)"


def _flagged_rows(flagged: Tensor) -> list[int]:
    """The rows of a `batch x n x m` mask that hold any flag."""
    return flagged.any(-1).reshape(-1, flagged.shape[-2]).any(0).nonzero()[:, 0].tolist()


def _name_rows(flagged: Tensor) -> str:
    return name_rows(_flagged_rows(flagged))


def checked_columns(name: str, value: Any, dim: int) -> tuple[int, ...]:
    """Indices of columns, where negative ones count from the end."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, Sequence):
        raise TypeError(f"{name} must be a list of column indices; got {value!r}.")
    for each in value:
        check_count(f"each of {name}", each, -dim, dim - 1)
    if len(columns := {int(each) % dim for each in value}) < len(value):
        raise ValueError(f"{name} must name each column once; got {list(value)}.")
    return tuple(sorted(columns))


def check_size(X: Tensor) -> None:
    if X.shape[-2] > MAX_ROWS:
        raise ValueError(
            f"train_X must have at most {MAX_ROWS} rows; got {X.shape[-2]}. "
            "Use seek_bo.SparseSEEKGP for more."
        )
    if X.shape[-1] > MAX_INPUTS:
        raise ValueError(f"train_X must have at most {MAX_INPUTS} columns; got {X.shape[-1]}.")


def check_device(name: str, value: Tensor) -> None:
    if value.device.type == "mps":
        raise ValueError(
            f"{name} is on Apple's MPS, which lacks the double precision that SEEK computes in. "
            "Move it with .cpu()."
        )


def check_matrix(name: str, value: object) -> None:
    """Require a finite floating-point tensor of shape `batch x rows x columns`."""
    if not isinstance(value, Tensor) or not value.is_floating_point():
        found = value.dtype if isinstance(value, Tensor) else type(value).__name__
        raise TypeError(f"{name} must be a floating-point torch.Tensor; got {found}.")
    check_device(name, value)
    if value.dim() < 2 or value.shape[-1] == 0:
        raise InputDataError(
            f"{name} must have shape `batch x rows x columns`; got {tuple(value.shape)}. "
            "For a single column, use .unsqueeze(-1)."
        )
    if not (finite := value.isfinite()).all():
        raise InputDataError(
            f"{name} must be finite; found NaN or infinity in {_name_rows(~finite)}."
        )


def check_data(X: Tensor, Y: Tensor, Yvar: Tensor | None = None, prefix: str = "train_") -> None:
    check_matrix(f"{prefix}X", X)
    check_matrix(f"{prefix}Y", Y)
    if X.shape[:-1] != Y.shape[:-1]:
        raise InputDataError(
            f"{prefix}X (`batch x n x d`) and {prefix}Y (`batch x n x m`) must agree in `batch x n`"
            f"; got {tuple(X.shape)} and {tuple(Y.shape)}."
        )
    if Yvar is not None:
        check_matrix(f"{prefix}Yvar", Yvar)
        if Yvar.shape != Y.shape[-Yvar.dim() :]:
            raise InputDataError(
                f"{prefix}Yvar must have the shape of {prefix}Y, {tuple(Y.shape)}; "
                f"got {tuple(Yvar.shape)}."
            )
        if (Yvar < 0).any():
            raise InputDataError(f"{prefix}Yvar must be 0 or more; see {_name_rows(Yvar < 0)}.")


def warn_of_outliers(Y: Tensor) -> None:
    """Warn of values so large that they can only be a code for a failed run."""
    if Y.shape[-2] < 2:
        return
    typical = Y.abs().median(-2, keepdim=True).values
    if (huge := Y.abs() > 1e8 * torch.clamp(typical, min=1)).any():
        message = (
            f"train_Y is over 1e8 times its usual size in {_name_rows(huge)}, which drowns out "
            "the other rows. If that marks a failed run, drop it, and see SuccessModel."
        )
        warnings.warn(OutlierWarning(message, _flagged_rows(huge)), stacklevel=3)


def as_matrix(name: str, value: object) -> np.ndarray:
    """A finite `n x columns` array, from a tensor, an array or a table."""
    if not isinstance(value, Tensor):
        try:
            value = torch.tensor(np.array(value, dtype=float))
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must hold only numbers: {error}.") from error
    value = value.detach().double().cpu()
    value = value.unsqueeze(-1) if value.dim() == 1 else value
    if value.dim() != 2 or not len(value):
        raise ValueError(f"{name} must have shape `n x columns`; got {tuple(value.shape)}.")
    check_matrix(name, value)
    return value.numpy()
