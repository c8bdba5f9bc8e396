"""The default's average as a covariance module for another model."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import torch
from torch import Tensor

from seek_bo._checks import check_count, check_data, check_seed, check_size, checked_columns
from seek_bo.kernel.maps import Ones
from seek_bo.model.alignment import aligned
from seek_bo.model.canonical import Sample
from seek_bo.model.ensemble import EnsembleKernel
from seek_bo.model.fit import COUNT_LIMITS, fit_ensemble, on_device
from seek_bo.model.stages import FitOptions

# Its lower corner and its extent.
Scaling = tuple[Tensor, Tensor]


class SearchedKernel(EnsembleKernel):
    """It has no parameters, so that a host's fit cannot undo its structure or its calibration.

    A host may scale its inputs, and Ax always does, without telling the kernel how. So the rows of
    the search are kept, and the box follows their image when a host passes it: repeatedly in a
    fit, or once to predict if it was never fitted. Any other call leaves the kernel as it was.

    Attributes:
        has_host: Whether a model has taken it in, which moves it to its device or trains it.
    """

    # The class's name is part of a stored kernel's signature.
    has_host = False
    _rows: Tensor | None = None  # in the unit cube
    _last: tuple[Tensor, Scaling | None] | None = None  # the latest inputs in training, their box
    _is_aligned = False

    @classmethod
    def of(cls, average: EnsembleKernel, X: Tensor, columns: Sequence[int]) -> "SearchedKernel":
        """`average`, which was fitted to `X`, along some of its inputs."""
        categories = [index for index, each in enumerate(columns) if each in average.categories]
        sizes = (average.members, average.regions, categories)
        with torch.device(X.device):
            new = cls(len(columns), average.batch_shape, *sizes).to(average.weights)
        by_input = {"lower", "extent", "is_category"}
        by_input |= {f"{p.name}_{k}" for p in new.parts for k, size in p.sizes.items() if not size}
        for name in new.batched_buffers:
            value = average.get_buffer(name)
            new.get_buffer(name).copy_(value[..., list(columns)] if name in by_input else value)
        new._rows = new.points(X[..., list(columns)]).x[..., 0, :, :]
        return new

    def _apply(self, *args: Any, **kwargs: Any) -> Any:
        self.has_host = True
        return super()._apply(*args, **kwargs)

    def train(self, mode: bool = True) -> "SearchedKernel":
        self.has_host |= mode
        return super().train(mode)

    def _box_of(self, x: Tensor, rows: Tensor) -> Scaling | None:
        """The box that takes the `rows` to `x`, if that is their image."""
        x = x.expand(*rows.shape[:-2], -1, -1)
        lower = self.lower.clone()
        extent = self.extent.clone()
        for index in product(*map(range, rows.shape[:-2])):
            box = aligned(rows[index], x[index].double(), lower[index][0], extent[index][0])
            if box is None:
                return None
            lower[index], extent[index] = box
        return lower, extent

    @torch.no_grad()
    def follow(self, x: Tensor) -> Scaling | None:
        """Keep the box of `x` if a host means it, or else return it for this call alone."""
        rows, last = self._rows, self._last
        if rows is None or not self.has_host or (self._is_aligned and not self.training):
            return None
        if rows.shape[:-2] != self.batch_shape or x.shape[:-2] not in ((), self.batch_shape):
            return None
        is_repeated = last is not None and last[0].shape == x.shape and torch.equal(last[0], x)
        box = last[1] if last and is_repeated else self._box_of(x, rows.to(x.device))
        if box is not None and (is_repeated or not self.training):
            with torch.inference_mode(False):
                self.lower, self.extent = (each.clone() for each in box)
            self._is_aligned, box = True, None
        self._last = (x.clone(), box) if self.training else None
        return box

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: object) -> Tensor:
        if (box := self.follow(x1)) is not None:
            x1, x2 = (self.lower + self.extent * (x - box[0]) / box[1] for x in (x1, x2))
        return super().forward(x1, x2, diag)

    def _load_from_state_dict(self, *args: Any) -> None:
        self._rows = None
        super()._load_from_state_dict(*args)


# A column that the kernel leaves to its host holds codes if it has no more whole values than this.
MOST_LEVELS = 32


def _holds_codes(column: Tensor) -> bool:
    return bool((column == column.round()).all()) and len(column.unique()) <= MOST_LEVELS


@torch.inference_mode(False)
def searched_options(
    X: Tensor,
    Y: Tensor,
    Yvar: Tensor | None,
    cat_dims: Sequence[int] | None = None,
    active_dims: Sequence[int] | None = None,
    normalised: tuple[int, ...] = (),
    members: int = 6,
    regions: int = 3,
    max_iterations: int = 60,
    seed: int = 0,
) -> dict[str, Any]:
    """Arguments for the `SEEKKernel` whose one base kernel, at weight 1, is the average."""
    check_data(X, Y, Yvar)
    check_size(X)
    check_seed(seed)
    counts = {"members": members, "regions": regions, "max_iterations": max_iterations}
    for name, value in counts.items():
        check_count(name, value, *COUNT_LIMITS[name])
    dim = X.shape[-1]
    X = X.detach().clone()
    columns = list(range(dim))
    if active_dims is not None:
        checked_columns("active_dims", active_dims, dim)
        columns = [int(each) % dim for each in active_dims]
    categories = set(checked_columns("cat_dims", () if cat_dims is None else cat_dims, dim))
    # The search sees the other columns too, or it would take their effect for noise.
    categories |= {c for c in range(dim) if c not in columns and _holds_codes(X[..., c])}

    noise = None if Yvar is None else Yvar.expand_as(Y).mT
    X = X.unsqueeze(-3).expand(*Y.shape[:-2], Y.shape[-1], -1, -1)
    Y = Y.mT
    if Y.shape[-2] == 1:
        X = X[..., 0, :, :]
        Y = Y[..., 0, :]
        noise = None if noise is None else noise[..., 0, :]
    with on_device(X.device):
        average = EnsembleKernel(dim, Y.shape[:-1], members, regions, sorted(categories)).to(X)
    options = FitOptions(
        max_iterations,
        int(seed),
        may_warp=False,
        may_vary_noise=False,
        infers_noise=Yvar is None,
        normalised=normalised,
    )
    for index in product(*map(range, Y.shape[:-1])):
        y = Y[index].detach().double()
        scale = (float(y.std()) if len(y) > 1 else 0.0) or 1.0
        known = None if noise is None else noise[index].detach().double() / scale**2
        sample = Sample(X[index].double(), (y - y.mean()) / scale, known, torch.zeros_like(y))
        with on_device(X.device):
            fit = fit_ensemble(average[index], sample, options)
        average.write(index, fit.kernel)
    return {
        "ard_num_dims": len(columns),
        "batch_shape": average.batch_shape,
        "base_kernels": SearchedKernel.of(average, X, columns),
        "activation": "identity",
        "form": "literal",
        "weight_function": Ones(),
        "bias_dim": 0,
    }
