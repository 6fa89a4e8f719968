"""Packets and capture files, put together byte by byte."""

import io
import struct
from functools import lru_cache
from ipaddress import IPv6Address, ip_address

import pyarrow as pa

from entrosketch.keys.address_type import ADDRESS
from entrosketch.sources.base import ReadOptions, Request
from entrosketch.sources.byte_stream import ByteStream
from entrosketch.sources.network.captures.packets import open_stream

TCP, UDP, GRE = 6, 17, 47


def udp(src_port=1234, dst_port=53, payload=b""):
    return struct.pack(">HHHH", src_port, dst_port, 8 + len(payload), 0) + payload


def tcp(flags, src_port=1234, dst_port=443, payload=b""):
    return struct.pack(">HH8xBB6x", src_port, dst_port, 0x50, flags) + payload


def ipv4(payload, src="192.0.2.1", dst="198.51.100.7", protocol=UDP, fragment=0, **more):
    options = more.get("options", b"")
    total = more.get("total", 20 + len(options) + len(payload))
    first, identity = 0x45 + len(options) // 4, more.get("identity", 0)
    header = struct.pack(">BxHHHBBxx", first, total, identity, fragment, 64, protocol)
    return header + ip_address(src).packed + ip_address(dst).packed + options + payload


def ipv6(payload, src="2001:db8::1", dst="2001:db8:aaaa:bbbb::2", protocol=UDP):
    header = struct.pack(">IHBB", 6 << 28, len(payload), protocol, 64)
    return header + ip_address(src).packed + ip_address(dst).packed + payload


def ethernet(ether_type, payload):
    return bytes.fromhex("00005e005301 00005e005302") + struct.pack(">H", ether_type) + payload


def vlan(ether_type, payload):
    return struct.pack(">HH", 7, ether_type) + payload


def mpls(labels, payload):
    return b"\0\x01\x00\x40" * (labels - 1) + b"\0\x01\x01\x40" + payload


def pppoe(ppp):
    return struct.pack(">BBHH", 0x11, 0, 1, len(ppp)) + ppp


def wrappings(ip):
    """Name -> (link type, frame), for every way of carrying `ip` that the reader knows."""
    six = ip[0] >> 4 == 6
    kind, ppp = (0x86DD, b"\0\x57") if six else (0x0800, b"\0\x21")
    snap = b"\xaa\xaa\x03\0\0\0" + struct.pack(">H", kind) + ip
    return {
        "ethernet": (1, ethernet(kind, ip)),
        "vlan": (1, ethernet(0x8100, vlan(kind, ip))),
        "qinq": (1, ethernet(0x88A8, vlan(0x8100, vlan(kind, ip)))),
        "old qinq": (1, ethernet(0x9100, vlan(0x8100, vlan(kind, ip)))),
        "mpls": (1, ethernet(0x8847, mpls(3, ip))),
        "pseudowire": (1, ethernet(0x8847, mpls(2, bytes(4) + ethernet(kind, ip)))),
        "pppoe": (1, ethernet(0x8100, vlan(0x8864, pppoe(ppp + ip)))),
        "pppoe compressed": (1, ethernet(0x8864, pppoe(ppp[1:] + ip))),
        "snap": (1, ethernet(len(snap), snap)),
        "cooked": (113, struct.pack(">HHH8xH", 0, 1, 6, kind) + ip),
        "cooked vlan": (113, struct.pack(">HHH8xH", 0, 1, 6, 0x8100) + vlan(kind, ip)),
        "cooked 2": (276, struct.pack(">HxxIHBB8x", kind, 2, 1, 0, 6) + ip),
        "bare mpls": (219, mpls(2, ip)),
        "raw": (101, ip),
        "raw of one family": (229 if six else 228, ip),
        "null": (0, struct.pack("<I", 30 if six else 2) + ip),
        "null big-endian": (0, struct.pack(">I", 28 if six else 2) + ip),
        "loop": (108, struct.pack(">I", 24 if six else 2) + ip),
        "ppp": (9, ppp + ip),
        "ppp in hdlc": (50, b"\xff\x03" + ppp + ip),
        "bare pppoe": (51, pppoe(ppp + ip)),
        "cisco hdlc": (104, struct.pack(">BBH", 15, 0, kind) + ip),
    }


def gre(flags, kind, payload):
    return struct.pack(">HH", flags, kind) + bytes(4 * flags.bit_count()) + payload


def tunnels(ip):
    """Name -> (IP protocol, payload), for every tunnel that is opened to find `ip`."""
    frame = wrappings(ip)["ethernet"][1]
    vxlan = udp(50_000, 4789, b"\x08\0\0\0\0\0\x07\0" + frame)

    def erspan_3(last, payload):
        return GRE, gre(0x1000, 0x22EB, struct.pack(">H8xH", 0x2000, last) + payload)

    def geneve(options, kind, payload):
        return UDP, udp(9, 6081, struct.pack(">BxH4x", len(options) // 4, kind) + options + payload)

    return {
        "erspan 1": (GRE, gre(0, 0x88BE, frame)),
        "erspan 2": (GRE, gre(0x1000, 0x88BE, b"\x10" + bytes(7) + wrappings(ip)["vlan"][1])),
        "erspan 3": erspan_3(0, frame),
        "erspan 3 with a subheader": erspan_3(1, b"\x0c" + bytes(7) + frame),
        "erspan 3 of bare ip": erspan_3(2 << 10, ip),
        "erspan 2 with a key": (GRE, gre(0xB000, 0x88BE, b"\x10" + bytes(7) + frame)),
        "vxlan": (UDP, vxlan),
        "linux vxlan": (UDP, udp(50_000, 8472, vxlan[8:])),
        "geneve": geneve(b"", 0x6558, frame),
        "vxlan in geneve": geneve(b"\xff\xf0\x01\x01" + bytes(4), 0x0800, ipv4(vxlan)),
    }


def mirrored(protocol, payload, carrier=ipv4):
    """An Ethernet frame from a switch to its collector."""
    ends = ("10.0.0.1", "10.0.0.2") if carrier is ipv4 else ("fd00::1", "fd00::2")
    return wrappings(carrier(payload, *ends, protocol))["ethernet"][1]


def pcap(frames, link=1, order="<", magic=0xA1B2C3D4, times=None):
    """`times` are (seconds, ticks); by default packet n comes at second n."""
    padding = bytes(8 if magic == 0xA1B2CD34 else 0)
    parts = [struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, link)]
    for index, frame in enumerate(frames):
        time = times[index] if times else (index, 0)
        parts += [struct.pack(order + "IIII", *time, len(frame), len(frame)), padding, frame]
    return b"".join(parts)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def section(order="<", version=1):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, version, 0, -1), order)


def interface(link=1, order="<", resolution=None, offset=None, snap_length=0):
    body = struct.pack(order + "HxxI", link, snap_length)
    body += struct.pack(order + "HH", 2, 5) + b"eth10\0\0\0"
    if resolution is not None:
        body += struct.pack(order + "HHBxxx", 9, 1, resolution)
    if offset is not None:
        body += struct.pack(order + "HHq", 14, 8, offset)
    return block(1, body + bytes(4), order)


def enhanced(frame, ticks=0, index=0, order="<", wire_length=None):
    fields = (index, ticks >> 32, ticks & 0xFFFFFFFF, len(frame), wire_length or len(frame))
    return block(6, struct.pack(order + "5I", *fields) + frame, order)


def simple(frame, wire_length=None, order="<"):
    return block(3, struct.pack(order + "I", wire_length or len(frame)) + frame, order)


class Trickle(ByteStream):
    """Gives a few bytes at a time, as a pipe may."""

    def __init__(self, data, step=1 << 30):
        super().__init__("test.pcap")
        self.data, self.step = io.BytesIO(data), step

    def _fetch(self, limit):
        return self.data.read(min(limit, self.step))

    def _wait(self, seconds):
        return True

    def progress(self):
        return None

    def close(self):
        self.data.close()


def capture(data, step=1 << 30, **options):
    return open_stream(Trickle(data, step), ReadOptions(**options))


@lru_cache(4096)
def address_text(packed):
    address = IPv6Address(packed)
    return str(address.ipv4_mapped or address)


def plain(array):
    if array.type == ADDRESS:
        return [address_text(packed) for packed in array.storage.to_pylist()]
    return (array.view(pa.int64()) if pa.types.is_timestamp(array.type) else array).to_pylist()


def rows_of(source, *names):
    """Tuples of the named columns, or of all, with addresses as text and times as integers."""
    requests = [Request(source.resolve(name)) for name in names or source.columns]
    return [
        row
        for piece in source.pieces(requests)
        for batch in piece()
        for row in zip(*map(plain, batch.arrays), strict=True)
    ]
