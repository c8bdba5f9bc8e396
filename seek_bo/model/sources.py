"""Tasks and fidelities: related sources of rows, each with an offset and a scale of its own."""

import warnings
from copy import deepcopy
from dataclasses import replace

import torch
from gpytorch.means import ConstantMean
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.exceptions import IgnoredSettingWarning
from seek_bo.model.agreement import ordered_codes, scales, shows_nothing, telling_rows
from seek_bo.model.box import unit_box
from seek_bo.model.canonical import Sample
from seek_bo.model.coupling import MAX_TASKS, Sources
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.fit import Fit, fit_ensemble
from seek_bo.model.points import Points
from seek_bo.model.stages import FitOptions, LastFit


class TaskMean(ConstantMean):
    """`centre + scale * constant`, where `scales` holds each task's centre and scale."""

    codes: Tensor
    scales: Tensor
    batched_buffers = ("codes", "scales")

    def __init__(self, sources: Sources, shape: torch.Size) -> None:
        super().__init__(batch_shape=shape)
        self.sources = sources
        self.register_buffer("codes", torch.full((*shape, 1, MAX_TASKS), torch.inf))
        self.register_buffer("scales", torch.tensor([0.0, 1.0]).repeat(*shape, MAX_TASKS + 1, 1))

    def units(self, x: Tensor) -> tuple[Tensor, ...]:
        """The centre and the scale at each point."""
        return (self.sources.slots(x, self.codes) @ self.scales.double()).to(x).unbind(-1)

    def forward(self, x: Tensor) -> Tensor:
        centre, scale = self.units(x)
        return centre + scale * super().forward(x)


# A column that callers may leave out, the code that it then gets, and the number of columns.
Place = tuple[int, float, int]


def completed(X: Tensor, block: Place | None, task: Place | None) -> Tensor:
    """With one column too few, `X` lacks the first of these that there is. With two, both."""
    places = [each for each in (block, task) if each is not None]
    lacking = places[0][2] - X.shape[-1] if places else 0
    for column, code, _ in sorted(places[:lacking]) if 0 < lacking <= len(places) else ():
        X = torch.cat([X[..., :column], torch.full_like(X[..., :1], code), X[..., column:]], -1)
    return X


def check_blocks(column: Tensor) -> None:
    if (column != column.round()).any() or (column < 0).any():
        raise ValueError("block_feature must name a column of whole numbers from 0: the codes.")
    count = len(column.unique())
    if column.shape[-1] > 1 and count in (1, column.shape[-1]):
        fault = "only one block" if count == 1 else "a block for each row"
        warnings.warn(
            f"block_feature has {fault}, so how much blocks differ is only the prior's guess.",
            IgnoredSettingWarning,
            stacklevel=3,
        )


def check_tasks(column: Tensor) -> None:
    if (column != column.round()).any():
        raise ValueError("task_feature must name a column of whole numbers, the tasks' codes.")
    if (count := len(column.unique())) > MAX_TASKS:
        raise ValueError(f"task_feature must hold at most {MAX_TASKS} tasks; got {count}.")


def kept_rows(X: Tensor, y: Tensor, task: int, target: float, categories: list[int]) -> Tensor:
    rows = telling_rows(X, y, task, target, categories)
    if len(rows) < len(y):
        others = X[rows, task][X[rows, task] != target]
        warnings.warn(
            f"To keep steps fast, the fit uses {len(others)} rows of the earlier tasks: some from "
            f"each of the {len(others.unique())} that are most like the current one.",
            IgnoredSettingWarning,
            stacklevel=3,
        )
    return rows


def fit_sources(
    kernel: EnsembleKernel,
    sample: Sample,
    options: FitOptions,
    last_fit: LastFit | None = None,
    is_target: Tensor | None = None,
) -> Fit:
    """As `fit_ensemble`. Tasks have their own scales, and fidelities if the evidence says so."""
    kernel = deepcopy(kernel).double()
    X, y = sample[:2]
    kernel.task_codes.fill_(torch.inf)
    if not len(y):
        return fit_ensemble(kernel, sample, options)
    column = kernel.sources.code(X)
    if kernel.task is None:
        shared = fit_ensemble(kernel, sample, options, last_fit)
        counts = column.unique(return_counts=True)[1]
        if not 1 < len(counts) <= priors.MOST_LEVELS or counts.min() < 2:
            return shared
        own = _fit_apart(kernel, sample, options, last_fit, column.unique(), len(counts))
        # Schwarz's cost, for the centre and the scale that each level takes from its rows.
        return own if own.evidence - float(counts.log().sum()) > shared.evidence else shared
    codes = ordered_codes(column, X[:, kernel.columns], y)
    kernel.lower, kernel.extent = unit_box(X, (*kernel.coded, *options.normalised))
    points = kernel.points(X)
    tasks = (column[:, None] == codes).to(y)
    is_noise = shows_nothing(Points(points.x[0], tuple(points.categories)), y, tasks)
    # The task that is being optimized stays. Failing a name for it, that is the smallest.
    is_noise[0 if is_target is None else tasks[is_target].any(0)] = False
    is_noise &= not is_noise.all()
    codes = torch.cat([codes[~is_noise], codes[is_noise]])
    return _fit_apart(kernel, sample, options, last_fit, codes, int((~is_noise).sum()))


def _fit_apart(
    kernel: EnsembleKernel,
    sample: Sample,
    options: FitOptions,
    last_fit: LastFit | None,
    codes: Tensor,
    useful: int,
) -> Fit:
    """On the first `useful` sources. The mean, noise and warp are in each one's standard units."""
    kernel.task_codes[0, : len(codes)] = codes
    tasks = kernel.sources.slots(sample.X, kernel.task_codes).round()
    centres, spreads = scales(sample.y, tasks)
    spread = tasks @ spreads
    kept = tasks[:, :useful].any(1)
    noise = None if sample.noise is None else sample.noise / spread.square()
    standard = sample._replace(y=(sample.y - tasks @ centres) / spread, noise=noise)
    fit = fit_ensemble(
        kernel, standard.rows(kept), replace(options, may_find_outliers=False), last_fit
    )
    fitted = fit.kernel
    aside = slice(useful, len(codes))
    fitted.tasks_loading[:, aside] = 0
    fitted.tasks_log_scale += spreads.log()
    if options.may_vary_noise and noise is None:
        fitted.tasks_log_scale[:, aside] -= 2
        fitted.tasks_log_noise[~fitted.is_detail, aside] = -fit.noise.log()
        fitted.tasks_log_noise += 2 * spreads.log() * ~fitted.is_detail[:, None]
    evidence = fit.evidence - float(spread[sample.side == 0].log().sum())
    return fit._replace(scales=torch.stack([centres, spreads], -1), evidence=evidence)
