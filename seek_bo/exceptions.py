"""The package's warnings, as classes to filter by. Each extends the BoTorch warning of its kind."""

from collections.abc import Sequence

from botorch.exceptions import BotorchWarning, InputDataWarning, OptimizationWarning

__all__ = [
    "FallbackWarning",
    "GaussianWarning",
    "IgnoredSettingWarning",
    "OutlierWarning",
    "TableWarning",
]


class FallbackWarning(OptimizationWarning):
    """A fit failed, and a simpler model stands in."""


class IgnoredSettingWarning(BotorchWarning):
    """Something that was asked for has no effect on this model."""


class GaussianWarning(BotorchWarning):
    """The posterior is not Gaussian where that is likely to be expected, or had to be made so."""


class OutlierWarning(InputDataWarning):
    """An outcome looks like a mistake. `rows` are those of `train_Y` that the message names."""

    def __init__(self, message: str, rows: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.rows = list(rows)


class TableWarning(InputDataWarning):
    """`suggest` had to interpret a cell, or saw something odd in a table."""
