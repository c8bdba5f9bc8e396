import pytest

from seek_bo.tables.loading import read_campaign
from seek_bo.tables.main import main, parse, read_options


@pytest.fixture
def save(tmp_path):
    def save(content, name="runs.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return save


@pytest.fixture
def read(save):
    """The campaign that a file and some flags describe."""
    return lambda content, *flags: (
        read_campaign(
            read_options(parse(["suggest", save(content), "--minimize", "loss", *flags]))
        ).campaign
    )


@pytest.fixture
def run(capsys):
    def run(*arguments):
        return main(list(map(str, arguments))), *capsys.readouterr()

    return run
