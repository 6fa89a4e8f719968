"""What softflowd exports from a real capture, beside that capture, tshark and nfdump."""

import contextlib
import socket
import subprocess
from collections import Counter

import pytest

from entrosketch.monitor import Watch
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.opening import open_source
from tests.captures.build import capture, rows_of
from tests.flows.build import in_capture
from tests.support import bits_of_weights, program, shared

ENDS = ("src_ip", "dst_ip", "src_port", "dst_port")


def softflowd(folder, *options):
    """A capture of its exports."""
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        receiver.bind(("127.0.0.1", 0))
        command = [program("softflowd"), "-d", "-r", shared("data/pcap/tls2.pcap"), "-c", "none"]
        command += ["-p", folder / "pid", "-n", f"127.0.0.1:{receiver.getsockname()[1]}", *options]
        subprocess.run(command, check=True, capture_output=True, timeout=60)
        datagrams = []
        with contextlib.suppress(BlockingIOError):
            while True:
                datagrams.append(receiver.recv(65536, socket.MSG_DONTWAIT))
    (folder / "exports.pcap").write_bytes(in_capture(datagrams))
    return folder / "exports.pcap"


def by_flow(rows):
    """Each flow's packets, and its flags together."""
    packets, flags = Counter(), Counter()
    for *ends, bits, count in rows:
        packets[tuple(ends)] += count
        flags[tuple(ends)] |= bits or 0
    return packets, flags


def captured():
    source = capture(shared("data/pcap/tls2.pcap").read_bytes())
    return by_flow((*row, 1) for row in rows_of(source, *ENDS, "tcp_flags"))


@pytest.mark.parametrize("options", ["-v 9", "-v 10", "-v 10 -b"])
def test_packets_and_flags_of_every_flow(options, tmp_path):
    with open_source(softflowd(tmp_path, *options.split()), ReadOptions(flows=True)) as source:
        assert by_flow(rows_of(source, *ENDS, "tcp_flags", "packets")) == captured()
        assert source.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("version", ["5", "9", "10", "psamp"])
def test_its_rate_applies_to_what_tshark_counts(version, tmp_path):
    path = softflowd(tmp_path, "-v", version, "-s", "10")
    command = [program("tshark"), "-nr", path, "-T", "fields"]
    command += ["-e", "cflow.packets", "-e", "cflow.data_link_frame_section"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    values = output.replace(",", " ").split()
    seen = len(values) if version == "psamp" else sum(map(int, values))
    with open_source(path, ReadOptions(flows=True)) as source:
        total = sum(packets for (packets,) in rows_of(source, "packets"))
    # With its samples of frames it announces no rate.
    assert (total, len(source.warnings)) == ((seen, 1) if version == "psamp" else (10 * seen, 0))
    assert seen > 0


@pytest.mark.parametrize("form", ["csv", "json"])
def test_nfdump_of_the_same_capture(form, tmp_path):
    path, folder = shared("data/pcap/tls2.pcap"), tmp_path / "flows"
    folder.mkdir()
    subprocess.run([program("nfpcapd"), "-r", path, "-w", folder], check=True, capture_output=True)
    command = [program("nfdump"), "-R", folder, "-o", form]
    (tmp_path / "dump").write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
    sources = Counter()
    for ends, packets in captured()[0].items():
        sources[ends[0]] += packets
    (window,) = Watch(tmp_path / "dump", window="100000events")
    assert window.total == sources.total()
    assert next(iter(window.entropy.values())).value == pytest.approx(
        bits_of_weights(sources.values())
    )
