"""Several outcomes, without losing their warps."""

from typing import Any

from botorch.acquisition.objective import PosteriorTransform
from botorch.models import ModelList, ModelListGP
from botorch.posteriors import GPyTorchPosterior
from torch import Tensor

from seek_bo.models.latent import LatentGP
from seek_bo.observation.posterior import JoinedPosterior, transformed

__all__ = ["SEEKModelList"]


class SEEKModelList(ModelListGP):
    """A `ModelListGP` whose samples follow each model's warp, floor and ceiling.

    BoTorch's own list can only join Gaussians. This one takes the same models, and is fitted and
    used in the same way.
    """

    def posterior(  # type: ignore[override]
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Any:
        if all(m.observation.is_gaussian for m in self.models if isinstance(m, LatentGP)):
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
