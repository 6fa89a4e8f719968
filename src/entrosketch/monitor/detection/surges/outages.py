"""A service that has stopped answering. Its clients look like a flood, and must not be dropped."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np

from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.surges.cusum import checked, evidence_of
from entrosketch.monitor.detection.surges.groups import RowGroups
from entrosketch.monitor.sampling.rows import Keys, Mask, Values, combined, has_ports
from entrosketch.monitor.traffic.feed import Traffic


class Outage(NamedTuple):
    rows: Mask
    evidence: float
    whole: bool
    """If not, many are still served, and it only explains what would otherwise be a flood."""


@dataclass(slots=True)
class _Usual:
    """What one host's port serves in an average window."""

    clients: float = 0
    packets: float = 0
    in_use: float = 0
    """The share of windows in which it has clients."""
    windows: int = 0


class OutageTest:
    def __init__(self) -> None:
        self._services: dict[int, _Usual] = {}

    def outages(self, traffic: Traffic, learn: bool) -> list[Outage]:
        t = traffic
        requests = t.judged & ~t.replies & has_ports(t.rows)
        keys = combined(t.targets, t.rows["protocol"].astype(np.uint64) << 16 | t.rows["dst_port"])
        served = {key: load for key, *load, _ in _loads(t, requests & ~t.unanswered, keys)}
        found = {}
        for key, clients, packets, mask in _loads(t, requests & t.failed, keys):
            usual = self._services.get(key, _Usual())
            steady = (
                usual.windows >= thresholds.LEARNING_WINDOWS
                and usual.in_use >= thresholds.STEADY_USE
            )
            if not steady or packets > thresholds.RETRIES * usual.packets:
                continue
            rows, still = mask(), served.get(key, [0])[0]
            if not still:
                working = requests & ~t.unanswered & (keys == keys[rows.argmax()])
                still = RowGroups("service", t, working, keys).distinct(t.sources)[0].sum()
            whole = still <= thresholds.STILL_SERVED * min(usual.clients, clients)
            whole &= clients <= thresholds.RETRIES * usual.clients
            if whole or (clients <= 2 * (usual.clients - still) and _have_retried(t, rows)):
                evidence = max(evidence_of(usual.clients, max(still, 1)), 0)
                found[key] = Outage(rows, evidence, bool(whole))
        if learn:
            self._learn(served, {key for key, outage in found.items() if outage.whole})
        return list(found.values())

    def _learn(self, served: dict[int, list[Any]], down: set[int]) -> None:
        for key in (self._services.keys() | served.keys()) - down:
            usual = self._services.setdefault(key, _Usual())
            clients, packets = served.get(key, (0, 0))
            usual.windows += 1
            rate = 1 / min(usual.windows, thresholds.MEAN_WINDOWS)
            usual.clients += rate * (clients - usual.clients)
            usual.packets += rate * (packets - usual.packets)
            usual.in_use += rate * ((key in served) - usual.in_use)
            if usual.in_use <= 0.5:
                del self._services[key]

    def snapshot(self) -> dict[str, Any]:
        return {f"{key:x}": astuple(usual) for key, usual in self._services.items()}

    def restore(self, state: dict[str, Any]) -> None:
        self._services = {int(key, 16): _Usual(*checked(usual)) for key, usual in state.items()}


def _have_retried(traffic: Traffic, rows: Mask) -> bool:
    """Clients that are turned away try again, which spoofed sources never do."""
    tries = Values.of(traffic.sources[rows], traffic.observed[rows]).weights
    return bool(tries[len(tries) // 2] >= 2)


def _loads(
    traffic: Traffic, rows: Mask, keys: Keys
) -> Iterator[tuple[int, float, float, Callable[[], Mask]]]:
    """The key, clients, packets and rows of each service with enough clients in the sample."""
    if np.count_nonzero(rows) >= thresholds.OUTAGE_CLIENTS:
        groups = RowGroups("service", traffic, rows, keys)
        (clients, seen), packets = groups.distinct(traffic.sources), groups.total(traffic.packets)
        for group, key, mask in groups.largest(seen, thresholds.OUTAGE_CLIENTS):
            yield key, float(clients[group]), float(packets[group]), mask
