"""Noise that varies: its logarithm follows a step, which is a ramp when it is soft."""

from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernels.parts.inputs import Points
from seek_bo.kernels.parts.part import Prior
from seek_bo.kernels.parts.step import Step


class NoisySide(Step):
    def prior(self, points: Points, relevance: Tensor, centre: Tensor) -> dict[str, Prior]:
        # An input that does nothing to the outcome may still drive the noise.
        alike = super().prior(points, relevance.new_ones(len(relevance)), centre)
        return alike | {"effects": Prior(0.0, relevance.new_tensor(priors.NOISE_EFFECTS))}
