"""Generated traffic through a monitor."""

import numpy as np

from entrosketch.common.records import joined
from entrosketch.demo.generator import (
    ACK,
    PCAP_HEADER,
    PSH,
    START,
    SYN,
    Site,
    addresses,
    columns,
    in_time,
    packets,
    pcap_records,
    replies,
)
from entrosketch.monitor import Monitor
from entrosketch.sources.network.headers import HEADER
from entrosketch.sources.times import SECOND
from experiments import backgrounds
from experiments.attacks import REQUEST

WINDOW = 10 * SECOND
FEATURES = ["src_ip", "dst_ip", "dst_port"]
VICTIM, INSIDER, NAT = addresses("203.0.113.0/24", [7, 99, 1])


def traffic_monitor(**options):
    """It sees only the three roles, unless `headers` is given."""
    return Monitor(
        FEATURES, source="src_ip", target="dst_ip", port="dst_port", **{"headers": False} | options
    )


def traffic(site, count, extra=None, during=(), first=0):
    """Each window's packets; in the windows of `during`, `extra(usual_count)` is added."""
    for index in range(first, first + count):
        rows = site.window()
        if index in during:
            rows = joined([rows, extra(len(rows))])
        yield in_time(rows, index, WINDOW, site.random)


def feed(monitor, batches, flush=True):
    windows = []
    for rows in batches:
        table = columns(rows)
        windows += monitor.update(table, table["time"])
    return windows + (monitor.flush() if flush else [])


def at_share(make, share):
    return lambda usual: make(round(usual * share / (1 - share)))


def number_of(time):
    return (time - START) // WINDOW


def alarmed(windows):
    return [number_of(window.start) for window in windows if window.alarm]


def write_capture(path, batches):
    path.write_bytes(PCAP_HEADER + b"".join(map(pcap_records, batches)))
    return path


def any_headers(random, count):
    """Of few flows, in every combination that a reader could give and many that none would."""
    headers = np.zeros(count, HEADER)
    choices = {
        "src_port": [0, 53, 443, 1900, 4500, 40_000],
        "dst_port": [0, 53, 443, 1900, 4500, 50_000],
        "size": [0, 40, 1500],
        "protocol": [6, 6, 6, 17, 17, 1, 58, 47],
        "tcp_flags": [0, 1, 2, 2, 4, 6, 16, 16, 18, 20, 24, 27],
        "fragment": [0] * 8 + [1, 2],
        "icmp_type": [0, 3, 8, 128, 135],
        "reply": [0] * 12 + [1, 2, 3, 4, 5],
        "reply_flags": [0, 4, 18],
        "marks": [127] * 6 + [7, 7 | 256, 127 | 256, 127 | 256 | 1024, 127 | 768 | 3 << 12],
    }
    for name, values in choices.items():
        headers[name] = random.choice(values, count)
    return headers


def connections(clients, servers, own_ports, ports, length, size=1500):
    """Each with a handshake, and then so many packets of data from its server."""
    count = max(map(np.size, (clients, servers, own_ports, ports)))
    asking = packets(count, clients, servers, own_ports, ports, size=52)
    opening, data = asking.copy(), replies(asking).repeat(length)
    opening["tcp_flags"], data["tcp_flags"], data["size"] = SYN, ACK | PSH, size
    return joined([opening, replies(opening), asking.repeat(1 + length // 2), data])


def small_site(seed=0, **shape):
    plain = {"rate": 1000, "servers": 20, "clients": 2000, "bursts": 0, "downloads": 0}
    return Site(seed, **plain | shape)


def named(episodes):
    return [(episode.kind, episode.target) for episode in episodes]


def _one_way(events, _):
    return events.compress(~backgrounds.is_from(events, "198.18.0.0/16", "203.0.113.0/24"))


FEEDS = {
    "both ways": lambda events, _: events,
    "one way": _one_way,
    "records": lambda events, _: backgrounds.as_records(events),
    "NAT": lambda events, _: backgrounds.as_records(backgrounds.behind_nat(events, NAT), True),
    "1 in 1,000": backgrounds.sampled,
    "1 in a million": lambda events, random: backgrounds.sampled(events, random, 10**6),
}
"""What each form of feed makes of one window's packets. The sampled ones are simulated."""


def seen_as(feed_name, batches, **options):
    """The monitor that has been shown these windows of packets, and what it made of each."""
    monitor, random, windows = traffic_monitor(**options), np.random.default_rng(0), []
    convert = FEEDS.get(feed_name, feed_name)
    for rows in batches:
        events = convert(backgrounds.as_events(rows), random)
        windows += backgrounds.show(monitor, events.take(events["time"].argsort(kind="stable")))
    return monitor, windows + monitor.flush()


def watch_requests(
    extra, count=16, during=range(13, 16), keys=("client", "path", "status"), **options
):
    """A web site with 200 requests a window, to which `extra(window)` adds rows of its own."""
    random = np.random.default_rng(0)
    monitor = Monitor(keys, source="client", target="path", **options)
    for index in range(count):
        clients, pages = random.integers(0, 80, 200), random.zipf(1.5, 200) % 60
        rows = [(f"192.0.2.{c}", f"/page/{p}", 200) for c, p in zip(clients, pages, strict=True)]
        rows += extra(index) if index in during else []
        table = dict(zip(REQUEST.names, map(list, zip(*rows, strict=True)), strict=True))
        monitor.update(table, [START + index * WINDOW] * len(rows))
    monitor.flush()
    return monitor.episodes
