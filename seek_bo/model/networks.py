"""Members with the paper's network, for when there are rows enough to train one.

A network fits its own rows better than any small member does, so it is judged on rows that it was
not trained on. One alone is too sure of itself, so several share a weight with the other members.
"""

from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernel.optimizer import FitError, solve
from seek_bo.model import moves
from seek_bo.model.candidates import Candidate
from seek_bo.model.data import Data
from seek_bo.model.evidence import evaluate
from seek_bo.model.search import Search


class Networks(NamedTuple):
    members: tuple[Candidate, ...] = ()
    share: float = 0.0  # of the weight, for all of them together


def _moments(candidate: Candidate, data: Data) -> Tensor:
    """The covariance of the rows, and in two last columns their noise and their residuals."""
    at = evaluate(candidate, data)
    noise = at.noise.view(-1) + at.blur * at.K[0].diagonal()
    return torch.column_stack([at.K[0], noise, at.residual[0]])


def _log_score(moments: Tensor, is_held: Tensor) -> float:
    """Of the held-out rows, each as all the others predict it (Rasmussen and Williams, 5.4.2)."""
    solved = solve(moments[None, :, :-2], moments[:, -2], moments[:, -1])
    if solved.loss.isinf():
        return -np.inf
    precision, alpha = solved.inverse[0].diagonal(), solved.alpha.flatten()
    return float((precision.log() - alpha.square() / precision)[is_held].sum()) / 2


def fit_networks(
    parents: list[Candidate],
    rival: Candidate,
    data: Data,
    count: int,
    max_iterations: int,
    seed: int,
) -> Networks:
    """Up to `count`, each on one of the stationary `parents`. `rival` is the best other member."""
    rng = np.random.default_rng(seed)
    order = torch.as_tensor(rng.permutation(len(data)), device=data.y.device)
    judged = data[order[: priors.JUDGED_ROWS]]
    size = round(len(judged) * (1 - priors.HELD_OUT))
    is_held = torch.arange(len(judged), device=data.y.device) >= size
    search = Search(judged[~is_held], max_iterations, seed)
    usual = _moments(search.polish([rival])[0].candidate, judged)
    bar = _log_score(usual, is_held)
    if bar == -np.inf:
        # The rival follows the rows to within rounding, so a network has nothing to add.
        return Networks()
    trained = []
    total = torch.zeros_like(usual)
    for parent in islice(cycle(parents), count):
        trained.append(search.fit([moves.with_network(parent, data, rng)])[0].candidate)
        total += _moments(trained[-1], judged)
        mixtures = (usual.lerp(total / len(trained), share) for share in priors.NETWORK_SHARES)
        gains = np.array([_log_score(each, is_held) - bar for each in mixtures])
        if gains.max() < priors.NETWORK_GAIN * len(trained):
            return Networks()
    odds = np.exp(gains - gains.max())
    share = float(odds @ priors.NETWORK_SHARES / odds.sum())
    final = Search(data, max_iterations, seed)
    try:
        return Networks(tuple(final.polish([each])[0].candidate for each in trained), share)
    except FitError:  # all the rows together are exact to within a network's rounding
        return Networks()
