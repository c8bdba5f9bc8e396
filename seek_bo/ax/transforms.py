"""What Ax does to the data before the model sees them."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd
from ax.adapter.registry import Cont_X_trans, MBM_X_trans
from ax.adapter.transforms.base import Transform
from ax.adapter.transforms.choice_encode import ChoiceToNumericChoice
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
        Transform.__init__(
            self,
            search_space=search_space,
            experiment_data=experiment_data,
            adapter=adapter,
            config=config,
        )
        means = experiment_data.observation_data["mean"]
        self.Ystd = {metric: scale_of(column) for metric, column in means.items()}
        self.Ymean = dict.fromkeys(self.Ystd, 0.0)


register_transform(ScaleY)

# Ax's Sobol points take a task for a range of numbers.
FIRST_TRANSFORMS: list[type[Transform]] = [TaskChoiceToIntTaskChoice, *Cont_X_trans]
# Ax's `Winsorize` would hide the floors and cliffs that the default model is there to fit, and
# `BilogY` would bend a constraint that is straight.
TRANSFORMS: list[type[Transform]] = [
    TaskChoiceToIntTaskChoice,
    *(each for each in MBM_X_trans if each is not OneHot),
    Derelativize,
    ScaleY,
]


def suited(
    transforms: Sequence[type[Transform]], has_default_models: bool, needs_one_hot: bool
) -> list[type[Transform]]:
    """Any model but the default takes no codes, and needs its outcomes centred."""
    own = list(transforms)
    if own == TRANSFORMS and not has_default_models:
        own[-1], needs_one_hot = StandardizeY, True
    if needs_one_hot and ChoiceToNumericChoice in own and OneHot not in own:
        own.insert(own.index(ChoiceToNumericChoice) + 1, OneHot)
    return own
