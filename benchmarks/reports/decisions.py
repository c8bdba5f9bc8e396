"""Tables and plots of the studies of stopping, mapping and laboratories."""

from pathlib import Path

import pandas as pd

from benchmarks.reports import plots
from benchmarks.reports.intervals import ratio, regret_ratio
from benchmarks.reports.regression import MATCHED
from benchmarks.reports.summaries import markdown, share, spread
from benchmarks.studies.mapping import RUNS
from benchmarks.studies.stopping import CONFIDENCE

BINS = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 1)


def _unpacked(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """A row for each time that a campaign asked."""
    rows = frame.explode("asked").reset_index(drop=True)
    return rows.join(pd.DataFrame(rows["asked"].tolist(), columns=columns))


def stopping(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    asked = _unpacked(frame, ["runs", "chance", "right", "holds"])
    ends = asked.groupby(["group", "problem", "model", "seed"]).tail(1)
    ends = ends.assign(stopped=ends["chance"] >= CONFIDENCE)
    rows = [
        {
            "problems": group,
            "model": model,
            "seeds": runs["seed"].nunique(),
            "told to stop": f"{runs['stopped'].sum()} of {len(runs)}",
            "right when told": share(runs[runs["stopped"]], "right"),
            "told, if right by the end": share(runs[runs["right"]], "stopped"),
            "the last interval holds": share(runs, "holds"),
            "runs when told": spread(runs.loc[runs["stopped"], "runs"]),
        }
        for group, own in reversed(list(ends.groupby("group")))
        for model, runs in own.groupby("model")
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
    return {"stopping": markdown(rows), "stopping-plot": plot}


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
    frame = frame[frame["seed"].isin(frame.loc[frame["model"] == "seek", "seed"])]
    frame = frame.assign(error=frame["curve"].str[-1])
    # These have the very shapes of SEEK's regions, and would flatter it.
    frame = frame[~frame["problem"].isin(MATCHED)]
    if frame.empty:
        return {}

    def row(runs: pd.DataFrame) -> dict[str, object]:
        others: dict[str, object] = {
            f"error / {m}'s": ratio(runs, "error", "seek", m) for m in ("stock", "sobol")
        }
        others = {"seeds": runs.loc[runs["model"] == "seek", "seed"].nunique()} | others
        return others | {f"runs that match stock's {RUNS[-1]}": spread(_runs_to_match(runs))}

    rows = [
        {"goal": goal, "group": group} | row(runs)
        for (goal, group), runs in frame.groupby(["goal", "group"])
    ]
    plot = plots.learning(frame, RUNS, images / "mapping.png")
    return {"mapping": markdown(rows), "mapping-plot": plot}


def laboratory(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = frame.reindex(
        columns=[*{*frame, "rmse", "holds", "meets", "size", "regret", "stated", "true"}]
    )
    groups = {name: frame[frame["group"] == name] for name in ("shared", "in spec", "window")}
    days = [
        {
            "design": design,
            "model": model,
            "campaigns": len(own),
            "error / no blocks": ratio(runs, "rmse", model, "no blocks"),
            "its intervals hold": f"{own['holds'].mean():.0%}",
            "a point given 90% meets the limit": share(own, "meets"),
        }
        for design, runs in frame[frame["rmse"].notna()].groupby("group")
        for model, own in runs.groupby("model")
    ]
    gain = regret_ratio(groups["shared"], "regret", "seek", "random")
    in_spec = [
        {"model": model, "campaigns": len(own)}
        | {"stated": spread(own["stated"]), "true": spread(own["true"])}
        | {"mean gap": f"{(own['stated'] - own['true']).abs().mean():.3f}"}
        for model, own in groups["in spec"].groupby("model")
    ]
    windows = [
        {
            "process": name,
            "model": model,
            "a window was given": f"{own['holds'].count()} of {len(own)}",
            "it holds": share(own, "holds"),
            "it has its point": f"{own['meets'].sum():.0f} of {own['meets'].count()}",
            "size": spread(own["size"]),
        }
        for (name, model), own in groups["window"].groupby(["problem", "model"])
    ]
    shared = [{"seeds": groups["shared"]["seed"].nunique(), "regret / that at random levels": gain}]
    tables = {"days": days, "shared": shared, "in-spec": in_spec, "windows": windows}
    return {name: markdown(rows) for name, rows in tables.items()}
