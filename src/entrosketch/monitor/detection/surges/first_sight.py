"""Floods that need no past: at the start, or in a capture of an attack alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.surges.cusum import Count, Scope
from entrosketch.monitor.detection.surges.groups import RowGroups
from entrosketch.monitor.detection.surges.volume import may_be_transfers
from entrosketch.monitor.sampling.rows import Mask, Values
from entrosketch.monitor.traffic.feed import Traffic
from entrosketch.questions.index import numbered


def blatant(traffic: Traffic, rows: Mask) -> Iterator[Count]:
    """Places where packets that nobody wanted outnumber all others."""
    t, rows = traffic, rows & ~traffic.web
    failed = rows & t.failed
    if not failed.any():
        return
    for scope, keys in (Scope.HOST, t.targets), (Scope.EVERYWHERE, np.zeros_like(t.targets)):
        groups = RowGroups(f"blatant {scope.name}", t, np.ones_like(rows), keys)
        amounts, seen = groups.total(t.packets * failed), groups.total(t.observed * failed)
        others = groups.total(t.packets * ~t.failed * (rows if scope == Scope.EVERYWHERE else 1))
        least = max(thresholds.FIRST_SIGHT_RATE * t.seconds, 1)
        for group, key, mask in groups.largest(amounts, least):
            unit = amounts[group] / seen[group]
            allowed = max(least, others[group], unit)
            theirs = mask() & rows & t.unanswered
            yield Count(key, scope, amounts[group], unit, allowed, theirs.copy)


def alone(traffic: Traffic, rows: Mask) -> tuple[Mask, bool]:
    """The rows of a host that gets nearly all of the input, fast and with no answer seen.

    That may be a flood or a busy server seen from one side. The second value is true if the sources
    look spoofed, which decides it.
    """
    t = traffic
    rows = rows & t.unanswered & ~t.web & ~may_be_transfers(t) & (t.rows["marks"] != 0)
    if not t.seconds or not rows.any():
        return np.zeros_like(rows), False
    rows &= t.targets == t.targets[rows][Values.of(t.targets[rows], t.packets[rows]).places[0]]
    packets, rate = t.packets @ rows, t.observed * t.rows["scale"] @ rows / t.seconds
    if packets < thresholds.ALONE_SHARE * (t.packets @ t.judged) or rate < thresholds.ALONE_RATE:
        return np.zeros_like(rows), False
    unrepeated = len(numbered(t.sources[rows])[1]) >= thresholds.ALONE_SHARE * (t.observed @ rows)
    return rows, bool(unrepeated and rate >= thresholds.SPOOFED_RATE)
