"""Members with the paper's network, for when regions help and there are rows enough to train one.

One network alone is too sure of itself, so several share half of the weight with the other members.
"""

from itertools import cycle, islice

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernel.optimizer import FitError, solve
from seek_bo.model import moves
from seek_bo.model.acceptance import error_of, is_accepted, squared_error
from seek_bo.model.candidates import Candidate
from seek_bo.model.data import Data
from seek_bo.model.evidence import evaluate
from seek_bo.model.parts import NETWORK
from seek_bo.model.search import best_of
from seek_bo.model.stages import FitOptions, Stage


def _moments(candidate: Candidate, data: Data) -> Tensor:
    """The covariance of the rows, and in two last columns their noise and their residuals."""
    at = evaluate(candidate, data)
    noise = at.noise.view(-1) + at.blur * at.K[0].diagonal()
    return torch.column_stack([at.K[0], noise, at.residual[0]])


def fit_networks(
    stationary: Stage, stage: Stage, count: int, options: FitOptions
) -> list[Candidate]:
    """Up to `count`, if their mixture with the best member of `stage` is accepted in its place."""
    data, rival = stage.data, best_of(stage.pool)
    size = sum(each or data.X.shape[-1] for each in NETWORK.sizes.values())
    has_designs = len(data.designs[1]) >= priors.DESIGNS_A_WEIGHT * size
    if not (has_designs and moves.shaping_regions(rival.candidate)):
        return []
    rng, search = np.random.default_rng(options.seed), stage.search
    try:
        if len(data) > priors.NETWORK_ROWS:
            rows = rng.permutation(len(data))[: priors.NETWORK_ROWS]
            search = options.search(data.sample(torch.as_tensor(rows, device=data.y.device)))
            (rival,) = search.polish([rival.candidate])
        parents = [moves.unwarped(best_of(stationary.pool).candidate)]
        if moves.is_rough(rival.candidate):
            parents.insert(0, search.fit([moves.believing(data, priors.ROUGH)])[0].candidate)
        usual, bar = _moments(rival.candidate, search.data), error_of(rival, search.data)
        trained, total = [], torch.zeros_like(usual)
        for parent in islice(cycle(parents), count):
            trained.append(search.fit([moves.with_network(parent, data, rng)])[0].candidate)
            total += _moments(trained[-1], search.data)
            mixed = usual.lerp(total / len(trained), priors.NETWORK_SHARE)
            solved = solve(mixed[None, :, :-2], mixed[:, -2], mixed[:, -1])
            error = squared_error(parent, solved.inverse[0], solved.alpha.flatten(), search.data)
            # The mixture gives the networks' parameters only their share of a say.
            added = round(priors.NETWORK_SHARE * size)
            if solved.loss.isinf() or not is_accepted(error / bar, added, search.data):
                return []
        if search is stage.search:
            return trained
        return [stage.search.polish([each])[0].candidate for each in trained]
    except FitError:  # the rows are exact to within a network's rounding
        return []
