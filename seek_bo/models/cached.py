"""Ax's two default acquisition functions, on samples that keep their baseline between calls."""

from typing import Any

from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.acquisition.input_constructors import ACQF_INPUT_CONSTRUCTOR_REGISTRY
from botorch.acquisition.multi_objective import qLogNoisyExpectedHypervolumeImprovement
from torch import Tensor

from seek_bo.models.baseline import Baseline, can_cache
from seek_bo.models.formulas import FormulaModel


def _models(model: Any) -> list[Any]:
    return list(getattr(model, "models", [model]))


class _Samples:
    """Those of a `Baseline`, with the model's formulas applied."""

    def __init__(self, model: Any, X: Tensor, count: int) -> None:
        self._baseline = Baseline(_models(model), X, count)
        self._derive = model.derive if isinstance(model, FormulaModel) else lambda y, X: y
        self.samples = self._derive(self._baseline.samples, X)

    def __call__(self, X: Tensor) -> Tensor:
        return self._derive(self._baseline(X), X)


class CachedNEI(qLogNoisyExpectedImprovement):
    """For one point at a time. Pending points join the baseline."""

    def _init_baseline(self, *args: Any, **kwargs: Any) -> None:
        kwargs["cache_root"] = False
        super()._init_baseline(*args, **kwargs)
        self._cached = _Samples(self.model, self.X_baseline, self.sample_shape.numel())
        samples = self._cached.samples
        self._best = self._compute_best_feasible_objective(samples, self._objective(samples))

    def _objective(self, samples: Tensor) -> Tensor:
        """Ax gives the weights of a sum of metrics as a posterior transform or as an objective."""
        if self.posterior_transform is None:
            return self.objective(samples)
        return self.posterior_transform.evaluate(samples, None)

    def compute_best_f(self, obj: Tensor) -> Tensor:
        return self._best.view(-1, *[1] * (obj.dim() - 2))

    def _get_samples_and_objectives(self, X: Tensor) -> tuple[Tensor, Tensor]:
        samples = self._cached(X)
        return samples, self._objective(samples)


class CachedNEHVI(qLogNoisyExpectedHypervolumeImprovement):
    """Likewise."""

    def _set_cell_bounds(self, num_new_points: int) -> None:
        self._cached = _Samples(self.model, self.X_baseline, self.sample_shape.numel())
        self.base_sampler = lambda posterior: self._cached.samples  # type: ignore[assignment]
        super()._set_cell_bounds(num_new_points)

    def _set_sampler(self, q_in: int, posterior: Any) -> None:
        """BoTorch's sampler is not used."""

    def _compute_posterior_samples_and_concat_pending(self, X: Tensor) -> tuple[Tensor, Tensor]:
        return self._cached(X), X


CACHED: dict[Any, Any] = {
    qLogNoisyExpectedImprovement: CachedNEI,
    qLogNoisyExpectedHypervolumeImprovement: CachedNEHVI,
}
for usual, cached in CACHED.items():
    ACQF_INPUT_CONSTRUCTOR_REGISTRY[cached] = ACQF_INPUT_CONSTRUCTOR_REGISTRY[usual]


def is_cacheable(model: Any) -> bool:
    return all(map(can_cache, _models(model)))
