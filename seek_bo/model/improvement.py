"""Noisy expected improvement from joint samples (Letham et al. 2019), in logs (Ament et al. 2023).

Samples lie along the first dimension. A point's `novelty` is the share of its deviation that the
runs, done or pending, leave open.
"""

import torch
from botorch.utils.safe_math import logmeanexp
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

# Gains and constraints are smoothed over this share of their samples' mean deviation.
SMOOTHING = 0.15


def width(samples: Tensor, novelty: Tensor) -> Tensor:
    """Over which to smooth each point's samples.

    BoTorch's fixed widths make a staircase where the model is unsure. Where it is sure, they let a
    run pass a limit for a small gain. Without the `novelty`, a pending run would gain on itself.
    """
    # A warp gives the samples one long tail, which says nothing of how close they lie together.
    gaps = samples - samples.median(0).values
    spread = 2 * torch.minimum(gaps.relu().mean(0), (-gaps).relu().mean(0))
    return SMOOTHING * novelty * spread + 1e-9


def log_gain(gain: Tensor, width: Tensor) -> Tensor:
    z = gain / width
    return torch.where(z > -30, softplus(z.clamp_min(-30)).log(), z) + width.log()


def log_feasible(excess: Tensor, novelty: Tensor) -> Tensor:
    """For each sample, from its `excess` over each limit along the last dimension."""
    return logsigmoid(-excess / width(excess, novelty[..., None])).sum(-1)


def log_improvement(gain: Tensor, log_chance: Tensor | float, novelty: Tensor) -> Tensor:
    """`gain` is over the best feasible run of the same sample."""
    return logmeanexp(log_gain(gain, width(gain, novelty)) + log_chance, 0)
