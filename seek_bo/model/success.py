"""The chance that a run succeeds, and acquisition functions that respect it.

A run fails where a latent `g(x)` is below 0, and elsewhere by chance, at the rate `luck`. Gaussian
process classifiers for `g` are fitted side by side, by expectation propagation.
"""

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import Any, NamedTuple, TypeVar

import torch
from botorch.acquisition import AcquisitionFunction, OneShotAcquisitionFunction
from botorch.acquisition.analytic import ExpectedImprovement, ProbabilityOfImprovement
from botorch.acquisition.monte_carlo import (
    qExpectedImprovement,
    qNoisyExpectedImprovement,
    qProbabilityOfImprovement,
)
from botorch.acquisition.multi_objective.base import MultiObjectiveMCAcquisitionFunction
from botorch.acquisition.multioutput_acquisition import MultiOutputAcquisitionFunction
from scipy.special import betaln
from torch import Tensor

from seek_bo import _priors as priors
from seek_bo import _private
from seek_bo._checks import check_matrix, check_size, checked_columns
from seek_bo.kernel.distances import Matern52
from seek_bo.model.box import unit_box
from seek_bo.model.conditioning import given_rows
from seek_bo.model.points import Pairs, Points
from seek_bo.model.sites import propagate


class Classifiers(NamedTuple):
    """Fields lead with the hypotheses. Only `weights` and `luck` have the last: luck alone."""

    weights: Tensor
    relevance: Tensor  # 1 x d: inverse squared lengthscales
    luck: Tensor
    alpha: Tensor  # n x 1
    whitener: Tensor  # n x n

    def margins(self, points: Points, rows: Points) -> Tensor:
        """`hypotheses x m`: by how many deviations `g` is above 0 at `m` points."""
        cross = _kernel(Pairs(points, rows), self.relevance)
        variance = 1 + priors.EDGE_BLUR**2 - (cross @ self.whitener).square().sum(-1)
        mean = priors.SUCCESS_MEAN + (cross @ self.alpha)[..., 0]
        return torch.nn.functional.pad(
            mean / variance.clamp_min(1e-9).sqrt(), (0, 0, 0, 1), value=9
        )


def _kernel(pairs: Pairs, relevance: Tensor) -> Tensor:
    return Matern52.apply(5 * pairs.squared(relevance))


def _hypotheses(points: Points) -> tuple[Tensor, Tensor]:
    """Relevances and prior weights: every input matters, or one input mostly does."""
    dim, new = points.x.shape[-1], points.x.new_tensor
    every = new(priors.FAILURE_LENGTHS)[:, None] ** -2 / dim * points.x.new_ones(dim)
    one = torch.eye(dim).to(every) / priors.FAILURE_LENGTHS[1] ** 2 + every[0] / 10
    groups = [every, *([one] if dim <= priors.MANY_INPUTS else [])]
    weights = torch.cat([every.new_full((len(each),), 1 / len(each)) for each in groups])
    return torch.cat(groups).unsqueeze(-2), weights


def _only_luck(succeeded: Tensor) -> tuple[float, float]:
    """The share that fails, and the evidence, if where a run lies has nothing to do with it."""
    a, b = priors.ONLY_LUCK
    failed = int((~succeeded).sum())
    worked = int(succeeded.sum())
    return (a + failed) / (a + b + failed + worked), betaln(a + failed, b + worked) - betaln(a, b)


@torch.no_grad()
def fit_classifiers(points: Points, succeeded: Tensor, rows: Tensor) -> Classifiers:
    """`points` are the runs at `rows` of `succeeded`."""
    relevance, weights = _hypotheses(points)
    rates = weights.new_tensor(priors.LUCK)
    luck = rates.repeat_interleave(len(weights))
    relevance = relevance.repeat(len(rates), 1, 1)
    weights = weights.repeat(len(rates))
    K = _kernel(Pairs(points, points), relevance)
    blur, level = (K.new_full(K.shape[:-1], v) for v in (priors.EDGE_BLUR**2, -priors.SUCCESS_MEAN))
    sites, evidence = propagate(K, blur, level, 2 * succeeded[rows].to(K) - 1, luck[:, None])
    plain = evidence.new_tensor([_only_luck(succeeded[rows])[1]])
    weights = torch.cat([evidence + (weights / len(rates)).log(), plain]).softmax(0)
    kept = weights >= priors.MIN_WEIGHT * weights.max()
    kept[evidence.argmax()] = kept[-1] = True
    luck = torch.cat([luck, luck.new_tensor([_only_luck(succeeded)[0]])])[kept]
    weights = weights[kept] / weights[kept].sum()
    kept = kept[:-1]
    whitener, alpha = given_rows(K[kept], (blur + sites.noise)[kept], (level + sites.shift)[kept])
    return Classifiers(weights, relevance[kept], luck, alpha, whitener)


__all__ = ["SuccessModel"]

A = TypeVar("A", bound=AcquisitionFunction)
# Their value for a run that fails is 0.
GAINS = (
    ExpectedImprovement,
    ProbabilityOfImprovement,
    qExpectedImprovement,
    qNoisyExpectedImprovement,
    qProbabilityOfImprovement,
    MultiObjectiveMCAcquisitionFunction,
)
MOST_ROWS = 400


def steering(log_chance: Tensor) -> Tensor:
    """What is added to a log acquisition value, from the log chance of lying on the safe side.

    The chance alone would not do: the outcome's model expects by far the most where runs fail.
    """
    shortfall = torch.nn.functional.softplus(priors.LEAST_CHANCE - log_chance.exp(), beta=40)
    return log_chance - priors.SHORTFALL_COST * shortfall


class SuccessModel:
    """Learns where runs fail, and tells that apart from failures by chance. It fits at once.

    Args:
        train_X: `n x d` inputs of every finished run, best in the unit cube.
        succeeded: `n` booleans, false for the runs that failed.
        bounds: `2 x d`, for inputs in other units.
        cat_dims: The columns that hold the integer codes of categories.
    """

    def __init__(
        self,
        train_X: Tensor,
        succeeded: Tensor | Sequence[bool],
        *,
        bounds: Tensor | None = None,
        cat_dims: Sequence[int] | None = None,
    ) -> None:
        check_matrix("train_X", train_X)
        check_size(train_X)
        X = train_X.detach().double()
        flags = torch.as_tensor(succeeded, device=train_X.device)
        if X.dim() != 2 or not len(X):
            raise ValueError(f"train_X must have shape `n x d`; got {tuple(X.shape)}.")
        if flags.dtype != torch.bool or flags.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(
                f"succeeded must be {len(X)} booleans, one for each row of train_X; "
                f"got {flags.dtype} of shape {tuple(flags.shape)}."
            )
        flags, dim = flags.flatten(), X.shape[-1]
        self._categories = checked_columns("cat_dims", () if cat_dims is None else cat_dims, dim)
        self._lower, self._extent = unit_box(X, self._categories)
        if bounds is not None:
            if bounds.shape != (2, dim) or (bounds[1] < bounds[0]).any():
                raise ValueError(f"bounds must be 2 x {dim}, lower then upper; got {bounds}.")
            self._lower, upper = bounds.to(X)
            self._extent = torch.where(upper > self._lower, upper - self._lower, 1)
        self._X, self._succeeded = X, flags
        # Of very many runs, those nearest to one of the other kind say where the edge is.
        unit = self._points(X).x
        rows = torch.arange(len(X), device=X.device)
        if len(X) > MOST_ROWS:
            gaps = torch.cdist(unit, unit).masked_fill(flags == flags[:, None], torch.inf)
            rows = gaps.amin(1).topk(MOST_ROWS, largest=False).indices
        self._rows = self._points(X[rows])
        self._classifiers = fit_classifiers(self._rows, flags, rows)

    def _points(self, X: Tensor) -> Points:
        return Points((X.double() - self._lower) / self._extent, self._categories)

    def _margins(self, X: Tensor) -> Tensor:
        """`... x hypotheses`: how many deviations each point lies on the safe side."""
        if X.shape[-1] != (dim := self._X.shape[-1]):
            raise ValueError(f"X must have {dim} columns, as train_X has; got {X.shape[-1]}.")
        margins = self._classifiers.margins(self._points(X.reshape(-1, dim)), self._rows)
        return margins.mT.reshape(*X.shape[:-1], -1)

    def probability(self, X: Tensor) -> Tensor:
        """The chance that a run succeeds at each of the `... x d` points."""
        fit = self._classifiers
        return (torch.special.ndtr(self._margins(X)) @ (fit.weights * (1 - fit.luck))).to(X)

    def _log_weight(self, X: Tensor) -> Tensor:
        logs = torch.special.log_ndtr(self._margins(X)) + self._classifiers.weights.log()
        return steering(logs.logsumexp(-1)).to(X)

    def steer(self, acquisition: A) -> A:
        """A copy of any BoTorch acquisition function that avoids where runs fail."""
        if not isinstance(acquisition, AcquisitionFunction):
            raise TypeError(
                "acquisition must be a BoTorch acquisition function; got "
                f"{type(acquisition).__name__}."
            )
        if self._succeeded.all():
            return acquisition
        # A copy keeps the class, by which BoTorch and Ax choose how to optimize.
        steered = copy(acquisition)
        vars(steered).update({k: v.copy() for k, v in vars(steered).items() if isinstance(v, dict)})
        price = None
        is_gain = getattr(acquisition, "_is_gain", isinstance(acquisition, GAINS))
        if _private.is_logarithm(acquisition):
            price = 1.0
        elif not is_gain or isinstance(acquisition, OneShotAcquisitionFunction):
            price = self._spread(acquisition)
        steered.register_forward_hook(partial(self._weigh, price), with_kwargs=True)
        return steered

    @torch.no_grad()
    def _spread(self, acquisition: Any) -> float:
        """For a value with no natural zero, how much it varies over the runs so far."""
        X = self._X[:: -(-len(self._X) // 16), None].to(next(acquisition.model.parameters()))
        if isinstance(acquisition, OneShotAcquisitionFunction):
            X = X.expand(-1, acquisition.get_augmented_q_batch_size(1), -1)
        values = acquisition(X)
        return float(values.max() - values.min()) or 1.0

    def _weigh(
        self, price: float | None, acquisition: Any, args: Any, kwargs: Any, value: Tensor
    ) -> Tensor:
        X = args[0] if args else kwargs["X"]
        if isinstance(acquisition, OneShotAcquisitionFunction):
            X = acquisition.extract_candidates(X)
        weight = self._log_weight(X).sum(-1)
        if isinstance(acquisition, MultiOutputAcquisitionFunction):
            weight = weight.unsqueeze(-1)
        return value * weight.exp() if price is None else value + price * weight
