"""Members whose parameters are drawn from their posterior, by Hamiltonian Monte Carlo (Neal 2011).

A mode takes the place of a cliff for known, though it could lie anywhere between two runs. The sum
of drawn kernels is unsure there, and is still the kernel of one exact Gaussian process.
"""

import numpy as np
import torch

from seek_bo import _priors as priors
from seek_bo.ensemble.candidates import Candidate
from seek_bo.ensemble.evidence import OBSERVATION
from seek_bo.ensemble.parts.regions import Step
from seek_bo.ensemble.search import Landscape, Search


def _stretch(mode: Candidate) -> float:
    """A short chain reaches few of the cliffs that pass between the rows, and fewer with each input
    along which one can tilt. So its end is taken that many times as far from the mode.
    """
    steps = [mode.values[part.name] for part in mode.parts if type(part) is Step]
    slopes = [each["log_sharpness"].exp() * each["shape"] for each in steps]
    cliffs = [each for each in slopes if each.norm() > priors.CLIFF_SLOPE]
    inputs = [float(each.abs().sum().square() / each.square().sum()) for each in cliffs]
    return min(max(inputs, default=1.0), priors.MOST_STRETCH)


def draw(modes: list[Candidate], search: Search, seed: int) -> list[Candidate]:
    """The end of a short chain from each mode. The chains move side by side."""
    landscape, rng = Landscape(modes, search), np.random.default_rng(seed)
    chains, new = list(range(len(modes))), landscape.starts.new_tensor
    place = torch.zeros_like(landscape.starts)
    loss, gradient = landscape(place, chains)
    step = new([[priors.FIRST_STEP]] * len(modes))
    for _ in range(priors.MOVES):
        momentum = new(rng.standard_normal(place.shape))
        energy = loss + momentum.square().sum(1) / 2
        end, end_gradient = place, gradient
        for _ in range(priors.LEAPFROG_STEPS):
            momentum = momentum - step / 2 * end_gradient
            end = end + step * momentum
            end_loss, end_gradient = landscape(end, chains)
            momentum = momentum - step / 2 * end_gradient
        gain = energy - end_loss - momentum.square().sum(1) / 2
        is_accepted = gain > new(np.log(rng.uniform(size=len(modes))))  # false for NaN
        loss, is_accepted = end_loss.where(is_accepted, loss), is_accepted[:, None]
        place, gradient = end.where(is_accepted, place), end_gradient.where(is_accepted, gradient)
        step = step * torch.where(is_accepted, priors.STEP_GROWTH, priors.STEP_SHRINKAGE)
    stretched = place * new([[_stretch(mode)] for mode in modes])
    near, far = (landscape.whitened(each) for each in (place, stretched))
    member = landscape.batch.candidate
    return [
        member(index, far[index]).moved(
            {OBSERVATION: member(index, near[index]).values[OBSERVATION]}
        )
        for index in chains
    ]
