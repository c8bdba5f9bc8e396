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


def with_task(X: Tensor, place: tuple[int, int, int] | None) -> Tensor:
    """`place` is the task's column, which `X` may lack, its code and the number of columns."""
    if place is None or X.shape[-1] != place[2] - 1:
        return X
    column, task, _ = place
    return torch.cat([X[..., :column], torch.full_like(X[..., :1], task), X[..., column:]], -1)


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
