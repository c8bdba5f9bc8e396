import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest
import torch

import seek_bo
from seek_bo.tables.main import main


def test_the_version_is_the_same_everywhere(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"seek-bo {seek_bo.__version__}\n"
    root = Path(__file__).parents[1]
    assert f"version: {seek_bo.__version__}\n" in (root / "CITATION.cff").read_text()
    assert f"## {seek_bo.__version__}\n" in (root / "CHANGELOG.md").read_text()


def test_everything_imports_without_ax_client():
    code = "import sys; sys.modules['ax.service.ax_client'] = None\n"
    code += "import seek_bo.ax; from seek_bo import *"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_apples_gpu_is_refused_by_name():
    X = Mock(torch.Tensor, device=torch.device("mps"))
    with pytest.raises(ValueError, match="train_X is on Apple's MPS"):
        seek_bo.SEEKGP(X, X)
