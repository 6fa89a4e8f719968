"""Fan-in and fan-out: how many strangers send to one place, and how many places one source tries.

A flood comes from sources that its target has never heard from. Pollers, syslog and heartbeats come
from the same ones all day, and so count for nothing here.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.surges.cusum import Count, Scope
from entrosketch.monitor.detection.surges.groups import RowGroups, key_of
from entrosketch.monitor.detection.surges.volume import needs_answers
from entrosketch.monitor.sampling.rows import Keys, Mask, combined, goes_on
from entrosketch.monitor.traffic.feed import Traffic
from entrosketch.monitor.traffic.forms import FIRST_EPHEMERAL_PORT, Form
from entrosketch.questions.index import numbered
from entrosketch.sources.network.headers import TCP

# With fewer, a count gives no evidence against any limit.
_FEWEST = 3


def fan_in(traffic: Traffic, rows: Mask) -> Iterator[Count]:
    t, strangers = traffic, rows & traffic.strangers
    if t.web.any():
        family = key_of("visitors")
        for count in _peers("visitors", Scope.HOST, t, strangers, t.targets, t.sources, 0):
            yield count._replace(allowed=max(count.allowed, thresholds.UNSURE_PEERS), family=family)
        return
    # One web page comes from dozens of new servers, and a feed of one direction shows no request.
    pages = t.replies & ~t.failed & needs_answers(t)
    served, allowed = strangers & (~t.unanswered | pages), thresholds.SERVED_PEERS
    if t.events @ served * thresholds.PEAK_MARGIN > allowed:
        for count in _peers("served", Scope.HOST, t, served, t.targets, t.sources, 0, allowed):
            yield count._replace(allowed=max(count.allowed, allowed), margin=thresholds.PEAK_MARGIN)
    unanswered = strangers & ~served
    if np.count_nonzero(unanswered) < _FEWEST:
        return
    to_addresses = unanswered & (t.networks != 0)
    for scope, picked, keys, allowed in (
        (
            Scope.SERVICE,
            unanswered & (t.forms != Form.EVENT.value),
            combined(t.targets, t.services),
            1,
        ),
        (Scope.HOST, unanswered & (t.forms != Form.ECHO.value), t.targets, 1),
        (Scope.NETWORK, to_addresses, combined(t.networks, t.forms), 2),
        (Scope.WIDE_NETWORK, to_addresses, combined(t.wide_networks, t.forms), 2),
    ):
        yield from _peers(f"fan-in {scope.name}", scope, t, picked, keys, t.sources, allowed)
    # Carpet bombing has many sources and many targets. One target for each source is counted, which
    # keeps out both a busy host's strangers and a scanner.
    places = to_addresses.nonzero()[0]
    firsts = np.zeros_like(rows)
    firsts[places[numbered(combined(t.sources, t.services)[places])[1]]] = True
    for count in _peers("carpet", Scope.EVERYWHERE, t, firsts, t.services, t.targets, 2):
        yield count._replace(rows=partial(_of_the_same_service, t, to_addresses, count.rows))


def _of_the_same_service(traffic: Traffic, rows: Mask, examples: Callable[[], Mask]) -> Mask:
    found: Mask = rows & (traffic.services == traffic.services[examples().argmax()])
    return found


def fan_out(traffic: Traffic, rows: Mask, learning: bool) -> Iterator[Count]:
    t, ports = traffic, traffic.rows["dst_port"]
    if t.web.any():
        yield from _path_scans(t, rows)
        return
    # A flow that goes on is no probe, though no answer to it was seen.
    brief = ~goes_on(t.rows) & (not learning) & ~t.replies
    guessed = ((t.forms == Form.EVENT.value) | (t.forms == Form.UDP.value)) & brief
    probes = rows & (t.failed & ~t.replies | t.unanswered & guessed)
    # Only TCP tells a probe of a high port from a traceroute, or from a late answer to a client.
    of_ports = probes & ((t.rows["protocol"] == TCP) | (ports < FIRST_EPHEMERAL_PORT))
    of_hosts = probes & t.strangers & (t.networks != 0)
    for test, picked, keys, peers in (
        ("ports", of_ports, t.pairs, ports.astype(np.uint64)),
        ("hosts", of_hosts, combined(t.sources, t.wide_networks), t.targets),
        ("anywhere", of_hosts & t.failed, combined(t.sources, t.services), t.targets),
    ):
        yield from _peers(test, Scope.SCAN, t, picked, keys, peers, thresholds.SCAN_PROBES)


def _path_scans(traffic: Traffic, rows: Mask) -> Iterator[Count]:
    """Most of a scanner's requests fail. With no status to go by, it must outdo a page load."""
    t, allowed = traffic, thresholds.SCAN_PROBES
    if not t.rows["reply"].any():
        allowed = thresholds.SERVED_PEERS // thresholds.UNSURE_PEERS
    return _peers("paths", Scope.SCAN, t, rows & t.unanswered, t.sources, t.targets, allowed)


def _peers(
    test: str,
    scope: Scope,
    traffic: Traffic,
    picked: Mask,
    keys: Keys,
    peers: Keys,
    allowed: float,
    least: float = 0,
) -> Iterator[Count]:
    fewest = max(_FEWEST, allowed)
    if np.count_nonzero(picked) < fewest:
        return
    groups = RowGroups(test, traffic, picked, keys)
    events = groups.total(traffic.events)
    # One that is far too small to raise an alarm need not be learnt either.
    notable = events * thresholds.GROWN >= max(least, traffic.least_events)
    notable &= groups.sizes() >= fewest
    if not notable.any():
        return
    amounts, seen = groups.distinct(peers)
    unsure = groups.total(traffic.events * ~traffic.failed) > events / 2
    too_small = events < traffic.least_events
    for group, key, rows in groups.largest(seen * notable, fewest):
        amount, unit = float(amounts[group]), float(amounts[group] / seen[group])
        free = allowed * (thresholds.UNSURE_PEERS if unsure[group] else 1) * unit
        if scope != Scope.SCAN and traffic.forms[groups.examples[group]] == Form.ECHO.value:
            free += thresholds.PING_RATE * traffic.seconds
        yield Count(
            key,
            scope,
            amount,
            unit,
            np.inf if too_small[group] else free,
            rows,
            thresholds.PEERS_MARGIN,
        )
