"""What a fit noticed about the runs: outliers, bounds, uneven noise, and what tasks are worth."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from linear_operator import to_dense

from seek_bo.ensemble.kernel import EnsembleKernel
from seek_bo.study.study import Study, training_rows
from seek_bo.study.words import about, joined

# The ratio of two noises that is worth a sentence, and the correlation that is of any help.
UNEVEN, HELPFUL = 2.5, 0.3


@torch.no_grad()
def outliers(study: Study) -> list:
    """The labels of the runs that the fit discounted."""
    model: Any = study.model
    observation = getattr(model, "observation", None)
    if observation is None or not observation.is_slip.any():
        return []
    model.eval()
    matches = observation.matches(model.train_inputs[0], model.train_targets).any(-2)
    X, y, _ = training_rows(model, study.output)
    is_outlier = matches.reshape(-1, len(y))[study.output].cpu()
    same_place = torch.isclose(
        study.inputs(study.runs.points).double().cpu()[:, None], X[is_outlier]
    ).all(-1)
    same_value = np.isclose(
        study.runs.y[:, None], study.centre + study.scale * y[is_outlier].numpy(), atol=0
    )
    # Where the model saw the mean of some replicates, that stands for them all.
    is_pooled = ~(same_place.numpy() & same_value).any(0)
    return study.runs.labels[(same_place.numpy() & (same_value | is_pooled)).any(1)].tolist()


def about_outliers(study: Study) -> str:
    found = joined(outliers(study))
    return found and f"Discounted in {study.outcome}, as likely outliers: {found}."


def about_bounds(study: Study) -> str:
    """Those that were inferred."""
    if (observation := getattr(study.model, "observation", None)) is None:
        return ""
    texts = []
    for end, kind in enumerate(["floor", "ceiling"]):
        if observation.leaks.view(-1, 2)[study.output, end] > 0:
            bound = float(observation.bounds.view(-1, 2)[study.output, end])
            texts.append(f"a {kind} at {about(study.centre + study.scale * bound, 6)}")
    found = joined(texts)
    return found and f"{study.outcome} seems to have {found}, and is unlikely to go beyond."


def uneven_noise(study: Study) -> str:
    """The one split of the runs that best parts loud from quiet, if there is a real difference."""
    points, known = study.runs.points[study.peers], training_rows(study.model, study.output)[2]
    if len(points) < 10 or (known is not None and len(known) != len(study.runs.y)):
        return ""
    noise = (
        study.noise(points) if known is None else study.scale * known.sqrt().numpy()[study.peers]
    )
    logs, best = np.log(noise + 0.01 * study.runs.y[study.peers].std() + 1e-300), (0.0, "")
    for index in study.varied:
        axis, x = study.axes[index], points[:, index]
        levels = np.unique(x)
        for place in levels if axis.choices else (levels[1:] + levels[:-1]) / 2:
            value = axis.values(np.array([place]))[0]
            sides = (
                {f"is {value}": x == place}
                if axis.choices
                else {
                    f"is above {about(value, 3)}": x > place,
                    f"is below {about(value, 3)}": x < place,
                }
            )
            for words, side in sides.items():
                if 3 <= side.sum() <= len(x) - 3 and (
                    gap := logs[side].mean() - logs[~side].mean()
                ) > np.log(UNEVEN):
                    loud, quiet = (about(np.median(noise[each])) for each in (side, ~side))
                    text = (
                        f"The noise is larger where {axis.name} {words}: about {loud}, against "
                        f"{quiet} elsewhere."
                    )
                    best = max(best, (gap**2 * side.sum() * (~side).sum(), text))
    return best[1]


@torch.no_grad()
def task_worth(study: Study, point: np.ndarray) -> pd.DataFrame:
    """How each other task's measurements correlate with the true values of the point's task."""
    model: Any = study.model
    rows = []
    kernel = getattr(model, "covar_module", None)
    if isinstance(kernel, EnsembleKernel) and kernel.task is not None:
        kernel = kernel[study.output].resolved()
        raw = training_rows(model, study.output)[0].to(kernel.weights)
        own = model._with_task(study.inputs(point[None]))[0, kernel.task]
        probes = raw[:: -(-len(raw) // 100)]

        def at(code: torch.Tensor) -> torch.Tensor:
            x = probes.clone()
            x[:, kernel.task] = code
            return model.transform_inputs(x)

        def spread(a: torch.Tensor, b: torch.Tensor) -> float:
            K = to_dense(kernel(a, b))
            return float(K.diagonal().mean() - K.mean())

        noise = float(model.likelihood.noise.reshape(model.num_outputs, -1)[study.output].mean())
        for code, count in zip(*raw[:, kernel.task].unique(return_counts=True), strict=True):
            if code != own:
                a, b = at(own), at(code)
                added = (
                    0 if model._has_known_noise else noise * float(kernel.noise_factor(b).mean())
                )
                correlation = spread(a, b) / (spread(a, a) * (spread(b, b) + added) + 1e-300) ** 0.5
                rows.append(
                    ((study.task_names or {}).get(float(code), int(code)), int(count), correlation)
                )
    seen = {row[0] for row in rows}
    rows += [
        (name, 0, np.nan)
        for code, name in (study.task_names or {}).items()
        if name not in seen and code and model._output_task
    ]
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
