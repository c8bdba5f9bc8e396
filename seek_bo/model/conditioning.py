"""The latent Gaussian process, given the rows.

GPyTorch's own prediction copies the training set for every candidate and evaluates each copy, and
has no place for targets that differ from `train_targets`.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from linear_operator import to_dense
from linear_operator.operators import (
    DenseLinearOperator,
    DiagLinearOperator,
    KernelLinearOperator,
    MatmulLinearOperator,
)
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo.model.ensemble import EnsembleKernel, Sides
from seek_bo.model.noise import silent
from seek_bo.model.outliers import DISCOUNT, Peaks
from seek_bo.model.sites import Sites, propagate
from seek_bo.model.warp import Warp

# Callers with more points mostly want variances alone, so their joint matrix waits until asked for.
EAGER_ROWS = 128
# From this many batch entries on, rows that all of them hold are evaluated once.
SHARED_ENTRIES = 2


class Latent(NamedTuple):
    distribution: MultivariateNormal
    # The variance that would go if the rows on an inferred bound had been measured like the rest.
    censored: Tensor | float


def unexpanded(tensor: Tensor, dims: int) -> Tensor:
    """Undo `expand` on all but the last `dims` dimensions."""
    for dim in range(tensor.dim() - dims):
        if tensor.stride(dim) == 0:
            tensor = tensor.narrow(dim, 0, min(1, tensor.shape[dim]))
    return tensor


def noise_of(likelihood: Any, X: Tensor, shape: torch.Size) -> Tensor:
    noisy = likelihood(silent(X.new_zeros(shape)), X)
    return noisy.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1)


@dataclass
class Conditioned:
    kernel: Kernel
    X: Tensor
    prior: Tensor  # k(X, X)
    targets: Tensor  # latent
    noise: Tensor
    whitener: Tensor  # the inverse of the Cholesky factor, transposed
    alpha: Tensor
    sites: Sites | None = None
    ensemble: EnsembleKernel | None = None  # the kernel again, if it is the default's
    peaks: Peaks | None = None
    uncensored: Tensor | None = None  # the whitener, had no row been censored
    sides: dict[int, Sides] = field(default_factory=dict)

    def _cross(self, x: Tensor) -> tuple[Tensor | None, Tensor]:
        """`k(x, x)`, if it is small, and `k(x, X)`."""
        is_small = x.shape[-2] <= EAGER_ROWS
        if (kernel := self.ensemble) is None:
            own = to_dense(self.kernel(x)) if is_small else None
            return own, to_dense(self.kernel(x, self.X)).double()
        groups = kernel.groups(x.shape[:-1].numel() * self.X.shape[-2])
        if len(groups) not in self.sides:
            self.sides[len(groups)] = kernel.sides(self.X, groups)
        sides = kernel.sides(x, groups)
        own = None
        if x.shape[-2] == 1:
            own = kernel.variance(sides, groups)
        elif is_small:
            own = kernel.between(sides, sides, groups)
        return own, kernel.between(sides, self.sides[len(groups)], groups)

    def _baseline_rows(self, x: Tensor) -> Tensor | None:
        """The training rows that lead every batch entry, as under noisy expected improvement."""
        if (x.dim(), self.X.dim(), self.alpha.dim()) != (3, 2, 2) or self.kernel.batch_shape:
            return None
        if len(x) < SHARED_ENTRIES or not 1 < x.shape[1] <= EAGER_ROWS or not len(self.X):
            return None
        head = x[:, :-1]
        is_row, rows = (head[0, :, None] == self.X).all(-1).max(-1)
        count = int((is_row & (head == head[0]).all(-1).all(0)).cumprod(0).sum())
        return rows[:count] if count else None

    def _after_baseline(self, x: Tensor, prior_mean: Tensor, rows: Tensor) -> Latent:
        """As `predict`, with the part of those leading `rows` worked out once."""
        own, cross = self._cross(x[:, len(rows) :])
        assert own is not None
        head = self.prior[rows]
        explained, head_explained = cross @ self.whitener, head @ self.whitener
        corner = (head[:, rows] - head_explained @ head_explained.mT).expand(len(x), -1, -1)
        edge = cross[..., rows] - explained @ head_explained.mT
        own = own - explained @ explained.mT
        covariance = torch.cat([torch.cat([corner, edge.mT], -1), torch.cat([edge, own], -1)], -2)

        def joined(function: Any) -> Tensor:
            return torch.cat([function(head).expand(len(x), -1), function(cross)], -1)

        mean = prior_mean + joined(lambda each: (each @ self.alpha)[..., 0]).to(x)
        covariance = DenseLinearOperator((covariance + self.doubt(x, x)).to(x))
        censored = 0.0 if self.uncensored is None else joined(self.censored)
        return Latent(MultivariateNormal(mean, covariance), censored)

    def _covariance(self, a: Tensor, b: Tensor) -> Tensor:
        """Between rows that hold a point and then what the data explain of it."""
        dim = self.X.shape[-1]
        x, y = a[..., :dim], b[..., :dim]
        covariance = to_dense(self.kernel(x, y)) - a[..., dim:] @ b[..., dim:].mT
        return covariance + self.doubt(x, y)

    def doubt(self, x: Tensor, y: Tensor) -> Tensor | float:
        """The covariance that is kept about outliers, which could be narrow peaks."""
        if self.peaks is None:
            return 0.0
        return self.peaks.covariance(self.kernel.points(x), self.kernel.points(y)).to(x)

    def predict(self, x: Tensor, prior_mean: Tensor) -> Latent:
        if (rows := self._baseline_rows(x)) is not None:
            return self._after_baseline(x, prior_mean, rows)
        own, cross = self._cross(x)
        mean = prior_mean + (cross @ self.alpha)[..., 0].to(x)
        explained = cross @ self.whitener
        return Latent(self._distribution(x, mean, own, explained), self.censored(cross))

    def censored(self, cross: Tensor) -> Tensor | float:
        if self.uncensored is None:
            return 0.0
        return ((cross @ self.uncensored).square() - (cross @ self.whitener).square()).sum(-1)

    def _distribution(
        self, x: Tensor, mean: Tensor, own: Tensor | None, explained: Tensor
    ) -> MultivariateNormal:
        if own is not None:
            covariance = (own - explained @ explained.mT + self.doubt(x, x)).to(x)
            return MultivariateNormal(mean, DenseLinearOperator(covariance.expand(*mean.shape, -1)))
        x, explained = x.expand(*mean.shape, -1), explained.to(x).expand(*mean.shape, -1)
        if not self.kernel.batch_shape:
            rows = torch.cat([x, explained], -1)
            return MultivariateNormal(mean, KernelLinearOperator(rows, rows, self._covariance))
        # Only GPyTorch's own operator can be indexed by output.
        lazy = self.kernel(x) + MatmulLinearOperator(explained, -explained.mT)
        if self.peaks is not None:
            lazy = lazy + DiagLinearOperator(
                self.peaks.size(self.kernel.points(x))[..., 0].to(x) ** 2
            )
        return MultivariateNormal(mean, lazy)


def inverse_root(K: Tensor, noise: Tensor) -> Tensor:
    identity = torch.eye(K.shape[-1], dtype=K.dtype, device=K.device)
    cholesky = psd_safe_cholesky(K + noise.diag_embed())
    root = torch.linalg.solve_triangular(cholesky, identity, upper=False).mT
    # What rounding blurs stays unexplained, or hundreds of exact rows give variances of 0 or less.
    return root * (1 - priors.BLUR * torch.finfo(K.dtype).eps * K.shape[-1]) ** 0.5


def given_rows(K: Tensor, noise: Tensor, residual: Tensor) -> tuple[Tensor, Tensor]:
    """The whitener and `alpha`, from which every prediction follows."""
    whitener = inverse_root(K, noise)
    return whitener, whitener @ (whitener.mT @ residual.unsqueeze(-1))


def condition(model: Any, warp: Warp | None, inherited: Sites | None) -> Conditioned:
    """`inherited` covers the first rows, and the others are then taken as they are."""
    kernel, observation = model.covar_module, model.observation
    X, y = unexpanded(model.train_inputs[0], 2), model.train_targets
    K = to_dense(kernel(X)).double()
    mean = model.mean_module(X)
    shape = torch.broadcast_shapes(K.shape[:-1], mean.shape)
    noise = noise_of(model.likelihood, X, shape).double() * model._noise_factor(X)
    targets = y.double()
    if warp is not None:
        targets, slope = warp.invert(y)
        noise = noise / slope.square() if model._has_known_noise else noise

    peaks = uncensored = None
    shift = extra = K.new_zeros(K.shape[-1])
    if observation.is_slip.any():
        matches = observation.matches(X, y)
        usual = targets.masked_fill(matches.any(-2), torch.nan).nanmean(-1, keepdim=True)
        squares = (targets - usual).masked_fill(matches.any(-2), torch.nan).square()
        variance = squares.nanmean(-1, keepdim=True).detach()
        height = priors.OUTLIER_DOUBT * variance.sqrt().unsqueeze(-1)
        places = (kernel.points(observation.slips[..., :-1]), kernel.points(X))
        peaks = Peaks.around(*places, matches.any(-1), height)
        shift = (usual - targets) * matches.any(-2)
        extra = DISCOUNT * variance * matches.any(-2)
    if inherited is not None:
        shift, extra = (
            torch.nn.functional.pad(v, (0, y.shape[-1] - v.shape[-1])) for v in inherited
        )
    elif warp is not None:
        margin = 10 * torch.finfo(y.dtype).eps * (1 + y.abs())
        side = (y + margin >= warp.ceiling).double() - (y - margin <= warp.floor).double()
        if side.any():
            more = propagate(K, noise + extra, targets + shift - mean, side)[0]
            uncensored = inverse_root(K, noise + extra) if observation.leaks.any() else None
            shift, extra = shift + more[0], extra + more[1]

    targets, noise = targets + shift, noise + extra
    whitener, alpha = given_rows(K, noise, targets - mean)
    rows = Conditioned(kernel, X, K, targets, noise, whitener, alpha, Sites(shift, extra))
    return replace(rows, ensemble=model._ensemble, peaks=peaks, uncensored=uncensored)
