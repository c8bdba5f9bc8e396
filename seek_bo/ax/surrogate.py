"""The models behind Ax's generator: one for each measured metric, and the formulas on top.

A model warps its outcome only if all that uses it will sample it.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from types import MappingProxyType
from typing import Any

from ax.exceptions.core import UserInputError
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, Surrogate, SurrogateSpec
from ax.generators.torch.botorch_modular.utils import subset_state_dict
from botorch import acquisition
from botorch.acquisition.joint_entropy_search import qJointEntropySearch
from botorch.acquisition.max_value_entropy_search import MaxValueBase
from botorch.acquisition.multi_objective.base import MultiObjectiveMCAcquisitionFunction
from botorch.acquisition.multi_objective.joint_entropy_search import (
    LowerBoundMultiObjectiveEntropySearch,
)
from botorch.acquisition.predictive_entropy_search import qMultiObjectivePredictiveEntropySearch
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from botorch.models import ModelListGP
from botorch.utils.evaluation import AIC, BIC, MLL
from torch import Tensor

from seek_bo.advice.fitting import naming_rows
from seek_bo.advice.guide import Guide
from seek_bo.advice.mapping import qMapping
from seek_bo.ax.columns import added_to, for_the_fit, for_the_search, widened
from seek_bo.ax.options import StrategyOptions
from seek_bo.exceptions import GaussianWarning
from seek_bo.model.formulas import FormulaModel
from seek_bo.model.routes import with_warp
from seek_bo.model.seek_gp import SEEKGP, SEEKModelList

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


def is_default(config: ModelConfig) -> bool:
    is_published = config.model_options.get("configuration") == "published"
    return config.covar_module_class is None and not is_published


def are_default(spec: SurrogateSpec | None) -> bool:
    configs = chain(spec.model_configs, *spec.metric_to_model_configs.values()) if spec else ()
    return all(each.botorch_model_class is SEEKGP and is_default(each) for each in configs)


def check_models(spec: SurrogateSpec | None, options: StrategyOptions) -> None:
    if (options.earlier or options.blocks) and not are_default(spec):
        name = "earlier" if options.earlier else "blocks"
        raise UserInputError(f"{name} needs SEEKGP, with its default kernel, as every model.")


def compares_likelihoods(surrogate: Surrogate) -> bool:
    """Whether Ax chooses among models by a Gaussian marginal likelihood."""
    spec = surrogate.surrogate_spec
    counts = map(len, [spec.model_configs, *spec.metric_to_model_configs.values()])
    return spec.eval_criterion in (AIC, BIC, MLL) and max(counts) > 1


def options_for(
    config: ModelConfig, surrogate: Surrogate, classes: Sequence[type], bounds: object
) -> dict[str, Any]:
    """A `SEEKGP`'s options in our generator. Ax's default acquisition `classes` all sample."""
    options = dict(config.model_options) | ({"outcome_bounds": bounds} if bounds else {})
    if not is_default(config):
        return options
    users = [each.__name__ for each in classes if issubclass(each, NEEDING_A_GAUSSIAN)]
    if compares_likelihoods(surrogate):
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


class SEEKSurrogate(Surrogate):
    """Keeps each metric's warp in the list of models, and tells each its declared bounds."""

    acquisition_classes: Sequence[type] = ()  # those that the user chose
    guide: Guide | None = None
    outcome_bounds: Mapping[str, Sequence[float]] = MappingProxyType({})

    def clone_reset(self) -> "SEEKSurrogate":
        clone: Any = super().clone_reset()
        clone.acquisition_classes, clone.guide = self.acquisition_classes, self.guide
        clone.outcome_bounds = self.outcome_bounds
        return clone

    @property
    def Xs(self) -> list[Tensor]:
        """The runs to improve on, and to choose the best from. A forbidden one is no rival."""
        if self.guide is None:
            return super().Xs
        masks = list(map(self.guide.allows, super().Xs))
        return [X[mask] if mask.any() else X for X, mask in zip(super().Xs, masks, strict=True)]

    def fit(self, datasets: Any, search_space_digest: Any, **options: Any) -> None:  # type: ignore[override]
        formulas = {} if self.guide is None else self.guide.formulas
        outputs = [name for each in datasets for name in each.outcome_names]
        measured = [for_the_fit(each) for each in datasets if each.outcome_names[0] not in formulas]
        if options.get("state_dict") and len(measured) == 1 < len(datasets):
            options["state_dict"] = subset_state_dict(
                state_dict=options["state_dict"], submodel_index=0
            )
        digest = widened(search_space_digest, added_to(datasets[0]))
        super().fit(datasets=measured, search_space_digest=digest, **options)
        if formulas or added_to(datasets[0]):
            self._training_data = list(map(for_the_search, datasets))
        models: Any = getattr(self.model, "models", [self.model])
        if len(measured) < len(datasets):
            self._model = FormulaModel(
                dict(zip(self.outcomes, models, strict=True)), formulas, outputs
            )
            self._outcomes = outputs
        elif type(self.model) is ModelListGP:
            self._model = SEEKModelList(*models)

    def _construct_model(  # type: ignore[override]
        self, dataset: Any, search_space_digest: Any, model_config: Any, **kwargs: Any
    ) -> Any:
        if model_config.botorch_model_class is SEEKGP:
            bounds = self.outcome_bounds.get(dataset.outcome_names[0])
            options = options_for(model_config, self, self.acquisition_classes, bounds)
            # Ax would refuse several fidelities, or one beside a task.
            if fidelities := search_space_digest.fidelity_features:
                options["data_fidelities"] = fidelities
                search_space_digest = replace(search_space_digest, fidelity_features=[])
            model_config = replace(model_config, model_options=options)
        trials = [] if dataset.group_indices is None else dataset.group_indices.tolist()
        runs = [[each] if each >= 0 else [] for each in trials]
        with naming_rows(dataset.outcome_names[0], "trial", runs):
            return super()._construct_model(
                dataset=dataset,
                search_space_digest=search_space_digest,
                model_config=model_config,
                **kwargs,
            )
