"""Mirrored traffic: the packets inside ERSPAN, VXLAN and Geneve."""

import random
import subprocess
from ipaddress import IPv4Address

import pytest

from entrosketch.monitor import Watch
from tests.captures.build import (
    GRE,
    TCP,
    UDP,
    capture,
    ethernet,
    gre,
    ipv4,
    ipv6,
    mirrored,
    pcap,
    rows_of,
    tcp,
    tunnels,
    udp,
    wrappings,
)
from tests.support import program

FIELDS = ("src_ip", "dst_ip", "dst_port", "protocol")
SYN = ipv4(tcp(2), protocol=TCP)


@pytest.mark.parametrize("carrier", [ipv4, ipv6])
@pytest.mark.parametrize("name", tunnels(SYN))
def test_only_the_flag_opens_a_tunnel(name, carrier):
    protocol, payload = tunnels(SYN)[name]
    data = pcap([mirrored(protocol, payload, carrier)])
    ((collector, outer),) = rows_of(capture(data), "dst_ip", "protocol")
    assert (collector, outer) == ("10.0.0.2" if carrier is ipv4 else "fd00::2", protocol)
    (row,) = rows_of(capture(data, inner=True), *FIELDS, "tcp_flags", "bytes")
    link_header = {"erspan 2": 18, "erspan 3 of bare ip": 0}.get(name, 14)
    assert row == ("192.0.2.1", "198.51.100.7", 443, TCP, 2, len(SYN) + link_header)


@pytest.mark.parametrize(
    "tunnel",
    [
        (GRE, gre(0, 0x0800, SYN)),
        (GRE, gre(0, 0x6558, ethernet(0x0800, SYN))),
        (GRE, gre(0, 0x88BE, ethernet(0x0806, bytes(28)))),
        (GRE, gre(0, 0x88BE, ethernet(0x0800, SYN[:19]))),
        (UDP, udp(9, 4789, bytes(8) + ethernet(0x0800, SYN))),
        (UDP, udp(4789, 9, tunnels(SYN)["vxlan"][1][8:])),
    ],
    ids=["gre of ip", "gre of ethernet", "arp", "cut short", "no network", "another port"],
)
def test_other_packets_keep_their_outer_header(tunnel):
    data = pcap([mirrored(*tunnel)])
    assert rows_of(capture(data, inner=True)) == rows_of(capture(data)) != []


def test_tshark_finds_the_same_innermost_packets(tmp_path):
    packets = [
        family(tcp(2, port), protocol=TCP) for port, family in enumerate((ipv4, ipv6), 40_000)
    ]
    frames = [
        mirrored(*tunnel, carrier)
        for ip in packets
        for name, tunnel in tunnels(ip).items()
        for carrier in (ipv4, ipv6)
        if name != "erspan 3 of bare ip"  # tshark opens only the Ethernet frames of type III
    ]
    (tmp_path / "t.pcap").write_bytes(pcap(frames))
    command = [program("tshark"), "-n", "-r", tmp_path / "t.pcap", "-d", "udp.port==8472,vxlan"]
    command += ["-T", "fields", "-E", "occurrence=l"]
    command += ["-e", "tcp.srcport", "-e", "ip.dst", "-e", "ipv6.dst"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = rows_of(capture(pcap(frames), inner=True), "src_port", "dst_ip")
    for line, (port, address) in zip(lines, rows, strict=True):
        their_port, *addresses = line.split("\t")
        assert (their_port, addresses[":" in address]) == (str(port), address)


def flood_among_conversations():
    """(seconds, packet): a minute of DNS, in whose last ten seconds SYNs are spoofed."""
    chance = random.Random(0)
    for second in range(60):
        for _ in range(20):
            client, port = f"203.0.113.{chance.randrange(99)}", chance.randrange(1024, 65536)
            yield second, ipv4(udp(port, 53), client, "192.0.2.53")
            yield second, ipv4(udp(53, port), "192.0.2.53", client)
        for _ in range(400 * (second >= 50)):
            spoofed = IPv4Address(chance.randrange(11 << 24, 100 << 24))
            yield second, ipv4(tcp(2, chance.randrange(1024, 65536)), spoofed, "192.0.2.10", TCP)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["erspan 1", "vxlan"])
def test_a_monitor_judges_the_inside_and_measures_what_is_asked(tmp_path, name):
    seconds, packets = zip(*flood_among_conversations(), strict=True)

    def watched(frames, **options):
        (tmp_path / "t.pcap").write_bytes(pcap(frames, times=[(s, 0) for s in seconds]))
        with Watch(tmp_path / "t.pcap", window="2s", **options) as windows:
            entropies = [window.entropy["src_ip"].value for window in windows]
            floods = [(e.start, e.targets) for e in windows.monitor.episodes if e.kind == "flood"]
            return floods, entropies, "--inner" in " ".join(windows.warnings)

    floods, entropies, _ = watched([wrappings(ip)["ethernet"][1] for ip in packets])
    assert [targets for _, targets in floods] == [("192.0.2.10",)]
    frames = [mirrored(*tunnels(ip)[name]) for ip in packets]
    assert watched(frames) == (floods, [0] * len(entropies), True)
    assert watched(frames, inner=True) == (floods, entropies, False)


@pytest.mark.parametrize(
    ("exports", "others", "told"), [(19, 1, True), (1200, 999, True), (8, 2, False)]
)
@pytest.mark.parametrize("step", [100, 1 << 30])
def test_a_capture_of_flow_exports_suggests_the_flag(exports, others, told, step):
    frames = [ipv4(udp(9, 2055, b"\0\x09" + bytes(18)))] * exports + [SYN] * others
    source = capture(pcap(frames, 101), step)
    assert len(rows_of(source)) == len(frames)
    assert ["--flows" in warning for warning in source.warnings] == [True] * told
