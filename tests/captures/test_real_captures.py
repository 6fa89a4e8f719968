"""Public captures, against recorded entropies, the Python twin and tshark."""

import subprocess
from decimal import Decimal

import pytest

from tests.captures import naive
from tests.captures.build import capture, ipv4, ipv6, rows_of, udp, wrappings
from tests.captures.test_command import estimate
from tests.captures.test_packets import in_pcapng
from tests.support import expected_rows, program, shared


@pytest.mark.parametrize("row", expected_rows(lambda name: name.startswith("pcap/")))
def test_recorded_entropies(row, capsys):
    path = shared(f"data/{row['file']}")
    (result,) = estimate(capsys, path, "--key", row["key"], "--cells", 4096)
    assert (result["events"], result["exact"]) == (int(row["total"]), True)
    assert (result["entropy"] or 0) == pytest.approx(float(row["bits"] or 0), abs=1e-6)
    keys = {key for (key,) in rows_of(capture(path.read_bytes()), row["key"])} - {None}
    assert len(keys) == int(row["distinct"])


def test_every_capture_matches_the_twin():
    paths = sorted(shared("data/pcap").iterdir())
    assert paths
    for path in paths:
        source = capture(path.read_bytes())
        assert (rows_of(source), source.skipped.counts()) == naive.read(path.read_bytes()), path


def tshark_rows(path):
    """(time, src_ip, dst_ip, src_port, dst_port, bytes) of each IP packet."""
    fields = ["frame.time_epoch", "frame.len", "ip.src", "ip.dst", "ipv6.src", "ipv6.dst"]
    fields += ["tcp.srcport", "tcp.dstport", "udp.srcport", "udp.dstport"]
    command = [program("tshark"), "-n", "-r", path, "-T", "fields", "-E", "occurrence=f"]
    command += ["-o", "ip.defragment:false", "-o", "ipv6.defragment:false"]
    command += [word for field in fields for word in ("-e", field)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for line in output.splitlines():
        time, size, *values = line.split("\t")
        if addresses := [value for value in values[:4] if value]:
            ports = [int(value) for value in values[4:] if value] or [None, None]
            yield int(Decimal(time) * 10**9) if time else None, *addresses, *ports, int(size)


COMPARED = ("time", "src_ip", "dst_ip", "src_port", "dst_port", "bytes")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "tls2.pcap",
        "many_interfaces-1.pcapng",
        "nanosecs_big_endian.pcap",
        "ip4_fragments.pcap",
        "ng_be_test100.pcapng",
    ],
)
def test_every_field_matches_tshark(name):
    path = shared(f"data/pcap/{name}")
    assert rows_of(capture(path.read_bytes()), *COMPARED) == list(tshark_rows(path))


def test_tshark_reads_the_generated_links_the_same_way(tmp_path):
    frames = [pair for ip in (ipv4(udp()), ipv6(udp())) for pair in wrappings(ip).values()]
    frames = [(link, frame) for link, frame in frames if link != 219]  # it has no bare MPLS
    path = tmp_path / "links.pcapng"
    path.write_bytes(in_pcapng(frames))
    assert rows_of(capture(path.read_bytes()), *COMPARED) == list(tshark_rows(path))
