"""The default fit of one output: put the rows in order, search for members, and average them."""

from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.kernel.optimizer import NUMERICAL_ERRORS, warn_of_fallback
from seek_bo.model import stages
from seek_bo.model.box import unit_box
from seek_bo.model.calibration import Average, calibrate
from seek_bo.model.canonical import Sample, canonical, unstretch
from seek_bo.model.data import Data, rescaled, sample_of
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.growth import grow
from seek_bo.model.networks import fit_networks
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


def _average(
    kernel: EnsembleKernel, data: Data, options: FitOptions, last_fit: LastFit | None
) -> tuple[Average, Stage, Tensor]:
    """The steps of the fit. Also the last stage, and a mask of the rows that are no outliers."""
    data = stages.with_block_prior(data, options)
    rows = sample_of(data, options.seed)
    sample = data.sample(rows)
    plain, shaped = stages.resumed_members(sample, last_fit)
    stationary = stages.fit_stationary(sample, plain, options)
    stage, evidence = grow(stationary, shaped, kernel.regions, options.may_vary_noise)

    is_kept = torch.ones_like(data.y, dtype=torch.bool)
    if found := stages.without_outliers(stationary, sample, evidence, options):
        stationary, is_outlier = found
        stage, _ = grow(stationary, None, kernel.regions, options.may_vary_noise)
        is_kept[rows[is_outlier]] = False

    stage = stages.on_all_rows(stationary, stage, rescaled(data[is_kept]), options)
    if stages.ignores_censored_rows(stage):
        return _average(kernel, data.as_measured(), options, None)
    networks = fit_networks(stationary, stage, min(priors.NETWORKS, kernel.members - 1), options)
    average = calibrate(
        stage.pool, stage.search, stage.unexplained, kernel.members, options.seed, networks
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

    if last_fit is not None:
        last_fit = last_fit._replace(noise=last_fit.noise.to(y) / spread**2)
    try:
        with torch.no_grad():
            unstretch(blank, given, options)
            data, order, sign = canonical(blank, given, options)
            last_fit = last_fit and last_fit._replace(skew=sign * last_fit.skew.to(y))
            average, stage, is_kept = _average(kernel, data, options, last_fit)
            kept = y[order[is_kept]]
            spread, centre = torch.std_mean(kept)
            weights = average.weights * spread**2
            fitted = blank.with_members(average.members, weights, average.origin)
            fitted.rounding_share.fill_(average.rounding_share)
            fitted.absorbed_share.fill_(average.absorbed_share)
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
