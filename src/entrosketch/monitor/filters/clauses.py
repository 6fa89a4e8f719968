"""One alternative of a filter: what it matches, and how three tools spell it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.monitor.sampling.addresses import Network, within
from entrosketch.monitor.sampling.rows import Mask, Rows, has, has_ports
from entrosketch.sources.network.headers import (
    ICMP,
    ICMPV6,
    TCP,
    UDP,
    Flag,
    Fragment,
    Mark,
    Reply,
    Wrapping,
)

_PCAP_PROTOCOLS = {ICMP: "icmp", TCP: "tcp", UDP: "udp", ICMPV6: "icmp6"}
_FLOWSPEC_FLAGS = ["fin", "syn", "rst", "push", "ack", "urgent"]
_IPV6_HEADER = 40


class Clause(NamedTuple):
    """Packets that meet all of these. An empty tuple allows any value."""

    protocol: int
    fragments: bool = False
    behind_extensions: bool = False
    """The protocol may follow IPv6 extension headers, and libpcap finds no field behind those."""
    flags: tuple[int, int] | None = None
    """A mask of TCP's flags, and their value under it."""
    icmp_types: tuple[int, ...] = ()
    src_ports: tuple[int, ...] = ()
    dst_ports: tuple[int, ...] = ()
    spared_src_ports: tuple[int, ...] = ()
    spared_dst_ports: tuple[int, ...] = ()
    """Those that it must not have."""
    sizes: tuple[tuple[int, int], ...] = ()
    """Ranges of the IP length, ends included."""
    sources: tuple[Network, ...] = ()

    @property
    def sees_transport(self) -> bool:
        return not (self.fragments or self.behind_extensions)

    def matches(self, rows: Rows) -> NDArray[np.float64]:
        """The share of each row's packets that it would match."""
        match = rows["protocol"] == self.protocol
        if self.protocol == ICMPV6:
            match |= rows["protocol"] == ICMP  # as Zeek calls it
        if self.fragments:
            match &= rows["fragment"] != 0
        elif not self.behind_extensions:
            match &= ~wrapped(rows, Wrapping.EXTENSIONS)
        for column, values in ("src_port", self.src_ports), ("dst_port", self.dst_ports):
            if values:
                match &= _any_of(rows[column], values) & has_ports(rows)
        for column, values in (
            ("src_port", self.spared_src_ports),
            ("dst_port", self.spared_dst_ports),
        ):
            if values:
                match &= ~_any_of(rows[column], values)
        if self.icmp_types:
            match &= _any_of(rows["icmp_type"], self.icmp_types)
        if self.sources:
            match &= within(rows["source_address"], self.sources)
        seen = rows["observed"] / rows["pace"]
        # Of a longer record, only the mean size and the flags of all packets together are known.
        blurred = (seen > 1.5) & has(rows, Mark.SUMMED) & (rows["tcp_flags"] & Flag.PSH.value != 0)
        if self.sizes:
            size = rows["size"]
            match &= blurred | np.any(
                [(low <= size) & (size <= high) for low, high in self.sizes], 0
            )
        if self.flags or self.icmp_types:
            match &= rows["fragment"] != Fragment.LATER.value
        if not self.flags:
            return np.asarray(match.astype(np.float64), np.float64)
        mask, value = self.flags
        flags = rows["tcp_flags"]
        # A connection has one packet with SYN or RST, and the rest have neither.
        once = value & (Flag.SYN | Flag.RST).value
        part = (flags & once == once) / seen if once else 1
        return np.asarray(match * np.where(blurred, part, flags & mask == value), np.float64)


def wrapped(rows: Rows, wrapping: Wrapping) -> Mask:
    packets = ~has(rows, Mark.SUMMED) & (rows["reply"] == Reply.UNKNOWN.value)
    found: Mask = packets & (rows["reply_flags"] & wrapping.value != 0)
    return found


def _any_of(column: NDArray[np.integer], values: Sequence[int]) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = np.any([column == value for value in values], axis=0)
    return found


def as_pcap(clauses: Sequence[Clause], victims: Sequence[Network], ipv6: bool) -> str:
    """An expression of pcap-filter(7)."""
    alternatives = [" and ".join(_pcap_terms(clause, ipv6)) for clause in clauses]
    if len(alternatives) > 1:
        alternatives = [f"({text})" for text in alternatives]
    return " and ".join(filter(None, [_pcap_hosts("dst", victims), _either(alternatives)]))


def _pcap_terms(clause: Clause, ipv6: bool) -> Iterable[str]:
    terms = [
        _pcap_hosts("src", clause.sources),
        f"ip6 protochain {clause.protocol}"
        if clause.behind_extensions
        else _PCAP_PROTOCOLS.get(clause.protocol, f"proto {clause.protocol}"),
    ]
    if clause.fragments:
        terms.append("ip6[6] == 44" if ipv6 else "ip[6:2] & 0x3fff != 0")
    if clause.flags:
        # libpcap's tcp[] reads only IPv4.
        byte = "ip6[53]" if ipv6 else "tcp[13]"
        terms.append(f"{byte} & {clause.flags[0]:#04x} == {clause.flags[1]:#04x}")
    terms += [
        _either([f"{'ip6[40]' if ipv6 else 'icmp[0]'} == {one}" for one in clause.icmp_types]),
        _either([f"src port {port}" for port in clause.src_ports]),
        _either([f"dst port {port}" for port in clause.dst_ports]),
        *(f"not src port {port}" for port in clause.spared_src_ports),
        *(f"not dst port {port}" for port in clause.spared_dst_ports),
    ]
    length = "ip6[4:2]" if ipv6 else "ip[2:2]"
    sizes = [
        f"{length} == {low}" if low == high else f"({length} >= {low} and {length} <= {high})"
        for low, high in _lengths(clause, ipv6)
    ]
    return filter(None, [*terms, _either(sizes)])


def _pcap_hosts(side: str, networks: Sequence[Network]) -> str:
    return _either(
        [f"{side} {'net' if n.num_addresses > 1 else 'host'} {_short(n)}" for n in networks]
    )


def _either(terms: Sequence[str]) -> str:
    return f"({' or '.join(terms)})" if len(terms) > 1 else "".join(terms)


def as_nftables(clauses: Sequence[Clause], victims: Sequence[Network], ipv6: bool) -> str:
    """Rules for a chain of the inet or netdev family, one a line."""
    ip = "ip6" if ipv6 else "ip"
    rules = []
    for clause in clauses:
        transport = {TCP: "tcp", UDP: "udp", ICMP: "icmp", ICMPV6: "icmpv6"}.get(clause.protocol)
        terms = [
            _nft(f"{ip} daddr", map(_short, victims)),
            _nft(f"{ip} saddr", map(_short, clause.sources)),
        ]
        protocol = transport if clause.protocol in (TCP, UDP, ICMP) else clause.protocol
        if not clause.fragments:
            terms.append(f"meta l4proto {protocol}")
        elif ipv6:
            terms.append(f"frag nexthdr {protocol}")
        else:
            terms.append(f"ip protocol {protocol} ip frag-off & 0x3fff != 0")
        if clause.flags:
            terms.append(f"tcp flags & {clause.flags[0]:#04x} == {clause.flags[1]:#04x}")
        sizes = [str(a) if a == b else f"{a}-{b}" for a, b in _lengths(clause, ipv6)]
        terms += [
            _nft(f"{transport} type", clause.icmp_types),
            _nft(f"{transport} sport", clause.src_ports),
            _nft(f"{transport} dport", clause.dst_ports),
            _nft(f"{transport} sport !=", clause.spared_src_ports),
            _nft(f"{transport} dport !=", clause.spared_dst_ports),
            _nft(f"{ip} length", sizes),
        ]
        rules.append(" ".join(filter(None, [*terms, "drop"])))
    return "\n".join(rules)


def _nft(field: str, values: Iterable[object]) -> str:
    texts = list(map(str, values))
    return (
        f"{field} {{ {', '.join(texts)} }}"
        if len(texts) > 1
        else f"{field} {texts[0]}"
        if texts
        else ""
    )


def as_flowspec(clauses: Sequence[Clause], victims: Sequence[Network], ipv6: bool) -> str:
    """Matches of RFC 8955 and 8956 as ExaBGP writes them, one a line and a prefix."""
    rules = []
    for clause in clauses:
        terms = [f"{'next-header' if ipv6 else 'protocol'} ={clause.protocol}"]
        if clause.fragments:
            terms.append("fragment [ is-fragment first-fragment ]")
        if clause.flags:
            mask, value = clause.flags
            bits = [
                (name, value >> bit & 1)
                for bit, name in enumerate(_FLOWSPEC_FLAGS)
                if mask >> bit & 1
            ]
            terms.append(
                f"tcp-flags [ {'&'.join(('=' if on else '!') + name for name, on in bits)} ]"
            )
        sizes = [f"={a}" if a == b else f">={a}&<={b}" for a, b in clause.sizes]
        for field, values in (
            ("icmp-type", [f"={one}" for one in clause.icmp_types]),
            ("source-port", _flowspec_ports(clause.src_ports, clause.spared_src_ports)),
            ("destination-port", _flowspec_ports(clause.dst_ports, clause.spared_dst_ports)),
            ("packet-length", sizes),
        ):
            terms += [f"{field} [ {' '.join(values)} ]"] if values else []
        ends = [f"destination {n}" for n in victims], [f"source {n}" for n in clause.sources]
        for hosts in product(*filter(None, ends)):
            rules.append(f"match {{ {'; '.join([*hosts, *terms])}; }}")
    return "\n".join(rules)


def _flowspec_ports(ports: Sequence[int], spared: Sequence[int]) -> list[str]:
    if ports or not spared:
        return [f"={port}" for port in ports if port not in spared]
    return ["&".join(f"!={port}" for port in spared)]


def _lengths(clause: Clause, ipv6: bool) -> list[tuple[int, int]]:
    """As the length field has them, which in IPv6 leaves out the fixed header."""
    less = _IPV6_HEADER * ipv6
    return [(max(low - less, 0), max(high - less, 0)) for low, high in clause.sizes]


def _short(network: Network) -> str:
    return str(network if network.num_addresses > 1 else network.network_address)
