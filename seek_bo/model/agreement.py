"""How tasks agree, from a rough smoother: to set noise aside, and to choose among many."""

import numpy as np
import torch
from scipy.stats import rankdata
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernel.optimizer import solve
from seek_bo.model.coupling import agreement
from seek_bo.model.points import Pairs, Points


def shows_nothing(points: Points, y: Tensor, tasks: Tensor) -> Tensor:
    """A mask of the tasks that have rows enough to show a pattern, and look like pure noise."""
    dim, counts = points.x.shape[-1], tasks.sum(0)
    weights = y.new_tensor([0.5, 2.0, 8.0]).view(-1, 1, 1) / dim * y.new_ones(dim)
    others = agreement(points, y, tasks).fill_diagonal_(0).abs()
    is_noise = (counts >= priors.ROWS_FOR_A_PATTERN) & (others.amax(1) * counts.sqrt() < 3)
    for task in is_noise.nonzero()[:, 0].tolist():
        rows = tasks[:, task].nonzero()[:, 0]
        rows = rows[:: -(-len(rows) // priors.SEARCH_ROWS)]
        own = Points(points.x[rows], tuple(points.categories))
        # Ranks, so that a long tail cannot hide the pattern.
        z = y.new_tensor(rankdata(y[rows].cpu().numpy()))
        z = (z - z.mean()) / z.std().clamp_min(1e-9)
        K = (-Pairs(own, own).squared(weights)).exp()
        shares = y.new_tensor([0.4, 0.8]).repeat_interleave(len(K)).view(-1, 1)
        loss = solve(
            shares[..., None] * K.repeat(2, 1, 1), 1 - shares, z.expand(len(shares), -1)
        ).loss
        is_noise[task] = z @ z / 2 - loss.min() < priors.PATTERN
    return is_noise


def scales(y: Tensor, tasks: Tensor) -> tuple[Tensor, Tensor]:
    """Each slot's centre and scale. A task that cannot show its own gets the usual one."""
    counts = tasks.sum(0)
    centres = y @ tasks / counts.clamp_min(1)
    spreads = ((y - tasks @ centres).square() @ tasks / (counts - 1).clamp_min(1)).sqrt()
    varies = spreads > 1e-9 * y.abs().max()
    usual = spreads[varies].quantile(0.5) if varies.any() else y.new_ones(())
    return (
        torch.where(counts > 0, centres, centres[counts > 0].quantile(0.5)),
        torch.where(varies, spreads, usual),
    )


def ordered_codes(column: Tensor, X: Tensor, y: Tensor) -> Tensor:
    """The tasks' codes, in an order that does not depend on the codes themselves."""
    codes = column.unique()
    keys = [
        (float(X[rows].sum()), float(y[rows].std(correction=0)), int(rows.sum()))
        for rows in column == codes[:, None]
    ]
    return codes[np.lexsort(np.array(keys).T).tolist()]


def _in_unit_cube(X: Tensor, task: int, categories: list[int]) -> Points:
    low, high = X.aminmax(dim=0)
    unit = (X - low) / (high - low).clamp_min(1e-300)
    unit[:, task] = 0
    return Points(unit, tuple(categories))


def tasks_with_a_pattern(X: Tensor, y: Tensor, task: int, categories: list[int]) -> Tensor:
    """The codes of those that do not look like noise."""
    codes = X[:, task].unique()
    tasks = (X[:, task, None] == codes).to(y)
    return codes[~shows_nothing(_in_unit_cube(X, task, categories), y, tasks)]


def telling_rows(X: Tensor, y: Tensor, task: int, target: float, categories: list[int]) -> Tensor:
    """All the rows of the target task, and at most `EARLIER_ROWS` of those most like it."""
    X, y = X.detach().double(), y.detach().double()
    is_target = X[:, task] == target
    if (~is_target).sum() <= priors.EARLIER_ROWS:
        return torch.arange(len(y), device=y.device)
    codes = X[~is_target, task].unique()
    tasks = torch.column_stack([X[:, task, None] == codes, is_target]).to(y)
    alike = agreement(_in_unit_cube(X, task, categories), y, tasks)
    direct = alike[-1, :-1]
    # Until the target has rows of its own, the tasks that agree with the rest are the best guess.
    typical = (alike[:-1, :-1].sum(1) - 1) / max(1, len(codes) - 1)
    evidence = -is_target.sum() / 2 * (1 - direct.square()).log() * torch.where(direct > 0, 1, 0.5)
    order = (evidence + typical).argsort(descending=True)
    sizes = tasks.sum(0)[order]
    count = max(priors.EARLIER_TASKS, int((sizes.cumsum(0) <= priors.EARLIER_ROWS).sum()))
    kept, room = [is_target.nonzero()[:, 0]], priors.EARLIER_ROWS
    chosen = order[:count][sizes[:count].argsort(stable=True)].tolist()
    for done, each in enumerate(chosen):
        rows = tasks[:, each].nonzero()[:, 0]
        share = min(len(rows), room // (len(chosen) - done))
        # Evenly by outcome, so both extremes stay.
        steps = torch.linspace(0, len(rows) - 1, share, device=y.device).round().long()
        kept.append(rows[y[rows].argsort(stable=True)][steps])
        room -= share
    return torch.cat(kept).sort().values
