"""The default fit for several sources, each of which has an offset and a scale of its own."""

from copy import deepcopy
from dataclasses import replace

import torch
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.ensemble.box import unit_box
from seek_bo.ensemble.fit import Earlier, Result, Sample, Settings, fit_ensemble
from seek_bo.ensemble.kernel import EnsembleKernel
from seek_bo.kernel.inputs import Points
from seek_bo.sources.agreement import ordered_codes, scales, shows_nothing


def fit_sources(
    kernel: EnsembleKernel,
    sample: Sample,
    settings: Settings,
    earlier: Earlier | None = None,
    is_target: Tensor | None = None,
) -> Result:
    """As `fit_ensemble`. Tasks have their own scales, and fidelities if the evidence says so."""
    kernel, (X, y) = deepcopy(kernel).double(), sample[:2]
    kernel.task_codes.fill_(torch.inf)
    if not len(y):
        return fit_ensemble(kernel, sample, settings)
    column = kernel.sources.code(X)
    if kernel.task is None:
        shared, counts = (
            fit_ensemble(kernel, sample, settings, earlier),
            column.unique(return_counts=True)[1],
        )
        if not 1 < len(counts) <= priors.MOST_LEVELS or counts.min() < 2:
            return shared
        own = _fit_apart(kernel, sample, settings, earlier, column.unique(), len(counts))
        # Schwarz's cost, for the centre and the scale that each level takes from its rows.
        return own if own.evidence - float(counts.log().sum()) > shared.evidence else shared
    codes = ordered_codes(column, X[:, kernel.columns], y)
    kernel.lower, kernel.extent = unit_box(X, (*kernel.coded, *settings.normalised))
    points, tasks = kernel.points(X), (column[:, None] == codes).to(y)
    is_noise = shows_nothing(Points(points.x[0], tuple(points.categories)), y, tasks)
    # The task that is being optimized stays. Failing a name for it, that is the smallest.
    is_noise[0 if is_target is None else tasks[is_target].any(0)] = False
    is_noise &= not is_noise.all()
    codes = torch.cat([codes[~is_noise], codes[is_noise]])
    return _fit_apart(kernel, sample, settings, earlier, codes, int((~is_noise).sum()))


def _fit_apart(
    kernel: EnsembleKernel,
    sample: Sample,
    settings: Settings,
    earlier: Earlier | None,
    codes: Tensor,
    useful: int,
) -> Result:
    """On the first `useful` sources. The mean, noise and warp are in each one's standard units."""
    kernel.task_codes[0, : len(codes)] = codes
    tasks = kernel.sources.slots(sample.X, kernel.task_codes).round()
    centres, spreads = scales(sample.y, tasks)
    spread, kept = tasks @ spreads, tasks[:, :useful].any(1)
    noise = None if sample.noise is None else sample.noise / spread.square()
    standard = sample._replace(y=(sample.y - tasks @ centres) / spread, noise=noise)
    fit = fit_ensemble(
        kernel, standard.rows(kept), replace(settings, may_find_outliers=False), earlier
    )
    fitted, aside = fit.kernel, slice(useful, len(codes))
    fitted.tasks_loading[:, aside] = 0
    fitted.tasks_log_scale += spreads.log()
    if settings.may_vary_noise and noise is None:
        fitted.tasks_log_scale[:, aside] -= 2
        fitted.tasks_log_noise[~fitted.is_detail, aside] = -fit.noise.log()
        fitted.tasks_log_noise += 2 * spreads.log() * ~fitted.is_detail[:, None]
    evidence = fit.evidence - float(spread[sample.side == 0].log().sum())
    return fit._replace(scales=torch.stack([centres, spreads], -1), evidence=evidence)
