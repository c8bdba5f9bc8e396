"""A campaign's first trials: the best points of earlier campaigns, chosen to complement each other.

This is a greedy portfolio (Wistuba et al. 2015). Each trial is the point that most lowers the
earlier campaigns' mean regret, had they all made the trials so far.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch_base import TorchOptConfig
from botorch.models.model import Model
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.advice.guide import Guide
from seek_bo.advice.search import scatter
from seek_bo.ax.mapping import space_of

# Candidates besides the earlier runs, which may all lie far from their campaign's best.
SCATTERED = 256


class Opening(NamedTuple):
    """Points are in the units of Ax's generator."""

    runs: Tensor  # the earlier campaigns'
    tasks: Tensor  # the codes of those campaigns that show a pattern
    taken: Tensor  # this campaign's trials, however they ended


def _regrets(model: Model, X: Tensor, tasks: Tensor, config: TorchOptConfig) -> Tensor:
    """A row for each objective of each task. 0 is its best point, and 1 its median or worse."""
    points = torch.stack([torch.nn.functional.pad(X, (0, 1), value=t) for t in tasks.tolist()])
    # One deviation either way. Quantiles follow a warp, and cost less than its moments.
    levels = X.new_tensor([0.16, 0.5, 0.84])
    low, medians, high = model.posterior(points.unsqueeze(-2)).quantile(levels)[..., 0, :]
    # A point that was never run counts only as far as the model is sure of it.
    weights = config.objective_weights.mT
    merits = (low @ weights.clamp_min(0) + high @ weights.clamp_max(0)).mT
    typical = merits.quantile(0.5, -1, keepdim=True)
    if config.outcome_constraints is not None:
        weights, bounds = config.outcome_constraints
        is_met = (medians @ weights.mT <= bounds.mT).all(-1).unsqueeze(-2)
        merits = merits.where(is_met, -torch.inf)
    best = merits.amax(-1, keepdim=True)
    typical = typical.where(typical < best, merits.nan_to_num(neginf=torch.inf).amin(-1, True))
    return ((best - merits) / (best - typical)).nan_to_num(1).clamp(0, 1).flatten(0, 1)


@torch.no_grad()
def first_trials(
    opening: Opening,
    model: Model,
    digest: SearchSpaceDigest,
    config: TorchOptConfig,
    guide: Guide | None,
) -> Iterator[Tensor]:
    """They end when every earlier campaign is served, or `OPENINGS` trials have been made."""
    pending = config.pending_observations or []
    taken = torch.cat([opening.taken, *pending]).unique(dim=0)
    space = space_of(digest, config)
    runs = space.settled(opening.runs.cpu().numpy())
    spread = scatter(space, SCATTERED, np.random.default_rng(0))
    X = taken.new_tensor(np.vstack([runs[space.allows(runs)], spread]))
    X = X if guide is None else X[guide.allows(X)]
    if len(taken) >= priors.OPENINGS or not (len(X) and len(opening.tasks)):
        return
    regrets = _regrets(model, torch.cat([X, taken]), opening.tasks, config)
    regrets, made = regrets.split([len(X), len(taken)], 1)
    left = torch.cat([made, torch.ones_like(regrets[:, :1])], 1).amin(1, keepdim=True)
    for _ in range(priors.OPENINGS - len(taken)):
        gains = (left - regrets).clamp_min(0).mean(0)
        if gains.max() < priors.OPENING_GAIN:
            return
        left = left.minimum(regrets[:, gains.argmax(), None])
        yield X[gains.argmax()]
