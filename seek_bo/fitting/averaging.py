"""From a data set to the default model's state: search, weigh the members, widen the result."""

import warnings
from copy import deepcopy
from typing import NamedTuple

import torch
from botorch.exceptions import OptimizationWarning
from torch import Tensor

from seek_bo.fitting.likelihood import FitError
from seek_bo.fitting.member_objective import MEAN, MEMBER, NOISE, NOISE_FLOOR, Data
from seek_bo.fitting.search import Fitted, Search, best_of
from seek_bo.kernels.averaged import AveragedKernel
from seek_bo.kernels.member import LENGTHSCALES, WEIGHT

# The guards against overconfidence, for `k` parameters, `n` points and a `doubt` from 0 to 1.
# The evidence is divided by `1 + TEMPERING doubt`, since Laplace's approximation is too sure.
TEMPERING = 8.0
# The covariance grows by `WIDENING doubt (k + 3) / n`.
WIDENING = 4.0
# Detail too fine for the points to resolve has the variance `UNSEEN doubt^3 (k + 3) / n`, plus
# `NOT_NOISE / n` of the inferred noise. Its lengthscale is `DETAIL_SCALE` of the points' spacing.
UNSEEN = 3.0
NOT_NOISE = 20.0
DETAIL_SCALE = 0.2
# Above this many rows the search sees a sample, and only its winners are fitted to them all.
SEARCH_ROWS = 200
MIN_WEIGHT = 0.005

NUMERICAL_ERRORS = (FitError, torch.linalg.LinAlgError)


class Average(NamedTuple):
    kernel: AveragedKernel
    mean: Tensor
    noise: Tensor


def fit_average(
    kernel: AveragedKernel,
    X: Tensor,
    y: Tensor,
    known_noise: Tensor | None,
    max_iterations: int,
    seed: int,
) -> Average:
    """Fit one output. `kernel` is unbatched and gives the sizes and a warm start."""
    X, y = X.double(), y.double()
    dim, (members, regions) = X.shape[-1], kernel.is_bump.shape
    result = AveragedKernel(dim, torch.Size(), members, regions).to(X)
    if not len(y):
        return Average(result, y.new_zeros(()), y.new_tensor(1e-4))

    low, high = X.aminmax(dim=0)
    outside = (low < -0.1) | (high > 1.1)
    result.lower[0] = torch.where(outside, low, 0)
    result.extent[0] = torch.where(outside & (high > low), high - low, 1)
    centre, spread = y.mean(), y.std(correction=int(len(y) > 1))
    if spread <= 4 * torch.finfo(y.dtype).eps * y.abs().max():
        # Nothing to learn from. The prior sends the next point far from these.
        return Average(result, centre, y.new_tensor(1e-4))

    noise = None if known_noise is None else known_noise.double() / spread**2
    data = _reconciled(Data((X - result.lower) / result.extent, (y - centre) / spread, noise))
    earlier = (kernel.members[0].double(), kernel.is_bump[0]) if kernel.is_fitted else None
    try:
        with torch.inference_mode():
            pool = _search(data, regions, earlier, max_iterations, seed)
        fitted = deepcopy(result)
        mean, inferred = _combine(pool, data, fitted)
        if noise is not None:
            # The model cannot raise a noise that it was given, so try the factorisation here.
            torch.linalg.cholesky(fitted.forward(X, X) + (noise + 1e-7).diag())
    except NUMERICAL_ERRORS as error:
        warn_of_fallback(error, "a stationary kernel with default lengthscales")
        result.weights *= spread**2
        return Average(result, centre, 1e-2 * spread**2)

    fitted.weights *= spread**2
    return Average(fitted, centre + spread * mean, spread**2 * inferred)


def _reconciled(data: Data) -> Data:
    """Raise the known noise of replicates that disagree beyond it, which no kernel can explain."""
    if data.noise is None:
        return data
    is_replicate = torch.cdist(data.X, data.X) < 1e-4
    gap = ((data.y[:, None] - data.y).square() / 2 * is_replicate).amax(1)
    return data._replace(noise=torch.where(gap > 25 * data.noise, gap, data.noise))


def warn_of_fallback(cause: Exception, fallback: str) -> None:
    warnings.warn(
        f"The SEEK fit failed: {cause}. Falling back to {fallback}.",
        OptimizationWarning,
        stacklevel=2,
    )


def _search(
    data: Data, regions: int, earlier: tuple[Tensor, Tensor] | None, max_iterations: int, seed: int
) -> list[Fitted]:
    sample, is_large = data, len(data.y) > SEARCH_ROWS
    if is_large:
        rows = torch.randperm(len(data.y), generator=torch.Generator().manual_seed(seed))[
            :SEARCH_ROWS
        ]
        sample = Data(data.X[rows], data.y[rows], None if data.noise is None else data.noise[rows])
    search = Search(sample, max_iterations, seed)
    search.fit_stationary()
    stationary = list(search.pool)
    try:
        search.grow(regions, earlier)
        if is_large:
            finalists = sorted(search.pool, key=lambda fitted: -fitted.evidence)
            search = Search(data, max(1, max_iterations // 2), seed)
            for each in finalists[: 3 if len(data.y) <= 4 * SEARCH_ROWS else 1]:
                search.fit([each.candidate])
    except NUMERICAL_ERRORS as error:
        warn_of_fallback(error, "the stationary member")
        return [best_of(stationary)]
    return search.pool


def _doubt(fitted: Fitted) -> float:
    """How poorly the points predict each other.

    It falls as a campaign homes in, where wide error bars would only postpone the last digits.
    """
    return min(float(fitted.deviations.log().mean().exp()), 1.0)


def _detail_lengthscales(member: Tensor, X: Tensor) -> Tensor:
    log_local = member[LENGTHSCALES : LENGTHSCALES + X.shape[-1]] - member[WEIGHT]
    scaled = X.unique(dim=0) / log_local.exp()
    spacing = torch.cdist(scaled, scaled).fill_diagonal_(10).amin(1).median()
    return log_local + (DETAIL_SCALE * spacing.clamp_min(1e-3)).log()


def _combine(pool: list[Fitted], data: Data, kernel: AveragedKernel) -> tuple[Tensor, Tensor]:
    """Write the best members into `kernel`, then the detail. Return the mean and the noise."""
    n, dim = data.X.shape
    # The simplest member flatters least.
    fewest = min(len(each.candidate.is_bump) for each in pool)
    doubt = _doubt(best_of([each for each in pool if len(each.candidate.is_bump) == fewest]))
    chosen = sorted(pool, key=lambda fitted: -fitted.evidence)[: len(kernel.weights) - 1]
    evidence = data.y.new_tensor([each.evidence for each in chosen])
    weights = (evidence / (1 + TEMPERING * doubt)).softmax(0)
    weights = weights[weights >= MIN_WEIGHT]
    weights, chosen = weights / weights.sum(), chosen[: len(weights)]
    mean, log_noise = torch.stack([each.candidate.point[[MEAN, NOISE]] for each in chosen]).mT
    strain = (weights @ weights.new_tensor([each.freedom for each in chosen]) + 3) / n
    widening = 1 + WIDENING * doubt * strain
    noise = widening * (weights @ log_noise.exp() + NOISE_FLOOR)

    for index, each in enumerate(chosen):
        member, is_bump = each.candidate.point[MEMBER:], each.candidate.is_bump
        kernel.members[index, : len(member)] = member
        kernel.is_bump[index, : len(is_bump)] = is_bump
        kernel.weights[index] = widening * weights[index]
    detail = kernel.members[len(chosen)].zero_()
    detail[LENGTHSCALES : LENGTHSCALES + dim] = _detail_lengthscales(kernel.members[0], data.X)
    not_noise = noise * min(NOT_NOISE / n, 1.0) * (data.noise is None)
    kernel.weights[len(chosen)] = UNSEEN * _doubt(chosen[0]) ** 3 * strain + not_noise
    kernel.is_fitted.fill_(True)
    return weights @ mean, noise
