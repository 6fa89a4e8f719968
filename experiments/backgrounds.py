"""The ordinary traffic that attacks are laid over, and the feeds through which it is seen."""

from collections import Counter
from functools import cache
from ipaddress import ip_network
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from entrosketch.demo.generator import ACK, PACKET, RST, SYN, Site, in_time
from entrosketch.keys.address_type import ADDRESS
from entrosketch.monitor import Monitor
from entrosketch.monitor.monitor import engine_of
from entrosketch.monitor.reading.roles import AskedRoles
from entrosketch.monitor.reading.source_events import SourceEvents
from entrosketch.monitor.sampling.addresses import within
from entrosketch.questions.index import numbered
from entrosketch.sources.base import Request
from entrosketch.sources.network.headers import (
    HEADER,
    ICMP,
    RATE_SHIFT,
    TCP,
    Fragment,
    Headers,
    Mark,
    Reply,
)
from entrosketch.sources.opening import open_source
from entrosketch.sources.times import SECOND
from entrosketch.sources.times.column import TimeReader, Times
from experiments.attacks import REQUEST

DATA = Path(__file__).resolve().parents[2] / "shared/data"
ROLES = {"source": "src_ip", "target": "dst_ip", "port": "dst_port"}
RATE = 1000

_COUNTS = Headers._fields[1:]
EVENT = np.dtype(
    [
        ("time", "i8"),
        ("src_ip", "V16"),
        ("dst_ip", "V16"),
        *HEADER.descr,
        *((name, "i8") for name in _COUNTS),
    ]
)
_FLOW = ["src_ip", "dst_ip", "src_port", "dst_port", "protocol"]

# Each with a window, in seconds, that suits its rate.
REAL = {
    "link": ("traffic/link.pcap.gz", 2),
    "DNS server": ("traffic/dns_server.pcap.gz", 1),
    "public server": ("traffic/server_conn.log.gz", 600),
    "voice call": ("traffic/voice_call.pcap.gz", 2),
    "office": ("traffic/office_conn.log.gz", 900),
    "meeting": ("traffic/meeting.pcap.gz", 2),
    "browsing": ("pcap/tls2.pcap", 5),
    "router": ("traffic/router.csv.gz", 30),
    "data centre": ("traffic/data_centre.pcap.gz", 1),
}
WEB_LOGS = {
    "Apache, 10 s": ("logs/apache_combined.log", 10),
    "Apache, 1 h": ("logs/apache_combined.log", 3600),
    "NASA, 10 s": ("logs/nasa_common.log.gz", 10),
    "NASA, 1 min": ("logs/nasa_common.log.gz", 60),
}
GENERATED = {
    "site": {"rate": 5000},
    "small site": {"rate": 400, "servers": 8, "clients": 400},
    "IPv6 site": {"rate": 2000, "servers": 500, "ipv6": True},
}
FEEDS = ["as recorded", "one way", "sampled", "flow records", "NAT", "three roles"]
NAT = np.void(bytes(10) + bytes([255, 255, 203, 0, 113, 1]))


class Background(NamedTuple):
    events: np.ndarray
    """In order of time."""
    seconds: int
    ipv6: bool = False

    @property
    def is_log(self):
        return bool(self.events["marks"][0] & Mark.SUMMED)

    @property
    def has_both_sides_in_a_row(self):
        return bool(self.events["reply"][:1000].any())

    def windows(self):
        """The start of each, with its events. Empty ones are kept."""
        numbers = self.events["time"] // (self.seconds * SECOND)
        every = np.arange(numbers[0], numbers[-1] + 1)
        parts = np.split(self.events, numbers.searchsorted(every[1:]))
        return list(zip((every * self.seconds * SECOND).tolist(), parts, strict=True))

    def inside(self):
        """The hosts on one side: the busier end of each pair that talks both ways."""
        pairs = set(self.events[["src_ip", "dst_ip"]][:: 1 + len(self.events) // 200_000].tolist())
        peers = Counter(source for source, _ in pairs)
        hosts = {
            max(pair, key=lambda host: (peers[host], host)) for pair in pairs if pair[::-1] in pairs
        }
        return np.array(sorted(hosts), "V16")

    def busiest(self):
        """The host that receives most, with the port and protocol of its main service."""
        some = self.events[:20_000]
        some = some[(some["protocol"] != ICMP) & (some["reply"] != Reply.REFUSED)]
        hosts, counts = np.unique(some["dst_ip"], return_counts=True)
        theirs = some[some["dst_ip"] == hosts[counts.argmax()]]
        served = theirs[theirs["dst_port"] < 1024][["dst_port", "protocol"]].tolist()
        return hosts[counts.argmax()], *Counter(served or [(80, TCP)]).most_common(1)[0][0]


@cache
def real(name):
    path, seconds = REAL[name]
    with open_source(DATA / path) as source:
        roles = AskedRoles().resolved(source, timed=True)
        monitor = Monitor(roles.keys, source=roles.source, target=roles.target, port=roles.port)
        reader = SourceEvents(source, roles, roles.names_in(roles, path), TimeReader(), needed=True)
        batches = list(reader.events(engine_of(monitor).intake, live=True))
    parts = []
    for batch in batches:
        part = np.zeros(batch.size, EVENT)
        part["time"], part["src_ip"], part["dst_ip"] = batch.times, *batch.addresses
        part[list(HEADER.names)] = batch.headers.fields
        for field, counts in zip(_COUNTS, batch.headers[1:], strict=True):
            part[field] = field == "packets" if counts is None else counts
        parts.append(part)
    events = np.concatenate(parts)
    events = events[np.argsort(events["time"], kind="stable")]
    # A log has a few connections that began long before the rest.
    return Background(events[events["time"] >= events["time"][len(events) // 500]], seconds)


def log_windows(name):
    """The requests of a web site's log, a window at a time."""
    path, seconds = WEB_LOGS[name]
    with open_source(DATA / path) as source:
        pieces = source.pieces([Request(name) for name in ("time", *REQUEST.names)])
        batches = [batch.arrays for piece in pieces for batch in piece()]
    times, *keys = (pa.concat_arrays(parts) for parts in zip(*batches, strict=True))
    rows = np.empty(len(times), REQUEST)
    for name, column in zip(REQUEST.names, keys, strict=True):
        rows[name] = column.cast("string").to_pylist()
    numbers = TimeReader().read(times).values // (seconds * SECOND)
    return [rows[numbers == number] for number in np.unique(numbers)]


def generated(name, seed, windows):
    site = Site(seed, **GENERATED[name])
    rows = [in_time(site.window(), index, 10 * SECOND, site.random) for index in range(windows)]
    return Background(as_events(np.concatenate(rows)), 10, site.ipv6)


def as_events(rows):
    """Generated packets, with the fields that a capture of them would give."""
    events = np.zeros(len(rows), EVENT)
    for name in PACKET.names:
        events[name] = rows[name]
    ported = (rows["protocol"] != ICMP) & (rows["fragment"] != Fragment.LATER)
    events["marks"] = (
        (Mark.HAS_PROTOCOL | Mark.HAS_FRAGMENT | Mark.HAS_SIZE).value
        + (Mark.HAS_SRC_PORT | Mark.HAS_DST_PORT).value * ported
        + Mark.HAS_FLAGS.value * (rows["protocol"] == TCP)
        + Mark.HAS_ICMP.value * (rows["protocol"] == ICMP)
    )
    events["packets"], events["bytes"] = 1, rows["size"] + 14
    return events


def _flows(events):
    """A number for each event's flow, and the first event of each."""
    halves = [half for n in _FLOW[:2] for half in events[n].copy().view(np.int64).reshape(-1, 2).T]
    return numbered(*halves, *(events[name] for name in _FLOW[2:]))


def as_connections(attack, answers):
    """An attack's packets as Zeek would log them: a row for each flow, with what came back."""
    flows, firsts = _flows(attack)
    rows, counts = attack[firsts], np.bincount(flows)
    rows["packets"], rows["bytes"] = counts, counts * rows["size"]
    rows["marks"] |= Mark.SUMMED.value
    rows["reply"] = Reply.NONE
    flags = answers["tcp_flags"][0] if len(answers) else 0
    if flags & (SYN | ACK | RST):
        rows["reply"] = Reply.REFUSED if flags & RST else Reply.HALF_OPEN
    return rows


def as_records(events, first_packet_flags=False):
    """One window's packets as a router would export them: a record for each direction of a flow."""
    flows, firsts = _flows(events)
    records = events.take(firsts)
    for name in "packets", "bytes":
        records[name] = np.bincount(flows, events[name])
    records["size"] = np.bincount(flows, events["size"]) // records["packets"]
    np.bitwise_or.at(records["tcp_flags"], flows, events["tcp_flags"])
    records["fragment"][records["fragment"] == Fragment.FIRST] = Fragment.WHOLE
    if first_packet_flags:
        opened = records["tcp_flags"] & SYN != 0
        records["tcp_flags"][opened] = np.where(is_to_server(records), SYN, SYN | ACK)[opened]
    records["marks"] |= Mark.SUMMED.value
    return records


def is_from(events, *networks):
    sources = events["src_ip"].copy().view(">u8").reshape(-1, 2)
    return within(sources, map(ip_network, networks))


def is_to_server(events):
    return events["dst_port"] < events["src_port"]


def behind_nat(events, public):
    """As a router logs both sides of its NAT: what comes to clients goes to one public address."""
    events = events.copy()
    events["dst_ip"][~is_to_server(events)] = public
    return events


def inbound(events, hosts):
    """Without what these hosts send."""
    return events[~np.isin(events["src_ip"], hosts)]


def sampled(events, random, rate=RATE):
    """The same packets, as the one in `rate` that is kept of a far busier feed.

    No request then meets its answer, no handshake is seen whole, and no short flow is seen twice.
    So each direction of a long flow gets a client's port of its own, as does every other packet.
    """
    events = events.copy()
    flows = _flows(events)[0]
    lengths = np.bincount(flows)
    ports = random.integers(32_768, 65_536, (2, len(events)))
    long = (lengths[flows] >= 10) & (events["tcp_flags"] & (SYN | RST) == 0)
    ports = np.where(long, ports[0][flows], ports[1])
    client = events["src_port"] > events["dst_port"]
    for name, side in ("src_port", client), ("dst_port", events["src_port"] < events["dst_port"]):
        side &= events[name] >= 1024
        events[name][side] = ports[side]
    return scaled(events, rate)


def scaled(events, rate=RATE):
    events["marks"] |= Mark.SAMPLED.value | min(int(np.ceil(np.log2(rate))), 15) << RATE_SHIFT
    events["packets"] *= rate
    events["bytes"] *= rate
    return events


def show(monitor, events, headers=True):
    """Gives a monitor these events, and returns the windows that they close."""
    if not len(events):
        return []
    table = {"dst_port": events["dst_port"].copy()}
    for name in "src_ip", "dst_ip":
        table[name] = pa.Array.from_buffers(
            ADDRESS, len(events), [None, pa.py_buffer(events[name].copy())]
        )
    fields = np.empty(len(events), HEADER)
    fields[:] = events[list(HEADER.names)]
    found = Headers(fields, *(events[name].copy() for name in _COUNTS)) if headers else None
    # Only a log of connections, whose rows say what came back, is not weighed by its packets.
    weights = None if fields["reply"].any() else events["packets"].copy()
    engine = engine_of(monitor)
    return list(
        engine.commit(
            engine.intake.prepare(table, Times(events["time"].copy(), None), weights, found)
        )
    )
