"""The default's average as a covariance module for another model."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import torch
from torch import Tensor

from seek_bo._checks import check_count, check_data, check_seed, check_size, checked_columns
from seek_bo.ensemble.alignment import aligned
from seek_bo.ensemble.fit import COUNT_LIMITS, Sample, Settings, fit_ensemble, on_device
from seek_bo.ensemble.kernel import EnsembleKernel
from seek_bo.kernel.maps import Ones


class SearchedKernel(EnsembleKernel):
    """It has no parameters, so that a host's fit cannot undo its structure or its inflation.

    A host may scale its inputs, and Ax always does, without telling the kernel how. So the rows
    of the search are kept until the host first passes them, and the box then follows their image.
    """

    # The class's name is part of a stored kernel's signature.
    is_searched = True
    _rows: Tensor | None = None

    @classmethod
    def of(cls, average: EnsembleKernel, X: Tensor, columns: Sequence[int]) -> "SearchedKernel":
        """`average`, which was fitted to `X`, along some of its inputs."""
        categories = [index for index, each in enumerate(columns) if each in average.categories]
        sizes = (average.members, average.regions, categories)
        with torch.device(X.device):
            new = cls(len(columns), average.batch_shape, *sizes).to(average.weights)
        for name in new.batched_buffers:
            own, value = new.get_buffer(name), average.get_buffer(name)
            own.copy_(value if own.shape == value.shape else value[..., list(columns)])
        new._rows = new.points(X[..., list(columns)]).x[..., 0, :, :]
        return new

    @torch.no_grad()
    def _follow(self, x: Tensor, rows: Tensor) -> None:
        x = x.double().expand(*rows.shape[:-2], -1, -1)
        for index in product(*map(range, rows.shape[:-2])):
            box = aligned(rows[index], x[index], self.lower[index][0], self.extent[index][0])
            if box is None:
                return
            self.lower[index], self.extent[index] = box
        self._rows = None

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: object) -> Tensor:
        if (rows := self._rows) is not None and x1.shape[:-2] in ((), rows.shape[:-2]):
            self._follow(x1, rows.to(x1.device))
        return super().forward(x1, x2, diag)

    def _load_from_state_dict(self, *args: Any) -> None:
        self._rows = None
        super()._load_from_state_dict(*args)


# A column that the kernel leaves to its host holds codes if it has no more whole values than this.
MOST_LEVELS = 32


def _holds_codes(column: Tensor) -> bool:
    return bool((column == column.round()).all()) and len(column.unique()) <= MOST_LEVELS


def searched_options(
    X: Tensor,
    Y: Tensor,
    Yvar: Tensor | None,
    cat_dims: Sequence[int] | None = None,
    active_dims: Sequence[int] | None = None,
    members: int = 6,
    regions: int = 3,
    max_iterations: int = 60,
    seed: int = 0,
) -> dict[str, Any]:
    """Arguments for the `SEEKKernel` whose one base kernel, at weight 1, is the average."""
    check_data(X, Y, Yvar)
    check_size(X)
    check_seed(seed)
    for name, value in {
        "members": members,
        "regions": regions,
        "max_iterations": max_iterations,
    }.items():
        check_count(name, value, *COUNT_LIMITS[name])
    dim, X = X.shape[-1], X.detach()
    columns = list(range(dim))
    if active_dims is not None:
        checked_columns("active_dims", active_dims, dim)
        columns = [int(each) % dim for each in active_dims]
    categories = set(checked_columns("cat_dims", () if cat_dims is None else cat_dims, dim))
    # The search sees the other columns too, or it would take their effect for noise.
    categories |= {c for c in range(dim) if c not in columns and _holds_codes(X[..., c])}

    noise = None if Yvar is None else Yvar.expand_as(Y).mT
    X, Y = X.unsqueeze(-3).expand(*Y.shape[:-2], Y.shape[-1], -1, -1), Y.mT
    if Y.shape[-2] == 1:
        X, Y, noise = X[..., 0, :, :], Y[..., 0, :], None if noise is None else noise[..., 0, :]
    with on_device(X.device):
        average = EnsembleKernel(dim, Y.shape[:-1], members, regions, sorted(categories)).to(X)
    settings = Settings(
        max_iterations, int(seed), may_warp=False, may_vary_noise=False, infers_noise=Yvar is None
    )
    for index in product(*map(range, Y.shape[:-1])):
        y = Y[index].detach().double()
        scale = (float(y.std()) if len(y) > 1 else 0.0) or 1.0
        known = None if noise is None else noise[index].detach().double() / scale**2
        sample = Sample(X[index].double(), (y - y.mean()) / scale, known, torch.zeros_like(y))
        with on_device(X.device):
            fit = fit_ensemble(average[index], sample, settings)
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
