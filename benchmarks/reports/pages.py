"""Writing the tables into the pages, each between `<!-- name -->` and `<!-- end -->`."""

import re
from pathlib import Path
from textwrap import fill

import numpy as np
import pandas as pd

from benchmarks.reports import (
    decisions,
    earlier,
    engineering,
    knowledge,
    ordinary,
    paper,
    regression,
    search,
    tables,
)
from benchmarks.reports.intervals import LEAST_SEEDS
from benchmarks.reports.summaries import markdown, read

SECTIONS = {
    "search": search.suite,
    "hartmann": search.hartmann,
    "ordinary": ordinary.sections,
    "earlier": earlier.sections,
    "stopping": decisions.stopping,
    "tables": tables.sections,
    "few-points": regression.sections,
    "many-points": regression.many_points,
    "mapping": decisions.mapping,
    "laboratory": decisions.laboratory,
    "knowledge": knowledge.sections,
    "paper": paper.sections,
    "speed": engineering.speed,
}
OURS = ("seek", "all", "illustration")
UNMEASURED = "Not measured on five seeds yet."
_BLOCK = re.compile(r"<!-- ([\w-]+) -->\n.*?<!-- end -->", re.S)


def _publishable(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the results of a model that has too few seeds on a problem."""
    keys = [name for name in ("group", "problem", "model", "n", "full") if name in frame]
    return frame[frame.groupby(keys, dropna=False)["seed"].transform("nunique") >= LEAST_SEEDS]


def write(results: Path, output: Path) -> None:
    """Fill the pages in `output` and the README beside it. With none, write `tables.md`."""
    parts: dict[str, str] = {}
    pages = {page: page.read_text(encoding="utf-8") for page in output.glob("*.md")}
    pages = {page: text for page, text in pages.items() if _BLOCK.search(text)}
    if pages and (readme := output.parent / "README.md").exists():
        pages[readme] = readme.read_text(encoding="utf-8")
    counts = []
    for study, sections in SECTIONS.items():
        frame = read(results / f"{study}.jsonl")
        if (frame := _publishable(frame) if pages and len(frame) else frame).empty:
            continue
        failed = frame.reindex(columns=["error"])["error"].notna()
        if "nnois" in frame:
            is_loop = frame.reindex(columns=["curve"])["curve"].notna()
            failed |= ~np.isfinite(frame["nnois"]) & ~is_loop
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
        # Without a run of ours, the rivals' results compare with nothing.
        if not failed.all() and (not pages or frame["model"].isin(OURS).any()):
            parts |= sections(frame[~failed], output / "images")
    parts["counts"] = markdown(counts)
    claims = [parts.pop(name) for name in list(parts) if name.startswith("claim-")]
    parts["claims"] = "\n".join(fill(f"- {text}", 110, subsequent_indent="  ") for text in claims)

    def filled(match: re.Match[str]) -> str:
        return f"<!-- {match[1]} -->\n\n{parts.get(match[1], UNMEASURED)}\n\n<!-- end -->"

    pages = {page: _BLOCK.sub(filled, text) for page, text in pages.items()}
    everything = "\n\n".join(f"## {name}\n\n{text}" for name, text in parts.items())
    output.mkdir(parents=True, exist_ok=True)
    for page, text in (pages or {output / "tables.md": everything + "\n"}).items():
        page.write_text(text, encoding="utf-8")
        print(f"Wrote {page}")
