"""Ax's BoTorch generator, with SEEK as its surrogate."""

from dataclasses import replace
from itertools import compress, islice
from typing import Any

import torch
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch.botorch_modular.acquisition import Acquisition
from ax.generators.torch.botorch_modular.generator import BoTorchGenerator
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, SurrogateSpec
from ax.generators.torch_base import TorchGenResults
from ax.generators.utils import filter_constraints_and_fixed_features, get_observed
from botorch.acquisition import (
    OneShotAcquisitionFunction,
    qMultiFidelityKnowledgeGradient,
    qMultiFidelityMaxValueEntropy,
)
from botorch.acquisition.multi_objective.hypervolume_knowledge_gradient import (
    qMultiFidelityHypervolumeKnowledgeGradient,
)
from botorch.posteriors import GPyTorchPosterior
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.transforms import is_ensemble
from torch import Tensor

from seek_bo.advice.guide import Guide
from seek_bo.advice.mapping import qMapping
from seek_bo.advice.space import preferred
from seek_bo.ax.effort import GuidedAcquisition, QuickAcquisition, SEEKAcquisition, guided_effort
from seek_bo.ax.mapping import points_to_map, with_boundary
from seek_bo.ax.openings import Opening, first_trials
from seek_bo.ax.surrogate import SEEKSurrogate, are_default
from seek_bo.model.formulas import FormulaModel
from seek_bo.model.seek_gp import SEEKGP
from seek_bo.model.success import SuccessModel
from seek_bo.model.view import view_of

# The best point meets its limits at least this surely, as a share of the surest run's chance.
SURE, SAMPLES = 0.95, 1024


class SEEKGenerator(BoTorchGenerator):
    """Ax's own, except that the surrogate is a `SEEKGP` unless another is given."""

    success: SuccessModel | None = None
    opening: Opening | None = None
    spent: Tensor | None = None
    guide: Guide | None = None
    outcome_bounds: dict[str, list[float]]
    _digest: SearchSpaceDigest

    @property
    def has_default_models(self) -> bool:
        own = self._surrogate
        return are_default(self.surrogate_spec if own is None else own.surrogate_spec)

    @property
    def search_space_digest(self) -> SearchSpaceDigest:
        """Of the parameters alone. Ax's cards try to draw a surface over each feature that has a
        parameter's name, and cannot over a category.
        """
        names = [
            f"{name} (category)" if index in self._digest.categorical_features else name
            for index, name in enumerate(self._digest.feature_names)
        ]
        return replace(self._digest, feature_names=names)

    def fit(self, datasets: Any, search_space_digest: SearchSpaceDigest, **rest: Any) -> None:  # type: ignore[override]
        self._digest = search_space_digest
        if self._surrogate is None:
            config = ModelConfig(botorch_model_class=SEEKGP, name="SEEK")
            self.surrogate_spec = self.surrogate_spec or SurrogateSpec(
                model_configs=[config], allow_batched_models=False
            )
            self._surrogate = SEEKSurrogate(
                surrogate_spec=self.surrogate_spec,
                refit_on_cv=self.refit_on_cv,
                warm_start_refit=self.warm_start_refit,
            )
            several = [each for each, _ in self._botorch_acqf_classes_with_options or ()]
            chosen = [self._user_specified_botorch_acqf_class, *several]
            self._surrogate.acquisition_classes = [each for each in chosen if each is not None]
        self.surrogate.guide = self.guide  # type: ignore[attr-defined]
        self.surrogate.outcome_bounds = self.outcome_bounds  # type: ignore[attr-defined]
        super().fit(datasets=datasets, search_space_digest=search_space_digest, **rest)

    def gen(self, n: int, search_space_digest: Any, torch_opt_config: Any) -> Any:
        digest, config, first = search_space_digest, torch_opt_config, []
        if self.opening is not None and self._user_specified_botorch_acqf_class is not qMapping:
            trials = first_trials(self.opening, self.surrogate.model, digest, config, self.guide)
            first = list(islice(trials, n))
        if not first:
            return self._searched(n, digest, config)
        points = torch.stack(first)
        if len(first) < n:
            pending = config.pending_observations or [points[:0]] * len(self.surrogate.outcomes)
            config = replace(config, pending_observations=[torch.cat([p, points]) for p in pending])
            rest = self._searched(n - len(first), digest, config).points
            points = torch.cat([points, rest.to(points)])
        return TorchGenResults(points=points.cpu(), weights=torch.ones(n, dtype=points.dtype))

    def _searched(self, n: int, search_space_digest: Any, torch_opt_config: Any) -> Any:
        options: Any = torch_opt_config.model_gen_options or {}
        usual = self.acquisition_class
        is_usual = usual is Acquisition and not self._botorch_acqf_classes_with_options
        if is_usual and self.guide is not None:
            guided_effort(options)
            self.acquisition_class = GuidedAcquisition
        elif (
            is_usual
            and self._user_specified_botorch_acqf_class in (None, qMapping)
            and options.get("optimizer_kwargs", {}).get("sequential", True)
        ):
            self.acquisition_class = QuickAcquisition
        elif is_usual:
            self.acquisition_class = SEEKAcquisition
        try:
            found = super().gen(
                n=n, search_space_digest=search_space_digest, torch_opt_config=torch_opt_config
            )
        finally:
            self.acquisition_class = usual
        if self.guide is None:
            return found
        # Another class, such as that of Ax's frontier card, searches in its own way.
        if not (is_allowed := self.guide.allows(found.points)).any():
            raise ValueError(f"{usual.__name__} found no point that keeps the rules.")
        return replace(found, points=found.points[is_allowed], weights=found.weights[is_allowed])

    @torch.no_grad()
    def best_point(self, search_space_digest: Any, torch_opt_config: Any) -> Tensor | None:
        """The run with the best mean, among those that surely meet the limits.

        Runs at another task or fidelity, and those that the fit discounted, count only if there
        are no others.
        """
        digest, config, model = search_space_digest, torch_opt_config, self.surrogate.model
        if config.is_moo:
            return super().best_point(search_space_digest=digest, torch_opt_config=config)
        weights, limits = config.objective_weights, config.outcome_constraints
        X: Any = filter_constraints_and_fixed_features(
            X=get_observed(
                Xs=self.surrogate.Xs, objective_weights=weights, outcome_constraints=limits
            ),
            bounds=digest.bounds,
            linear_constraints=config.linear_constraints,
            fixed_features=config.fixed_features,
        )
        if not len(X):
            return None
        posterior = model.posterior(X[:, None])
        if not isinstance(posterior, GPyTorchPosterior) or is_ensemble(model):
            return super().best_point(search_space_digest=digest, torch_opt_config=config)
        is_used = weights.any(0) | (False if limits is None else limits[0].any(0))
        models: Any = getattr(model, "models", [model])
        if isinstance(model, FormulaModel):
            models = model.subset_output(is_used.nonzero()[:, 0].tolist()).models
        else:
            models = list(compress(models, is_used.tolist()))
        preferences = [
            *(X[:, c] == digest.target_values[c] for c in digest.task_features),
            *(X[:, c] == digest.target_values[c] for c in digest.fidelity_features),
            *(~view_of(each).is_discounted(X) for each in models),
        ]
        is_kept = preferred(torch.ones_like(X[:, 0], dtype=torch.bool), preferences)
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
            points = points_to_map(digest, config, self.success, self.guide)
            options = {"mc_points": points, **options}
            config = with_boundary(config) if options.get("goal") == "boundary" else config
        if not self.chooses_fidelity:  # other acquisition functions refuse to hear of fidelities
            digest = replace(digest, fidelity_features=[])
        acquisition = super()._instantiate_acquisition(
            search_space_digest=digest,
            torch_opt_config=config,
            botorch_acqf_options=options,
            **rest,
        )
        if self.spent is not None:  # a search of a discrete space passes over what was observed
            seen = [] if acquisition.X_observed is None else [acquisition.X_observed]
            acquisition.X_observed = torch.cat([*seen, self.spent])
        if self.success is not None:
            acquisition.acqf = self.success.steer(acquisition.acqf)
        return acquisition

    def feature_importances(self) -> Any:
        """Without the columns for earlier campaigns and blocks. A formula has its parts' mean."""
        model: Any = self.surrogate.model
        models = getattr(model, "models", [model])
        count, rows = len(self._digest.feature_names), []
        if not isinstance(model, FormulaModel) and models[0].train_inputs[0].shape[-1] == count:
            return super().feature_importances()
        for output in range(model.num_outputs):
            own = model.subset_output([output])
            lengths = [
                m.covar_module.lengthscale[..., :count] for m in getattr(own, "models", [own])
            ]
            inverse = torch.stack(lengths).detach().reciprocal()
            rows.append((inverse / inverse.sum(-1, keepdim=True)).mean(0))
        return torch.stack(rows).cpu().numpy()
