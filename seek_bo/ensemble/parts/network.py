"""The paper's network, as a part: `log w`, `log a` and `b` are its three outputs."""

from typing import Any, ClassVar

import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.ensemble.parts.part import Part, Prior, Theta
from seek_bo.kernel.inputs import Points
from seek_bo.kernel.maps import perceptron

# Part of the stored format.
UNITS = 8
_INPUT_WEIGHTS = [f"unit{index}" for index in range(UNITS)]


class Network(Part):
    """One layer of tanh units on the inputs that are numbers. `effects` are the output weights."""

    sizes: ClassVar = {**dict.fromkeys(_INPUT_WEIGHTS), "offsets": UNITS, "effects": 3 * UNITS}

    def prior(self, relevance: Tensor) -> dict[str, Prior]:
        """`relevance` (`d`, mean square 1) favours inputs."""
        inputs, offsets, effects = priors.NETWORK
        own = {"offsets": Prior(0.0, offsets), "effects": Prior(0.0, effects)}
        return dict.fromkeys(_INPUT_WEIGHTS, Prior(0.0, inputs * relevance)) | own

    def __call__(self, theta: Theta, points: Points) -> tuple[Tensor, Any]:
        hidden = torch.cat([theta[name] for name in _INPUT_WEIGHTS], -2).mT
        output = theta["effects"].unflatten(-1, (UNITS, 3)).squeeze(-3)
        layers: list[tuple[Tensor, Tensor | float]] = [(hidden, theta["offsets"]), (output, 0.0)]
        return perceptron(points.numbers + 0.5, layers, "tanh"), None
