"""Tables of the `tables` study. Families weigh alike in every summary."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports.intervals import difference, mean_share, ratio
from benchmarks.reports.summaries import markdown, models_in, runs_to_reach
from benchmarks.studies.tables import BATCH, ROUNDS, START
from benchmarks.tables import TABLES

RUNS = START + BATCH * np.arange(ROUNDS + 1)
LOSSES = {"rmse": "RMSE", "crps": "CRPS", "interval": "interval score"}


def _family_mean(runs: pd.DataFrame, values: pd.DataFrame) -> np.ndarray:
    return np.asarray(values.groupby(runs["family"].to_numpy()).mean().mean())


def runs_to_match(replays: pd.DataFrame, model: str) -> str:
    """When the model's mean curve reaches the end of the stock model's, on the runs of both."""
    indexed = replays.set_index(["problem", "seed"])
    own, stock = (indexed[indexed["model"] == name] for name in (model, "stock"))
    if (shared := own.index.intersection(stock.index)).empty:
        return "-"
    curve, other = (
        _family_mean(each.loc[shared], pd.DataFrame(each.loc[shared, "curve"].tolist()))
        for each in (own, stock)
    )
    return runs_to_reach(curve, other[-1], RUNS)


def _replays(replays: pd.DataFrame) -> str:
    return markdown(
        [
            {
                "model": model,
                "replays": len(own := replays[replays["model"] == model]),
                "seeds": own["seed"].nunique(),
                "log2 rank less stock's": difference(replays, "score", model, "stock"),
                f"runs that match stock's {RUNS[-1]}": runs_to_match(replays, model),
                "seek less this": difference(replays, "score", "seek", model),
            }
            for model in models_in(replays)
        ]
    )


def _domains(replays: pd.DataFrame) -> str:
    has_categories = [name for name, t in TABLES.items() if set(t.categorical) - {t.task}]
    groups = dict(list(replays.groupby("group")))
    groups["with categories"] = replays[replays["problem"].isin(has_categories)]
    others = [model for model in models_in(replays) if model != "stock"]
    return markdown(
        [
            {"domain": name} | {m: difference(runs, "score", m, "stock") for m in others}
            for name, runs in groups.items()
        ]
    )


def _predictions(runs: pd.DataFrame) -> str:
    return markdown(
        [
            {"model": model, "seeds": (own := runs[runs["model"] == model])["seed"].nunique()}
            | {f"{label} / stock": ratio(runs, c, model, "stock") for c, label in LOSSES.items()}
            | {"coverage": mean_share(own, "coverage")}
            for model in models_in(runs)
        ]
    )


def _sources() -> str:
    names: dict[str, list[str]] = {}
    for name, table in TABLES.items():
        if table.repository:
            names.setdefault(table.repository, []).append(name)
    return markdown(
        [
            {"repository": f"[{source}](https://github.com/{source})", "tables": ", ".join(each)}
            for source, each in names.items()
        ]
    )


def sections(frame: pd.DataFrame, images: Path) -> dict[str, str]:
    frame = frame.assign(family=frame["problem"].map(lambda name: TABLES[name].family))
    replays, fits = frame[frame["n"] == 0], frame[frame["n"] > 0]
    parts = {f"tables-from-{n}": _predictions(runs) for n, runs in fits.groupby("n")}
    if not replays.empty:
        parts |= {"tables-replays": _replays(replays), "tables-domains": _domains(replays)}
    return parts | {"tables-sources": _sources()}
