"""How sharply the data determine a member's parameters: the Fisher information, from samples."""

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.fitting.candidates import Batch, Candidate
from seek_bo.fitting.data import Data
from seek_bo.fitting.likelihood import FitError
from seek_bo.fitting.objective import OBSERVATION, Evaluation, evaluate
from seek_bo.kernels.member import LEVEL

# Random gradients for the evidence and for the optimizer's units, and the probes' pairs in each.
SCORES, ROUGH_SCORES, PAIRS = 32, 20, 6
# Matrix entries at a time, so that they stay in the cache.
CHUNK_ENTRIES = 130_000


class Curvature:
    """Everything is in units of the prior's deviations. Many rows are thinned out evenly."""

    def __init__(self, data: Data, seed: int) -> None:
        self.data, self.rows = data, data
        if len(data) > priors.SEARCH_ROWS:
            steps = torch.linspace(0, len(data) - 1, priors.SEARCH_ROWS, device=data.y.device)
            self.rows = data[steps.round().long()]
        shape = (len(self.rows), SCORES, 2 * PAIRS)
        self.probes = data.y.new_tensor(np.random.default_rng(seed).standard_normal(shape))

    def _scores(self, batch: Batch, index: int, at: Evaluation, count: int) -> Tensor:
        """`count x parameters`. Their Gram matrix is the information."""
        chunks = self.probes[:, :count].split(max(1, CHUNK_ENTRIES // len(self.rows) ** 2), 1)
        scores = torch.cat([batch.pack(at.scores(each)) for each in chunks])[:, 0]
        return scores @ batch.root[index] * (len(self.data) / len(self.rows) / count) ** 0.5

    def units(self, batch: Batch, index: int, e: Tensor) -> Tensor:
        """The inverse root of the posterior's curvature."""
        at = evaluate(batch.candidate(index, e), self.rows)
        scores = self._scores(batch, index, at, ROUGH_SCORES).nan_to_num(0, 0, 0)
        squares, vectors = torch.linalg.eigh(scores @ scores.mT)
        directions, root = vectors.mT @ scores, (1 + squares.clamp_min(0)).sqrt()
        # The scores leave out the two parameters that act on the targets. The skew's is a guess.
        one = e.new_ones(1, 1, 1)
        own = {
            "mean": one * at.solved.inverse.sum().nan_to_num(0, 0, 0),
            "skew": one * len(self.data) / 20,
        }
        diagonal = batch.pack({OBSERVATION: own, LEVEL: {"log_amplitude": 0 * one}}).flatten()
        diagonal = diagonal.abs() * batch.root[index].diagonal().square()
        return (1 + diagonal).rsqrt().diag() - directions.mT / (root * (1 + root)) @ directions

    def gains(self, batch: Batch, index: int, candidate: Candidate, at: Evaluation) -> np.ndarray:
        """The information's eigenvalues. `at` is the candidate on all the rows."""
        thinned = at if self.rows is self.data else evaluate(candidate, self.rows)
        scores = self._scores(batch, index, thinned, SCORES)
        if not scores.isfinite().all():
            raise FitError("a member's curvature was not finite")
        gains = torch.linalg.svdvals(scores).square().cpu().numpy()
        # A sample's covariance has too small a determinant, by about this much.
        gains *= SCORES / (SCORES - (gains / (1 + gains)).sum() / 2)
        return np.append(gains, float(at.solved.inverse.sum()) * priors.MEAN[1] ** 2)
