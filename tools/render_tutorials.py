"""Run the tutorials, and write each as a page with its output and its figures."""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "docs" / "tutorials"
MOST_FIGURES = 4  # from one cell


def cells(script: Path) -> list[tuple[bool, str]]:
    """Whether each is prose, and its text."""
    pieces = re.split(r"^# %%( \[markdown\])?\n", script.read_text(encoding="utf-8"), flags=re.M)
    return [
        (bool(mark), (re.sub(r"^# ?", "", text, flags=re.M) if mark else text).strip())
        for mark, text in zip(pieces[1::2], pieces[2::2], strict=True)
    ]


def _as_image(figure: Path, image: Path) -> None:
    if figure.suffix == ".png":
        shutil.copy(figure, image)
        return
    heights = re.findall(r'style="height:(\d+)px', figure.read_text(encoding="utf-8"))
    flags = ["--headless", "--disable-gpu", "--hide-scrollbars", "--virtual-time-budget=8000"]
    flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += [f"--window-size=900,{int([*heights, 500][0]) + 110}", f"--screenshot={image}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    subprocess.run(["chromium", *flags, figure.resolve().as_uri()], check=True, capture_output=True)


def render(script: Path) -> str:
    parts, names, seen = [], {"__name__": "__main__"}, set()
    for is_prose, text in cells(script):
        parts.append(text if is_prose else f"```python\n{text}\n```")
        if is_prose:
            continue
        with redirect_stdout(io.StringIO()) as printed:
            exec(text, names)
        if printed.getvalue():
            parts.append(f"```text\n{printed.getvalue().rstrip()}\n```")
        made = [p for p in Path().iterdir() if p.suffix in (".png", ".html") and p not in seen]
        seen.update(made)
        for figure in sorted(made, key=lambda path: path.stat().st_mtime_ns)[:MOST_FIGURES]:
            _as_image(figure, image := PAGES / f"{script.stem}-{figure.stem}.png")
            parts.append(f"![{figure.stem.replace('-', ' ')}]({image.name})")
    return "\n\n".join([*parts, f"This page is the output of `tutorials/{script.name}`.\n"])


if __name__ == "__main__":
    PAGES.mkdir(exist_ok=True)
    warnings.simplefilter("ignore")
    for script in sorted((ROOT / "tutorials").glob("*.py")):
        if cells(script) and script.stem in (sys.argv[1:] or [script.stem]):
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                page = render(script)
            (PAGES / f"{script.stem}.md").write_text(page, encoding="utf-8")
