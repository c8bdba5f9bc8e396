"""Tables and plots of the studies of stopping, mapping and windows."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports import plots
from benchmarks.reports.summaries import difference, markdown, ratio, share, spread, with_all
from benchmarks.studies.mapping import RUNS

CONFIDENCE = 0.9
BINS = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 1)


def _unpacked(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """A row for each time that a campaign asked."""
    rows = frame.explode("asked").reset_index(drop=True)
    return rows.join(pd.DataFrame(rows["asked"].tolist(), columns=columns))


def _mean_runs(runs: pd.DataFrame) -> object:
    paired = pd.concat([runs.assign(model="a"), runs.assign(model="b", runs=0)])
    return difference(paired, "runs", "a", "b")


def stopping(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    asked = _unpacked(frame, ["runs", "chance", "right"])
    ends = asked.groupby(["problem", "model", "seed"]).tail(1)
    ends = ends.assign(stopped=ends["chance"] >= CONFIDENCE)
    peers = [
        {"group": row.group, "problem": row.problem, "seed": row.seed, "model": name}
        | dict(zip(("runs", "stopped", "right"), result, strict=True))
        for row in frame.reindex(columns=["group", "problem", "seed", "peers"])
        .dropna()
        .itertuples()
        for name, result in row.peers.items()
    ]
    everyone = pd.concat([ends, pd.DataFrame(peers)]).reindex(
        columns=[*ends, "at the cap"] if "at the cap" not in ends else ends.columns
    )
    rows = [
        {
            "problems": group,
            "rule": model,
            "campaigns": len(runs),
            "told to stop": f"{runs['stopped'].mean():.0%}",
            "right when told": share(runs.loc[runs["stopped"], "right"]),
            "runs used": _mean_runs(runs),
            "right in the end": f"{runs['right'].mean():.0%}",
            "right if never stopped": f"{cap.mean():.0%}"
            if len(cap := runs["at the cap"].dropna())
            else "-",
        }
        for group, own in reversed(list(everyone.groupby("group")))
        for model in ("seek", "stock", "ax", "optuna")
        if len(runs := own[own["model"] == model])
    ]
    each = [
        {"function": name}
        | {
            f"{model}: right when told": share(runs.loc[runs["stopped"], "right"])
            for model, runs in own.groupby("model")
        }
        for name, own in ends[ends["group"] != "tables"].groupby("problem")
    ]
    bins = asked.groupby(
        ["group", "model", pd.cut(asked["chance"], BINS, include_lowest=True).rename("bin")],
        observed=True,
    )
    curves = bins.agg(
        stated=("chance", "mean"), observed=("right", "mean"), count=("right", "size")
    )
    plot = plots.reliability(
        curves[curves["count"] >= 10].reset_index(), images / "reliability.png"
    )
    return {"stopping": markdown(rows), "stopping-functions": markdown(each), "stopping-plot": plot}


def _runs_to_match(runs: pd.DataFrame) -> pd.Series:
    """For each campaign of SEEK's, when it first has the stock model's last error."""
    curves = runs.set_index(["model", "problem", "seed"])["curve"]
    pairs = pd.concat([curves["seek"], curves["stock"]], axis=1).dropna().to_numpy()
    return pd.Series(
        [
            next((n for n, e in zip(RUNS, own, strict=True) if e <= other[-1]), RUNS.stop + 4)
            for own, other in pairs
        ]
    )


def mapping(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = frame.assign(error=frame["curve"].str[-1])

    def row(runs: pd.DataFrame) -> dict[str, object]:
        others = {
            f"error / {m}'s": ratio(runs, "error", "seek", m) for m in ("stock", "sobol", "nipv")
        }
        return others | {f"runs that match stock's {RUNS[-1]}": spread(_runs_to_match(runs))}

    def table(unit: str) -> str:
        groups = frame.groupby(["goal", unit])
        return markdown([{"goal": goal, unit: name} | row(runs) for (goal, name), runs in groups])

    plot = plots.learning(frame, RUNS, images / "mapping.png")
    return {"mapping": table("group"), "mapping-problems": table("problem"), "mapping-plot": plot}


def windows(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    asked = _unpacked(frame, ["runs", "chance", "is_met", "true", "size"])
    rows = [
        {
            "process": name,
            "model": model,
            "a window was given": f"{runs['true'].notna().mean():.0%}",
            "95% of it meets the limits": share(runs["true"].dropna() >= 0.95),
            f"size at {RUNS[-1]} runs": spread(runs.loc[runs["runs"] == RUNS[-1], "size"]),
            "the point meets them": share(
                runs.loc[np.round(runs["chance"], 2) >= CONFIDENCE, "is_met"]
            ),
        }
        for name, own in with_all(asked)
        for model, runs in own.groupby("model")
    ]
    return {"windows": markdown(rows)}
