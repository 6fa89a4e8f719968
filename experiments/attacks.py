"""Generated attacks, each with the alarm that it should raise. No packet is ever sent.

The mixes of flags, ports, sizes and sources follow the recordings that StopDDoS has published.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from ipaddress import IPv6Address, ip_network
from typing import NamedTuple

import numpy as np

from entrosketch.demo.generator import (
    ACK,
    ECHO,
    PSH,
    RST,
    SYN,
    addresses,
    packets,
    replies,
)
from entrosketch.sources.network.headers import ICMP, TCP, UDP, Fragment

REQUEST = np.dtype([("client", "O"), ("path", "O"), ("status", "O")])
UNREACHABLE = 3


def refusals(rows):
    """What a host sends back if it is not listening: a RST, or ICMP's "port unreachable"."""
    rows = rows[(rows["tcp_flags"] & RST == 0) & (rows["fragment"] != Fragment.LATER)]
    back = replies(rows[rows["protocol"] != ICMP])
    back["tcp_flags"] = np.where(back["protocol"] == TCP, RST, 0)
    udp = back["protocol"] == UDP
    for name, value in {
        "protocol": ICMP,
        "icmp_type": UNREACHABLE,
        "src_port": 0,
        "dst_port": 0,
    }.items():
        back[name][udp] = value
    return back


class Attack(NamedTuple):
    kind: str
    targets: tuple[str, ...]
    vector: str
    rows: Callable[[int], np.ndarray]
    """So many more of its packets."""
    answer: Callable[[np.ndarray], np.ndarray] = lambda rows: rows[:0]

    def with_answers(self, count):
        rows = self.rows(count)
        return np.concatenate([rows, self.answer(rows)])

    def is_named_by(self, episode):
        if episode is None or episode.kind != self.kind or episode.target is None:
            return False
        if "/" not in self.targets[0][1:] or self.targets[0].startswith("/"):
            return episode.target == self.targets[0]
        # A few windows see only a part of a network.
        named = ip_network(episode.target)
        return any(
            named.version == n.version and named.subnet_of(n) for n in map(ip_network, self.targets)
        )


def text_of(address):
    parsed = IPv6Address(bytes(address))
    return str(parsed.ipv4_mapped or parsed)


def answered(make, share):
    """The same packets, with a reply to that share of them; the count includes the replies."""

    def rows(count):
        sent = make(round(count / (1 + share)))
        return np.concatenate([sent, replies(sent[: count - len(sent)])])

    return rows


def uneven(count, heaviest, eight):
    """Shares of so many sources, given those of the heaviest and of the heaviest eight."""
    middle = 1 / np.arange(2, 9)
    rest = np.full(count - 8, (1 - eight) / (count - 8))
    return np.concatenate([[heaviest], middle / middle.sum() * (eight - heaviest), rest])


class Attacker:
    """Makes packets. `site` supplies strangers' addresses and randomness."""

    def __init__(self, site):
        self.site, self.random = site, site.random
        self._few = site.strangers(63)
        self._probes = 0

    def ports(self, count, lowest=1024):
        return self.random.integers(lowest, 65_536, count)

    def mix(self, count, shares):
        """Draws from a mapping of values to their shares. None is any port."""
        values = [-1 if value is None else value for value in shares]
        drawn = self.random.choice(values, count, p=list(shares.values()))
        return np.where(drawn < 0, self.ports(count), drawn)

    def few(self, count, sources):
        return self.random.choice(self._few[:sources], count)

    def forged_syn(self, count, target, port=80):
        flags = self.mix(count, {SYN: 0.9, SYN | 0xC0: 0.1})
        return packets(
            count, self.site.strangers(count), target, self.ports(count), port, tcp_flags=flags
        )

    def syn_from_few(self, count, target):
        senders = self.random.choice(self._few[:60], count, p=uneven(60, 0.44, 0.92))
        ports = self.mix(count, {21: 0.59, 9069: 0.18, None: 0.23})
        own = np.where(ports == 21, 21, self.ports(count))
        flags = self.mix(count, {SYN | ACK: 0.6, SYN: 0.38, RST: 0.02})
        sizes = self.mix(count, {44: 0.6, 52: 0.2, 60: 0.2})
        return packets(count, senders, target, own, ports, tcp_flags=flags, size=sizes)

    def syn_ack_reflection(self, count, target):
        own = self.mix(count, {80: 0.84, 443: 0.12, 22: 0.02, 25: 0.01, 8080: 0.01})
        flags = self.mix(count, {SYN | ACK: 0.86, RST | ACK: 0.11, ACK: 0.03})
        sizes = np.where(flags & SYN, 44, 40)
        return packets(
            count,
            self.site.strangers(count),
            target,
            own,
            self.ports(count),
            tcp_flags=flags,
            size=sizes,
        )

    def snmp_reflection(self, count, target):
        ports = self.mix(count, {3299: 0.4, 12_345: 0.3, 54_609: 0.3})
        sizes = self.mix(count, {54: 0.5, 61: 0.25, 240: 0.15, 1350: 0.1})
        rows = packets(
            count, self.site.strangers(count), target, 161, ports, protocol=UDP, size=sizes
        )
        errors = self.random.random(count) < 0.07
        rows["protocol"][errors], rows["icmp_type"][errors] = ICMP, UNREACHABLE
        rows["src_port"][errors] = rows["dst_port"][errors] = 0
        return rows

    def dns_reflection(self, count, target):
        senders = self.random.choice(self._few, count, p=uneven(63, 0.38, 0.75))
        parts = self.mix(count, {Fragment.WHOLE: 0.07, Fragment.FIRST: 0.31, Fragment.LATER: 0.62})
        ported = parts != Fragment.LATER
        sizes = self.mix(count, {1500: 0.5, 990: 0.2, 1200: 0.15, 700: 0.15})
        return packets(
            count,
            senders,
            target,
            53 * ported,
            22 * ported,
            protocol=UDP,
            size=sizes,
            fragment=parts,
        )

    def ntp_reflection(self, count, target):
        senders = self.random.choice(self._few[:60], count, p=uneven(60, 0.2, 0.6))
        return packets(count, senders, target, 123, 40_123, protocol=UDP, size=468)

    def forged_ack(self, count, target, port=80):
        return packets(count, self.site.strangers(count), target, self.ports(count), port)

    def forged_udp(self, count, target, port=None):
        ports = self.ports(count) if port is None else port
        return packets(
            count,
            self.site.strangers(count),
            target,
            self.ports(count),
            ports,
            protocol=UDP,
            size=540,
        )

    def syn_from(self, sources, count, target):
        return packets(
            count, self.few(count, sources), target, self.ports(count), 80, tcp_flags=SYN
        )

    def udp_from(self, sources, count, target):
        return packets(
            count, self.few(count, sources), target, 40_000, 7777, protocol=UDP, size=1400
        )

    def pings_from(self, sources, count, target):
        return packets(
            count, self.few(count, sources), target, 0, 0, protocol=ICMP, icmp_type=ECHO, size=84
        )

    def bots(self, sources, count, target, own_port=None, port=443, **fields):
        """Each keeps to one flow."""
        which = self.random.integers(0, sources, count)
        own = 40_000 + 97 * which if own_port is None else own_port
        ports = 50_000 + 89 * which if port is None else port
        return packets(count, self._few[which], target, own, ports, **fields)

    def across(self, count, networks, size=256):
        """Random hosts among the first of these networks."""
        hosts = np.stack([addresses(network, np.arange(size)) for network in networks]).ravel()
        return self.random.choice(hosts, count)

    def port_scan(self, count, target):
        ports = 1 + self._onwards(count) % 65_535
        return packets(count, self._few[-1], target, 47_000, ports, tcp_flags=SYN, size=44)

    def host_scan(self, count, network):
        swept = addresses(network, self._onwards(count) % 65_536)
        return packets(count, self._few[-1], swept, self.ports(count, 32_768), 23, tcp_flags=SYN)

    def _onwards(self, count):
        self._probes += count
        return np.arange(self._probes - count, self._probes)


def network_attacks(site, busiest, port, protocol=6):
    """`busiest` is a host, serving `port`. The others' victims are otherwise idle."""
    make = Attacker(site)
    prefix = "2001:db8:5:77::/64" if site.ipv6 else "198.18.77.0/24"
    swept = "2001:db8:9::/48" if site.ipv6 else "100.99.0.0/16"
    quiet = addresses(prefix, [9])[0]
    twenty = [
        f"2001:db8:{9 * n}:{n}::/64" if site.ipv6 else f"{21 + 4 * n}.{11 * n}.{7 * n}.0/24"
        for n in range(20)
    ]
    usual = make.forged_udp if protocol == UDP else make.forged_syn
    usual_vector = (
        "SYN flood" if protocol != UDP else "DNS query flood" if port == 53 else "UDP flood"
    )

    def flood(vector, rows, *answer, on=quiet):
        return Attack("flood", (text_of(on),), vector, lambda count: rows(count, on), *answer)

    def spread(networks):
        return Attack(
            "spread-flood",
            tuple(networks),
            "SYN flood",
            lambda n: make.forged_syn(n, make.across(n, networks)),
        )

    return {
        "forged SYN": flood("SYN flood", make.forged_syn),
        "forged SYN, answered": flood("SYN flood", make.forged_syn, replies),
        "SYN from 60": flood("SYN flood", make.syn_from_few),
        "SYN-ACK reflection": flood("SYN-ACK reflection", make.syn_ack_reflection),
        "SYN-ACK reflection, answered": flood(
            "SYN-ACK reflection", make.syn_ack_reflection, refusals
        ),
        "SNMP reflection": flood("SNMP reflection", make.snmp_reflection),
        "DNS reflection from 63": flood("DNS reflection", make.dns_reflection),
        "NTP reflection from 60": flood("NTP reflection", make.ntp_reflection),
        "forged ACK": flood("ACK flood", make.forged_ack),
        "forged UDP, answered": flood("UDP flood", make.forged_udp, refusals),
        "forged requests, on the busiest": flood(
            usual_vector, lambda n, on: usual(n, on, port), on=busiest
        ),
        "SNMP reflection, on the busiest": flood(
            "SNMP reflection", make.snmp_reflection, on=busiest
        ),
        "spread over a /24": spread([prefix]),
        "spread over twenty /24s": spread(twenty),
        "port scan, answered": Attack(
            "scan", (text_of(quiet),), "port scan", lambda n: make.port_scan(n, quiet), refusals
        ),
        "host scan, a third answered": Attack(
            "scan",
            (swept,),
            "host scan",
            lambda n: make.host_scan(n, swept),
            lambda rows: refusals(rows[::3]),
        ),
        "SYN from 5, answered": flood("SYN flood", lambda n, on: make.syn_from(5, n, on), replies),
        "SYN from 1, answered": flood("SYN flood", lambda n, on: make.syn_from(1, n, on), replies),
        "UDP from 5": flood("UDP flood", lambda n, on: make.udp_from(5, n, on)),
        "UDP from 1, answered": flood("UDP flood", lambda n, on: make.udp_from(1, n, on), refusals),
        "ICMP from 5, answered": flood(
            "ICMP flood", lambda n, on: make.pings_from(5, n, on), replies
        ),
        "ICMP from 1, answered": flood(
            "ICMP flood", lambda n, on: make.pings_from(1, n, on), replies
        ),
    }


def is_from_few(name):
    """Whether an attack has five sources or one."""
    return name.split(",")[0].endswith(("from 5", "from 1"))


def botnets(site, victim):
    """Bots on fixed flows, whose packets look like those of QUIC or of an upload."""
    make, udp = Attacker(site), {"protocol": UDP, "size": 1200}
    shapes = {
        "UDP to 443": ("UDP flood", udp),
        "UDP from 443": ("UDP flood", udp | {"own_port": 443, "port": None}),
        "PSH-ACK": ("ACK flood", {"tcp_flags": PSH | ACK, "size": 1400}),
    }
    return {
        f"{bots} bots, {name}": Attack(
            "flood", (text_of(victim),), vector, partial(make.bots, bots, target=victim, **fields)
        )
        for name, (vector, fields) in shapes.items()
        for bots in (25, 50)
    }


def web_attacks(site, paths):
    """`paths` are those of some of the site's own requests."""
    random, bots = site.random, [text_of(bot) for bot in site.strangers(300)]
    busiest = Counter(paths).most_common(1)[0][0].partition("?")[0]

    def flood(target, clients, draw, kind="flood", vector="request flood", status="200"):
        def rows(count):
            made = np.empty(count, REQUEST)
            made["client"] = random.choice(bots[:clients], count).astype(object)
            made["path"], made["status"] = draw(count), status
            return made

        return Attack(kind, (target,), vector, rows)

    def made_up(form):
        return lambda count: [form.format(n) for n in random.integers(0, 2**32, count)]

    def its_own(count):
        return random.choice(paths, count).astype(object)

    return {
        "one path, 300 clients": flood("/login", 300, lambda _: "/login"),
        "one path, 1 client": flood("/login", 1, lambda _: "/login"),
        "one path, 4 clients": flood("/login", 4, lambda _: "/login"),
        "the busiest path, 300 clients": flood(busiest, 300, lambda _: busiest),
        "random query strings, 300 clients": flood("/", 300, made_up("/?x={:x}")),
        "the site's own paths, 300 clients": flood("/*", 300, its_own),
        "the site's own paths, 1 client": flood("/*", 1, its_own),
        "random paths, 300 clients": flood("/*", 300, made_up("/{:x}"), status="404"),
        "path scan": flood("/admin/*", 1, made_up("/admin/{:x}.php"), "scan", "path scan", "404"),
    }
