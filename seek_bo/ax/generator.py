"""Ax's BoTorch generator, with SEEK as its surrogate."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, islice
from typing import Any

import torch
from ax.generators.torch.botorch_modular.acquisition import Acquisition
from ax.generators.torch.botorch_modular.generator import BoTorchGenerator
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, Surrogate, SurrogateSpec
from ax.generators.torch_base import TorchGenResults
from ax.generators.utils import (
    filter_constraints_and_fixed_features,
    get_observed,
)
from botorch.acquisition import (
    OneShotAcquisitionFunction,
    qMultiFidelityKnowledgeGradient,
    qMultiFidelityMaxValueEntropy,
)
from botorch.acquisition.multi_objective.hypervolume_knowledge_gradient import (
    qMultiFidelityHypervolumeKnowledgeGradient,
)
from botorch.models import ModelListGP
from botorch.posteriors import GPyTorchPosterior
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.transforms import is_ensemble
from torch import Tensor

from seek_bo.ax.effort import QuickAcquisition
from seek_bo.ax.mapping import points_to_map, with_boundary
from seek_bo.ax.openings import Opening, first_trials
from seek_bo.ax.warping import options_for
from seek_bo.decisions.mapping import qMapping
from seek_bo.feasibility.model import SuccessModel
from seek_bo.models.lists import SEEKModelList
from seek_bo.models.seek_gp import SEEKGP

# The best point meets its limits at least this surely, as a share of the surest run's chance.
SURE, SAMPLES = 0.95, 1024


class SEEKSurrogate(Surrogate):
    """Keeps each metric's warp in the list of models, and tells each its declared bounds."""

    acquisition_classes: Sequence[type] = ()  # those that the user chose

    def fit(self, *args: Any, **kwargs: Any) -> None:
        super().fit(*args, **kwargs)
        if type(model := self.model) is ModelListGP:
            self._model = SEEKModelList(*model.models)

    def _construct_model(  # type: ignore[override]
        self, dataset: Any, search_space_digest: Any, model_config: Any, **kwargs: Any
    ) -> Any:
        if model_config.botorch_model_class is SEEKGP:
            bounds = getattr(dataset, "outcome_bounds", None)
            options = options_for(model_config, self, self.acquisition_classes, bounds)
            # Ax would refuse several fidelities, or one beside a task.
            if fidelities := search_space_digest.fidelity_features:
                options["data_fidelities"] = fidelities
                search_space_digest = replace(search_space_digest, fidelity_features=[])
            model_config = replace(model_config, model_options=options)
        return super()._construct_model(dataset, search_space_digest, model_config, **kwargs)


class SEEKGenerator(BoTorchGenerator):
    """Ax's own, except that the surrogate is a `SEEKGP` unless another is given."""

    success: SuccessModel | None = None
    opening: Opening | None = None
    _refits_folds: bool | None = None

    def fit(self, *args: Any, **kwargs: Any) -> None:
        if self._surrogate is None:
            config = ModelConfig(botorch_model_class=SEEKGP, name="SEEK")
            self.surrogate_spec = self.surrogate_spec or SurrogateSpec(
                model_configs=[config], allow_batched_models=False
            )
            self._surrogate = SEEKSurrogate(
                self.surrogate_spec,
                refit_on_cv=self.refit_on_cv,
                warm_start_refit=self.warm_start_refit,
            )
            several = [each for each, _ in self._botorch_acqf_classes_with_options or ()]
            chosen = [self._user_specified_botorch_acqf_class, *several]
            self._surrogate.acquisition_classes = [each for each in chosen if each is not None]
        if self._refits_folds is None:
            # This flag alone keeps Ax from its leave-one-out formula, which skips the warp.
            self._refits_folds, self.refit_on_cv = self.refit_on_cv, True
        super().fit(*args, **kwargs)

    def cross_validate(self, *args: Any, **kwargs: Any) -> Any:
        self.refit_on_cv = bool(self._refits_folds)
        try:
            return super().cross_validate(*args, **kwargs)
        finally:
            self.refit_on_cv = True

    def gen(self, n: int, search_space_digest: Any, torch_opt_config: Any) -> Any:
        digest, config, first = search_space_digest, torch_opt_config, []
        if self.opening is not None and self._user_specified_botorch_acqf_class is not qMapping:
            first = list(
                islice(first_trials(self.opening, self.surrogate.model, digest, config), n)
            )
        if not first:
            return self._searched(n, digest, config)
        points = torch.stack(first)
        if len(first) < n:
            pending = config.pending_observations or [points[:0]] * len(self.surrogate.outcomes)
            config = replace(config, pending_observations=[torch.cat([p, points]) for p in pending])
            points = torch.cat(
                [points, self._searched(n - len(first), digest, config).points.to(points)]
            )
        return TorchGenResults(points.cpu(), torch.ones(n, dtype=points.dtype))

    def _searched(self, n: int, search_space_digest: Any, torch_opt_config: Any) -> Any:
        options: Any = torch_opt_config.model_gen_options or {}
        usual = self.acquisition_class
        if (
            usual is Acquisition
            and self._user_specified_botorch_acqf_class in (None, qMapping)
            and not self._botorch_acqf_classes_with_options
            and options.get("optimizer_kwargs", {}).get("sequential", True)
        ):
            self.acquisition_class = QuickAcquisition
        try:
            return super().gen(n, search_space_digest, torch_opt_config)
        finally:
            self.acquisition_class = usual

    @torch.no_grad()
    def best_point(self, search_space_digest: Any, torch_opt_config: Any) -> Tensor | None:
        """The run with the best mean, among those that surely meet the limits.

        Runs at another task or fidelity, and those that the fit discounted, count only if there
        are no others.
        """
        digest, config, model = search_space_digest, torch_opt_config, self.surrogate.model
        if config.is_moo:
            return super().best_point(digest, config)
        weights, limits = config.objective_weights, config.outcome_constraints
        X: Any = filter_constraints_and_fixed_features(
            get_observed(self.surrogate.Xs, weights, limits),
            digest.bounds,
            config.linear_constraints,
            config.fixed_features,
        )
        if not len(X):
            return None
        posterior = model.posterior(X[:, None])
        if not isinstance(posterior, GPyTorchPosterior) or is_ensemble(model):
            return super().best_point(digest, config)
        is_used = weights.any(0) | (False if limits is None else limits[0].any(0))
        models = compress(getattr(model, "models", [model]), is_used.tolist())
        wishes = [
            *(X[:, c] == digest.target_values[c] for c in digest.task_features),
            *(X[:, c] == digest.target_values[c] for c in digest.fidelity_features),
            *(~each._is_discounted(X) for each in models if isinstance(each, SEEKGP)),
        ]
        is_kept = torch.ones_like(X[:, 0], dtype=torch.bool)
        for wish in wishes:
            is_kept = is_kept & wish if (is_kept & wish).any() else is_kept
        if limits is not None:
            samples = SobolQMCNormalSampler(torch.Size([SAMPLES]), seed=0)(posterior)[..., 0, :]
            excess = (samples @ limits[0].mT - limits[1].mT).amax(-1)
            chance = (excess <= 0).double().mean(0) * is_kept
            if not chance.any():
                return X[excess.mean(0).where(is_kept, torch.inf).argmin()].cpu()
            is_kept = chance >= SURE * chance.max()
        merit = posterior.mean[:, 0] @ weights.sum(0)
        return X[merit.where(is_kept, -torch.inf).argmax()].cpu()

    @property
    def chooses_fidelity(self) -> bool:
        kinds = (
            qMultiFidelityKnowledgeGradient,
            qMultiFidelityMaxValueEntropy,
            qMultiFidelityHypervolumeKnowledgeGradient,
        )
        return issubclass(self._user_specified_botorch_acqf_class or object, kinds)

    @property
    def needs_one_hot(self) -> bool:
        """BoTorch optimizes look-ahead acquisition functions over ranges alone."""
        return issubclass(
            self._user_specified_botorch_acqf_class or object, OneShotAcquisitionFunction
        )

    def _instantiate_acquisition(  # type: ignore[override]
        self,
        search_space_digest: Any,
        torch_opt_config: Any,
        botorch_acqf_options: Any,
        **rest: Any,
    ) -> Any:
        digest, config, options = search_space_digest, torch_opt_config, botorch_acqf_options
        if self._user_specified_botorch_acqf_class is qMapping:
            points = points_to_map(digest, config, self.success)
            options = {"mc_points": points, **options}
            config = with_boundary(config) if options.get("goal") == "boundary" else config
        if not self.chooses_fidelity:  # other acquisition functions refuse to hear of fidelities
            digest = replace(digest, fidelity_features=[])
        acquisition = super()._instantiate_acquisition(digest, config, options, **rest)
        if self.success is not None:
            acquisition.acqf = self.success.steer(acquisition.acqf)
        return acquisition

    def feature_importances(self) -> Any:
        """Without the columns for earlier campaigns and blocks, which are no parameters."""
        if not any(getattr(each, "joint", None) for each in self.surrogate.training_data):
            return super().feature_importances()
        count, model = len(self.search_space_digest.feature_names), self.surrogate.model
        lengths = [
            m.covar_module.lengthscale[..., :count] for m in getattr(model, "models", [model])
        ]  # type: ignore[union-attr,index]
        inverse = torch.stack(lengths).reciprocal().cpu().numpy()
        return inverse / inverse.sum(-1, keepdims=True)
