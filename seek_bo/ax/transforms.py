"""What Ax does to the data before the model sees them."""

import math
from typing import Any

import pandas as pd
from ax.adapter.registry import MBM_X_trans, Y_trans
from ax.adapter.transforms.base import Transform
from ax.adapter.transforms.derelativize import Derelativize
from ax.adapter.transforms.one_hot import OneHot
from ax.adapter.transforms.standardize_y import StandardizeY
from ax.adapter.transforms.task_encode import TaskChoiceToIntTaskChoice
from ax.storage.transform_registry import register_transform


def scale_of(y: pd.Series) -> float:
    """The power of ten nearest to the spread. Quartiles keep one wild value from setting it."""
    y = y[y.abs() < math.inf]
    sizes = (y.quantile(0.75) - y.quantile(0.25), y.std(ddof=0), y.abs().max())
    rounding = 1e-12 * sizes[-1]
    return 10.0 ** round(math.log10(next((size for size in sizes if size > rounding), 1)))


class ScaleY(StandardizeY):
    """Brings each metric near 1, where BoTorch's tolerances suit it, and leaves 0 where it is.

    So a floor at 0, a ceiling at 100 and a constant sign still look like what they are.
    """

    def __init__(
        self,
        search_space: Any = None,
        experiment_data: Any = None,
        adapter: Any = None,
        config: Any = None,
    ) -> None:
        Transform.__init__(self, search_space, experiment_data, adapter, config)
        means = experiment_data.observation_data["mean"]
        self.Ystd = {metric: scale_of(column) for metric, column in means.items()}
        self.Ymean = dict.fromkeys(self.Ystd, 0.0)


register_transform(ScaleY)

# Ax's `Winsorize` would hide the floors and cliffs that the default model is there to fit, and
# `BilogY` would bend a constraint that is straight.
TRANSFORMS: list[type[Transform]] = [
    TaskChoiceToIntTaskChoice,
    *(each for each in MBM_X_trans if each is not OneHot),
    Derelativize,
    ScaleY,
]


def one_hot_transforms(has_formulas: bool) -> list[type[Transform]]:
    """For a kernel of the user's, which takes no codes. A formula needs its parts unbent."""
    outcomes = [Derelativize, StandardizeY] if has_formulas else Y_trans
    return [TaskChoiceToIntTaskChoice, *MBM_X_trans, *outcomes]
