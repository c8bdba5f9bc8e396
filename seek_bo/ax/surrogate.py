"""The models behind Ax's generator: one for each measured metric, and the formulas on top."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ax.generators.torch.botorch_modular.surrogate import Surrogate
from ax.generators.torch.botorch_modular.utils import subset_state_dict
from botorch.models import ModelListGP
from torch import Tensor

from seek_bo.ax.warping import options_for
from seek_bo.decisions.guide import Guide
from seek_bo.models.formulas import FormulaModel
from seek_bo.models.lists import SEEKModelList
from seek_bo.models.seek_gp import SEEKGP
from seek_bo.study.fitting import naming_rows


class SEEKSurrogate(Surrogate):
    """Keeps each metric's warp in the list of models, and tells each its declared bounds."""

    acquisition_classes: Sequence[type] = ()  # those that the user chose
    guide: Guide | None = None

    def clone_reset(self) -> "SEEKSurrogate":
        clone: Any = super().clone_reset()
        clone.acquisition_classes, clone.guide = self.acquisition_classes, self.guide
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
        measured = [each for each in datasets if each.outcome_names[0] not in formulas]
        if options.get("state_dict") and len(measured) == 1 < len(datasets):
            options["state_dict"] = subset_state_dict(options["state_dict"], 0)
        super().fit(measured, search_space_digest, **options)
        models: Any = getattr(self.model, "models", [self.model])
        if len(measured) < len(datasets):
            self._model = FormulaModel(
                dict(zip(self.outcomes, models, strict=True)), formulas, outputs
            )
            self._training_data, self._outcomes = list(datasets), outputs
        elif type(self.model) is ModelListGP:
            self._model = SEEKModelList(*models)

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
        trials = [] if dataset.group_indices is None else dataset.group_indices.tolist()
        with naming_rows(dataset.outcome_names[0], "trial", [[each] for each in trials]):
            return super()._construct_model(dataset, search_space_digest, model_config, **kwargs)
