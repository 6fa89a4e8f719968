"""Data sets that wait for their template."""

from collections import OrderedDict, deque
from typing import NamedTuple

from entrosketch.sources.base import Tally
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.network.flows.exporters import DomainKey
from entrosketch.sources.times import SECOND

MAX_HELD_BYTES = 8 << 20
# After this long, the ID may well have come to mean another layout.
MAX_WAIT = 1800 * SECOND
_OVERHEAD_BYTES = 1024


class HeldSet(NamedTuple):
    body: bytes
    time: int
    port: int


class HeldSets:
    """When there is no room, the oldest set of the template awaited longest is dropped."""

    def __init__(self, drops: Tally) -> None:
        self._drops = drops
        self._waiting: OrderedDict[tuple[DomainKey, int], deque[HeldSet]] = OrderedDict()
        self._bytes = 0

    def hold(self, domain: DomainKey, template: int, held: HeldSet) -> None:
        self._waiting.setdefault((domain, template), deque()).append(held)
        self._bytes += _cost(held)
        while self._bytes > MAX_HELD_BYTES:
            self._drop_oldest(next(iter(self._waiting)))

    def release(self, domain: DomainKey, template: int) -> list[HeldSet]:
        released = list(self._waiting.pop((domain, template), ()))
        self._bytes -= sum(map(_cost, released))
        return released

    def expire(self, now: int | None) -> None:
        """Drop what has waited too long by `now`, or everything at the end of the input."""
        for key, sets in list(self._waiting.items()):
            while sets and (now is None or now - sets[0].time > MAX_WAIT):
                self._drop_oldest(key)

    def _drop_oldest(self, key: tuple[DomainKey, int]) -> None:
        self._bytes -= _cost(self._waiting[key].popleft())
        if not self._waiting[key]:
            del self._waiting[key]
        self._drops.add(Drop.NO_TEMPLATE)


def _cost(held: HeldSet) -> int:
    return len(held.body) + _OVERHEAD_BYTES
