"""Several outcomes without losing their warps, and a warning for whatever does lose them."""

import warnings
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction, PosteriorMean, PosteriorStandardDeviation
from botorch.acquisition.analytic import AnalyticAcquisitionFunction, ScalarizedPosteriorMean
from botorch.acquisition.joint_entropy_search import qJointEntropySearch
from botorch.acquisition.max_value_entropy_search import MaxValueBase
from botorch.acquisition.multi_objective.base import MultiObjectiveAnalyticAcquisitionFunction
from botorch.acquisition.objective import PosteriorTransform
from botorch.acquisition.predictive_entropy_search import qMultiObjectivePredictiveEntropySearch
from botorch.models import ModelList, ModelListGP
from botorch.posteriors import GPyTorchPosterior
from torch import Tensor, nn

from seek_bo.exceptions import GaussianWarning
from seek_bo.models.latent import LatentGP
from seek_bo.observation.posterior import JoinedPosterior, transformed

__all__ = ["SEEKModelList"]

# From this skew on, the warp's slope is five times as steep at one end as at the other.
MISLEADING_SKEW = 1.5
READ_MOMENTS = (
    AnalyticAcquisitionFunction,
    MultiObjectiveAnalyticAcquisitionFunction,
    MaxValueBase,
    qJointEntropySearch,
    qMultiObjectivePredictiveEntropySearch,
)
NEED_NO_SHAPE = (PosteriorMean, PosteriorStandardDeviation, ScalarizedPosteriorMean)


def _warped(model: Any) -> list[LatentGP]:
    models = getattr(model, "models", [model])
    return [m for m in models if isinstance(m, LatentGP) and not m.observation.is_gaussian]


class SEEKModelList(ModelListGP):
    """A `ModelListGP` whose samples follow each model's warp, floor and ceiling.

    BoTorch's own list joins Gaussians with the same moments, which turns a long bad tail into hope.
    It takes the same models, and is fitted and used in the same way.
    """

    def posterior(  # type: ignore[override]
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Any:
        if not _warped(self):
            return super().posterior(X, output_indices, observation_noise, posterior_transform)
        joined: Any = ModelList.posterior(self, X, output_indices, observation_noise)
        parts = joined.posteriors
        if len(parts) == 1:
            joined = parts[0]
        elif all(
            isinstance(part, GPyTorchPosterior)
            and part._extended_shape()[:-1] == parts[0]._extended_shape()[:-1]
            for part in parts
        ):
            joined = JoinedPosterior(parts)
        return transformed(joined, posterior_transform, X)


def _advice(acquisition: AcquisitionFunction, model: Any, has_transform: bool) -> str | None:
    name = type(acquisition).__name__
    if isinstance(acquisition, NEED_NO_SHAPE):
        return None
    if isinstance(acquisition, READ_MOMENTS):
        sampled = "qLogNoisyExpectedImprovement"
        if "Hypervolume" in name:
            sampled = "qLogNoisyExpectedHypervolumeImprovement"
        elif "ExpectedImprovement" in name and "Noisy" not in name:
            sampled = "qLogExpectedImprovement"
        return f"Use {sampled}, which samples, in place of {name}"
    if type(model) is ModelListGP and (len(model.models) > 1 or has_transform):
        return "Use seek_bo.SEEKModelList in place of ModelListGP (in Ax, Generators.SEEK)"
    if any(each._supports_cache_root for each in _warped(model)):
        return "Risk measures need that, so model the logarithm of the outcome"
    return None


def _warn_if_misled(module: nn.Module, name: str, part: nn.Module | None) -> None:
    """Warn once for a model, when an acquisition function is built on it.

    Any later and the warning would be lost: `optimize_acqf` swallows those that arise in it.
    """
    if not isinstance(module, AcquisitionFunction) or name not in ("model", "posterior_transform"):
        return
    model = part if name == "model" else getattr(module, "model", None)
    skewed = [
        each
        for each in _warped(model)
        if each.observation.warp[..., 0].abs().max() > MISLEADING_SKEW and not each._has_warned
    ]
    if skewed and part is not None and (advice := _advice(module, model, name != "model")):
        for each in skewed:
            each._has_warned = True
        warnings.warn(
            "The outcome is skewed, but is taken here for a Gaussian, which mistakes a long bad "
            f"tail for promise. {advice}, or give SEEKGP warp_outcome=False.",
            GaussianWarning,
            stacklevel=2,
        )


torch.nn.modules.module.register_module_module_registration_hook(_warn_if_misled)
