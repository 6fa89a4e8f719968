"""nfcapd's files, which nfpcapd makes here of a generated capture."""

import gzip
import subprocess

import pytest

from entrosketch.errors import InputError
from entrosketch.monitor import Watch
from tests.captures.build import ipv4, ipv6, pcap, udp, wrappings
from tests.sources.reading import read_all
from tests.support import program

START = 1_700_000_100
LONG_ADDRESS = "2001:db8:aaaa:bbbb:cccc:dddd:eeee:ffff"
FLOWS = sorted([("198.51.100.7", str(port)) for port in range(100, 150)] + [(LONG_ADDRESS, "53")])


@pytest.fixture(scope="module")
def nfcapd_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nfcapd")
    packets = [ipv4(udp(9, port)) for port in range(100, 150)] + [ipv6(udp(), dst=LONG_ADDRESS)]
    frames = [wrappings(ip)["ethernet"][1] for ip in packets]
    (folder / "t.pcap").write_bytes(pcap(frames, times=[(START, 0)] * len(frames)))
    command = [program("nfpcapd"), "-r", folder / "t.pcap", "-w", folder]
    subprocess.run(command, capture_output=True, check=True, timeout=30)
    (file,) = folder.glob("nfcapd.2*")
    return file


def test_a_collectors_folder(nfcapd_file, tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    content = nfcapd_file.read_bytes()
    (tmp_path / "nfcapd.202311142215").write_bytes(content)
    (tmp_path / "nfcapd.202311142220.gz").write_bytes(gzip.compress(content))
    (tmp_path / "nfcapd.current.77").write_bytes(content[:40])
    command = [program("nfdump"), "-r", nfcapd_file, "-w", tmp_path / "nfcapd.empty", "port 1"]
    subprocess.run(command, capture_output=True, check=True)
    result = read_all(tmp_path, "da", "dp")
    assert (result.format, sorted(result.rows)) == ("nfcapd", sorted(FLOWS * 2))
    assert result.warns("still being written: nfcapd.current.77")
    (window,) = Watch(tmp_path, window="1m")
    assert (window.start, window.events) == (START * 10**9, 2 * len(FLOWS))


def test_a_file_that_is_cut_short_is_an_error(nfcapd_file, tmp_path):
    (tmp_path / "cut").write_bytes(nfcapd_file.read_bytes()[:-400])
    with pytest.raises(InputError, match="cut: nfdump cannot read all of it"):
        read_all(tmp_path / "cut")


def test_without_nfdump_it_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "flows").write_bytes(b"\x0c\xa5\x02\0" + bytes(36))
    with pytest.raises(InputError, match=r"an nfcapd file.*apt install nfdump"):
        read_all(tmp_path / "flows")
