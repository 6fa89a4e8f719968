"""Lets the datagrams that tell nothing new pass through C, ten times faster than through Python.

A fast path says what one sender's next datagram must look like for that: the next sequence number,
and only flows, under templates that have been used before. Any other datagram is left to the
decoder, which then sets the path again. The result is the same with fast paths as without.
"""

import struct

from entrosketch.sources.network.flows.exporters import Domain
from entrosketch.sources.network.flows.templates import Template

# The FastPathState of native/binding/flows.c.
_STATE = struct.Struct("8q")
_CLOSED = _ANY_COUNT = -1
_RATES = 2


class FastPath:
    def __init__(self, domain: Domain, port: int) -> None:
        self.domain = domain
        address, version, number = domain.key
        self.key = address + port.to_bytes(2) + version.to_bytes(1) + number.to_bytes(24)
        self._sequence = domain.sequences[port]
        self._state = bytearray(_STATE.pack(_CLOSED, *[0] * 7))
        self._templates: dict[int, Template] = {}
        self.parts: list[object] = [self._state, self._templates, b"", domain.account]

    def admit(self, identity: int, template: Template, rates: bytes) -> None:
        """Let sets of this template pass. NetFlow v5 and sFlow have the one template 0."""
        self._templates[identity] = template
        self.parts[_RATES] = rates

    def observe(
        self, number: int, count: int | None, uptime: int, now: int, sampling: int = 0
    ) -> None:
        """As `Sequence.observe`, for a datagram that did not pass. `sampling` is NetFlow v5's."""
        self.settle()
        self._sequence.observe(number, count, uptime, now)
        expected, by_end, count = self._sequence.next_in_step() or (_CLOSED, False, None)
        wanted = expected, by_end, _ANY_COUNT if count is None else count, sampling
        _STATE.pack_into(self._state, 0, *wanted, 0, 0, 0, 0)

    def settle(self) -> None:
        """Bring the domain and the sequence up to date with what has passed."""
        *wanted, datagrams, advanced, uptime, seen = _STATE.unpack(self._state)
        if datagrams:
            self._sequence.step_ahead(advanced, uptime)
            self.domain.datagrams += datagrams
            self.domain.seen = max(self.domain.seen or seen, seen)
            _STATE.pack_into(self._state, 0, *wanted, 0, 0, 0, 0)


class FastPaths:
    """At most one for each port of each domain."""

    def __init__(self) -> None:
        self.table: dict[bytes, list[object]] = {}
        """What C looks a datagram up in."""
        self._fast_paths: dict[tuple[Domain, int], FastPath] = {}
        self._changes = 0

    def of(self, domain: Domain, port: int) -> FastPath:
        if not (fast_path := self._fast_paths.get((domain, port))):
            fast_path = self._fast_paths[domain, port] = FastPath(domain, port)
            self.table[fast_path.key] = fast_path.parts
        return fast_path

    def settle(self) -> None:
        for fast_path in self._fast_paths.values():
            fast_path.settle()

    def close(self, domain: Domain, port: int) -> None:
        if fast_path := self._fast_paths.pop((domain, port), None):
            fast_path.settle()
            del self.table[fast_path.key]

    def check(self, changes: int) -> None:
        """Close them all if a template or a rate has changed, as `Exporters.changes` tells."""
        if changes != self._changes:
            self._changes = changes
            for key in list(self._fast_paths):
                self.close(*key)
