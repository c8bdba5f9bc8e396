"""The default fit of one output: put the rows in order, search for members, and average them."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernel.optimizer import NUMERICAL_ERRORS, warn_of_fallback
from seek_bo.model import stages
from seek_bo.model.calibration import Average, calibrate
from seek_bo.model.data import Data, rescaled, sample_of, unit_box
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.networks import Networks, fit_networks
from seek_bo.model.outliers import outlier_loss
from seek_bo.model.search import best_of
from seek_bo.model.stages import FitOptions, LastFit, Stage
from seek_bo.model.warp import straighten

COUNT_LIMITS = {
    "members": (1, 16),
    "regions": (0, 8),
    "restarts": (1, 1000),
    "max_iterations": (1, 100_000),
}


class Sample(NamedTuple):
    """One output's rows as the model holds them, in double precision."""

    X: Tensor
    y: Tensor
    noise: Tensor | None  # known variances
    side: Tensor  # -1 on a floor, 1 on a ceiling, else 0

    def rows(self, chosen: Tensor) -> "Sample":
        return Sample._make(None if each is None else each[chosen] for each in self)


class Fit(NamedTuple):
    """The latent process has the mean and deviation of the outcomes that were kept."""

    kernel: EnsembleKernel
    mean: Tensor
    noise: Tensor
    warp: Tensor | None = None  # the first five fields of a `Warp`
    outliers: tuple[int, ...] = ()
    scales: Tensor | None = None  # each task's centre and scale
    evidence: float = -np.inf  # of the best member, for the outcomes in their own units


def on_device(device: torch.device) -> AbstractContextManager:
    """Make new tensors beside the data. Setting a device slows every call, so only if need be."""
    return nullcontext() if device == torch.get_default_device() else device


def _reconciled(X: Tensor, y: Tensor, noise: Tensor) -> Tensor:
    """Raise the known noise of replicates that disagree beyond it, which no kernel can explain."""
    gap = ((y[:, None] - y).square() / 2 * (torch.cdist(X, X) < 1e-4)).amax(1)
    return torch.where(gap > 25 * noise, gap, noise)


def _canonical(
    kernel: EnsembleKernel, given: Sample, options: FitOptions
) -> tuple[Data, Tensor, int]:
    """The rows in an order and with a sign that the user's cannot change. Also those two."""
    X, y, noise, side = given
    points = kernel.points(X)
    tasks = None if points.tasks is None else points.tasks[0].round()
    tasks = None if tasks is None else tasks[:, tasks.any(0)]
    blocks = None if points.blocks is None else points.blocks[0]
    places = torch.cat([each for each in (blocks, points.x[0], tasks) if each is not None], 1)
    if noise is not None and not options.infers_noise:
        noise = _reconciled(places, y, noise)
    sign = 1 if (y - y.mean()).pow(3).sum() >= 0 else -1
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
    )
    data = rescaled(data)
    keys = [*([] if noise is None else [noise]), *places.mT, data.y]
    order = torch.as_tensor(np.lexsort(torch.stack(keys).cpu().numpy()), device=y.device)
    return data[order], order, sign


def _average(
    kernel: EnsembleKernel, data: Data, options: FitOptions, last_fit: LastFit | None
) -> tuple[Average, Stage, Tensor]:
    """Also the last stage of the search, and a mask of the rows that are no outliers."""
    data = stages.with_block_prior(data, options)
    sample = sample_of(data, options.seed)
    stage, is_sound = stages.search_members(data[sample], kernel.regions, last_fit, options)
    is_kept = torch.ones_like(data.y, dtype=torch.bool).index_fill(0, sample[~is_sound], False)
    numbers = int((~data.points.is_category).sum())
    has_many_rows = len(data) >= priors.MANY_ROWS and 0 < numbers <= priors.MANY_INPUTS
    if has_many_rows:
        stage = stages.with_rough(stage, kernel.regions, options)
    parents = stages.network_parents(stage.pool)
    stage = stages.finish(stage, rescaled(data[is_kept]), options)
    if stages.ignores_censored_rows(stage):
        none = torch.zeros_like(data.y)
        as_measured = replace(data, side=none, shift=none, extra_noise=none)
        return _average(kernel, as_measured, options, None)
    networks = Networks()
    if has_many_rows and kernel.regions and (count := min(priors.NETWORKS, kernel.members - 1)):
        rival = best_of(stage.pool).candidate
        networks = fit_networks(
            parents, rival, stage.data, count, options.max_iterations, options.seed
        )
    search = options.search(stage.data)
    average = calibrate(
        stage.pool, search, stage.unexplained, kernel.members, options.seed, networks
    )
    return average, stage, is_kept


def _warp(y: Tensor, skew: float) -> Tensor:
    """Under which the latent values have the mean and the deviation of `y`."""
    spread, centre = torch.std_mean(y)
    low = y.min()
    span = y.max() - y.min()
    v = straighten((y - low) / span, y.new_tensor(skew))[0]
    scale = spread / v.std()
    return torch.stack([y.new_tensor(skew), low, span, centre - scale * v.mean(), scale])


def fit_ensemble(
    kernel: EnsembleKernel, given: Sample, options: FitOptions, last_fit: LastFit | None = None
) -> Fit:
    """Fit one output. `kernel` is unbatched, and gives the sizes."""
    X, y = given.X, given.y
    blank = kernel.blank().to(X)
    if not len(y):
        return Fit(blank, y.new_zeros(()), y.new_tensor(1e-4))
    blank.lower, blank.extent = unit_box(X, (*kernel.coded, *options.normalised))
    spread = y.std(correction=int(len(y) > 1))
    if spread <= 4 * torch.finfo(y.dtype).eps * y.abs().max():
        # Nothing to learn from. The prior sends the next point far from these.
        return Fit(blank, y.mean(), y.new_tensor(1e-4))

    data, order, sign = _canonical(blank, given, options)
    if last_fit is not None:
        noise = last_fit.noise.to(y) / spread**2
        last_fit = LastFit(last_fit.kernel, noise, sign * last_fit.skew.to(y))
    try:
        with torch.no_grad():
            average, stage, is_kept = _average(kernel, data, options, last_fit)
            kept = y[order[is_kept]]
            spread, centre = torch.std_mean(kept)
            weights = average.weights * spread**2
            fitted = blank.with_members(average.members, weights, average.origin)
            if data.known_noise is not None:
                # The model cannot raise a noise that it was given, so try the factorisation here.
                known = data.known_noise[order.argsort()] * (y.max() - y.min()) ** 2
                torch.linalg.cholesky(fitted.forward(X, X) + (known + 1e-7 * spread**2).diag())
    except NUMERICAL_ERRORS as error:
        warn_of_fallback(error, "a stationary kernel with default lengthscales")
        return Fit(blank.reweighed(y.var()), y.mean(), 1e-2 * y.var())

    skew = sign * (stage.data.skew or 0.0)
    outliers = order[~is_kept]
    span = kept.max() - kept.min()
    evidence = best_of(stage.pool).evidence - outlier_loss((y[outliers] - kept.min()) / span)
    return Fit(
        kernel=fitted,
        mean=centre + sign * spread * average.mean,
        noise=spread**2 * average.noise,
        warp=_warp(kept, skew) if skew else None,
        outliers=tuple(sorted(outliers.tolist())),
        evidence=evidence - float(data.is_measured.sum() * span.log()),
    )
