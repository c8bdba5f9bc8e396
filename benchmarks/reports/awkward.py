"""Tables of the awkward outcomes."""

from pathlib import Path

import pandas as pd

from benchmarks.reports.summaries import markdown, ratio, spread
from benchmarks.studies.awkward import CASES


def sections(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    rows, by_model = [], dict(list(frame.groupby(["problem", "model"])))
    for make, part in CASES.items():
        name = make.__name__.replace("_", " ")
        if (runs := frame[frame["problem"] == name]).empty:
            continue
        rows.append(
            {"case": name, "RMSE of seek": spread(by_model[name, "seek"]["rmse"])}
            | {f"over {m}'s": ratio(runs, "rmse", "seek", m) for m in ("stock", "mixed")}
            | {
                f"coverage, {m}": f"{by_model[name, m]['coverage'].mean():.2f}"
                for m in ("seek", "stock")
            }
            | {"part": part, "RMSE without it, over seek's": ratio(runs, "rmse", "without", "seek")}
        )
    extremes = [
        {"model": model}
        | {
            label: f"{by_model[name, model][column].agg(worst):.3g}"
            for label, (name, column, worst) in {
                "four decades: lowest prediction": ("four decades", "lowest", "min"),
                "Suzuki: highest prediction": ("suzuki", "highest", "max"),
                "Suzuki: highest lower limit": ("suzuki", "limit", "max"),
            }.items()
            if (name, model) in by_model
        }
        for model in ("seek", "stock")
    ]
    return {"awkward": markdown(rows), "awkward-extremes": markdown(extremes)}
