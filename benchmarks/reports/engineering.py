"""Tables of the speed study."""

from pathlib import Path

import pandas as pd

from benchmarks.reports.summaries import markdown, spread

# What the others in each group are compared with, and its unit.
REFERENCES = {
    "ax": ("stock", "seconds"),
    "botorch": ("stock", "seconds"),
    "outputs": ("8 outputs", "seconds"),
    "formulas": ("plain", "seconds"),
    "memory": ("stock", "GB"),
}


def _ratios(runs: pd.DataFrame, reference: str, unit: str) -> str:
    rows = []
    for problem, each in runs.groupby("problem", sort=False):
        row = {"work": problem, "seeds": len(each)}
        starts = [k for k in ("cold", "warm") if k in each and each[k].notna().all()]
        for start in starts:
            times = pd.DataFrame(each[start].tolist())
            row |= {f"{reference}, {unit}": spread(times[reference])} if start == "cold" else {}
            for model in times.columns.drop(reference):
                label = f"{model} / {reference}" + f", {start}" * (len(starts) > 1)
                row[label] = spread(times[model] / times[reference])
        rows.append(row)
    return markdown(rows)


def speed(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    return {
        f"speed-{name}": _ratios(runs, *REFERENCES[name]) for name, runs in frame.groupby("group")
    }
