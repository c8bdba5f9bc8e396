"""Writing the tables into the pages, each between `<!-- name -->` and `<!-- end -->`."""

import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reports import engineering, optimization, paper, regression
from benchmarks.reports.tables import markdown, read
from benchmarks.studies import Mode

SECTIONS = {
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
    flags = frame.reindex(columns=["full", "screen"], fill_value=False).drop_duplicates()
    saved = set(zip(frame["model"], frame.get("problem", frame["model"]), strict=True))
    return {
        task.key
        for mode in flags.itertuples(index=False)
        for seed in frame["seed"].unique().tolist()
        for task in grid(seed, Mode(*map(bool, mode)))
        if (task.labels["model"], task.labels.get("problem", task.labels["model"])) in saved
    }


def write(results: Path, output: Path) -> None:
    """Fill the pages in `output`. With no pages there, put every table in `tables.md`."""
    parts: dict[str, str] = {}
    counts = []
    for study, sections in SECTIONS.items():
        if (frame := read(results / f"{study}.jsonl")).empty:
            continue
        failed = frame.reindex(columns=["error"])["error"].notna()
        if "nnois" in frame:
            failed |= ~np.isfinite(frame["nnois"])
        names = frame.loc[failed, "model"].value_counts().items()
        fallbacks = frame.reindex(columns=["fallbacks"], fill_value=0)["fallbacks"]
        counts.append(
            {
                "study": study,
                "results": len(frame),
                "failed": ", ".join(f"{model}: {count}" for model, count in names) or 0,
                "fallbacks": int(fallbacks.sum()),
                "made by older code": (~frame["key"].isin(_current_keys(study, frame))).sum(),
            }
        )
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
