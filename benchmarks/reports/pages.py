"""Writing the tables into the pages, each between `<!-- name -->` and `<!-- end -->`."""

import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports import (
    awkward,
    engineering,
    evidence,
    optimization,
    paper,
    regression,
    tables,
)
from benchmarks.reports.summaries import markdown, read
from benchmarks.studies import Mode

SECTIONS = {
    "awkward": awkward.sections,
    "tables": tables.sections,
    "earlier": evidence.earlier,
    "fidelities": evidence.fidelities,
    "failures": evidence.failures,
    "thresholds": evidence.thresholds,
    "paper": paper.sections,
    "few-points": regression.sections,
    "optimization": optimization.sections,
    "speed": engineering.speed,
    "sparse": engineering.sparse,
    "soak": engineering.soak,
}
_BLOCK = re.compile(r"<!-- ([\w-]+) -->\n.*?<!-- end -->", re.S)


def _current_keys(study: str, frame: pd.DataFrame) -> set[str]:
    grid = import_module(f"benchmarks.studies.{study.replace('-', '_')}").grid
    flags = frame.reindex(columns=["full", "screen"], fill_value=False)
    flags = flags.assign(effort=frame.reindex(columns=["effort"]).fillna(1)).drop_duplicates()
    saved = set(zip(frame["model"], frame.get("problem", frame["model"]), strict=True))
    return {
        task.key
        for mode in flags.itertuples(index=False)
        for seed in frame["seed"].unique().tolist()
        for task in grid(seed, Mode(bool(mode[0]), bool(mode[1]), int(mode[2])))
        if (task.labels["model"], task.labels.get("problem", task.labels["model"])) in saved
    }


def write(results: Path, output: Path, check: bool = True) -> None:
    """Fill the pages in `output`. With no pages there, put every table in `tables.md`.

    With `check`, print which results the code would no longer give.
    """
    parts: dict[str, str] = {}
    counts = []
    for study, sections in SECTIONS.items():
        if (frame := read(results / f"{study}.jsonl")).empty:
            continue
        failed = frame.reindex(columns=["error"])["error"].notna()
        if "nnois" in frame:
            failed |= ~np.isfinite(frame["nnois"])
        names = frame.loc[failed, "model"].value_counts().items()
        fallbacks = frame.reindex(columns=["fallbacks"])["fallbacks"].groupby(frame["model"]).sum()
        counts.append(
            {
                "study": study,
                "results": len(frame),
                "failed": ", ".join(f"{model}: {count}" for model, count in names) or 0,
                "fallbacks": ", ".join(f"{m}: {k:.0f}" for m, k in fallbacks.items() if k) or 0,
            }
        )
        if check and (stale := ~frame["key"].isin(_current_keys(study, frame))).any():
            print(f"{study}: out of date: {frame.loc[stale, 'model'].value_counts().to_dict()}")
        if not failed.all():
            parts |= sections(frame[~failed], output / "images")
    parts["counts"] = markdown(counts)

    def filled(match: re.Match[str]) -> str:
        return f"<!-- {match[1]} -->\n\n{parts.get(match[1], 'Not run.')}\n\n<!-- end -->"

    pages = {page: page.read_text(encoding="utf-8") for page in output.glob("*.md")}
    pages = {page: _BLOCK.sub(filled, text) for page, text in pages.items() if _BLOCK.search(text)}
    everything = "\n\n".join(f"## {name}\n\n{text}" for name, text in parts.items())
    output.mkdir(parents=True, exist_ok=True)
    for page, text in (pages or {output / "tables.md": everything + "\n"}).items():
        page.write_text(text, encoding="utf-8")
        print(f"Wrote {page}")
