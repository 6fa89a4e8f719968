"""Undoing the form of the feed: one direction, NAT, first-packet flags, sampling, long records.

What comes out is the same whatever the exporter, so no test needs to know about any of these.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.records import chosen, joined
from entrosketch.monitor import thresholds
from entrosketch.monitor.sampling.addresses import network_numbers
from entrosketch.monitor.sampling.rows import ROW, Floats, Keys, Mask, Rows, combined, has
from entrosketch.monitor.sampling.sample import Labels, Role
from entrosketch.monitor.traffic.forms import (
    Form,
    Outcome,
    is_reply,
    set_forms,
    set_outcomes,
)
from entrosketch.monitor.traffic.memory import FadingSet
from entrosketch.questions.index import numbered
from entrosketch.sources.network.headers import LONGEST_HANDSHAKE, RATE_SHIFT, TCP, Flag, Mark

ASSUMED_SECONDS = 10
"""The length of a window of input that has no times."""
_MOST_LONG_RECORDS = 1024
# The marks hold a rate of up to 2^15, so that one stands for any that is higher.
_SAMPLING_RATES = 2.0 ** np.array([*range(15), 20])
# Any feed that is not sampled has some flow of no more packets than this.
_SHORT_FLOW = 15


class Traffic:
    """One window's rows, or those of a few thin windows together, with their forms and outcomes."""

    def __init__(
        self,
        rows: Rows,
        labels: Labels,
        replies: Mask,
        known: FadingSet,
        seconds: float,
        windows: int,
    ) -> None:
        self.rows, self.labels, self.replies, self.windows = rows, labels, replies, windows
        self.seconds = seconds
        """How long the input ran in them; 0 if that is unknown."""
        self.sources, self.targets = rows["source"].copy(), rows["target"].copy()
        self.forms, self.outcomes = rows["form"].copy(), rows["outcome"].copy()
        self.paces: Floats = rows["pace"].astype(np.float64)
        self.events: Floats = rows["scale"] * self.paces
        self.packets: Floats = rows["packets"] * self.events
        self.weights: Floats = rows["weight"] * self.events
        self.observed: Floats = rows["observed"].astype(np.float64)
        self.least_events = 0.0
        """What an attack must have. The detector sets it from what is usual."""
        self.pairs = combined(self.sources, self.targets)
        self.strangers = ~known.holds(self.pairs) & ~has(rows, Mark.REPEAT)
        """Their target has not heard from their source before, and their flow is new."""
        self.failed: Mask = self.outcomes == Outcome.FAILED.value
        self.unanswered: Mask = self.outcomes <= Outcome.UNSURE.value
        self.web: Mask = self.forms == Form.WEB_REQUEST.value
        self.ordinary = np.ones(len(rows), np.bool_)
        """The rows that have not been left out."""
        self.judged: Mask = (self.sources != 0) & (self.targets != 0)
        """The rows that may be part of a flood or a scan."""
        self.judged &= self.outcomes != Outcome.SOLICITED.value
        self.networks, self.wide_networks = network_numbers(rows["target_address"])
        """Of the targets; 0 for one that is no address."""

    def name(self, rows: Mask, role: Role) -> str:
        """The source or the target of the first of these rows."""
        return self.labels.of(chosen(self.rows, rows.nonzero()[0][:1]), role)[0]

    def leave_out(self, rows: Mask) -> None:
        self.ordinary &= ~rows
        self.judged &= ~rows

    @cached_property
    def services(self) -> Keys:
        """Each row's form with its server's port, which only header fields can tell."""
        ports = np.where(self.replies, self.rows["src_port"], self.rows["dst_port"])
        ports *= self.forms != Form.EVENT.value
        services: Keys = self.forms.astype(np.uint64) << np.uint64(16) | ports
        return services


class Feed:
    """What has been learnt of the input's form, and of who talks to whom in it."""

    def __init__(self) -> None:
        self._pairs = FadingSet()
        self._servers = FadingSet()
        """The hosts that have been sent a request."""
        self._answered = _Share()
        self._first_packet_flags = _Share()
        self._least_packets = np.inf
        self._long_records: Rows = np.empty(0, ROW)
        """Their `seconds` are those that are left."""

    def traffic(
        self, rows: Rows, labels: Labels, length: float, seconds: float, windows: int, fresh: bool
    ) -> Traffic:
        """`length` is that of the windows together, in seconds, or 0 if they count events."""
        self._undo_sampling(rows)
        rows = self._paced(rows, length, fresh)
        set_forms(rows, self._has_first_packet_flags(rows, fresh))
        replies = is_reply(rows)
        self._servers.add(rows["target"][~replies])
        called = self._servers.holds(rows["source"])
        # With no header fields, only the request shows that a high port is a client's.
        replies &= called | (rows["form"] != Form.EVENT.value)
        set_outcomes(rows, replies, called, self._is_two_way(rows, fresh))
        return Traffic(rows, labels, replies, self._pairs, seconds, windows)

    def learn(self, traffic: Traffic, suspect: Mask, seconds: float) -> None:
        """Suspects stay strangers, so that an attack neither hides nor flushes the memory."""
        for memory in self._pairs, self._servers:
            memory.fade(seconds)
        self._pairs.add(traffic.pairs[~suspect])

    def forget_sampling(self) -> None:
        self._least_packets, self._long_records = np.inf, np.empty(0, ROW)

    def _undo_sampling(self, rows: Rows) -> None:
        """A table does not state its sampling rate, but no count in it is below that."""
        self._least_packets = min(self._least_packets, float(rows["packets"].min(initial=np.inf)))
        implied = self._least_packets if self._least_packets > _SHORT_FLOW else 1
        rates = np.maximum(_SAMPLING_RATES[rows["marks"] >> RATE_SHIFT], implied)
        rows["observed"] = np.maximum(rows["packets"] / rates, 1)

    def _paced(self, rows: Rows, length: float, fresh: bool) -> Rows:
        """A record that lasted n windows gives 1/n of itself to each of n, from this one on."""
        rows["pace"] = length / np.maximum(rows["seconds"], length) if length else 1
        rows["observed"] *= rows["pace"]
        if len(self._long_records):
            rows = joined([rows, self._long_records])
        if fresh and length:
            long = np.flatnonzero(rows["seconds"] >= 1.5 * length)
            if len(long) > _MOST_LONG_RECORDS:
                rates = (rows["packets"] * rows["pace"])[long]
                long = long[np.argsort(-rates, kind="stable")[:_MOST_LONG_RECORDS]]
            self._long_records = chosen(rows, long)
            self._long_records["seconds"] -= length
        return rows

    def _has_first_packet_flags(self, rows: Rows, fresh: bool) -> bool:
        """Some routers export only a flow's first flags, so that its data looks like SYNs."""
        flags = rows["tcp_flags"]
        telling = (rows["protocol"] == TCP) & has(rows, Mark.SUMMED) & (flags & Flag.SYN.value != 0)
        telling &= (rows["size"] > LONGEST_HANDSHAKE) & (rows["packets"] > 1)
        unpushed = flags[telling] & Flag.PSH.value == 0
        return self._first_packet_flags.with_(unpushed, rows["scale"][telling], fresh) > 0.5

    def _is_two_way(self, rows: Rows, fresh: bool) -> bool:
        """The host that is least answered is left out, since it may be under attack."""
        heard = rows["heard"] != 0
        counted = ~has(rows, Mark.SUMMED) & (rows["marks"] != 0)
        if (silent := rows["target"][counted & ~heard]).size:
            numbers, firsts = numbered(silent)
            counted &= rows["target"] != silent[firsts[np.bincount(numbers).argmax()]]
        share = self._answered.with_(heard[counted], rows["scale"][counted], fresh)
        # At first it is unknown which streams, such as syslog, are never answered anyway.
        learnt = self._answered.windows > thresholds.LEARNING_WINDOWS
        return learnt and share >= thresholds.TWO_WAY_SHARE

    def snapshot(self) -> dict[str, Any]:
        return {
            "pairs": self._pairs.snapshot(),
            "servers": self._servers.snapshot(),
            "answered": vars(self._answered).copy(),
            "first_packet_flags": vars(self._first_packet_flags).copy(),
            "least_packets": None if np.isinf(self._least_packets) else self._least_packets,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._pairs.restore(state["pairs"])
        self._servers.restore(state["servers"])
        self._answered = _Share(**state["answered"])
        self._first_packet_flags = _Share(**state["first_packet_flags"])
        self._least_packets = float(state["least_packets"] or np.inf)


class _Share:
    """How often something is true, as a fading mean in which every window counts the same."""

    def __init__(self, mean: float = 0, windows: int = 0) -> None:
        self.mean, self.windows = float(mean), int(windows)

    def with_(self, cases: Mask, weights: NDArray[Any], learn: bool) -> float:
        if not len(cases):
            return self.mean
        windows = min(self.windows + 1, thresholds.MEAN_WINDOWS)
        mean = self.mean + (float(weights @ cases / weights.sum()) - self.mean) / windows
        if learn:
            self.mean, self.windows = mean, windows
        return mean
