"""Made-up traffic for the demo, the tests and the experiments. No packet is ever sent."""

from __future__ import annotations

import ipaddress
import math
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch.common.records import joined
from entrosketch.keys.address_type import ADDRESS
from entrosketch.sources.network.headers import ICMP, ICMPV6, TCP, UDP, Flag
from entrosketch.sources.times import SECOND

PACKET = np.dtype(
    [
        ("time", "i8"),
        ("src_ip", "V16"),
        ("dst_ip", "V16"),
        ("src_port", "u2"),
        ("dst_port", "u2"),
        ("size", "u2"),  # of the IP packet
        ("protocol", "u1"),
        ("tcp_flags", "u1"),
        ("fragment", "u1"),
        ("icmp_type", "u1"),
    ]
)
Packets = NDArray[Any]

SYN, RST, ACK, PSH = (flag.value for flag in (Flag.SYN, Flag.RST, Flag.ACK, Flag.PSH))
ECHO, ECHO_REPLY = 8, 0

START = 1_767_268_800 * SECOND  # noon UTC on 1 January 2026
_SERVICES, _SERVICE_SHARES = [443, 80, 53, 22, 25, 8080], [0.6, 0.2, 0.1, 0.04, 0.03, 0.03]
_SIZES = [52, 310, 52, 1500, 640, 52, 1500]
_WINDOWS_A_CYCLE = 600


def addresses(network: str, numbers: Any) -> NDArray[np.void]:
    """The addresses so many places after the start of a network."""
    first = ipaddress.ip_network(network).network_address
    start = int(first) | (0xFFFF << 32 if first.version == 4 else 0)
    halves = np.empty((np.size(numbers), 2), ">u8")
    halves[:, 0], halves[:, 1] = start >> 64, np.asarray(numbers, np.uint64) + start % 2**64
    return halves.view("V16").ravel()


def packets(
    count: int, src_ip: Any, dst_ip: Any, src_port: Any, dst_port: Any, **fields: Any
) -> Packets:
    """Bare TCP acknowledgements, unless `fields` say otherwise."""
    rows = np.zeros(count, PACKET)
    rows["src_ip"], rows["dst_ip"] = src_ip, dst_ip
    rows["src_port"], rows["dst_port"] = src_port, dst_port
    for name, values in ({"protocol": TCP, "tcp_flags": ACK, "size": 40} | fields).items():
        rows[name] = values
    rows["tcp_flags"][rows["protocol"] != TCP] = 0
    return rows


def _turned(rows: Packets) -> Packets:
    ends = rows["dst_ip"], rows["src_ip"], rows["dst_port"], rows["src_port"]
    return packets(len(rows), *ends, protocol=rows["protocol"])


def replies(rows: Packets) -> Packets:
    """What a host sends back if it is listening, and has the connection."""
    back = _turned(rows)
    back["tcp_flags"][rows["tcp_flags"] & (SYN | ACK) == SYN] = SYN | ACK
    back["icmp_type"] = ECHO_REPLY
    return back


@dataclass
class Site:
    """Clients talking to one site's servers, a window at a time.

    Connections have heavy-tailed lengths. Volume and popularity drift through a slow cycle and
    wander from window to window. Now and then all traffic bursts, or one large download runs.
    """

    seed: int
    rate: int = 5000
    """Packets in an average window."""
    servers: int = 200
    clients: int = 20_000
    ipv6: bool = False
    bursts: float = 0.02
    downloads: float = 0.01
    """The chance that one begins in any window."""

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)
        self.network = "2001:db8:5::/48" if self.ipv6 else "198.18.0.0/16"
        self.hosts = addresses(self.network, 10 + self.random.permutation(4 * self.servers))
        self.hosts = self.hosts[: self.servers]
        self._users = self.strangers(self.clients)
        self._ports = self.random.choice(_SERVICES, self.servers, p=_SERVICE_SHARES)
        self._wander = self.random.normal(0, 0.15, self.servers + 1)
        self._age = int(self.random.integers(_WINDOWS_A_CYCLE))
        self._burst, self._burst_ends = 1.0, 0
        self._download, self._download_ends = np.empty(0, PACKET), 0

    def strangers(self, count: int) -> NDArray[np.void]:
        """Random addresses outside the site."""
        if not self.ipv6:
            return addresses("240.0.0.0/4", self.random.integers(1, 2**28 - 1, count))
        halves = self.random.integers(0, 2**64, (count, 2), np.uint64)
        halves[:, 0] = halves[:, 0] >> 20 | 0x3FFF << 48
        return halves.astype(">u8").view("V16").ravel()

    def window(self) -> Packets:
        """The next window's packets, with no times yet."""
        random = self.random
        self._age += 1
        cycle = math.sin(2 * math.pi * self._age / _WINDOWS_A_CYCLE)
        self._wander = 0.8 * self._wander + random.normal(0, 0.09, len(self._wander))
        if self._age >= self._burst_ends and random.random() < self.bursts:
            self._burst, self._burst_ends = (
                random.uniform(2, 4),
                self._age + int(random.integers(1, 6)),
            )
        if self._age >= self._download_ends and random.random() < self.downloads:
            self._download = self.download(int(self.rate * random.uniform(0.25, 4)))
            self._download_ends = self._age + int(random.integers(1, 21))
        volume = self.rate * (1 + 0.4 * cycle) * math.exp(self._wander[-1] / 2)
        volume *= self._burst if self._age < self._burst_ends else 1
        usual = self._connections(int(volume), skew=1 + 0.15 * cycle)
        return joined([usual, self._download]) if self._age < self._download_ends else usual

    def download(self, count: int) -> Packets:
        """From one server to one client, with an acknowledgement for every two packets."""
        data = packets(
            count * 2 // 3, self.random.choice(self.hosts), self.strangers(1), 443, 50000, size=1500
        )
        return joined([data, replies(data[::2])])

    def flood(self, count: int, target: Any, sources: int | None = None, port: int = 80) -> Packets:
        """Of SYNs. Each has a spoofed source, unless a number of real `sources` is given."""
        senders = self.strangers(count)
        if sources:
            senders = self.random.choice(self._users[-sources:], count)
        return packets(
            count, senders, target, self.random.integers(1024, 65536, count), port, tcp_flags=SYN
        )

    def _connections(self, count: int, skew: float) -> Packets:
        random = self.random
        lengths = np.minimum(2 + 4 * random.pareto(1.4, count // 4 + 1), 1 + count / 10).astype(int)
        lengths = lengths[: np.searchsorted(lengths.cumsum(), count) + 1]
        popularity = np.arange(1, self.servers + 1) ** -skew * np.exp(self._wander[:-1])
        server = random.choice(self.servers, len(lengths), p=popularity / popularity.sum())
        client = self._users[(self.clients * random.random(len(lengths)) ** 3).astype(int)]
        own_port = random.integers(32768, 61000, len(lengths))
        requests = packets(len(lengths), client, self.hosts[server], own_port, self._ports[server])
        asked = random.binomial(lengths - 1, 0.4) + 1
        requests["protocol"][requests["dst_port"] == 53] = UDP
        sides = requests.repeat(asked), _turned(requests).repeat(lengths - asked)
        # A connection opens in the window if its client has packets to spare for that.
        for side, counts, flags in (sides[0], asked, SYN), (sides[1], lengths - asked, SYN | ACK):
            side["size"] = np.take(_SIZES, np.arange(len(side)) % len(_SIZES))
            side["tcp_flags"][side["size"] > _SIZES[0]] |= PSH
            firsts = (counts.cumsum() - counts)[(counts > 0) & (asked > 2)]
            side["tcp_flags"][firsts], side["size"][firsts] = flags, 60
            side["tcp_flags"][side["protocol"] == UDP] = 0
        return joined(sides)


def in_time(rows: Packets, index: int, length: int, random: np.random.Generator) -> Packets:
    """The packets shuffled across the window of that number, in order of time."""
    rows = rows.take(random.permutation(len(rows)))
    offsets = np.sort(random.integers(0, length // 1000, len(rows))) * 1000
    rows["time"] = START + index * length + offsets
    return rows


def columns(rows: Packets) -> dict[str, Any]:
    """As a monitor takes them."""
    table: dict[str, Any] = {name: rows[name].copy() for name in PACKET.names or ()}
    for name in ("src_ip", "dst_ip"):
        table[name] = pa.Array.from_buffers(ADDRESS, len(rows), [None, pa.py_buffer(table[name])])
    return table


PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
_ETHERNET = bytes.fromhex("020000000001 020000000002")
_TRANSPORT = [
    ("ports", ">u2", 2),
    ("numbers", "V8"),
    ("offset", "u1"),
    ("flags", "u1"),
    ("rest", "V12"),
]
_IPV4 = [("version", ">u2"), ("size", ">u2"), ("id", ">u2"), ("fragment", ">u2"), ("ttl", "u1")]
_IPV4 += [("protocol", "u1"), ("checksum", ">u2")]
_IPV6 = [("version", ">u2"), ("label", ">u2"), ("size", ">u2"), ("protocol", "u1"), ("ttl", "u1")]


def pcap_records(rows: Packets) -> bytes:
    """Frames cut off after their headers, to follow PCAP_HEADER. All are of one IP version."""
    ipv6 = bool(len(rows)) and bytes(rows["dst_ip"][0])[0] != 0
    width = 16 if ipv6 else 4
    front = [("time", "<u4", 2), ("lengths", "<u4", 2), ("macs", "V12"), ("type", ">u2")]
    ends = [("src_ip", "u1", width), ("dst_ip", "u1", width)]
    layout: list[Any] = [*front, *(_IPV6 if ipv6 else _IPV4), *ends, *_TRANSPORT]
    records = np.zeros(len(rows), layout)
    captured = records.itemsize - 16
    records["time"] = np.stack(np.divmod(rows["time"] // 1000, 10**6), axis=1)
    records["lengths"][:, 0] = captured
    records["lengths"][:, 1] = np.maximum(rows["size"] + 14 + 20 * ipv6, captured)
    records["macs"], records["ttl"], records["offset"] = _ETHERNET, 64, 0x50
    records["protocol"], records["flags"] = rows["protocol"], rows["tcp_flags"]
    for name in ("src_ip", "dst_ip"):
        records[name] = rows[name].copy().view(np.uint8).reshape(-1, 16)[:, -width:]
    icmp, types = rows["protocol"] == ICMP, rows["icmp_type"].astype(np.uint16)
    if ipv6:
        if rows["fragment"].any():
            raise ValueError("only IPv4 fragments can be written")
        records["type"], records["version"], records["size"] = 0x86DD, 0x6000, rows["size"] - 20
        records["protocol"][icmp] = ICMPV6
        types = np.select([types == ECHO, types == ECHO_REPLY], [128, 129], 1)
    else:
        records["type"], records["version"], records["size"] = 0x0800, 0x4500, rows["size"]
        records["fragment"] = np.take([0, 0x2000, 185], rows["fragment"])
    records["ports"][:, 0] = np.where(icmp, types << 8, rows["src_port"])
    records["ports"][:, 1] = rows["dst_port"]
    return records.tobytes()
