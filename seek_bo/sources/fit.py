"""The default fit for several tasks, each of which has an offset and a scale of its own."""

from copy import deepcopy
from dataclasses import replace

import torch
from torch import Tensor

from seek_bo.ensemble.fit import Earlier, Result, Settings, fit_ensemble, unit_box
from seek_bo.ensemble.kernel import EnsembleKernel
from seek_bo.ensemble.parts.coupling import slots_of
from seek_bo.kernel.inputs import Points
from seek_bo.sources.agreement import ordered_codes, scales, shows_nothing


def fit_tasks(
    kernel: EnsembleKernel,
    X: Tensor,
    y: Tensor,
    known_noise: Tensor | None,
    settings: Settings,
    side: Tensor | None = None,
    earlier: Earlier | None = None,
    infers_noise: bool = True,
    is_target: Tensor | None = None,
) -> Result:
    """As `fit_ensemble`. The mean, the noise and the warp are in each task's standard units."""
    X, y, kernel = X.detach().double(), y.detach().double(), deepcopy(kernel).double()
    if not len(y):
        return fit_ensemble(kernel, X, y, known_noise, settings)
    column = X[:, kernel.task]
    codes = ordered_codes(column, X[:, kernel.columns], y)
    kernel.lower, kernel.extent = unit_box(X, kernel.coded)
    points, tasks = kernel.points(X), (column[:, None] == codes).to(y)
    is_noise = shows_nothing(Points(points.x[0], tuple(points.categories)), y, tasks)
    # The task that is being optimized stays. Failing a name for it, that is the smallest.
    is_noise[0 if is_target is None else tasks[is_target].any(0)] = False
    is_noise &= not is_noise.all()
    kept, useful = tasks[:, ~is_noise].any(1), int((~is_noise).sum())
    codes = torch.cat([codes[~is_noise], codes[is_noise]])
    kernel.task_codes.fill_(torch.inf)[0, : len(codes)] = codes
    tasks = slots_of(column, kernel.task_codes)
    centres, spreads = scales(y, tasks)
    noise = None if known_noise is None else (known_noise / (tasks @ spreads).square())[kept]
    z, side = (y - tasks @ centres) / (tasks @ spreads), None if side is None else side[kept]
    settings = replace(settings, may_find_outliers=False)
    fit = fit_ensemble(kernel, X[kept], z[kept], noise, settings, side, earlier, infers_noise)
    fitted, aside = fit.kernel, slice(useful, len(codes))
    fitted.tasks_loading[:, aside] = 0
    fitted.tasks_log_scale += spreads.log()
    if settings.may_vary_noise and known_noise is None:
        fitted.tasks_log_scale[:, aside] -= 2
        fitted.tasks_log_noise[~fitted.is_detail, aside] = -fit.noise.log()
        fitted.tasks_log_noise += 2 * spreads.log() * ~fitted.is_detail[:, None]
    return fit._replace(scales=torch.stack([centres, spreads], -1))
