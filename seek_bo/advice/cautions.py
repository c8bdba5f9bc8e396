"""What a fit noticed about the runs: outliers, bounds, uneven noise, and what tasks are worth."""

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from seek_bo.advice.study import Study
from seek_bo.advice.words import about, joined

# The ratio of two noises that is worth a sentence, and the correlation that is of any help.
UNEVEN, HELPFUL = 2.5, 0.3
# The chance of seeing such a trend where there is no drift.
DRIFT = 0.002


def outliers(study: Study) -> list:
    """The labels of the runs that the fit discounted."""
    if not (is_outlier := study.view.outlier_rows()).any():
        return []
    X, y, _ = study.view.rows
    own = study.encode(study.points)[:, None]
    same_place = np.isclose(own, X[is_outlier][:, study.columns()]).all(-1)
    same_value = np.isclose(study.y[:, None], study.centre + study.scale * y[is_outlier], atol=0)
    # Where the model saw the mean of some replicates, that stands for them all.
    is_pooled = ~(same_place & same_value).any(0)
    found = study.campaign.runs.index[(same_place & (same_value | is_pooled)).any(1)]
    return [f"{found.name} {label}" if found.name else label for label in found.tolist()]


def about_outliers(study: Study) -> str:
    found = joined(outliers(study))
    return found and f"Discounted in {study.outcome}, as likely outliers: {found}."


def about_bounds(study: Study) -> str:
    """Those that were inferred."""
    found = joined(
        f"a {kind} at {about(study.centre + study.scale * bound, 6)}"
        for kind, bound in study.view.inferred_bounds().items()
    )
    return found and f"{study.outcome} seems to have {found}, and is unlikely to go beyond."


def about_drift(study: Study) -> str:
    """Whether what the settings leave unexplained follows the order of the runs."""
    y, blocks = study.y[study.peers], study.campaign.blocks
    # A table that was sorted by its outcome says nothing of order.
    if len(y) < 10 or not np.ptp(y) or abs(spearmanr(y, range(len(y))).statistic) > 0.98:
        return ""
    errors = pd.Series(y - study.mean(study.points[study.peers]))
    if blocks is not None:
        errors = errors.groupby(blocks.to_numpy()[study.peers], sort=False).mean()
    if errors.nunique() < 6 or errors.std() < 0.02 * y.std():
        return ""
    trend = spearmanr(errors, range(len(errors)))
    if not trend.pvalue < DRIFT:
        return ""
    way = "up" if trend.statistic > 0 else "down"
    return (
        f"{study.outcome} seems to drift {way} over the order of the runs, beyond what the "
        "settings explain. Repeat an early run to check."
    )


def uneven_noise(study: Study) -> str:
    """The one split of the runs that best parts loud from quiet, if there is a real difference."""
    points, known = study.points[study.peers], study.view.rows.noise
    if len(points) < 10 or (known is not None and len(known) != len(study.y)):
        return ""
    noise = study.noise(points) if known is None else study.scale * np.sqrt(known)[study.peers]
    logs = np.log(noise + 0.01 * study.y[study.peers].std() + 1e-300)
    best = (0.0, "")
    for index in study.varied:
        axis, x = study.axes[index], points[:, index]
        levels = np.unique(x)
        for place in levels if axis.choices else (levels[1:] + levels[:-1]) / 2:
            value = axis.values(np.array([place]))[0]
            sides = {f"is {value}": x == place}
            if not axis.choices:
                level = about(value, 3)
                sides = {f"is above {level}": x > place, f"is below {level}": x < place}
            for words, side in sides.items():
                is_split = 3 <= side.sum() <= len(x) - 3
                if is_split and (gap := logs[side].mean() - logs[~side].mean()) > np.log(UNEVEN):
                    loud, quiet = (about(np.median(noise[each])) for each in (side, ~side))
                    text = (
                        f"The noise is larger where {axis.name} {words}: about {loud}, against "
                        f"{quiet} elsewhere."
                    )
                    best = max(best, (gap**2 * side.sum() * (~side).sum(), text))
    return best[1]


def task_worth(study: Study, point: np.ndarray) -> pd.DataFrame:
    """How each other task's measurements correlate with the true values of the point's task."""
    names, is_trimmed = {}, False
    for index, axis in enumerate(study.axes):
        if axis.source == "task":
            points = np.where(np.arange(len(point)) == index, axis.knots[:, None], point)
            names = dict(zip(study.encode(points)[:, index], axis.choices, strict=True))
            is_trimmed = axis.name in study.campaign.space.hidden
    found = study.view.task_correlations(study.inputs(point[None]))
    rows = [(names.get(code, int(code)), count, correlation) for code, count, correlation in found]
    seen = {row[0] for row in rows}
    rows += [(name, 0, np.nan) for name in [*names.values()][1:] if is_trimmed and name not in seen]
    return pd.DataFrame(rows, columns=["task", "rows", "correlation"])


def about_tasks(tasks: pd.DataFrame) -> list[str]:
    correlation = tasks["correlation"]
    groups = {
        "These tasks help": correlation >= HELPFUL,
        "These tasks run the opposite way, which helps too": correlation <= -HELPFUL,
        "These tasks are of little help": correlation.abs() < HELPFUL,
    }
    sentences = [
        f"{words}: "
        f"{joined(f'{t} (correlation {c:.2f})' for t, _, c in tasks[rows].itertuples(False))}."
        for words, rows in groups.items()
        if rows.any()
    ]
    if len(unused := tasks["task"][correlation.isna()]):
        sentences.append(f"These were left out for speed, as the least alike: {joined(unused)}.")
    return sentences
