"""The default's search, for a kernel that another model will hold."""

from collections.abc import Sequence
from itertools import product
from typing import Any

from torch import Tensor

from seek_bo._checks import check_count, check_data, check_seed, check_size, checked_columns
from seek_bo.fitting.default import COUNT_LIMITS, Settings, fit_default, on_device
from seek_bo.kernels.averaged import AveragedKernel
from seek_bo.kernels.maps import Ones
from seek_bo.kernels.searched import SearchedKernel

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
        average = AveragedKernel(dim, Y.shape[:-1], members + 1, regions, sorted(categories)).to(X)
    settings = Settings(max_iterations, int(seed), may_warp=False, may_vary_noise=False)
    for index in product(*map(range, Y.shape[:-1])):
        y = Y[index].detach().double()
        scale = (float(y.std()) if len(y) > 1 else 0.0) or 1.0
        known = None if noise is None else noise[index] / scale**2
        y = (y - y.mean()) / scale
        with on_device(X.device):
            fit = fit_default(
                average[index], X[index], y, known, settings, infers_noise=known is None
            )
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
