"""Is SEEK better than the stock model on these data? Cross-validation, with refitting."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import norm
from sklearn.model_selection import GroupKFold
from tqdm.auto import tqdm

from seek_bo._checks import check_count, check_data
from seek_bo.diagnostics.metrics import interval_scores, score
from seek_bo.diagnostics.replicates import pool_replicates
from seek_bo.diagnostics.space import as_matrix
from seek_bo.models.seek_gp import SEEKGP

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = ["Comparison", "compare"]

MIN_DESIGNS = 5
# A smaller difference is not worth a recommendation, however sure it is.
MARGIN = 0.05


@dataclass(repr=False, eq=False)
class Comparison:
    """The result of `compare`. Printing it gives the verdict and the scores.

    Attributes:
        verdict: One sentence.
        winner: `"SEEK"`, `"stock"`, or `None` if it is too close to call.
        frame: NRMSE, NNOIS and coverage of the 95% interval, a row for each model.
        calibration: The share of held-out rows inside intervals of each stated probability.
        predictions: Each row's fold and value, and each model's held-out mean and deviation.
    """

    verdict: str
    winner: str | None
    frame: pd.DataFrame
    calibration: pd.DataFrame
    predictions: pd.DataFrame

    @cached_property
    def figure(self) -> "Figure":
        """The calibration plot."""
        from seek_bo.diagnostics.plots import calibration_figure

        return calibration_figure(self.calibration)

    def __repr__(self) -> str:
        return f"{self.verdict}\n{self.frame.round(3)}"


def compare(
    X: Any, Y: Any, Yvar: Any = None, *, folds: int = 5, seed: int = 0, progress: bool = True
) -> Comparison:
    """Cross-validate `SEEKGP` and `SingleTaskGP`. Rows with equal inputs share a fold.

    Args:
        X: `n x d` inputs in any units: a tensor, an array or a DataFrame.
        Y: `n` outcomes, or `n x 1`.
        Yvar: Their noise variances, if known.
        folds: How many times each model is refitted.
        seed: Seeds the folds and the fits.
        progress: Whether to show a progress bar.
    """
    check_count("folds", folds, 2, 1000)
    check_count("seed", seed, 0, 2**32 - 1)
    X, Y = as_matrix("X", X), as_matrix("Y", Y)
    Yvar = None if Yvar is None else as_matrix("Yvar", Yvar)
    check_data(X, Y, Yvar, prefix="")
    if Y.shape[1] != 1:
        raise ValueError(f"Y must have one column; got {Y.shape[1]}. Compare each outcome in turn.")
    inputs, values = X.numpy(), Y[:, 0].numpy()
    design = np.unique(inputs, axis=0, return_inverse=True)[1].reshape(-1)
    if (designs := int(design.max()) + 1) < MIN_DESIGNS:
        raise ValueError(f"X must have at least {MIN_DESIGNS} different rows; got {designs}.")
    if not np.ptp(values):
        raise ValueError("Y must vary; all its values are equal.")

    inputs = (inputs - inputs.min(0)) / np.where(
        np.ptp(inputs, axis=0) > 0, np.ptp(inputs, axis=0), 1
    )
    centre, scale = values.mean(), values.std()
    y, noise = (values - centre) / scale, None if Yvar is None else Yvar[:, 0].numpy() / scale**2
    splits = list(
        GroupKFold(min(folds, designs), shuffle=True, random_state=seed).split(y, groups=design)
    )
    fold, held_out = (
        np.zeros(len(y), dtype=int),
        {name: np.zeros((2, len(y))) for name in ("SEEK", "stock")},
    )
    for index, (train, test) in enumerate(tqdm(splits, "Cross-validating", disable=not progress)):
        fold[test] = index
        for name, result in held_out.items():
            result[:, test] = _predict(name, inputs, y, noise, design, train, test, seed)

    scores = pd.DataFrame(
        {name: score(mean, deviation, y) for name, (mean, deviation) in held_out.items()}
    ).T
    frame = scores[["nrmse", "nnois", "coverage"]].rename(
        columns={"nrmse": "NRMSE", "nnois": "NNOIS"}
    )
    levels = pd.Index([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95], name="stated")
    calibration, predictions = (
        pd.DataFrame(index=levels),
        pd.DataFrame({"fold": fold, "value": values}),
    )
    for name, (mean, deviation) in held_out.items():
        calibration[name] = (abs(mean - y) / deviation <= norm.ppf(0.5 + levels / 2)[:, None]).mean(
            1
        )
        predictions[f"{name} mean"] = centre + scale * mean
        predictions[f"{name} deviation"] = scale * deviation
    winner = _winner(held_out, y, design, seed)
    return Comparison(_verdict(winner, frame, designs), winner, frame, calibration, predictions)


def _predict(
    name: str,
    X: np.ndarray,
    y: np.ndarray,
    noise: np.ndarray | None,
    design: np.ndarray,
    train: np.ndarray,
    test: np.ndarray,
    seed: int,
) -> np.ndarray:
    """Mean and deviation of a new measurement at each test row."""
    added: Any
    if noise is None:
        first, targets, variance, added = pool_replicates(design[train], y[train])
        rows, added = train[first], 0 if variance is None else added
    else:
        rows, targets, variance, added = train, y[train], noise[train], noise[test]
    data = [
        torch.tensor(X[rows]),
        *(torch.tensor(v).unsqueeze(-1) for v in (targets, variance) if v is not None),
    ]
    distinct, back = np.unique(X[test], axis=0, return_inverse=True)
    # The stock fit draws from the global stream when it retries.
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        model = SEEKGP(*data, seed=seed) if name == "SEEK" else SingleTaskGP(*data)  # type: ignore[arg-type]
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    with torch.no_grad():
        posterior = model.posterior(torch.tensor(distinct), observation_noise=variance is None)
        mean, own = (
            value[:, 0].numpy()[back.reshape(-1)] for value in (posterior.mean, posterior.variance)
        )
    return np.stack([mean, np.sqrt(own + added)])


def _winner(
    held_out: dict[str, np.ndarray], y: np.ndarray, design: np.ndarray, seed: int
) -> str | None:
    """The model that is clearly better on one score and not worse on the other, if there is one."""
    resamples = np.random.default_rng(seed).integers(
        design.max() + 1, size=(1000, design.max() + 1)
    )
    totals = {}
    for name, (mean, deviation) in held_out.items():
        squared, interval = (
            np.bincount(design, v)[resamples].sum(1)
            for v in ((mean - y) ** 2, interval_scores(mean, deviation, y))
        )
        totals[name] = np.stack([np.sqrt(squared), interval])
    for name, other in [("SEEK", "stock"), ("stock", "SEEK")]:
        typical, worst = np.quantile(totals[name] / totals[other], [0.5, 0.975], axis=1)
        if ((worst < 1) & (typical < 1 - MARGIN)).any() and (typical < 1 + MARGIN).all():
            return name
    return None


def _verdict(winner: str | None, frame: pd.DataFrame, designs: int) -> str:
    advice = {"SEEK": "Use SEEK", "stock": "Use the stock model", None: "Too close to call"}[winner]
    ratios = frame.loc["SEEK"] / frame.loc["stock"]
    return (
        f"{advice}: over {designs} held-out designs, SEEK's error is {ratios['NRMSE']:.3g} times "
        f"the stock model's and its interval score {ratios['NNOIS']:.3g} times (lower is better)."
    )
