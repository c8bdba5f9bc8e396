"""Whether a model in Ax warps its outcome: only if all that uses the model will sample it."""

import warnings
from collections.abc import Sequence
from typing import Any

from ax.generators.torch.botorch_modular.surrogate import ModelConfig, Surrogate
from botorch import acquisition
from botorch.acquisition.joint_entropy_search import qJointEntropySearch
from botorch.acquisition.max_value_entropy_search import MaxValueBase
from botorch.acquisition.multi_objective.base import MultiObjectiveMCAcquisitionFunction
from botorch.acquisition.multi_objective.joint_entropy_search import (
    LowerBoundMultiObjectiveEntropySearch,
)
from botorch.acquisition.predictive_entropy_search import qMultiObjectivePredictiveEntropySearch
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from botorch.utils.evaluation import AIC, BIC, MLL

from seek_bo.decisions.mapping import qMapping
from seek_bo.exceptions import GaussianWarning
from seek_bo.models.options import with_warp

SAMPLING = (
    acquisition.MCAcquisitionFunction,
    MultiObjectiveMCAcquisitionFunction,
    PathwiseThompsonSampling,
    qMapping,
)
# They sample only to estimate a deviation, which a long bad tail inflates.
READING_MOMENTS = (acquisition.qUpperConfidenceBound, acquisition.qPosteriorStandardDeviation)
# These raise on any other posterior.
NEEDING_A_GAUSSIAN = (
    MaxValueBase,
    qJointEntropySearch,
    LowerBoundMultiObjectiveEntropySearch,
    qMultiObjectivePredictiveEntropySearch,
    acquisition.analytic.LogNoisyExpectedImprovement,
    acquisition.analytic.NoisyExpectedImprovement,
    acquisition.qAnalyticProbabilityOfImprovement,
)


def _is_default(config: ModelConfig) -> bool:
    is_published = config.model_options.get("configuration") == "published"
    return config.covar_module_class is None and not is_published


def _compares_likelihoods(surrogate: Surrogate) -> bool:
    """Whether Ax chooses among models by a Gaussian marginal likelihood."""
    spec = surrogate.surrogate_spec
    counts = map(len, [spec.model_configs, *spec.metric_to_model_configs.values()])
    return spec.eval_criterion in (AIC, BIC, MLL) and max(counts) > 1


def options_for(
    config: ModelConfig, surrogate: Surrogate, classes: Sequence[type], bounds: object
) -> dict[str, Any]:
    """A `SEEKGP`'s options in our generator. Ax's default acquisition `classes` all sample."""
    options = dict(config.model_options) | ({"outcome_bounds": bounds} if bounds else {})
    if not _is_default(config):
        return options
    users = [each.__name__ for each in classes if issubclass(each, NEEDING_A_GAUSSIAN)]
    if _compares_likelihoods(surrogate):
        users.append(f"eval_criterion={surrogate.surrogate_spec.eval_criterion!r}")
    if users:
        for name in ("warp_outcome", "outcome_bounds"):
            if options.pop(name, None):
                message = f"{users[0]} needs a Gaussian posterior, so its model has no {name}."
                warnings.warn(message, GaussianWarning, stacklevel=2)
        return options | {"warp_outcome": False}
    if all(issubclass(c, SAMPLING) and not issubclass(c, READING_MOMENTS) for c in classes):
        return with_warp(options)
    return options | {"warp_outcome": bool(options.get("warp_outcome"))}


def was_saved_with_warp(config: ModelConfig, surrogate: Surrogate) -> bool:
    """Whether `config` is from `get_surrogate_spec` before format 5, which left the warp implied.

    Ax's own generator joins several metrics as Gaussians, so it keeps the warp only for one.
    """
    is_implied = config.name == "SEEK" and "warp_outcome" not in config.model_options
    is_alone = sum(len(each.outcome_names) for each in surrogate.training_data) == 1
    return is_implied and is_alone and _is_default(config) and not _compares_likelihoods(surrogate)
