"""The pcap and pcapng containers."""

import struct

import pytest

from entrosketch.errors import InputError
from entrosketch.sources.network.captures import capture_file
from tests.captures import naive
from tests.captures.build import (
    block,
    capture,
    enhanced,
    ethernet,
    interface,
    ipv4,
    pcap,
    rows_of,
    section,
    simple,
    udp,
)

IP = ipv4(udp())
FRAME = ethernet(0x0800, IP)
MIXED = b"".join(
    [
        section() + interface() + enhanced(FRAME, 5, wire_length=1500),
        block(4, bytes(9)) + interface(101, resolution=9) + enhanced(IP, 6, index=1),
        simple(FRAME) + block(0x40000BAD, bytes(40)),
        section(">") + interface(101, ">", resolution=3) + enhanced(IP, 7, order=">"),
        block(2, struct.pack(">HH4I", 0, 99, 0, 8, len(IP), len(IP)) + IP, ">"),
    ]
)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("magic", "tick"), [(0xA1B2C3D4, 1000), (0xA1B23C4D, 1), (0xA1B2CD34, 1000)]
)
def test_pcap_variants(order, magic, tick):
    data = pcap([FRAME] * 2, order=order, magic=magic, times=[(1, 2), (2**32 - 1, 999_999)])
    assert rows_of(capture(data), "time", "dst_port") == [
        (10**9 + 2 * tick, 53),
        ((2**32 - 1) * 10**9 + 999_999 * tick, 53),
    ]


def test_checksum_bits_are_not_part_of_the_link_type():
    assert rows_of(capture(pcap([FRAME + bytes(4)], 0x24000001)), "dst_port") == [(53,)]


def test_sections_interfaces_and_every_kind_of_packet_block():
    expected = [(5000, 1500), (6, 28), (None, 42), (7_000_000, 28), (8_000_000, 28)]
    assert rows_of(capture(MIXED), "time", "bytes") == expected
    assert rows_of(capture(MIXED)) == naive.read(MIXED)[0]


@pytest.mark.parametrize(
    ("resolution", "offset", "ticks", "time"),
    [
        (0, None, 3, 3 * 10**9),
        (12, None, 2**64 - 1, (2**64 - 1) // 1000),
        (0x80 | 10, None, 1536, 1_500_000_000),
        (None, -10, 1, -(10**10) + 1000),
        (None, 1_700_000_000, 1, 1_700_000_000 * 10**9 + 1000),
        (None, None, 2**63, None),
        (None, -(2**63), 0, None),
        (127, None, 1, None),
    ],
)
def test_timestamp_resolutions_and_offsets(resolution, offset, ticks, time):
    data = section() + interface(resolution=resolution, offset=offset) + enhanced(FRAME, ticks)
    assert rows_of(capture(data), "time") == [(time,)]


def test_a_simple_block_is_cut_by_the_snap_length_not_by_its_padding():
    data = section() + interface(snap_length=37) + simple(FRAME[:37], wire_length=42)
    assert rows_of(capture(data), "dst_port", "bytes") == [(None, 42)]


@pytest.mark.parametrize("step", [1, 7, 100, 1 << 30])
def test_joined_files_read_the_same_however_they_arrive(step):
    parts = [pcap([FRAME] * 3), pcap([IP], 101, ">", 0xA1B23C4D), MIXED, pcap([FRAME])]
    source = capture(b"".join(parts), step)
    assert rows_of(source) == [row for part in parts for row in naive.read(part)[0]]
    assert not source.warnings


def test_packets_larger_and_far_smaller_than_a_chunk(monkeypatch):
    monkeypatch.setattr(capture_file, "CHUNK_BYTES", 1000)
    source = capture(pcap([b""] * 500 + [FRAME + bytes(5000)] + [FRAME] * 100))
    assert len(rows_of(source)) == 101
    assert source.skipped.counts() == {naive.MALFORMED: 500}


@pytest.mark.parametrize(
    ("start", "record"),
    [(pcap([]), pcap([FRAME])[24:]), (section() + interface(), enhanced(FRAME))],
    ids=["pcap", "pcapng"],
)
def test_a_cut_capture_gives_its_whole_packets_and_a_warning(start, record):
    for size in range(3 * len(record)):
        source = capture(start + (record * 3)[:size])
        whole, part = divmod(size, len(record))
        assert len(rows_of(source)) == whole
        assert [f"cut off after packet {whole}" in w for w in source.warnings] == [True] * bool(
            part
        )


GOOD = section() + interface() + enhanced(FRAME)


@pytest.mark.parametrize(
    ("good", "bad", "cause"),
    [
        (pcap([FRAME]), struct.pack("<4I", 0, 0, 2**31, 60), "length is impossible"),
        (GOOD, struct.pack("<3I", 6, 0, 0), "length is impossible"),
        (GOOD, struct.pack("<3I", 1, 2**31, 0), "length is impossible"),
        (GOOD, enhanced(FRAME)[:-4] + bytes(4), "length is impossible"),
        (GOOD, block(6, struct.pack("<5I", 0, 0, 0, 99, 99)), "length is impossible"),
        (GOOD, enhanced(FRAME, index=1), "interface that the file has not described"),
        (GOOD + section(), simple(FRAME), "interface that the file has not described"),
        (GOOD, block(1, struct.pack("<HxxIHH", 1, 0, 9, 200)), "option runs past"),
        (GOOD, section(version=2), "version 2"),
    ],
    ids=range(9),
)
def test_damage_is_located_or_skipped(good, bad, cause):
    with pytest.raises(InputError, match=f"at byte {len(good)}, after packet 1: .*{cause}"):
        rows_of(capture(good + bad, step=50))
    source = capture(good + bad, skip_bad=True)
    assert len(rows_of(source)) == 1
    assert cause in source.warnings[0]


def test_interfaces_are_limited(monkeypatch):
    monkeypatch.setattr(capture_file, "MAX_INTERFACES", 3)
    assert rows_of(capture(section() + interface() * 3)) == []
    with pytest.raises(InputError, match="more than 3 interfaces"):
        rows_of(capture(section() + interface() * 4))
