"""One output's rows, from the units and the order in which they came to those of the search."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.model import moves
from seek_bo.model.data import Data, rescaled, sample_of
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.resolution import lattice_step
from seek_bo.model.stages import FitOptions


class Sample(NamedTuple):
    """One output's rows as the model holds them, in double precision."""

    X: Tensor
    y: Tensor
    noise: Tensor | None  # known variances
    side: Tensor  # -1 on a floor, 1 on a ceiling, else 0

    def rows(self, chosen: Tensor) -> "Sample":
        return Sample._make(None if each is None else each[chosen] for each in self)


def _reconciled(X: Tensor, y: Tensor, noise: Tensor) -> Tensor:
    """Raise the known noise of replicates that disagree beyond it, which no kernel can explain."""
    gap = ((y[:, None] - y).square() / 2 * (torch.cdist(X, X) < 1e-4)).amax(1)
    return torch.where(gap > 25 * noise, gap, noise)


def canonical(
    kernel: EnsembleKernel, given: Sample, options: FitOptions
) -> tuple[Data, Tensor, int]:
    """Sort the rows and orient y to a positive skew. Return the data, the order and the sign."""
    X, y, noise, side = given
    points = kernel.points(X)
    tasks = None if points.tasks is None else points.tasks[0].round()
    tasks = None if tasks is None else tasks[:, tasks.any(0)]
    blocks = None if points.blocks is None else points.blocks[0]
    places = torch.cat([each for each in (blocks, points.x[0], tasks) if each is not None], 1)
    if noise is not None and not options.infers_noise:
        noise = _reconciled(places, y, noise)
    sign = 1 if (y - y.mean()).pow(3).sum() >= 0 else -1
    groups = [slice(None)] if tasks is None else list(tasks.bool().mT)
    data = Data(
        X=points.x[0],
        y=sign * y,
        known_noise=noise,
        side=sign * side,
        shift=sign * side * priors.FIRST_SITE,
        extra_noise=side.abs() * priors.FIRST_SITE**2,
        categories=tuple(points.categories),
        # Two values can be joined by any curve, and their ties would reward the steepest.
        skew=None if options.may_warp and len(y.unique()) > 2 else 0.0,
        infers_noise=options.infers_noise,
        tasks=tasks,
        fidelities=kernel.among_columns(kernel.fidelities),
        varies_noise=options.may_vary_noise,
        blocks=blocks,
        step=min(lattice_step(places[rows], y[rows]) for rows in groups),
    )
    data = rescaled(data)
    keys = [*([] if noise is None else [noise]), *places.mT, data.y]
    order = torch.as_tensor(np.lexsort(torch.stack(keys).cpu().numpy()), device=y.device)
    return data[order], order, sign


def unstretch(kernel: EnsembleKernel, given: Sample, options: FitOptions) -> None:
    """Leave an input of tiny range in its own units, unless the outcome varies across that range.

    It may come in small units. Or it may have been held, and then its wobble says nothing.
    """

    def evidence() -> float:
        data = replace(canonical(kernel, given, options)[0], skew=0.0)
        search = options.search(data[sample_of(data, options.seed)])
        return search.fit([moves.believing(search.data, priors.HYPOTHESES[0])])[0].evidence

    tiny = (kernel.extent[0] < priors.TINY_RANGE).nonzero()[:, 0]
    if not len(tiny):
        return
    best = evidence()
    for columns in tiny.chunk(priors.TINY_TESTS):
        stretched = kernel.extent.clone()
        kernel.extent[0, columns] = 1
        if (plain := evidence()) > best - priors.STRETCH_COST:
            best = plain
        else:
            kernel.extent = stretched
