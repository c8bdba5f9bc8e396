"""Outcomes that follow from measured ones, through joint samples (Astudillo and Frazier 2019)."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.utils.sampling import draw_sobol_normal_samples
from torch import Tensor

from seek_bo.model.posterior import DerivedPosterior, JoinedPosterior, transformed

# Samples for a formula's moments, and the step of the differences that give its slopes.
MARGINAL, STEP = 128, 1e-6


class Derived(NamedTuple):
    """`function` maps samples of the `parts` (`... x q x parts`) and their points to `... x q`."""

    parts: tuple[str, ...]
    function: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def __call__(self, samples: Tensor, X: Tensor) -> Tensor:
        arrays = [each.detach().cpu().numpy() for each in (samples, X)]
        value = samples.new_tensor(self.function(*arrays)).expand(samples.shape[:-1])
        if not (torch.is_grad_enabled() and X.requires_grad):
            return value
        # NumPy keeps no gradient, so each argument gets a term that is 0 and has the right slope.
        for place, tensor in enumerate((samples, X)):
            for column, step in enumerate(STEP * np.eye(tensor.shape[-1])):
                moved = [*arrays[:place], arrays[place] + step, *arrays[place + 1 :]]
                slope = (value.new_tensor(self.function(*moved)) - value.detach()) / STEP
                value = value + slope * (tensor - tensor.detach())[..., column]
        return value


class FormulaModel(Model):
    """Each of the `outputs` names one of the `measured` models, or one of the `formulas`."""

    def __init__(
        self, measured: Mapping[str, Model], formulas: Mapping[str, Derived], outputs: Sequence[str]
    ) -> None:
        super().__init__()
        self.names, self.formulas, self.outputs = list(measured), dict(formulas), list(outputs)
        self.models: Any = torch.nn.ModuleList(measured.values())

    @property
    def num_outputs(self) -> int:
        return len(self.outputs)

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def subset_output(self, idcs: Sequence[int]) -> "FormulaModel":
        outputs = [self.outputs[index] for index in idcs]
        parts = [part for name in self.formulas.keys() & outputs for part in self.formulas[name][0]]
        # A formula of the inputs alone still needs a posterior to take its shapes from.
        kept = [name for name in self.names if name in (*outputs, *parts)] or self.names[:1]
        measured = {name: self.models[self.names.index(name)] for name in kept}
        return FormulaModel(measured, self.formulas, outputs)

    def derive(self, samples: Tensor, X: Tensor) -> Tensor:
        """From samples of the measured models at `X` to samples of the outputs."""
        columns = []
        for name in self.outputs:
            if (formula := self.formulas.get(name)) is None:
                columns.append(samples[..., self.names.index(name)])
            else:
                columns.append(formula(samples[..., list(map(self.names.index, formula.parts))], X))
        return torch.stack(columns, -1)

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Any:
        model = self.subset_output(output_indices) if output_indices else self
        return transformed(FormulaPosterior(model, X, observation_noise), posterior_transform, X)


class FormulaPosterior(DerivedPosterior):
    def __init__(self, model: FormulaModel, X: Tensor, noise: bool | Tensor) -> None:
        self._model, self._X, self._noise = model, X, noise
        super().__init__(self._measured(X), True)

    def _measured(self, X: Tensor) -> JoinedPosterior:
        each: Any = [m.posterior(X, observation_noise=self._noise) for m in self._model.models]
        return JoinedPosterior(each)

    def _extended_shape(self, sample_shape: torch.Size = torch.Size()) -> torch.Size:  # noqa: B008
        shape = self._inner._extended_shape(sample_shape)
        return torch.Size([*shape[:-1], self._model.num_outputs])

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        samples = self._inner.rsample_from_base_samples(sample_shape, base_samples)
        return self._model.derive(samples, self._X)

    @cached_property
    def _marginals(self) -> Tensor:
        """Samples of each point on its own."""
        each = self._measured(self._X.unsqueeze(-2))
        shape = torch.Size([MARGINAL])
        event = each.base_sample_shape[-2:]
        half = draw_sobol_normal_samples(event.numel(), MARGINAL // 2, self.device, self.dtype, 0)
        normals = torch.cat([half, -half]) / half.square().mean(0).sqrt()
        normals = normals.view(MARGINAL, *[1] * len(each.batch_shape), *event)
        samples = each.rsample_from_base_samples(shape, normals.expand(-1, *each.base_sample_shape))
        return self._model.derive(samples.squeeze(-2), self._X)

    @cached_property
    def mean(self) -> Tensor:
        return self._moment(lambda: self._inner.mean, lambda samples: samples.mean(0))

    @cached_property
    def variance(self) -> Tensor:
        return self._moment(
            lambda: self._inner.variance, lambda samples: samples.var(0, correction=0)
        )

    def _moment(self, exact: Callable[[], Tensor], sampled: Callable[[Tensor], Tensor]) -> Tensor:
        """Exact for a measured outcome, and from samples for a formula."""
        model, exact = self._model, cache(exact)
        columns = [
            sampled(self._marginals[..., index])
            if name in model.formulas
            else exact()[..., model.names.index(name)]
            for index, name in enumerate(model.outputs)
        ]
        return torch.stack(columns, -1)

    def quantile(self, value: Tensor) -> Tensor:
        return self._marginals.quantile(value, 0)
