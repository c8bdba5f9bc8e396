"""Tables of the speed study."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports.intervals import mean
from benchmarks.reports.summaries import markdown, spread

# What the others in each group are compared with, and its unit.
REFERENCES = {
    "ax": ("stock", "seconds"),
    "botorch": ("stock", "seconds"),
    "ordinary": ("stock", "seconds"),
    "outputs": ("8 outputs", "seconds"),
    "formulas": ("plain", "seconds"),
    "ax-formulas": ("plain", "seconds"),
    "memory": ("stock", "GB"),
}


def _ratios(runs: pd.DataFrame, reference: str, unit: str) -> str:
    rows = []
    for count, each in runs.groupby("n"):
        row: dict[str, object] = {"rows": count, "pairs": len(each)}
        starts = [k for k in ("cold", "warm") if k in each and each[k].notna().all()]
        for start in starts:
            times = pd.DataFrame(each[start].tolist(), each.index)
            row.setdefault(f"{reference}, {unit}", spread(times[reference]))
            for model in times.columns.drop(reference):
                label = f"{model} / {reference}" + (f", {start}" if len(starts) > 1 else "")
                logs = each.assign(gap=np.log(times[model] / times[reference]))
                row[label] = mean(logs, "gap").through(np.exp)
        rows.append(row)
    return markdown(rows)


def speed(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    tables = {
        f"speed-{name}": _ratios(runs, *REFERENCES[name]) for name, runs in frame.groupby("group")
    }
    if "kept" in frame and len(kept := frame[frame["kept"].eq(True)].assign(n="any")):
        tables["speed-kept"] = _ratios(kept, *REFERENCES["ordinary"])
    return tables
