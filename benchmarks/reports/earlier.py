"""Tables of campaigns that had earlier ones to learn from."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports.intervals import difference, mean_share, paired, ratio
from benchmarks.reports.search import runs_to_match
from benchmarks.reports.summaries import markdown
from benchmarks.studies.earlier import COUNTS, FEW, MISLEADING, RUNS

FIRST_SCORED = 5
ARMS = {"seek": "none"} | {str(count): str(count) for count in COUNTS}
ARMS |= {kind: f"{FEW}, {kind}" for kind in MISLEADING}
ARMS["multitask"] = f"{FEW}, in `MultiTaskGP`"


def sections(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = frame.assign(rank=[np.mean(curve[FIRST_SCORED - 1 : RUNS]) for curve in frame["curve"]])
    arms = {model: title for model, title in ARMS.items() if model in set(frame["model"])}
    overall = [
        {
            "earlier campaigns": title,
            "pairs": len(paired(frame, "rank", model, "stock")),
            f"runs that match {RUNS} of Ax's default": runs_to_match(frame, model, "stock"),
            "rank, less SEEK's alone": difference(frame, "rank", model, "seek"),
            "coverage": mean_share(frame[frame["model"] == model], "coverage"),
            "a step / one alone": ratio(frame, "step", model, "seek"),
        }
        for model, title in arms.items()
    ]
    families = [
        {"earlier campaigns": title}
        | {name: difference(own, "rank", model, "seek") for name, own in frame.groupby("problem")}
        for model, title in arms.items()
        if model != "seek"
    ]
    return {"earlier": markdown(overall), "earlier-families": markdown(families)}
