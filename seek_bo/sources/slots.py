"""What `SEEKGP` needs for several sources: a mean for each, and the rows worth keeping."""

import warnings

import torch
from gpytorch.means import ConstantMean
from torch import Tensor

from seek_bo.ensemble.parts.coupling import MAX_TASKS, Sources
from seek_bo.exceptions import IgnoredSettingWarning
from seek_bo.sources.agreement import telling_rows


class TaskMean(ConstantMean):
    """`centre + scale * constant`, where `scales` holds each task's centre and scale."""

    codes: Tensor
    scales: Tensor
    batched_buffers = ("codes", "scales")

    def __init__(self, sources: Sources, shape: torch.Size) -> None:
        super().__init__(batch_shape=shape)
        self.sources = sources
        self.register_buffer("codes", torch.full((*shape, 1, MAX_TASKS), torch.inf))
        self.register_buffer("scales", torch.tensor([0.0, 1.0]).repeat(*shape, MAX_TASKS + 1, 1))

    def units(self, x: Tensor) -> tuple[Tensor, ...]:
        """The centre and the scale at each point."""
        return (self.sources.slots(x, self.codes) @ self.scales.double()).to(x).unbind(-1)

    def forward(self, x: Tensor) -> Tensor:
        centre, scale = self.units(x)
        return centre + scale * super().forward(x)


# A column that callers may leave out, the code that it then gets, and the number of columns.
Place = tuple[int, float, int]


def completed(X: Tensor, block: Place | None, task: Place | None) -> Tensor:
    """With one column too few, `X` lacks the first of these that there is. With two, both."""
    places = [each for each in (block, task) if each is not None]
    lacking = places[0][2] - X.shape[-1] if places else 0
    for column, code, _ in sorted(places[:lacking]) if 0 < lacking <= len(places) else ():
        X = torch.cat([X[..., :column], torch.full_like(X[..., :1], code), X[..., column:]], -1)
    return X


def check_blocks(column: Tensor) -> None:
    if (column != column.round()).any() or (column < 0).any():
        raise ValueError("block_feature must name a column of whole numbers from 0: the codes.")
    count = len(column.unique())
    if column.shape[-1] > 1 and count in (1, column.shape[-1]):
        fault = "only one block" if count == 1 else "a block for each row"
        warnings.warn(
            f"block_feature has {fault}, so how much blocks differ is only the prior's guess.",
            IgnoredSettingWarning,
            stacklevel=3,
        )


def check_tasks(column: Tensor) -> None:
    if (column != column.round()).any():
        raise ValueError("task_feature must name a column of whole numbers, the tasks' codes.")
    if (count := len(column.unique())) > MAX_TASKS:
        raise ValueError(f"task_feature must hold at most {MAX_TASKS} tasks; got {count}.")


def kept_rows(X: Tensor, y: Tensor, task: int, target: float, categories: list[int]) -> Tensor:
    rows = telling_rows(X, y, task, target, categories)
    if len(rows) < len(y):
        others = X[rows, task][X[rows, task] != target]
        warnings.warn(
            f"To keep steps fast, the fit uses {len(others)} rows of the earlier tasks: some from "
            f"each of the {len(others.unique())} that are most like the current one.",
            IgnoredSettingWarning,
            stacklevel=3,
        )
    return rows
