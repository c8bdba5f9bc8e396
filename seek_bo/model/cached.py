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

from seek_bo.model.baseline import Baseline
from seek_bo.model.improvement import log_feasible, log_gain, log_improvement, width

SAMPLES = 128
# Ax brings a metric's spread near 1. A gain under this is none, or a campaign that has found an
# optimum would repeat it for its last digits, and never look elsewhere.
RESOLUTION = 1e-4


def _resolution(objective: Callable[[Tensor], Tensor], like: Tensor) -> Tensor:
    """In the objective's units, which for a sum of metrics are the user's own."""
    steps = torch.eye(like.shape[-1]).to(like)[None]
    return RESOLUTION * (objective(steps) - objective(0 * steps))[0].abs().sum(0)


def _log_feasible(constraints: Any, samples: Tensor, novelty: Tensor) -> Tensor | float:
    if not constraints:
        return 0.0
    return log_feasible(torch.stack([each(samples) for each in constraints], -1), novelty)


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

    @t_batch_mode_transform(expected_q=1)  # type: ignore[arg-type]
    def forward(self, X: Tensor) -> Tensor:
        samples, novelty = self._cached(X)
        gain = self._objective(samples) - self._bar
        chances = _log_feasible(self._constraints, samples, novelty)
        return log_improvement(gain, chances, novelty).view(X.shape[:-2])


class CachedNEHVI(qLogNoisyExpectedHypervolumeImprovement):
    objective: Any
    cell_lower_bounds: Tensor
    cell_upper_bounds: Tensor

    def _set_cell_bounds(self, num_new_points: int) -> None:
        self._cached = Baseline(self.model, self.X_baseline, self.sample_shape.numel())
        self.base_sampler = lambda posterior: self._cached.samples  # type: ignore[assignment]
        super()._set_cell_bounds(num_new_points)
        self._resolution = _resolution(self.objective, self._cached.samples)

    def _set_sampler(self, q_in: int, posterior: Any) -> None:
        """BoTorch's sampler is not used."""

    @t_batch_mode_transform(expected_q=1)  # type: ignore[arg-type]
    def forward(self, X: Tensor) -> Tensor:
        """One point adds its part of each cell that the baseline leaves undominated."""
        samples, novelty = self._cached(X)
        lower, upper = self.cell_lower_bounds[:, None], self.cell_upper_bounds[:, None]
        values, whole = self.objective(samples), (upper - lower).log()
        gain = values - lower - self._resolution
        sides = log_gain(gain, width(values, novelty[..., None])).minimum(whole)
        volumes = sides.sum(-1).logsumexp(-1, keepdim=True)
        chances = _log_feasible(self.constraints, samples, novelty)
        return logmeanexp(volumes + chances, 0).view(X.shape[:-2])


class CachedFeasibility(qLogProbabilityOfFeasibility):
    """Ax's choice until a run is feasible: the chance of being the first such run."""

    _cached: Baseline | None = None

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        super().set_X_pending(X_pending)
        self._cached = None

    @t_batch_mode_transform(expected_q=1)  # type: ignore[arg-type]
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
