"""A slow, obvious twin of native/traffic/frames.c, dissect.c and packets.c."""

import contextlib
import struct
from fractions import Fraction
from functools import lru_cache
from ipaddress import ip_address

NOT_IP, MALFORMED = "non-IP packets", "malformed packets"
UNKNOWN_LINK = "packets of unsupported link types"
EXTENSIONS, TUNNEL, VLAN, MPLS_OR_PPPOE = 1, 2, 4, 8


class Skip(Exception):
    pass


def need(data, count):
    if len(data) < count:
        raise Skip(MALFORMED)


def number(data, start, size):
    need(data, start + size)
    return int.from_bytes(data[start : start + size])


def under(wrapping, found):
    return found[0], found[1] | wrapping


def by_ether_type(kind, data):
    """The IP packet, and what it was wrapped in."""
    if kind in (0x0800, 0x86DD):
        return data, 0
    if kind in (0x8100, 0x88A8, 0x9100):
        return under(VLAN, by_ether_type(number(data, 2, 2), data[4:]))
    if kind in (0x8847, 0x8848):
        return under(MPLS_OR_PPPOE, in_mpls(data))
    if kind == 0x8864:
        return under(MPLS_OR_PPPOE, in_ppp(data[6:]))
    if kind <= 1500 and len(data) >= 8 and data[:6] == b"\xaa\xaa\x03\0\0\0":
        return by_ether_type(number(data, 6, 2), data[8:])
    raise Skip(NOT_IP)


def in_mpls(data):
    need(data, 5)
    if not data[2] & 1:
        return in_mpls(data[4:])
    if data[4] >> 4 == 0:
        return in_link(1, data[8:])
    return by_ether_type(0x0800 if data[4] >> 4 in (4, 6) else 0xFFFF, data[4:])


def in_ppp(data):
    data = data.removeprefix(b"\xff\x03")
    need(data, 2)
    size = 1 if data[0] & 1 else 2
    kind = {0x21: 0x0800, 0x57: 0x86DD, 0x281: 0x8847}.get(number(data, 0, size), 0xFFFF)
    return by_ether_type(kind, data[size:])


def in_link(link, data):
    typed = {1: (14, 12), 113: (16, 14), 276: (20, 0), 104: (4, 2)}
    if link in typed:
        size, place = typed[link]
        need(data, size)
        return by_ether_type(number(data, place, 2), data[size:])
    if link in (0, 108):
        need(data, 4)
        family = int.from_bytes(data[:4], "little" if any(data[:2]) else "big")
        is_ip = family in (2, 10, 23, 24, 28, 30) or number(data, 2, 2) in (0x0800, 0x86DD)
        return by_ether_type(0x0800 if is_ip else 0xFFFF, data[4:])
    if link in (9, 50):
        return in_ppp(data)
    if link in (51, 219):
        return by_ether_type(0x8864 if link == 51 else 0x8847, data)
    if link in (12, 14, 101, 228, 229):
        return data, 0
    raise Skip(UNKNOWN_LINK)


def read_ipv4(ip):
    header, total = (ip[0] & 15) * 4, number(ip, 2, 2)
    if header < 20 or 0 < total < header:
        raise Skip(MALFORMED)
    later = number(ip, 6, 2) & 0x1FFF
    return ip[12:16], ip[16:20], ip[9], b"" if later else ip[header : total or None]


def read_ipv6(ip):
    need(ip, 40)
    protocol, rest = ip[6], ip[40:][: number(ip, 4, 2) or None]
    while protocol in (0, 43, 44, 51, 60):
        if len(rest) < 8:
            return ip[8:24], ip[24:40], None, b""
        size = {44: 8, 51: (rest[1] + 2) * 4}.get(protocol, (rest[1] + 1) * 8)
        later = protocol == 44 and number(rest, 2, 2) >= 8
        protocol, rest = rest[0], b"" if later else rest[size:]
    return ip[8:24], ip[24:40], protocol, rest


@lru_cache(4096)
def text(packed):
    address = ip_address(packed)
    return str(getattr(address, "ipv4_mapped", None) or address)


def dissect(link, frame):
    """(src_ip, dst_ip, src_port, dst_port, protocol), or Skip."""
    ip, _ = in_link(link, frame)
    need(ip, 20)
    if ip[0] >> 4 not in (4, 6):
        raise Skip(MALFORMED)
    src, dst, protocol, rest = read_ipv4(ip) if ip[0] >> 4 == 4 else read_ipv6(ip)
    ported = protocol in (6, 17) and len(rest) >= 4
    ports = struct.unpack_from(">HH", rest) if ported else (None, None)
    return text(src), text(dst), *ports, protocol


def fragment_of_ipv6(ip):
    protocol, rest, part = ip[6], ip[40:][: number(ip, 4, 2) or None], 0
    while protocol in (0, 43, 44, 51, 60) and len(rest) >= 8:
        if protocol == 44 and number(rest, 2, 2) >= 8:
            return 2
        part |= protocol == 44 and rest[3] & 1
        size = {44: 8, 51: (rest[1] + 2) * 4}.get(protocol, (rest[1] + 1) * 8)
        protocol, rest = rest[0], rest[size:]
    return part


DETAILS = ("tcp_flags", "fragment", "size", "ttl", "icmp_type", "icmp_code")


def details(link, frame):
    """The DETAILS of a packet that `dissect` takes."""
    ip, _ = in_link(link, frame)
    if ip[0] >> 4 == 4:
        protocol, rest = read_ipv4(ip)[2:]
        part = 2 if number(ip, 6, 2) & 0x1FFF else ip[6] >> 5 & 1
        size, ttl = number(ip, 2, 2), ip[8]
    else:
        protocol, rest = read_ipv6(ip)[2:]
        part, payload, ttl = fragment_of_ipv6(ip), number(ip, 4, 2), ip[7]
        size = payload and min(payload + 40, 65535)
    flags = rest[13] if protocol == 6 and len(rest) >= 14 else None
    icmp = rest[:2] if protocol in (1, 58) and len(rest) >= 2 else (None, None)
    return flags, part, size or None, ttl, *icmp


def in_gre(gre):
    flags, kind = number(gre, 0, 2), number(gre, 2, 2)
    size = 4 + 4 * (flags & 0xB000).bit_count()
    if flags & 0x4007 or kind not in (0x88BE, 0x22EB):
        raise Skip(NOT_IP)
    if kind != 0x22EB:
        return 1, size + 8 * bool(flags & 0x1000)
    last = number(gre, size + 10, 2)
    return {0: 1, 2: 101}.get(last >> 10 & 31), size + 12 + 8 * (last & 1)


def in_udp(udp):
    port, first, kind = number(udp, 2, 2), number(udp, 8, 1), number(udp, 10, 2)
    if port in (4789, 8472) and first & 8:
        return 1, 16
    if port == 6081 and first < 64:
        return {0x6558: 1, 0x0800: 101, 0x86DD: 101}.get(kind), 16 + 4 * first
    raise Skip(NOT_IP)


def innermost(link, frame, most_tunnels):
    """The innermost frame's link type and bytes, the bytes before it, and its wrapping."""
    ip, wrapping = in_link(link, frame)
    four = ip[0] >> 4 == 4
    protocol, rest = (read_ipv4(ip) if four else read_ipv6(ip))[2:]
    with contextlib.suppress(Skip):
        if most_tunnels and protocol in (17, 47):
            inner_link, size = (in_udp if protocol == 17 else in_gre)(rest)
            dissect(inner_link, rest[size:])
            *found, before, inside = innermost(inner_link, rest[size:], most_tunnels - 1)
            stated = number(ip, 2, 2) if four else number(ip, 4, 2) and number(ip, 4, 2) + 40
            padding = len(ip[stated or len(ip) :])
            before += len(frame) - padding - len(rest) + size
            return *found, before, wrapping | TUNNEL | inside
    return link, frame, 0, wrapping | EXTENSIONS * (not four and ip[6] in (0, 43, 44, 51, 60))


def pcap_frames(data):
    order = ">" if data[0] == 0xA1 else "<"
    magic, link = struct.unpack_from(order + "I16xI", data)
    position = 24
    while position < len(data):
        seconds, ticks, captured, wire = struct.unpack_from(order + "4I", data, position)
        time = seconds * 10**9 + ticks * (1 if magic == 0xA1B23C4D else 1000)
        position += 16 + captured
        yield time, link & 0xFFFF, data[position - captured : position], wire


def options_of(data, order):
    while data:
        code, size = struct.unpack_from(order + "HH", data)
        yield code, data[4 : 4 + size]
        data = data[4 + (size + 3) // 4 * 4 :]


def pcapng_frames(data):
    data = memoryview(data)
    while data:
        if data[:4] == b"\n\r\r\n":
            order, interfaces = ">" if data[8] == 0x1A else "<", []
        kind, size = struct.unpack_from(order + "II", data)
        body, data = bytes(data[8 : size - 4]), data[size:]
        if kind == 1:
            options = dict(options_of(body[8:], order))
            power = options.get(9, b"\x06")[0]
            tick = Fraction(1, 2 ** (power - 128) if power >= 128 else 10**power)
            (offset,) = struct.unpack(order + "q", options.get(14, bytes(8)))
            interfaces.append((*struct.unpack_from(order + "HxxI", body), tick, offset))
        elif kind == 3:
            (wire,), (link, snap, _, _) = struct.unpack_from(order + "I", body), interfaces[0]
            yield None, link, body[4:][: min(wire, snap or wire)], wire
        elif kind in (2, 6):
            layout = order + ("5I" if kind == 6 else "Hxx4I")
            index, high, low, captured, wire = struct.unpack_from(layout, body)
            link, _, tick, offset = interfaces[index]
            time = (offset + (high << 32 | low) * tick) * 10**9 // 1
            yield time if abs(time) < 2**63 else None, link, body[20 : 20 + captured], wire


def read(data, detailed=False, inner=False):
    """The rows of a well-formed capture, and the count of each reason for skipping."""
    rows, skipped = [], {}
    frames = pcapng_frames(data) if data[:4] == b"\n\r\r\n" else pcap_frames(data)
    for time, link, frame, wire in frames:
        try:
            dissect(link, frame)
            link, frame, before, wrapping = innermost(link, frame, 4 * inner)
            row = time, *dissect(link, frame), max(wire - before, 0)
            rows.append((*details(link, frame), wrapping) if detailed else row)
        except Skip as skip:
            skipped[str(skip)] = skipped.get(str(skip), 0) + 1
    return rows, skipped
