"""The manual's example of a new part."""

from typing import ClassVar

from seek_bo import _priors as priors
from seek_bo.model.part import Base


class Rough(Base):
    """Matern-1/2. Every parameter has a standard normal prior, unless `prior` says otherwise."""

    sizes: ClassVar = {"log_weight": 1, "log_lengthscale": None}  # None: one for each input

    def __call__(self, theta, pairs):
        squared = pairs.squared((-2 * theta["log_lengthscale"]).exp())
        return (-squared.clamp_min(1e-12).sqrt()).exp(), None


ROUGH = Rough("exponential")


def roughen(fitted, data):
    """A move: from a fitted member to the candidates that are worth a try."""
    if ROUGH in fitted.candidate.parts:
        return []
    return [fitted.candidate.plus(ROUGH, ROUGH.prior({}), {}, priors.PART_COST)]
