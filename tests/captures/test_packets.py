"""Link layers, IP headers and prefixes."""

import struct
from ipaddress import ip_network

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from entrosketch.errors import InputError
from entrosketch.sources.base import Request
from entrosketch.sources.network.captures.packets import LINKS
from entrosketch.sources.network.fields import PACKED
from entrosketch.sources.network.headers import HEADER
from tests.captures import naive
from tests.captures.build import (
    TCP,
    UDP,
    capture,
    enhanced,
    ethernet,
    interface,
    ipv4,
    ipv6,
    mirrored,
    pcap,
    rows_of,
    section,
    tcp,
    tunnels,
    udp,
    wrappings,
)

FIELDS = ("src_ip", "dst_ip", "src_port", "dst_port", "protocol")
FOUR, SIX = ("192.0.2.1", "198.51.100.7"), ("2001:db8::1", "2001:db8:aaaa:bbbb::2")


def extension(following, size=8):
    return bytes([following, size // 8 - 1]) + bytes(size - 2)


def fragment(following, offset):
    return struct.pack(">BxHI", following, offset << 3 | 1, 9)


HEADERS = {
    "options": (ipv4(udp(), options=bytes(12)), (*FOUR, 1234, 53, UDP)),
    "first fragment": (ipv4(udp(), fragment=0x2000), (*FOUR, 1234, 53, UDP)),
    "later fragment": (ipv4(udp(), fragment=185), (*FOUR, None, None, UDP)),
    "offloaded": (ipv4(udp(), protocol=TCP, total=0), (*FOUR, 1234, 53, TCP)),
    "padding is not ports": (ipv4(b"") + udp(), (*FOUR, None, None, UDP)),
    "cut before the ports": (ipv4(udp())[:23], (*FOUR, None, None, UDP)),
    "syn-ack": (ipv4(tcp(0x12), protocol=TCP), (*FOUR, 1234, 443, TCP)),
    "port 0": (ipv4(udp(0, 0)), (*FOUR, 0, 0, UDP)),
    "icmp": (ipv4(udp(), protocol=1), (*FOUR, None, None, 1)),
    "tunnel": (ipv4(ipv6(udp()), protocol=41), (*FOUR, None, None, 41)),
    "extensions": (
        ipv6(extension(43) + extension(60, 24) + extension(TCP, 16) + udp(), protocol=0),
        (*SIX, 1234, 53, TCP),
    ),
    "authentication": (
        ipv6(bytes([UDP, 4]) + bytes(22) + udp(), protocol=51),
        (*SIX, 1234, 53, UDP),
    ),
    "first fragment 6": (ipv6(fragment(UDP, 0) + udp(), protocol=44), (*SIX, 1234, 53, UDP)),
    "later fragment 6": (ipv6(fragment(UDP, 9) + udp(), protocol=44), (*SIX, None, None, UDP)),
    "cut in an extension": (ipv6(extension(UDP), protocol=0)[:44], (*SIX, None, None, None)),
}
FRAMES = [pair for ip, _ in HEADERS.values() for pair in wrappings(ip).values()]
FRAMES += [
    (1, mirrored(*tunnel, carrier))
    for name, carrier in [("syn-ack", ipv6), ("first fragment 6", ipv4)]
    for tunnel in tunnels(HEADERS[name][0]).values()
]


@pytest.mark.parametrize("name", wrappings(ipv4(b"")))
def test_every_link_gives_the_same_fields(name):
    for ip, addresses in [(ipv4(udp()), FOUR), (ipv6(udp()), SIX)]:
        link, frame = wrappings(ip)[name]
        assert rows_of(capture(pcap([frame], link))) == [(0, *addresses, 1234, 53, UDP, len(frame))]


@pytest.mark.parametrize("name", HEADERS)
def test_ip_headers(name):
    ip, expected = HEADERS[name]
    assert rows_of(capture(pcap([ip], 101)), *FIELDS) == [expected]


@pytest.mark.parametrize(
    ("ip", "expected"),
    [
        (ipv4(tcp(0xC2), protocol=TCP), (0xC2, 0, 40, 64, None, None)),
        (ipv6(tcp(0), protocol=TCP), (0, 0, 60, 64, None, None)),
        (ipv4(tcp(2)[:8], protocol=TCP) + b"\xff" * 18, (None, 0, 28, 64, None, None)),
        (ipv4(udp(), fragment=0x2000, total=1500), (None, 1, 1500, 64, None, None)),
        (ipv4(b"\3\1", protocol=1), (None, 0, 22, 64, 3, 1)),
        (ipv4(b"\3\1", protocol=1, fragment=9), (None, 2, 22, 64, None, None)),
    ],
    ids=["syn", "no flags", "padding is not flags", "first fragment", "icmp", "later fragment"],
)
def test_details_are_keys_by_name_only(ip, expected):
    source = capture(pcap([wrappings(ip)["ethernet"][1]]))
    assert source.default_keys() == ["time", *FIELDS, "bytes"]
    assert rows_of(source, *naive.DETAILS) == [expected]
    with pytest.raises(InputError, match="by name only, tcp_flags"):
        source.resolve(8)


def in_pcapng(frames):
    return section() + b"".join(
        interface(link) + enhanced(frame, index=index) for index, (link, frame) in enumerate(frames)
    )


def assert_twins_agree(data):
    for inner in (False, True):
        source = capture(data, inner=inner)
        assert (rows_of(source), source.skipped.counts()) == naive.read(data, inner=inner)
        rows = rows_of(capture(data, inner=inner), *naive.DETAILS, PACKED)
        wrapping = HEADER.fields["reply_flags"][1]
        rows = [(*details, packed[wrapping]) for *details, packed in rows]
        assert rows == naive.read(data, detailed=True, inner=inner)[0]


@pytest.mark.slow
def test_packets_cut_at_every_length_match_the_twin():
    assert_twins_agree(
        in_pcapng([(link, frame[:size]) for link, frame in FRAMES for size in range(len(frame))])
    )


@st.composite
def altered_frames(draw):
    link, frame = draw(st.sampled_from(FRAMES))
    frame = bytearray(frame)
    for place in draw(st.lists(st.integers(0, len(frame) - 1), max_size=4)):
        frame[place] = draw(st.integers(0, 255))
    return link, bytes(frame)


@settings(max_examples=60)
@given(st.lists(altered_frames(), min_size=20, max_size=20))
def test_altered_packets_match_the_twin(frames):
    assert_twins_agree(in_pcapng(frames))


def test_skipped_packets_are_counted_by_reason():
    good, arp = ethernet(0x0800, ipv4(udp())), ethernet(0x0806, bytes(28))
    source = capture(in_pcapng([(1, good), (1, arp), (1, arp), (1, good[:20]), (127, good)]))
    assert len(rows_of(source)) == 1
    assert source.skipped.counts() == {naive.NOT_IP: 2, naive.MALFORMED: 1, naive.UNKNOWN_LINK: 1}


def test_the_list_of_links_is_what_the_kernel_reads():
    known = capture(in_pcapng([(link, bytes(60)) for link in LINKS]))
    every = capture(in_pcapng([(link, bytes(60)) for link in range(400)]))
    rows_of(known), rows_of(every)
    assert naive.UNKNOWN_LINK not in known.skipped.counts()
    assert every.skipped.counts()[naive.UNKNOWN_LINK] == 400 - len(LINKS)


def test_a_capture_of_an_unsupported_link_is_refused():
    with pytest.raises(InputError, match="link type 127 is not supported"):
        rows_of(capture(pcap([bytes(60)], 127)))


@given(
    st.ip_addresses(v=4), st.integers(2**120, 2**128 - 1), st.integers(0, 32), st.integers(0, 128)
)
def test_a_prefix_is_its_network_address(four, six, bits4, bits6):
    data = pcap([ipv4(udp(), dst=four), ipv6(udp(), dst=six)], 101)
    networks = [ip_network(pair, strict=False) for pair in [(four, bits4), (six, bits6)]]
    assert rows_of(capture(data), f"dst_ip/{bits4}/{bits6}") == [
        (str(network.network_address),) for network in networks
    ]


def test_the_ipv6_length_defaults_to_double():
    data = pcap([ipv4(udp()), ipv6(udp())], 101)
    keys = [key for (key,) in rows_of(capture(data), " DST_IP/24")]
    assert keys == ["198.51.100.0", "2001:db8:aaaa::"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("src_ip/64", "src_ip/24/64"), ("src_ip/8/129", "up to 128"), ("dst_port/8", "no column")],
)
def test_impossible_prefixes_are_explained(name, message):
    with pytest.raises(InputError, match=message):
        capture(pcap([])).resolve(name)


def test_numbers_come_as_int64_and_addresses_are_not_numbers():
    data = pcap([ipv4(udp()), ipv4(udp(), protocol=1)], 101)
    (piece,) = capture(data).pieces([Request("bytes", "number"), Request("dst_port", "number")])
    assert piece()[0].arrays == [pa.array([28, 28]), pa.array([53, None])]
    with pytest.raises(InputError, match="addresses, not numbers"):
        capture(data).pieces([Request("src_ip/8", "number")])
