"""Captures as the command meets them: recognised, compressed, piped and cut."""

import bz2
import gzip
import json
import lzma
import os
import threading

import pyarrow as pa
import pytest

from entrosketch.cli.main import main
from entrosketch.sources.base import Request
from entrosketch.sources.opening import open_source
from tests.captures.build import ethernet, ipv4, ipv6, pcap, udp
from tests.captures.test_files import FRAME, MIXED
from tests.support import bits_of_weights, run_json

SOURCES = ["192.0.2.1", "192.0.2.1", "203.0.113.9", "2001:db8::5"]
FRAMES = [
    ethernet(0x86DD, ipv6(udp(), src)) if ":" in src else ethernet(0x0800, ipv4(udp(), src))
    for src in SOURCES
]
CAPTURE = pcap([*FRAMES, ethernet(0x0806, bytes(28))])


def estimate(capsys, *arguments):
    assert main(["estimate", *map(str, arguments), "--json"]) == 0
    output = capsys.readouterr()
    print(output.err)  # for the caller to read in turn
    return [json.loads(line) for line in output.out.splitlines() if line.startswith("{")]


@pytest.fixture
def saved(tmp_path):
    def save(data, name="input"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "compress",
    [bytes, gzip.compress, bz2.compress, lzma.compress, lambda d: pa.compress(d, "zstd", True)],
    ids=["plain", "gzip", "bzip2", "xz", "zstd"],
)
def test_recognised_whatever_the_name_and_compression(compress, saved, capsys):
    (result,) = estimate(capsys, saved(compress(CAPTURE)), "--key", "src_ip")
    assert (result["entropy"], result["events"]) == (pytest.approx(1.5), 4)
    assert "non-IP packets" in capsys.readouterr().out


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("magic", [0xA1B2C3D4, 0xA1B23C4D, 0xA1B2CD34])
def test_every_magic_is_recognised(order, magic, saved):
    with open_source(saved(pcap([], order=order, magic=magic))) as source:
        assert source.format == "pcap"


def test_text_that_starts_like_pcapng_is_text(saved):
    with open_source(saved(b"\n\r\r\nname,count\na,1\n")) as source:
        assert source.columns == ["name", "count"]


def test_piped_in():
    assert run_json("estimate", "-", "--key", "dst_port", stdin=MIXED)[0]["events"] == 5


def test_a_packet_on_an_open_pipe_is_handed_on_at_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    pipe = os.open(tmp_path / "pipe", os.O_RDWR)
    os.write(pipe, pcap([FRAME]))
    rescue = threading.Timer(10, os.close, [pipe])
    rescue.start()
    with open_source(tmp_path / "pipe") as source:
        (batch,) = next(source.pieces([Request("dst_port")]))()
    assert rescue.is_alive()
    rescue.cancel()
    os.close(pipe)
    assert batch.arrays[0].to_pylist() == [53]


def test_a_cut_compressed_capture_gives_what_it_has(saved, capsys):
    frames = [ethernet(0x0800, ipv4(udp(port))) for port in range(2000)]
    (result,) = estimate(capsys, saved(gzip.compress(pcap(frames))[:-500]), "--key", "src_port")
    assert 1000 < result["events"] < 2000
    assert f"cut off after packet {result['events']:,}" in capsys.readouterr().out


def test_weighed_by_bytes(saved, capsys):
    (result,) = estimate(capsys, saved(CAPTURE), "--key", "src_ip/8", "--weight", "bytes")
    assert result["total"] == 3 * 42 + 62
    assert result["entropy"] == pytest.approx(bits_of_weights([84, 42, 62]))


def test_an_address_is_the_same_key_as_in_a_log(saved, capsys):
    log = saved("\n".join(["src_ip", *SOURCES]).encode(), "log.csv")
    (result,) = estimate(capsys, saved(CAPTURE), log, "--key", "src_ip")
    assert (result["entropy"], result["events"]) == (pytest.approx(1.5), 8)
