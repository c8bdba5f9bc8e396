"""The paper's claims, beside our figures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.models import PEERS
from benchmarks.reports import plots
from benchmarks.reports.intervals import Interval, number, ratio
from benchmarks.reports.summaries import markdown, spread
from benchmarks.studies.paper import FUNCTIONS, SMALLER, TABLES, VARIANTS, effort_of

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


def _best_trained(runs: pd.DataFrame, models: list[str]) -> pd.DataFrame:
    """The runs at the greatest effort that all these models were given."""
    groups = sorted(runs.groupby("full"), key=lambda group: group[0], reverse=True)
    return next((each for _, each in groups if set(models) <= set(each["model"])), runs[:0])


def _row(
    claim: str,
    figures: dict[str, Interval],
    used: pd.DataFrame,
    low: float,
    high: float,
    absent: Sequence[str] = (),
) -> dict[str, object]:
    held = [low <= each.value <= high for each in figures.values() if not pd.isna(each.value)]
    repeats = used.groupby(["problem", "model"])["seed"].nunique().min()
    if not held:
        verdict = "not run"
    elif all(held):
        verdict = (
            f"open: holds, but this effort lacks {', '.join(absent)}" if absent else "reproduced"
        )
    elif not used["full"].all():
        verdict = f"open: {'holds in part' if any(held) else 'fails'} with few restarts"
    elif repeats < (8 if used["problem"].isin(TABLES).all() else 16):
        verdict = f"open: fails, in only {repeats} repeats"
    elif any(each.low > high or each.high < low for each in figures.values()):
        verdict = "**not reproduced under our training**"
    else:
        verdict = "open: fails, but within chance"
    return {
        "claim": claim,
        "counts as": f"{low:g} to {high:g}" if low else f"at most {high:g}",
        "our figure": "<br>".join(f"{name}: {value}" for name, value in figures.items()),
        "verdict": verdict,
    }


def _claims(frame: pd.DataFrame, full_size: pd.DataFrame) -> list[dict[str, object]]:
    drawn = _best_trained(frame[frame["model"] == "illustration"], [])
    rows: list[dict[str, object]] = []
    for column, stated in {"rmse": 0.013, "nnois": 0.189}.items():
        if not drawn.empty:
            median = Interval(*[drawn[column].median()] * 3)
            row = _row(
                f"illustration: {column.upper()} {stated}",
                {"": median},
                drawn,
                0,
                round(1.5 * stated, 4),
            )
            rows.append(row | {"our figure": spread(drawn[column])})
    growing = [frame[:0]]
    pair = frame[frame["problem"].isin(SMALLER) & frame["model"].isin(["published", "gaussian"])]
    for problem, runs in pair.groupby("problem"):
        smaller = _best_trained(runs[runs["n"] < SIZES[problem]], ["published", "gaussian"])
        growing.append(runs[runs["full"].isin(smaller["full"])])
    figures = {
        f"{problem}, {n} points, {column.upper()}": ratio(runs, column, "published", "gaussian")
        for (problem, n), runs in pd.concat(growing).groupby(["problem", "n"])
        for column in SCORES
        if (problem, n) != ("volcano", 100)
    }
    claim = "better than the Gaussian kernel as points grow"
    rows.append(_row(claim, figures, pd.concat(growing), 0, 1))
    for claim, problems, models, other, columns, (low, high) in CLAIMS:
        figures, used = {}, [full_size[:0]]
        for problem, each in full_size[full_size["problem"].isin(problems)].groupby("problem"):
            runs = _best_trained(each, [*models, other or "gaussian"])
            rivals = [other] if other else [k for k in PEERS if k in set(runs["model"])]
            for model, column in [(m, c) for m in models for c in columns if len(runs)]:
                ratios = {k: ratio(runs, column, model, k) for k in rivals}
                rival = max(ratios, key=ratios.__getitem__)
                score = column.removeprefix("latent_").upper()
                figures[f"{problem} {score}, {model} / {rival}"] = ratios[rival]
            used.append(runs[runs["model"].isin([*models, *rivals])])
        absent = [] if other else [k for k in PEERS if k not in set(used[-1]["model"])]
        rows.append(
            _row(f"{claim}: {', '.join(problems)}", figures, pd.concat(used), low, high, absent)
        )
    return rows


def _overview(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    """Each model at its greatest effort. The best peer is that with the least mean log score."""
    rows, gaps = [], {}
    for problem in [name for name in SIZES if name in set(frame["problem"])]:
        runs = frame[frame["problem"] == problem]
        seeds = runs.loc[runs["model"] == "seek", "seed"]
        runs = runs[runs["seed"].isin(seeds)]
        for column in SCORES if runs["model"].isin(PEERS).any() else ():
            medians = runs.groupby("model")[column].median()
            covered = runs.groupby("model")["coverage"].mean()
            best = np.log(runs[column]).groupby(runs["model"]).mean().reindex(PEERS).idxmin()
            gaps[f"{problem}, {column.upper()}"] = gap = ratio(runs, column, "seek", best)
            rows.append(
                {"problem": f"{problem}, {SIZES[problem]} points", "seeds": len(seeds)}
                | {"score": column.upper(), "default": number(medians["seek"])}
                | {"published": number(medians.get("published", np.nan))}
                | {"best peer": f"{number(medians[best])} ({best})", "default / best peer": gap}
                | {"coverage: default; best peer": f"{covered['seek']:.2f}; {covered[best]:.2f}"}
            )
    if not rows:
        return {}
    plot = plots.ratios(gaps, "the default's score, over the best peer's", images / "paper.png")
    return {"paper": markdown(rows), "paper-plot": plot}


def _effort(runs: pd.DataFrame) -> str:
    first = runs.iloc[0]
    return "{} x {}".format(*effort_of(first["problem"], first["full"]))


def _by_effort(frame: pd.DataFrame) -> str:
    """The published model against the Gaussian kernel, on the seeds that every effort has."""
    rows = []
    for problem, runs in frame[frame["model"].isin(["published", "gaussian"])].groupby("problem"):
        counts = runs.groupby("seed").size()
        for _, each in runs[runs["seed"].map(counts) == counts.max()].groupby("full"):
            own = each[each["model"] == "published"]
            rows.append(
                {"problem": problem, "restarts x iterations": _effort(each), "seeds": len(own)}
                | {column.upper(): spread(own[column]) for column in SCORES}
                | {
                    f"{column.upper()} / gaussian": ratio(each, column, "published", "gaussian")
                    for column in SCORES
                }
            )
    return markdown(rows)


def sections(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    full_size = frame[frame["n"] == frame["problem"].map(SIZES)]
    compared = ["seek", "published", *PEERS]
    claims = _claims(frame, full_size)
    parts = {
        "paper-figures-by-claim": markdown(claims),
        "paper-effort": _by_effort(full_size),
    }
    greatest = full_size.groupby(["problem", "model"])["full"].transform("max")
    parts |= _overview(full_size[full_size["full"] == greatest], images)
    parts["paper-scores"] = markdown(
        [
            {
                "problem": f"{problem}, {SIZES[problem]} points",
                "model": model,
                "seeds": len(runs),
                "restarts x iterations": "-" if model == "seek" else _effort(runs),
            }
            | {column.upper(): spread(runs[column]) for column in SCORES}
            | {"coverage": spread(runs["coverage"])}
            for (problem, model), runs in full_size[full_size["full"] == greatest].groupby(
                ["problem", "model"]
            )
            if model in compared
        ]
    )
    # The plots compare models at one effort: the one that has the most of them.
    effort = frame.groupby("full")["model"].nunique().idxmax()
    frame, full_size = (each[each["full"] == effort] for each in (frame, full_size))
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
