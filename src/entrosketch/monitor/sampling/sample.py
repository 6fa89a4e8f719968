"""The one sampler: whole events, drawn by priority sampling (Duffield, Lund and Thorup).

A heavy-hitter table for each column would say which keys are large. Naming an attack needs to know
who sent what to whom, so whole events are kept instead. The result depends on the events and their
order, never on how they were batched.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
import pyarrow as pa

from entrosketch import _native
from entrosketch.common.arrow import take
from entrosketch.common.records import joined
from entrosketch.keys.labels import labels_of, shortened
from entrosketch.monitor.reading.events import Events
from entrosketch.monitor.sampling.addresses import address_text
from entrosketch.monitor.sampling.rows import RAW_ROW, ROW, Keys, Rows
from entrosketch.sources.times import SECOND

Role = Literal["source", "target"]
ROLES: tuple[Role, Role] = "source", "target"

KEPT = 2048, 1024
"""Of new flows and of ongoing ones, which are drawn apart so that a download cannot crowd out a
flood. An attack of 1% of the new ones gets twenty rows."""
_MOST_ROWS = 8192
_NO_ROWS = np.empty(0, ROW)
# A pipe gives thousands of small batches, and a piece costs far more than its few labels.
_MOST_PIECES = 32
# 4 MB. An unanswered flow lasts for about as many new flows as there are buckets.
_BUCKETS = 1 << 19
_HUGE_PAGE = 2 << 20
# Firewalls forget a silent UDP flow after two or three minutes.
_SILENCE = 120 * SECOND


class FlowTable:
    """What each side of the recent flows has sent. All panes share one."""

    def __init__(self, buckets: int = _BUCKETS) -> None:
        # Starting on a huge page, the table needs two entries of the TLB rather than hundreds.
        memory = np.zeros(buckets + _HUGE_PAGE // 8, np.uint64)
        self.slots = memory[-memory.ctypes.data % _HUGE_PAGE // 8 :][:buckets]
        self.writer: Sample | None = None
        """The sample that took the latest events."""
        self.events = 0
        """Since the last sweep."""
        self._swept: int | None = None

    def revise(self, rows: Rows) -> None:
        _native.revise_rows(self.slots.data, rows.data)

    def reach(self, time: int) -> None:
        """Forget the flows that have been silent for long, unless too few came to be worth it."""
        # Flow records come minutes out of order. A longer step back means that the clock was reset.
        if self._swept is None or time < self._swept - 30 * _SILENCE:
            self._swept = time
        if time - self._swept >= _SILENCE and self.events >= sum(KEPT):
            _native.forget_flows(self.slots.data)
            self._swept, self.events = time, 0


class Labels:
    """The text of sampled keys that are no addresses. Only those that are shown are decoded."""

    def __init__(self, parts: Iterable[Labels] = ()) -> None:
        self.pieces: list[tuple[Keys, pa.Array]] = [p for part in parts for p in part.pieces]

    def of(self, rows: Rows, role: Role) -> list[str]:
        """The source or the target of each row."""
        addresses, keys = rows[f"{role}_address"], rows[role]
        found = self._find(keys[~addresses.any(axis=1)])
        return [
            address_text(address) if address.any() else shortened(found.get(key) or "")
            for address, key in zip(addresses, keys.tolist(), strict=True)
        ]

    def keep_only(self, keys: Keys) -> None:
        """Leave one piece for each type of column, holding each of these keys once."""
        by_type: dict[str, list[tuple[Keys, pa.Array]]] = {}
        for piece in self.pieces:
            by_type.setdefault(str(piece[1].type), []).append(piece)
        self.pieces = []
        for pieces in by_type.values():
            hashes, labels = zip(*pieces, strict=True)
            kept, places, _ = np.intersect1d(np.concatenate(hashes), keys, return_indices=True)
            self.pieces.append((kept, take(pa.concat_arrays(labels), places)))

    def _find(self, keys: Keys) -> dict[int, str | None]:
        found: dict[int, str | None] = {}
        for hashes, labels in self.pieces:
            if len(keys):
                here, places, theirs = np.intersect1d(hashes, keys, return_indices=True)
                found.update(zip(here.tolist(), labels_of(take(labels, places)), strict=True))
                keys = np.delete(keys, theirs)
        return found


class Sample:
    """One pane's events. What is known of their flows is revised when the stream moves on."""

    def __init__(self, table: FlowTable, first_serial: int, panes: int) -> None:
        self.marks = 0
        """Those that any of its events had."""
        self.labels = Labels()
        self._table = table
        self._serial = first_serial
        # The panes of a sliding window share its rows, with room for a busy one.
        self._kept = [max(n // 16, min(n, 2 * n // panes)) for n in KEPT]
        self._bounds = [np.inf, np.inf]
        self._pool: Rows = _NO_ROWS
        self._held = 0

    def add(self, events: Events) -> None:
        table = self._table
        if table.writer is not self:
            if table.writer:
                table.writer.finish()
            table.writer = self
            if events.times is not None and events.size:
                table.reach(int(events.times[0]))
        table.events += events.size
        while (read := self._offer(events)) < events.size:
            self._prune()
            events = events.between(read, events.size)
        if len(self.labels.pieces) > _MOST_PIECES:
            self._prune_labels()

    def finish(self) -> Rows:
        """The rows, with their flows as they now stand."""
        if self._table.writer is self:
            self._prune()
            if self._held < len(self._pool):
                self._pool = joined([self._pool[: self._held]])
            self._table.writer = None
        return self._pool

    def _offer(self, events: Events) -> int:
        before = self._held
        if len(self._pool) < min(before + events.size, _MOST_ROWS):
            pool = np.empty(min(2 * before + events.size, _MOST_ROWS), ROW)
            if before:
                pool[:before].view(RAW_ROW)[:] = self._pool[:before].view(RAW_ROW)
            self._pool = pool
        weights = None if events.weights is None else events.weights.astype(np.float64)
        optional = *events.addresses, *events.headers[1:], weights
        buffers = [b"" if part is None else np.ascontiguousarray(part).data for part in optional]
        read, self._held, marks = _native.track_flows(
            self._table.slots.data,
            events.roles[0].data,
            events.roles[1].data,
            events.headers.fields.data,
            self._serial % 2**64,
            self._bounds[0],
            self._bounds[1],
            self._pool.data,
            before,
            *buffers,
        )
        self._serial += read
        self.marks |= marks
        for keys, labels in zip(events.roles, events.labels, strict=True):
            if labels is not None and self._held > before:
                places = self._pool["place"][before : self._held].astype(np.int64)
                self.labels.pieces.append((keys[places], take(labels, places)))
        return read

    def _prune(self) -> None:
        held, kept = self._held, self._pool[: self._held]
        if held > min(self._kept):
            kept = _thinned(kept, self._kept, self._bounds)
        self._table.revise(kept)
        self._held = len(kept)
        if self._held < held and self.labels.pieces:
            self._prune_labels()

    def _prune_labels(self) -> None:
        self.labels.keep_only(np.concatenate([self._pool[role][: self._held] for role in ROLES]))


def union(samples: Sequence[Sample], table: FlowTable, sliding: bool) -> Rows:
    """The rows of a window. The caller may change them."""
    if not sliding:
        return samples[0].finish()
    rows = joined([sample.finish() for sample in samples])
    table.revise(rows)  # a pane may be shorter than a round trip
    return joined([_thinned(rows, list(KEPT), [np.inf, np.inf])])


def _thinned(rows: Rows, most: list[int], bounds: list[float]) -> Rows:
    """At most so many rows of new flows and of ongoing ones, moved to the start of `rows`.

    This lowers `bounds` to match.
    """
    kept, bounds[0], bounds[1] = _native.thin_sample(
        rows.data, most[0], most[1], bounds[0], bounds[1]
    )
    return rows[:kept]
