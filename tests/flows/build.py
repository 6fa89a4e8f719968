"""Flow exports, put together byte by byte, and a decoder to feed them to."""

import struct
from ipaddress import ip_address
from typing import NamedTuple

import numpy as np

from entrosketch.sources.base import Tally
from entrosketch.sources.network.fields import MISSING
from entrosketch.sources.network.flows.decoder import FlowDecoder
from entrosketch.sources.network.flows.policy import Policy
from entrosketch.sources.network.flows.records import DATAGRAM, FLOW, Datagrams
from tests.captures.build import address_text, ethernet, ipv4, pcap, udp

SECOND = 10**9
# src_ip, dst_ip, src_port, dst_port, protocol, packets, bytes, first and last uptime
USUAL = [(8, 4), (12, 4), (7, 2), (11, 2), (4, 1), (2, 4), (1, 4), (22, 4), (21, 4)]


class Flow(NamedTuple):
    src_ip: str | None = "192.0.2.1"
    dst_ip: str | None = "198.51.100.7"
    src_port: int | None = 1234
    dst_port: int | None = 53
    protocol: int | None = 17
    packets: int = 3
    bytes: int | None = 300
    duration: int = 0  # milliseconds


def pack(fields, values):
    """A record: addresses come as text, numbers as integers, and anything else as it is."""
    parts = []
    for (_, length, *_), value in zip(fields, values, strict=True):
        if isinstance(value, str):
            value = ip_address(value).packed
        parts.append(value.to_bytes(length) if isinstance(value, int) else value)
    return b"".join(parts)


def usual(*flows):
    return b"".join(pack(USUAL, [*flow[:7], 1000, 1000 + flow.duration]) for flow in flows)


def v5(flows, sequence=0, sampling=0, uptime=60_000, clock=0):
    header = struct.pack(">HHIIIIHH", 5, len(flows), uptime, clock, 0, sequence, 0, sampling)
    return header + b"".join(
        ip_address(f.src_ip).packed
        + ip_address(f.dst_ip).packed
        + struct.pack(">8x4I", f.packets, f.bytes, 1000, 1000 + f.duration)
        + struct.pack(">HH2xB9x", f.src_port, f.dst_port, f.protocol)
        for f in flows
    )


def flow_set(identity, body):
    body += bytes(-len(body) % 4)
    return struct.pack(">HH", identity, len(body) + 4) + body


def field_list(fields):
    """A third member of a field is its enterprise."""
    return b"".join(
        struct.pack(">HHI", 0x8000 | field[0], *field[1:])
        if field[2:]
        else struct.pack(">HH", *field)
        for field in fields
    )


class V9:
    @staticmethod
    def message(*sets, sequence=0, domain=0):
        return struct.pack(">HHIIII", 9, len(sets), 60_000, 0, sequence, domain) + b"".join(sets)

    @staticmethod
    def template(identity, fields):
        return flow_set(0, struct.pack(">HH", identity, len(fields)) + field_list(fields))

    @staticmethod
    def options(identity, fields):
        """The first field is the scope."""
        head = struct.pack(">HHH", identity, 4, 4 * len(fields) - 4)
        return flow_set(1, head + field_list(fields))


class Ipfix:
    @staticmethod
    def message(*sets, sequence=0, domain=0):
        body = b"".join(sets)
        return struct.pack(">HHIII", 10, 16 + len(body), 0, sequence, domain) + body

    @staticmethod
    def template(identity, fields):
        return flow_set(2, struct.pack(">HH", identity, len(fields)) + field_list(fields))

    @staticmethod
    def options(identity, fields):
        return flow_set(3, struct.pack(">HHH", identity, len(fields), 1) + field_list(fields))


def item(tag, body):
    body += bytes(-len(body) % 4)
    return struct.pack(">II", tag, len(body)) + body


def sampled_header(frame, wire_length=1500, protocol=1):
    return item(1, struct.pack(">4I", protocol, wire_length, 4, len(frame)) + frame)


def flow_sample(rate, *records, expanded=False):
    layout = ">12xI24xI" if expanded else ">8xI16xI"
    return item(3 if expanded else 1, struct.pack(layout, rate, len(records)) + b"".join(records))


def sflow(*samples, sequence=0, agent="192.0.2.9"):
    address = ip_address(agent)
    head = struct.pack(">II", 5, 1 + (address.version == 6)) + address.packed
    return head + struct.pack(">4I", 0, sequence, 60_000, len(samples)) + b"".join(samples)


def in_capture(payloads, seconds=None):
    frames = [ethernet(0x0800, ipv4(udp(4000, 2055, payload))) for payload in payloads]
    return pcap(frames, times=seconds and [(second, 0) for second in seconds])


def plain_flows(flows):
    rows = []
    for flow in flows:
        values = {n: (flow if n in FLOW.names else flow["header"])[n].item() for n in Flow._fields}
        values |= {name: address_text(values[name]) for name in ("src_ip", "dst_ip")}
        values |= {name: None for name, bit in MISSING.items() if flow["missing"] & bit}
        values = {name: values[name] for name in Flow._fields}
        rows.append(Flow(**values | {"duration": round(values["duration"] / 1e6)}))
    return rows


class Collector:
    def __init__(self, **policy):
        self.tally = Tally()
        self.decoder = FlowDecoder(Policy(**policy), self.tally)

    def send(self, *payloads, exporter="192.0.2.9", port=4000, time=0):
        """The flows that these datagrams give."""
        return plain_flows(self.decode(*payloads, exporter=exporter, port=port, time=time))

    def decode(self, *payloads, exporter="192.0.2.9", port=4000, time=0):
        """The same as rows of FLOW."""
        address = ip_address(exporter if ":" in exporter else f"::ffff:{exporter}").packed
        ends = np.cumsum([len(payload) for payload in payloads]).tolist()
        entries = [
            (time, end - len(payload), end, address, port)
            for payload, end in zip(payloads, ends, strict=True)
        ]
        batches = self.decoder.decode(Datagrams(b"".join(payloads), np.array(entries, DATAGRAM)))
        return np.concatenate([np.empty(0, FLOW), *batches])

    def notes(self):
        return {note for _, note in self.decoder.exporters.notes()}

    def drops(self):
        """All of them, once the input has ended."""
        self.decoder.review(None)
        return self.tally.counts()


def records(fields, *rows, kind=Ipfix, **header):
    """A message with a template and its records."""
    body = b"".join(pack(fields, row) for row in rows)
    return kind.message(kind.template(256, fields), flow_set(256, body), **header)
