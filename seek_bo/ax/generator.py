"""Ax's BoTorch generator, with SEEK as its surrogate."""

from dataclasses import replace
from typing import Any

import torch
from ax.generators.torch.botorch_modular.generator import BoTorchGenerator
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, SurrogateSpec
from botorch.acquisition import qMultiFidelityKnowledgeGradient, qMultiFidelityMaxValueEntropy
from botorch.acquisition.multi_objective.hypervolume_knowledge_gradient import (
    qMultiFidelityHypervolumeKnowledgeGradient,
)

from seek_bo.feasibility.model import SuccessModel
from seek_bo.models.seek_gp import SEEKGP


class SEEKGenerator(BoTorchGenerator):
    """Ax's own, except that the surrogate is a `SEEKGP` unless another is given."""

    success: SuccessModel | None = None

    def fit(self, *args: Any, **kwargs: Any) -> None:
        if self.surrogate_spec is None and self._surrogate is None:
            config = ModelConfig(botorch_model_class=SEEKGP, name="SEEK")
            self.surrogate_spec = SurrogateSpec(model_configs=[config], allow_batched_models=False)
        super().fit(*args, **kwargs)

    @property
    def chooses_fidelity(self) -> bool:
        kinds = (
            qMultiFidelityKnowledgeGradient,
            qMultiFidelityMaxValueEntropy,
            qMultiFidelityHypervolumeKnowledgeGradient,
        )
        return issubclass(self._user_specified_botorch_acqf_class or object, kinds)

    def _instantiate_acquisition(self, search_space_digest: Any, *args: Any, **kwargs: Any) -> Any:
        if not self.chooses_fidelity:  # other acquisition functions refuse to hear of fidelities
            search_space_digest = replace(search_space_digest, fidelity_features=[])
        acquisition = super()._instantiate_acquisition(search_space_digest, *args, **kwargs)
        if self.success is not None:
            acquisition.acqf = self.success.steer(acquisition.acqf)
        return acquisition

    def feature_importances(self) -> Any:
        """Without the column for earlier campaigns, which is no parameter."""
        if not any(getattr(each, "joint", None) for each in self.surrogate.training_data):
            return super().feature_importances()
        count, model = len(self.search_space_digest.feature_names), self.surrogate.model
        lengths = [
            m.covar_module.lengthscale[..., :count] for m in getattr(model, "models", [model])
        ]  # type: ignore[union-attr,index]
        inverse = torch.stack(lengths).reciprocal().cpu().numpy()
        return inverse / inverse.sum(-1, keepdims=True)
