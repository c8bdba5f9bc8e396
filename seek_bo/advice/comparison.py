"""Can a model be trusted on these data, and is SEEK the better one? By cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy.stats import binom
from sklearn.model_selection import GroupKFold
from tqdm.auto import tqdm

from seek_bo._checks import MAX_ROWS, as_matrix, check_count, check_data, checked_columns
from seek_bo.advice.campaign import MIN_DESIGNS, Campaign
from seek_bo.advice.fitting import fit_study
from seek_bo.advice.inputs import Input
from seek_bo.advice.rules import CampaignError, Goal
from seek_bo.advice.space import Space
from seek_bo.advice.words import about

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = ["Comparison", "compare"]

# A smaller difference is not worth a recommendation, however sure it is.
MARGIN = 0.05
STATED = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
# A held-out row this many times as far out as its interval reaches is worth a second look.
FAR_OUT = 2.5


@dataclass(repr=False, eq=False, kw_only=True)
class Comparison:
    """The result of `compare`. Printing it gives `trust`, the verdict and the scores.

    Attributes:
        verdict: One sentence on which model to use.
        winner: `"SEEK"`, `"stock"`, or `None` if it is too close to call or neither predicts.
        frame: A row for each model. NRMSE is the error, and NNOIS the width of the 95% interval
            plus a penalty for misses, both over the outcome's deviation. Coverage is the share of
            rows inside that interval.
        calibration: The share of held-out rows inside intervals of each stated probability.
        predictions: Each row's fold and value, and each model's held-out mean, deviation and the
            `low` and `high` ends of its 95% interval.
        trust: In plain words, whether the model beats the mean, and whether its intervals hold.
        predicts: Whether it clearly beats the mean.
        surprises: The rows that lie far outside their held-out intervals: likely outliers.
    """

    verdict: str
    winner: str | None
    frame: pd.DataFrame
    calibration: pd.DataFrame
    predictions: pd.DataFrame
    trust: str
    predicts: bool
    surprises: tuple[Any, ...]
    _judged: str

    @cached_property
    def figure(self) -> "Figure":
        """The calibration plot."""
        from seek_bo.advice.answer_plots import calibration_figure

        return calibration_figure(self.calibration)

    @cached_property
    def prediction_figure(self) -> "Figure":
        """Held-out predictions against what was measured."""
        from seek_bo.advice.answer_plots import prediction_figure

        return prediction_figure(self.predictions, self._judged)

    def __repr__(self) -> str:
        return f"{self.trust}\n{self.verdict}\n{self.frame.round(3)}"


def compare(
    X: ArrayLike,
    Y: ArrayLike,
    Yvar: ArrayLike | None = None,
    *,
    cat_dims: Sequence[int] | None = None,
    folds: int = 5,
    seed: int = 0,
    progress: bool = True,
) -> Comparison:
    """Cross-validate `SEEKGP`, with `warp_outcome=True`, and `SingleTaskGP`.

    Rows with equal inputs share a fold.

    Args:
        X: `n x d` inputs in any units: a tensor, an array or a DataFrame. Columns of text are
            categories.
        Y: `n` outcomes, or `n x 1`.
        Yvar: Their noise variances, if known.
        cat_dims: Columns of numbers that are categories too.
        folds: How many times each model is refitted.
        seed: Seeds the folds and the fits.
        progress: Whether to show a progress bar.
    """
    check_count("folds", folds, 2, 1000)
    check_count("seed", seed, 0, 2**32 - 1)
    X, text = _coded_text(X)
    given = {"X": X, "Y": Y} | ({} if Yvar is None else {"Yvar": Yvar})
    x, y, *noise = data = [as_matrix(*each) for each in given.items()]
    check_data(*map(torch.tensor, data), prefix="")  # type: ignore[misc,arg-type]
    if y.shape[1] != 1:
        raise ValueError(f"Y must have one column; got {y.shape[1]}. Compare each outcome in turn.")
    labels = {*text, *checked_columns("cat_dims", () if cat_dims is None else cat_dims, x.shape[1])}
    if (designs := len(np.unique(x, axis=0))) < MIN_DESIGNS:
        raise ValueError(f"X must have at least {MIN_DESIGNS} different rows; got {designs}.")
    count = len(x) if noise else designs
    most = MAX_ROWS * folds // (folds - 1)
    if count > most:
        kind = "rows" if noise else "different rows"
        raise ValueError(
            f"X must have at most {most} {kind} for {folds} folds; got {count}. Pass a sample."
        )
    if not np.ptp(y):
        raise ValueError("Y must vary; all its values are equal.")
    inputs = [
        Input(str(i), choices=v, levels=v)
        if i in labels
        else Input(str(i), v[0], v[-1], (v[0], v[-1]))
        for i, v in enumerate(tuple(np.unique(column)) for column in x.T)
    ]
    runs = pd.DataFrame(x).rename(columns=str).assign(Y=y)
    none = np.zeros(len(x), dtype=bool)
    known = pd.DataFrame(noise[0], columns=["Y"]) if noise else None
    campaign = Campaign(Space(inputs), runs, {"Y": Goal()}, none, none, noise=known)
    return cross_validate(campaign, "Y", folds, seed, progress)


def _coded_text(X: ArrayLike) -> tuple[ArrayLike, list[int]]:
    """A table with codes in place of its columns of text, and which those are."""
    if not isinstance(X, pd.DataFrame):
        return X, []
    table = X.set_axis(range(X.shape[1]), axis=1).infer_objects()
    text = []
    for column, values in table.select_dtypes(exclude=["number", "bool"]).items():
        numbers = pd.to_numeric(values.astype(object), errors="coerce")
        is_declared = isinstance(values.dtype, pd.CategoricalDtype)
        if not is_declared and values.count() / 2 < numbers.count() < values.count():
            odd = values[numbers.isna() & values.notna()].iloc[0]
            raise TypeError(
                f"X must hold only numbers or only labels in {X.columns[column]!r}; got {odd!r}."
            )
        if is_declared or numbers.count() < values.count():
            table[column] = pd.Series(pd.factorize(values)[0], values.index).where(values.notna())
            text.append(column)
    return table, text


def _held_out(
    campaign: Campaign, outcome: str, tested: np.ndarray, shares: np.ndarray, seed: int
) -> np.ndarray:
    """The mean, deviation and quantiles of these runs' measurements, from a fit to the others."""
    study = fit_study(campaign.rows(np.setdiff1d(range(len(campaign.runs)), tested)), outcome, seed)
    added: np.ndarray | float | None = study.spread
    if campaign.noise is not None and outcome in campaign.noise:
        added = campaign.noise[outcome].to_numpy()[tested]
    return np.vstack(study.summary(study.in_new_block(campaign.points[tested]), shares, added))


def cross_validate(
    campaign: Campaign, outcome: str, folds: int, seed: int, progress: bool
) -> Comparison:
    """On the task and the fidelity of interest, if they have runs enough."""
    campaign, judged = campaign.measured(outcome), campaign.policy.model
    values = campaign.runs[outcome].to_numpy(float)
    for scored in (np.flatnonzero(campaign.is_peer), np.arange(len(values))):
        if len(set(campaign.designs[scored])) >= MIN_DESIGNS and np.ptp(values[scored]):
            break
    else:
        raise CampaignError(
            f"A check needs {MIN_DESIGNS} finished designs whose {outcome!r} differs."
        )
    design = np.unique(campaign.designs[scored], return_inverse=True)[1]
    y = values[scored]
    designs = int(design.max()) + 1
    splitter = GroupKFold(min(folds, designs), shuffle=True, random_state=seed)
    splits = list(splitter.split(y, groups=design))
    fold = np.zeros(len(y), dtype=int)
    shares = np.concatenate([0.5 - STATED / 2, 0.5 + STATED / 2])
    held_out = {name: np.zeros((2 + len(shares), len(y))) for name in ("SEEK", "stock")}
    for index, (_, test) in enumerate(tqdm(splits, "Cross-validating", disable=not progress)):
        fold[test] = index
        for name, result in held_out.items():
            own = replace(campaign, policy=replace(campaign.policy, model=name))
            result[:, test] = _held_out(own, outcome, scored[test], shares, seed)

    predictions = pd.DataFrame({"fold": fold, "value": y}, campaign.runs.index[scored])
    calibration = pd.DataFrame(index=pd.Index(STATED, name="stated"))
    losses = {"mean": np.stack([(y.mean() - y) ** 2] * 2)}
    scores = {}
    for name, (mean, deviation, *quantiles) in held_out.items():
        low, high = np.split(np.array(quantiles), 2)
        calibration[name] = ((low <= y) & (y <= high)).mean(1)
        columns = {"mean": mean, "deviation": deviation, "low": low[-1], "high": high[-1]}
        predictions = predictions.assign(**{f"{name} {k}": v for k, v in columns.items()})
        miss = np.maximum(low[-1] - y, 0) + np.maximum(y - high[-1], 0)
        squared, interval = losses[name] = np.stack(
            [(mean - y) ** 2, high[-1] - low[-1] + 40 * miss]
        )
        scores[name] = [
            np.sqrt(squared.mean()) / y.std(),
            interval.mean() / y.std(),
            np.mean(miss == 0),
        ]
    frame = pd.DataFrame(scores, ["NRMSE", "NNOIS", "coverage"]).T

    totals = _resampled(losses, design, seed)
    predicts = {
        name: bool(np.quantile(totals[name][0] / totals["mean"][0], 0.95) < 1 - MARGIN)
        for name in held_out
    }
    winner = _winner(totals)
    winner = winner if winner and predicts[winner] else None
    errors = [np.sqrt(losses[name][0].mean()) for name in (judged, "mean")]
    intervals = _intervals(frame["coverage"][judged], len(y), designs)
    trust = f"{_skill(predicts[judged], *errors)} {intervals}"
    mean, low, high = (predictions[f"{judged} {k}"] for k in ("mean", "low", "high"))
    is_far = ((y - mean > FAR_OUT * (high - mean)) | (mean - y > FAR_OUT * (mean - low))) & (
        (y - mean).abs() > y.std()
    )
    return Comparison(
        verdict=_verdict(winner, any(predicts.values()), frame, designs),
        winner=winner,
        frame=frame,
        calibration=calibration,
        predictions=predictions,
        trust=trust,
        predicts=predicts[judged],
        surprises=tuple(predictions.index[is_far]),
        _judged=judged,
    )


def _resampled(
    losses: dict[str, np.ndarray], design: np.ndarray, seed: int
) -> dict[str, np.ndarray]:
    """Each model's error and interval score on the same resamples of the designs."""
    resamples = np.random.default_rng(seed).integers(
        design.max() + 1, size=(1000, design.max() + 1)
    )
    totals = {}
    for name, each in losses.items():
        squared, interval = (np.bincount(design, v)[resamples].sum(1) + 1e-300 for v in each)
        totals[name] = np.stack([np.sqrt(squared), interval])
    return totals


def _winner(totals: dict[str, np.ndarray]) -> str | None:
    """The model that is clearly better on one score and not worse on the other, if there is one."""
    for name, other in [("SEEK", "stock"), ("stock", "SEEK")]:
        typical, worst = np.quantile(totals[name] / totals[other], [0.5, 0.975], axis=1)
        if ((worst < 1) & (typical < 1 - MARGIN)).any() and (typical < 1 + MARGIN).all():
            return name
    return None


def _skill(predicts: bool, error: float, usual: float) -> str:
    sizes = f"it is typically off by {about(error)}, and their mean by {about(usual)}."
    if predicts:
        return f"The model predicts runs that it has not seen better than their mean does: {sizes}"
    if error < (1 - MARGIN) * usual:
        return (
            f"It is too early to say whether the model predicts runs that it has not seen: {sizes}"
        )
    return (
        f"The model predicts runs that it has not seen no better than their mean does: {sizes} "
        "Either noise hides the inputs' effects, or there are too few runs."
    )


def _intervals(coverage: float, rows: int, designs: int) -> str:
    held = f"they held {round(coverage * rows)} of {rows} such runs"
    if coverage < 0.9 and binom.cdf(round(coverage * designs), designs, 0.95) < 0.05:
        return f"Its 95% intervals are too narrow: {held}."
    return f"Its 95% intervals look sound: {held}."


def _verdict(winner: str | None, is_predictable: bool, frame: pd.DataFrame, designs: int) -> str:
    if not is_predictable:
        return (
            f"Neither model can be preferred: over {designs} held-out designs, neither SEEK nor "
            "the stock model predicts clearly better than the mean."
        )
    advice = {"SEEK": "Use SEEK", "stock": "Use the stock model", None: "Too close to call"}[winner]
    ratios = frame.loc["SEEK"] / frame.loc["stock"]
    return (
        f"{advice}: over {designs} held-out designs, SEEK's error is {ratios['NRMSE']:.3g} times "
        f"the stock model's and its interval score {ratios['NNOIS']:.3g} times (lower is better)."
    )
