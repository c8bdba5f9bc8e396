"""Ax's default acquisition functions, for one point at a time, on a cached `Baseline`.

Pending points join the baseline.
"""

from collections.abc import Callable
from typing import Any

import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.acquisition.input_constructors import ACQF_INPUT_CONSTRUCTOR_REGISTRY
from botorch.acquisition.logei import qLogProbabilityOfFeasibility
from botorch.acquisition.multi_objective import qLogNoisyExpectedHypervolumeImprovement
from botorch.utils.objective import compute_feasibility_indicator
from botorch.utils.safe_math import logmeanexp
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

from seek_bo.model.baseline import Baseline

SAMPLES = 128
# Gains and constraints are smoothed over this share of their samples' mean deviation.
SMOOTHING = 0.15
# Ax brings a metric's spread near 1. A gain under this is none, or a campaign that has found an
# optimum would repeat it for its last digits, and never look elsewhere.
RESOLUTION = 1e-4


def _width(samples: Tensor, novelty: Tensor) -> Tensor:
    """Over which to smooth each point's samples.

    BoTorch's fixed widths make a staircase where the model is unsure. Where it is sure, they let a
    run pass a limit for a small gain. Without the `novelty`, a pending run would gain on itself.
    """
    # A warp gives the samples one long tail, which says nothing of how close they lie together.
    gaps = samples - samples.median(0).values
    spread = 2 * torch.minimum(gaps.relu().mean(0), (-gaps).relu().mean(0))
    return SMOOTHING * novelty * spread + 1e-9


def _resolution(objective: Callable[[Tensor], Tensor], like: Tensor) -> Tensor:
    """In the objective's units, which for a sum of metrics are the user's own."""
    steps = torch.eye(like.shape[-1]).to(like)[None]
    return RESOLUTION * (objective(steps) - objective(0 * steps))[0].abs().sum(0)


def _log_gain(gain: Tensor, width: Tensor) -> Tensor:
    z = gain / width
    return torch.where(z > -30, softplus(z.clamp_min(-30)).log(), z) + width.log()


def _log_feasible(constraints: Any, samples: Tensor, novelty: Tensor) -> Tensor | float:
    if not constraints:
        return 0.0
    excess = torch.stack([each(samples) for each in constraints], -1)
    return logsigmoid(-excess / _width(excess, novelty[..., None])).sum(-1)


class CachedNEI(qLogNoisyExpectedImprovement):
    _default_sample_shape = torch.Size([SAMPLES])

    def _init_baseline(self, *args: Any, **kwargs: Any) -> None:
        kwargs["cache_root"] = False
        super()._init_baseline(*args, **kwargs)
        self._cached = Baseline(self.model, self.X_baseline, self.sample_shape.numel())
        samples = self._cached.samples
        best = self._compute_best_feasible_objective(samples, self._objective(samples))
        self._bar = best.view(-1, 1, 1) + _resolution(self._objective, samples)

    def _objective(self, samples: Tensor) -> Tensor:
        """Ax gives the weights of a sum of metrics as a posterior transform or as an objective."""
        if self.posterior_transform is None:
            return self.objective(samples)
        return self.posterior_transform.evaluate(samples, None)

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        samples, novelty = self._cached(X)
        gain = self._objective(samples) - self._bar
        log_gain = _log_gain(gain, _width(gain, novelty))
        chances = _log_feasible(self._constraints, samples, novelty)
        return logmeanexp(log_gain + chances, 0).view(X.shape[:-2])


class CachedNEHVI(qLogNoisyExpectedHypervolumeImprovement):
    def _set_cell_bounds(self, num_new_points: int) -> None:
        self._cached = Baseline(self.model, self.X_baseline, self.sample_shape.numel())
        self.base_sampler = lambda posterior: self._cached.samples  # type: ignore[assignment]
        super()._set_cell_bounds(num_new_points)
        self._resolution = _resolution(self.objective, self._cached.samples)

    def _set_sampler(self, q_in: int, posterior: Any) -> None:
        """BoTorch's sampler is not used."""

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """One point adds its part of each cell that the baseline leaves undominated."""
        samples, novelty = self._cached(X)
        lower, upper = self.cell_lower_bounds[:, None], self.cell_upper_bounds[:, None]
        values, whole = self.objective(samples), (upper - lower).log()
        gain = values - lower - self._resolution
        sides = _log_gain(gain, _width(values, novelty[..., None])).minimum(whole)
        volumes = sides.sum(-1).logsumexp(-1, keepdim=True)
        chances = _log_feasible(self.constraints, samples, novelty)
        return logmeanexp(volumes + chances, 0).view(X.shape[:-2])


class CachedFeasibility(qLogProbabilityOfFeasibility):
    """Ax's choice until a run is feasible: the chance of being the first such run."""

    _cached: Baseline | None = None

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        super().set_X_pending(X_pending)
        self._cached = None

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        if self._cached is None:
            pending = X.new_zeros(0, X.shape[-1]) if self.X_pending is None else self.X_pending
            self._cached = Baseline(self.model, pending.to(X), SAMPLES)
            is_met = compute_feasibility_indicator(self._constraints, self._cached.samples)
            self._log_is_first = (1e-6 + ~is_met.any(-1).view(-1, 1, 1)).log()
        samples, novelty = self._cached(X)
        chances = _log_feasible(self._constraints, samples, novelty)
        return logmeanexp(chances + self._log_is_first, 0).view(X.shape[:-2])


CACHED: dict[Any, Any] = {
    qLogNoisyExpectedImprovement: CachedNEI,
    qLogNoisyExpectedHypervolumeImprovement: CachedNEHVI,
    qLogProbabilityOfFeasibility: CachedFeasibility,
}
for usual, cached in CACHED.items():
    ACQF_INPUT_CONSTRUCTOR_REGISTRY[cached] = ACQF_INPUT_CONSTRUCTOR_REGISTRY[usual]
