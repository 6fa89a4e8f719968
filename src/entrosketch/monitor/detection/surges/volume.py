"""Volume: a place that receives far more packets than the busiest place ever has.

This needs no strangers, so it also finds floods from a few sources, from known clients, and from
bots that keep to fixed flows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.surges.cusum import Count, Scope
from entrosketch.monitor.detection.surges.groups import RowGroups, key_of, trimmed
from entrosketch.monitor.sampling.rows import Keys, Mask, Values, combined, goes_on
from entrosketch.monitor.traffic.feed import ASSUMED_SECONDS, Traffic
from entrosketch.monitor.traffic.forms import QUIC, Form
from entrosketch.sources.network.headers import UDP


def volumes(traffic: Traffic, rows: Mask, usual: float) -> Iterator[Count]:
    """`usual` is all the packets of an average window, downloads apart."""
    t, seconds = traffic, (traffic.seconds / traffic.windows or ASSUMED_SECONDS)
    dominant = thresholds.TIMES_ALL_TRAFFIC * usual
    if t.web.any():
        yield from _packets("web", Scope.HOST, t, rows & t.web, t.targets, dominant)
        allowed = thresholds.LARGE_CHANGE * usual
        yield from _packets("web", Scope.NETWORK, t, rows & t.web, t.networks, allowed)
        return
    for scope, picked, keys in (
        (Scope.HOST, rows, t.targets),
        (Scope.NETWORK, rows & (t.networks != 0), t.networks),
    ):
        allowed, by_form = thresholds.FAILING_RATE * seconds, combined(keys, t.forms)
        for count in _packets("failing", scope, t, picked & t.unanswered, by_form, allowed, True):
            yield count._replace(harmless=partial(_unsure, t, count.rows))
        allowed = thresholds.BULK_RATE * seconds
        for count in _packets("bulk", scope, t, picked, keys, min(allowed, dominant)):
            harmless = partial(_transfers, t, count.rows)
            yield count._replace(allowed=max(count.allowed, allowed), harmless=harmless)
            if count.amount * thresholds.PEAK_MARGIN > dominant:
                yield _botnet(t, count, dominant)


def _packets(
    test: str,
    scope: Scope,
    traffic: Traffic,
    picked: Mask,
    keys: Keys,
    allowed: float,
    by_form: bool = False,
) -> Iterator[Count]:
    """The packets in one window of each group that could be over a limit, or could raise one.

    Each is compared with the peak of all groups, or of those with its form.
    """
    if traffic.packets @ picked * thresholds.PEAK_MARGIN <= allowed * traffic.windows:
        return
    test = f"{test} {scope.name}"
    groups = RowGroups(test, traffic, picked, keys)
    amounts, seen = groups.total(traffic.packets) / traffic.windows, groups.total(traffic.observed)
    for group, key, rows in groups.largest(amounts, allowed / thresholds.PEAK_MARGIN):
        amount, form = float(amounts[group]), traffic.forms[groups.examples[group]] * by_form
        unit, family = amount / float(seen[group]), key_of(f"any {test} {form}")
        free = max(allowed, thresholds.FEWEST_PACKETS * unit)
        yield Count(key, scope, amount, unit, free, rows, thresholds.PEAK_MARGIN, family)


def _botnet(traffic: Traffic, bulk: Count, allowed: float) -> Count:
    rows, test = bulk.rows(), f"botnet {bulk.scope.name}"
    sources = Values.of(traffic.sources[rows], traffic.packets[rows])
    return bulk._replace(
        key=key_of(test, bulk.key),
        amount=trimmed(sources.weights, thresholds.BOTNET_SOURCES) / traffic.windows,
        allowed=max(allowed, thresholds.FEWEST_PACKETS * bulk.unit),
        family=key_of(f"any {test}"),
    )


def _unsure(traffic: Traffic, picked: Callable[[], Mask]) -> bool:
    packets = traffic.packets * picked()
    return bool(packets @ traffic.failed < packets.sum() / 2)


def needs_answers(traffic: Traffic) -> Mask:
    """The rows of TCP data and of QUIC, which an honest sender cannot keep up unanswered."""
    quic = (traffic.rows["src_port"] == QUIC) | (traffic.rows["dst_port"] == QUIC)
    found: Mask = quic & (traffic.rows["protocol"] == UDP) | (traffic.forms == Form.ACK.value)
    return found


def may_be_transfers(traffic: Traffic) -> Mask:
    """The rows of flows that go on, and were answered or may well have been."""
    working = ~traffic.failed & (needs_answers(traffic) | (traffic.forms == Form.EVENT.value))
    found: Mask = (working | ~traffic.unanswered) & goes_on(traffic.rows)
    return found


def _transfers(traffic: Traffic, picked: Callable[[], Mask]) -> bool:
    """Whether a few downloads or uploads make up most of these rows."""
    rows = picked()
    transfers = rows & may_be_transfers(traffic)
    sources = Values.of(traffic.sources[transfers], traffic.packets[transfers])
    return bool(sources.weights[: thresholds.FEW_CONVERSATIONS].sum() > traffic.packets @ rows / 2)
