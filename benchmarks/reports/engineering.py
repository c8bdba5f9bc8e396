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
# Their few problems differ too much for a mean over them to tell anything.
BY_PROBLEM = ("ax", "botorch", "ax-formulas")
STEPS = ("cold", "warm", "batch")


def _ratios(runs: pd.DataFrame, reference: str, unit: str, by_problem: bool = False) -> str:
    rows = []
    for key, each in runs.groupby(["problem", "n"] if by_problem else ["n"]):
        row: dict[str, object] = {"problem": key[0]} if by_problem else {}
        row |= {"rows": key[-1], "pairs": len(each)}
        steps = [name for name in STEPS if name in runs and runs[name].notna().any()]
        for step in [name for name in steps if each[name].notna().all()]:
            times = pd.DataFrame(each[step].tolist(), each.index)
            row.setdefault(f"{reference}, {unit}", spread(times[reference]))
            for model in times.columns.drop(reference):
                label = f"{model} / {reference}" + (f", {step}" if len(steps) > 1 else "")
                logs = each.assign(gap=np.log(times[model] / times[reference]))
                row[label] = mean(logs, "gap").through(np.exp)
        rows.append(row)
    return markdown(rows)


def speed(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    tables = {
        f"speed-{name}": _ratios(runs, *REFERENCES[name], name in BY_PROBLEM)
        for name, runs in frame.groupby("group")
    }
    if "kept" in frame and len(kept := frame[frame["kept"].eq(True)].assign(n="any")):
        tables["speed-kept"] = _ratios(kept, *REFERENCES["ordinary"])
    return tables
