"""Spreads the weight of long flows over time, so that one record is no spike.

A flow is reported when it is over, and the windows that it really belongs to have closed. So it
is replayed: from its arrival on, each window gets the flow's share at the rate that it ran. A flow
that goes on, and is reported every minute, then gives every window the same weight.
"""

import base64
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from entrosketch.common.records import chosen, joined
from entrosketch.sources.base import Tally
from entrosketch.sources.network.fields import MISSING
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.network.flows.records import FLOW, NO_TIME, Flows, add_mark
from entrosketch.sources.network.headers import KEY_MARKS, Mark
from entrosketch.sources.times import SECOND

LONGEST_SPREAD = 3600 * SECOND
MAX_HELD = 200_000
MAX_SAVED = 10_000
# After a change of sampling rate the load settles only as the flows from before it run out, which
# takes an active timeout. The detector is not kept waiting for the rare timeout that is longer.
LONGEST_SETTLING = 120 * SECOND
_STORED = FLOW.newbyteorder("<")
# How flows were saved before they had a header.
_FIRST_STORED = np.dtype(
    [
        *((name, "<i8") for name in ("time", "duration", "packets", "bytes")),
        *((name, "V16") for name in ("src_ip", "dst_ip")),
        *(("src_port", "<u2"), ("dst_port", "<u2"), ("protocol", "u1"), ("missing", "u1")),
    ],
    align=True,
)


class Pacer:
    """`step` is the time between windows, and `weight` is "packets" or "bytes"."""

    def __init__(self, step: int, weight: str, drops: Tally) -> None:
        self._step = step
        self._weight = weight
        self._drops = drops
        self._pane: int | None = None
        self._held: list[Flows] = []  # what is left of each flow's counts and duration
        self._held_count = 0
        self._resuming = False
        self._settled_from: int | None = None  # a pane

    def feed(self, flows: Flows) -> Iterator[Flows]:
        """`flows` cut to their first shares, among the shares that fall due meanwhile."""
        if not len(flows):
            return
        times = np.ascontiguousarray(flows["time"])
        cuts = []
        if times.max() // self._step > times[0] // self._step:
            panes = np.maximum.accumulate(times // self._step)
            cuts = (np.flatnonzero(np.diff(panes)) + 1).tolist()
        for start, end in pairwise([0, *cuts, len(flows)]):
            if times[start] != NO_TIME:
                yield from self.advance(int(times[start]))
            yield self._first_shares(flows[start:end])
            if (flows["header"]["marks"][start:end] & Mark.RESCALED.value).any():
                self._begin_settling()
            if self._held_count > MAX_HELD:
                yield self._shed()

    def advance(self, now: int) -> Iterator[Flows]:
        """The shares of every window that has begun by `now`."""
        pane = now // self._step
        if self._pane is None or abs(pane - self._pane) * self._step > LONGEST_SPREAD + self._step:
            self.finish()  # the clock was set, and the flows are not of this time
            self._pane = pane
        while self._pane < pane and self._held_count:
            self._pane += 1
            shares, rest = self._split(self._take_held())
            self._hold(rest)
            shares["time"] = self._pane * self._step
            if self._settled_from is not None and self._pane < self._settled_from:
                add_mark(shares, Mark.RESCALED)
            if self._pane == pane or not self._resuming:
                yield shares
        self._pane, self._resuming = max(self._pane, pane), False

    def finish(self) -> None:
        """Give up what is not yet due."""
        self._drops.add(Drop.UNFINISHED, len(self._take_held()))

    def snapshot(self) -> dict[str, Any]:
        """The heaviest flows, which are the ones that shape the entropy."""
        held = self._take_held()
        self._hold(held)
        if len(held) > MAX_SAVED:
            held = chosen(held, np.argpartition(-held[self._weight], MAX_SAVED)[:MAX_SAVED])
        packed = base64.b64encode(held.astype(_STORED).tobytes()).decode()
        time = None if self._pane is None else self._pane * self._step
        return {"time": time, "flows_with_headers": packed}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Shares that fell due while nobody was watching will be passed over."""
        if snapshot["time"] is not None:
            self._pane = snapshot["time"] // self._step
            self._hold(_stored_flows(snapshot))
            self._resuming = True

    def _first_shares(self, flows: Flows) -> Flows:
        long = np.flatnonzero(flows["duration"] > self._step)
        long = long[flows["time"][long] != NO_TIME]
        if len(long):
            picked = chosen(flows, long)
            np.minimum(picked["duration"], LONGEST_SPREAD, out=picked["duration"])
            shares, rest = self._split(picked)
            for column in ("packets", "bytes"):
                flows[column][long] = shares[column]
            rest["header"]["marks"] &= 0xFFFF ^ Mark.RESCALED.value
            add_mark(rest, Mark.REPEAT)
            self._hold(rest)
        return flows

    def _begin_settling(self) -> None:
        longest = max((int(held["duration"].max()) for held in self._held), default=0)
        self._settled_from = (self._pane or 0) + 1 - -min(longest, LONGEST_SETTLING) // self._step

    def _split(self, flows: Flows) -> tuple[Flows, Flows]:
        """Cuts `flows` down to one window's shares, and returns them and what remains."""
        part = self._step / np.maximum(flows["duration"], self._step)
        rest = joined([flows])
        for column in ("packets", "bytes"):
            flows[column] = np.ceil(flows[column] * part)
            rest[column] -= flows[column]
        rest["duration"] -= self._step
        return flows, chosen(rest, rest[self._weight] > 0)

    def _hold(self, flows: Flows) -> None:
        if len(flows):
            self._held.append(flows)
            self._held_count += len(flows)

    def _take_held(self) -> Flows:
        held, self._held, self._held_count = self._held, [], 0
        return joined(held) if held else np.empty(0, FLOW)

    def _shed(self) -> Flows:
        """Makes room by paying the lightest flows in full, which is too little to be a spike."""
        held = self._take_held()
        kept = MAX_HELD // 2
        order = np.argpartition(-held[self._weight], kept)
        self._hold(chosen(held, order[:kept]))
        paid = chosen(held, order[kept:])
        paid["time"] = (self._pane or 0) * self._step
        return paid


def _stored_flows(snapshot: dict[str, Any]) -> Flows:
    if "flows_with_headers" in snapshot:
        packed = base64.b64decode(snapshot["flows_with_headers"])
        return np.frombuffer(packed, _STORED).astype(FLOW)
    old = np.frombuffer(base64.b64decode(snapshot["flows"]), _FIRST_STORED)
    flows = np.zeros(len(old), FLOW)
    for name in _FIRST_STORED.names or ():
        if name in KEY_MARKS:
            known = old["missing"] & MISSING[name] == 0
            flows["header"][name] = old[name] * known
            add_mark(flows, KEY_MARKS[name], known)
        else:
            flows[name] = old[name]
    flows["missing"] |= MISSING["reply_bytes"]
    add_mark(flows, Mark.SUMMED | Mark.REPEAT)
    return flows
