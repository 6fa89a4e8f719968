import pytest

from entrosketch.service import listener, running
from tests.service.running import PATIENCE, traffic


@pytest.fixture(autouse=True)
def time_to_finish(monkeypatch):
    """A stop leaves a few seconds for the work in hand, which a busy machine may overrun."""
    monkeypatch.setattr(listener, "LAST_DECODING_SECONDS", PATIENCE)
    for name in ("LAST_WINDOW_SECONDS", "LAST_FILE_SECONDS", "LAST_STATE_SECONDS"):
        monkeypatch.setattr(running, name, PATIENCE)


@pytest.fixture(scope="session")
def flood_capture(tmp_path_factory):
    path = tmp_path_factory.mktemp("capture") / "flood.pcap"
    path.write_bytes(traffic())
    return path
