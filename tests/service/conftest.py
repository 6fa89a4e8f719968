import pytest

from tests.service.running import traffic


@pytest.fixture
def flood_capture(tmp_path):
    path = tmp_path / "flood.pcap"
    path.write_bytes(traffic())
    return path
