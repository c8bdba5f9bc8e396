"""Related sources: the kernel times a learned covariance of tasks, plus an offset for each.

This is the intrinsic coregionalization model (Bonilla et al. 2008). A fidelity's levels are tasks.

    k((x, t), (x', t')) = s_t s_t' (k(x, x') (u_t . u_t' + (1 - |u_t|^2) same) + OFFSET^2 same)

Each task lies at `u_t` in the unit disc: on the rim it follows the others exactly, or opposes
them, and at the centre it is unrelated.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.model.part import Part, Theta
from seek_bo.model.points import Pairs, Points

# A stored kernel has this many slots, and one more for any task that the fit did not see.
MAX_TASKS = 64


class Sources(NamedTuple):
    """The columns that say where a row came from: the task's, or failing that the fidelities'."""

    task: int | None = None
    fidelities: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return self.task is not None or bool(self.fidelities)

    def code(self, x: Tensor) -> Tensor:
        return x[..., list(self.fidelities)].mean(-1) if self.task is None else x[..., self.task]

    def slots(self, x: Tensor, codes: Tensor) -> Tensor:
        """Weights, `batch x n x slots`. `codes` is `batch x 1 x MAX_TASKS`, padded with inf.

        A task is one-hot. A fidelity between levels is shared among them (Shepard 1968).
        """
        is_used = codes.isfinite()
        gaps = self.code(x.double()).unsqueeze(-1) - codes.double().where(is_used, 0)
        if self.task is None:
            weights = is_used / (gaps.square() + 1e-24)
            weights = weights / weights.sum(-1, keepdim=True).clamp_min(1e-100)
        else:
            weights = (is_used & (gaps.abs() < 1e-6)).double()
        return torch.cat([weights, ~weights.any(-1, keepdim=True)], -1)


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


def agreement(points: Points, y: Tensor, tasks: Tensor) -> Tensor:
    """Correlations between each task's outcomes (one-hot `tasks`) and the others' smoothed ones."""
    dim, counts = points.x.shape[-1], tasks.sum(0)
    weights = y.new_full((1, dim), 2 / dim)
    smoothed = []
    weights = torch.where(points.is_category, weights, 2 * weights)
    for is_own in tasks.mT.bool():
        rows = is_own.nonzero()[:, 0]
        rows = rows[:: -(-len(rows) // priors.SEARCH_ROWS) or 1]
        near = (
            -Pairs(points, Points(points.x[rows], tuple(points.categories))).squared(weights)
        ).exp()
        ridge = near[rows] + 0.1 * torch.eye(len(rows)).to(y)
        smoothed.append(near @ torch.linalg.solve(ridge, y[rows] - y[rows].mean()))
    both = torch.stack([*smoothed, y], 1)
    both = both - tasks @ (tasks.mT @ both / counts.clamp_min(1)[:, None])
    sizes = (tasks.mT @ both.square()).sqrt().clamp_min(1e-9)
    one_way = tasks.mT @ (both[:, :-1] * both[:, -1:]) / (sizes[:, :-1] * sizes[:, -1:])
    # A few rows can agree with anything.
    freedom = (counts - 2).clamp_min(0)
    pairs = freedom.minimum(freedom[:, None])
    return ((one_way + one_way.mT) / 2 * pairs / (pairs + 3)).fill_diagonal_(1)


def starting_places(correlations: Tensor, counts: Tensor) -> dict[str, Tensor]:
    """The two main directions of agreement, with most rows on the positive side of the first."""
    values, vectors = torch.linalg.eigh(correlations + 0.1)
    u = (vectors * values.clamp_min(0).sqrt()).flip(1)
    u = torch.nn.functional.pad(u, (0, 1))[:, :2] * u.new_tensor([0.9, 0.3])
    u = u * torch.where(counts @ u < 0, -1, 1)
    v = (u * (1 - u.square().sum(1, keepdim=True)).clamp_min(0.1).rsqrt()).asinh()
    return {"loading": v[:, 0], "contrast": v[:, 1]}
