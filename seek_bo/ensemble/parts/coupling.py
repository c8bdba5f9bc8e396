"""Related campaigns: the kernel times a learned covariance of tasks, plus an offset for each.

    k((x, t), (x', t')) = s_t s_t' (k(x, x') (u_t . u_t' + (1 - |u_t|^2) same) + OFFSET^2 same)

Each task lies at `u_t` in the unit disc: on the rim it follows the others exactly, or opposes
them, and at the centre it is unrelated.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.ensemble.parts.part import Part, Theta

# A stored kernel has this many slots, and one more for any task that the fit did not see.
MAX_TASKS = 64


def slots_of(column: Tensor, codes: Tensor) -> Tensor:
    """One-hot slots, `batch x n x slots`. `codes` is `batch x 1 x MAX_TASKS`, padded with inf."""
    is_code = (column.detach().unsqueeze(-1) - codes).abs() < 1e-6
    return torch.cat([is_code, ~is_code.any(-1, keepdim=True)], -1).to(column)


@dataclass(frozen=True)
class Tasks(Part):
    count: int = MAX_TASKS + 1

    @property
    def sizes(self) -> dict[str, int | None]:  # type: ignore[override]
        return dict.fromkeys(("loading", "contrast", "log_scale", "log_noise"), self.count)

    def absent(self, dim: int) -> dict[str, Tensor]:
        values = super().absent(dim)
        return values | {"loading": values["loading"] + priors.TASK_LOADING[0]}

    def __call__(self, theta: Theta, inputs: Any = None) -> tuple[Tensor, Any]:
        """A row for each task: `s u`, the size of its own part and of its offset, its log noise."""
        v = torch.cat([theta["loading"], theta["contrast"]], -2).clamp(-8, 8).sinh()
        scale = theta["log_scale"].exp()
        own = scale * (1 + v.square().sum(-2, keepdim=True)).rsqrt()
        rows = [own * v, own, priors.TASK_OFFSET * scale, theta["log_noise"]]
        return torch.cat(rows, -2).mT, None


def couple(k: Tensor, left: Tensor, right: Tensor, same: Tensor) -> tuple[Tensor, Tensor]:
    """The covariance, and the factor on `k`, from the rows of each point's task."""
    factor = torch.addcmul(
        left[..., :2] @ right[..., :2].mT, same, left[..., 2:3] * right[..., 2:3].mT
    )
    return torch.addcmul(k * factor, same, left[..., 3:4] * right[..., 3:4].mT), factor


def couple_diagonal(variance: Tensor, rows: Tensor) -> Tensor:
    return variance * rows[..., :3].square().sum(-1, keepdim=True) + rows[..., 3:4].square()


def couple_pullback(k: Tensor, rows: Tensor, same: Tensor, grad: Tensor, d_noise: Tensor) -> Tensor:
    """From a symmetric gradient in the covariance to that in each point's row."""
    d_factor = grad * k
    halves = [
        d_factor @ rows[..., :2],
        d_factor * same @ rows[..., 2:3],
        grad * same @ rows[..., 3:4],
    ]
    return torch.cat([2 * torch.cat(halves, -1), d_noise], -1)
