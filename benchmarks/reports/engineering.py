"""Tables of the speed, sparse and soak studies."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports.summaries import markdown, number, spread

COSTS = ["fit seconds", "peak GB", "added GB"]


def _steps(runs: pd.DataFrame, reference: str) -> str:
    rows = []
    for problem, each in runs.groupby("problem", sort=False):
        times = pd.concat(map(pd.DataFrame, each["times"]), ignore_index=True)
        rows.append(
            {"size": problem, f"{reference}, seconds": spread(times[reference])}
            | {
                f"{m} / {reference}": spread(times[m] / times[reference])
                for m in times
                if m != reference
            }
        )
    return markdown(rows)


def _restarts(runs: pd.DataFrame) -> str:
    return markdown(
        [
            {
                "problem, restarts x iterations": problem,
                "seeds": len(each),
                "our seconds": spread(each["seek seconds"]),
                "times faster": spread(each["plain seconds"] / each["seek seconds"]),
                "our loss less the plain one's, nats": spread(
                    each["seek loss"] - each["plain loss"]
                ),
            }
            for problem, each in runs.groupby("problem")
        ]
    )


def _medians(runs: pd.DataFrame, columns: list[str]) -> str:
    table = runs.groupby(["problem", "model"])[columns].median().map(number)
    return markdown(table.reset_index().to_dict("records"))


def speed(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    makers = {
        "step": lambda runs: _steps(runs, "stock"),
        "uses": lambda runs: _steps(runs, "stock"),
        "decisions": lambda runs: _steps(runs, "usual"),
        "earlier": lambda runs: _steps(runs, "alone"),
        "quality": lambda runs: _steps(runs, "seek"),
        "restarts": _restarts,
        "scaling": lambda runs: _medians(runs, COSTS),
        "memory": lambda runs: _medians(runs, COSTS[1:]),
        "loop": lambda runs: (
            "Resident MB after every 20th step: "
            + ", ".join(map(number, np.median(runs["MB by step"].tolist(), 0)))
            + "."
        ),
    }
    return {f"speed-{group}": makers[group](runs) for group, runs in frame.groupby("group")}


def sparse(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    return {"sparse": _medians(frame, ["rows", "nrmse", "nnois", "coverage", *COSTS[:2]])}


def soak(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    rows = []
    for model, runs in frame.groupby("model"):
        errors = Counter(error for each in runs["errors"] for error in each)
        rows.append(
            {
                "model": model,
                "fits": runs["fits"].sum(),
                "fallbacks": int(runs["fallbacks"].sum()) if "fallbacks" in runs else 0,
                "exceptions": errors.total(),
                "kinds": ", ".join(f"{name}: {count}" for name, count in errors.most_common())
                or "-",
            }
        )
    return {"soak": markdown(rows)}
