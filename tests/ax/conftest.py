import pytest

from tests.ax.ways import WayClient


@pytest.fixture(params=["plain", "rule formula json"])
def ways(request, monkeypatch):
    """A test that asks for this runs plainly, and then in every other way at once."""
    monkeypatch.setattr(WayClient, "ways", request.param.split())
