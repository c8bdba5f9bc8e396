"""The first release's default, read from this repository's history, beside the present one."""

import io
import subprocess
import sys
import zipfile
from functools import cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from botorch.models import SingleTaskGP
from torch import Tensor

from benchmarks.contestants import Draw, gaussian_process
from benchmarks.data import MissingDataError
from benchmarks.models import _fitted
from benchmarks.tables import Runs

COMMIT, PACKAGE = "f108666", "seek_bo_first"


@cache
def _model_class() -> type[SingleTaskGP]:
    command = ["git", "archive", "--format=zip", f"{COMMIT}:seek_bo"]
    archived = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archived.returncode:
        raise MissingDataError(f"first-release needs a clone whose history has commit {COMMIT}.")
    with TemporaryDirectory() as folder, zipfile.ZipFile(io.BytesIO(archived.stdout)) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".py")):
            path = Path(folder, PACKAGE, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.read(name).replace(b"seek_bo", PACKAGE.encode()))
        sys.path.append(folder)
        try:
            return import_module(PACKAGE).SEEKGP
        finally:
            sys.path.remove(folder)


def _fit(X: Tensor, Y: Tensor, seed: int) -> SingleTaskGP:
    return _fitted(_model_class()(X, Y, seed=seed))  # type: ignore[call-arg]


def first_release(runs: Runs, seed: int) -> Draw:
    return gaussian_process(runs, seed, _fit)
