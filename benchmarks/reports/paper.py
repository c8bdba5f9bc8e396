"""The paper's claims, beside our figures."""

from pathlib import Path

import pandas as pd

from benchmarks.models import PEERS
from benchmarks.reports import plots
from benchmarks.reports.tables import Interval, at_most, markdown, ratio, spread
from benchmarks.studies.paper import EFFORT, FUNCTIONS, SMALLER, TABLES, VARIANTS

SIZES = {name: values[0] for name, values in (FUNCTIONS | TABLES).items()}
SCORES = ("nrmse", "nnois")
ALIKE = (0.8, 1.25)
# The paper's claims as ranges for a ratio: "far better" and "decently" are our readings.
CLAIMS = [
    ("six Gaussians far better than one", SMALLER, ["G-6"], "published", SCORES, (0, 0.8)),
    ("sinh and cosh like exp", SMALLER, ["sinh", "cosh"], "published", SCORES, ALIKE),
    ("exp better than the identity", SMALLER, ["published"], "identity", SCORES, (0, 1)),
    ("insensitive to width", SMALLER, ["width-16"], "published", SCORES, ALIKE),
    ("linear maps do decently", SMALLER, ["linear"], "published", SCORES, (0, 1.5)),
    *(("best of all kernels", [name], ["published"], None, SCORES, (0, 1)) for name in FUNCTIONS),
    ("about 2x better", ["rom"], ["published"], "gaussian", SCORES, (0, 0.65)),
    ("level on NRMSE", ["elevators", "pumadyn"], ["published"], "gaussian", ["nrmse"], ALIKE),
    *(
        (
            f"about 3x better on {text}",
            ["elevators", "pumadyn"],
            ["published"],
            "gaussian",
            [column],
            (0, 0.45),
        )
        for column, text in [("nnois", "NNOIS"), ("latent_nnois", "latent NNOIS")]
    ),
]


def _row(claim: str, figures: dict[str, Interval], low: float, high: float) -> dict[str, object]:
    held = [low <= each.value <= high for each in figures.values() if not pd.isna(each.value)]
    verdict = "reproduced" if all(held) else "in part" if any(held) else "**not reproduced**"
    return {
        "claim": claim,
        "counts as": f"{low:g} to {high:g}" if low else f"at most {high:g}",
        "our figure": "<br>".join(f"{name}: {value}" for name, value in figures.items()),
        "verdict": verdict if held else "not run",
    }


def _claims(frame: pd.DataFrame, full_size: pd.DataFrame) -> str:
    drawn = frame[frame["model"] == "illustration"]
    rows: list[dict[str, object]] = []
    for column, stated in {"rmse": 0.013, "nnois": 0.189}.items():
        if not drawn.empty:
            is_near = drawn[column].median() <= 1.5 * stated
            rows.append(
                {
                    "claim": f"illustration: {column.upper()} {stated}",
                    "counts as": f"median at most {1.5 * stated:.3g}",
                    "our figure": spread(drawn[column]),
                    "verdict": "reproduced" if is_near else "**not reproduced**",
                }
            )
    figures = {
        f"{problem}, {n} points, {column.upper()}": ratio(runs, column, "published", "gaussian")
        for (problem, n), runs in frame[frame["problem"].isin(SMALLER)].groupby(["problem", "n"])
        for column in SCORES
        if (problem, n) != ("volcano", 100)
    }
    rows.append(_row("better than the Gaussian kernel as points grow", figures, 0, 1))
    for claim, problems, models, other, columns, (low, high) in CLAIMS:
        figures = {}
        for problem, runs in full_size[full_size["problem"].isin(problems)].groupby("problem"):
            for model, column in [(m, c) for m in models for c in columns]:
                ratios = {k: ratio(runs, column, model, k) for k in ([other] if other else PEERS)}
                rival = max(ratios, key=ratios.__getitem__)
                score = column.removeprefix("latent_").upper()
                figures[f"{problem} {score}, {model} / {rival}"] = ratios[rival]
        rows.append(_row(claim, figures, low, high))
    return markdown(rows)


def sections(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    is_full = bool(frame["full"].any())
    frame = frame[frame["full"] == is_full]
    full_size = frame[frame["n"] == frame["problem"].map(SIZES)]
    compared = ["seek", "published", *PEERS]
    parts = {"paper-claims": _claims(frame, full_size)}
    parts["paper-scores"] = markdown(
        [
            {
                "problem": f"{problem}, {SIZES[problem]} points",
                "model": model,
                "seeds": len(runs),
                "restarts x iterations": "-"
                if model == "seek"
                else "{} x {}".format(*((80, 2000) if is_full else EFFORT[problem])),
            }
            | {column.upper(): spread(runs[column]) for column in SCORES}
            | {"coverage": spread(runs["coverage"])}
            for (problem, model), runs in full_size.groupby(["problem", "model"])
            if model in compared
        ]
    )
    parts["paper-default"] = markdown(
        [
            at_most(
                f"{problem}: NNOIS, seek / published", 1, ratio(runs, "nnois", "seek", "published")
            )
            for problem, runs in full_size.groupby("problem")
        ]
    )
    figures = []
    pictures = (
        frame.dropna(subset="picture").set_index("model")["picture"].to_dict()
        if "picture" in frame
        else {}
    )
    if "illustration" in pictures:
        figures.append(
            plots.illustration(pictures.pop("illustration"), images / "illustration.png")
        )
    if not (runs := full_size[full_size["problem"].isin(FUNCTIONS)]).empty:
        figures.append(plots.boxes(runs, compared, images / "comparison.png"))
    if not (runs := frame[frame["problem"].isin(SMALLER)]).empty:
        two = runs[runs["model"].isin(["published", "gaussian"])]
        figures.append(plots.convergence(two, images / "convergence.png"))
        largest = full_size[full_size["problem"].isin(SMALLER)]
        figures.append(plots.boxes(largest, ["published", *VARIANTS], images / "variants.png"))
    if pictures:
        figures.append(plots.maps(pictures, images / "volcano-maps.png"))
    return parts | {"paper-figures": "\n\n".join(figures)}
