"""What one receiver has yet to accept, and what to try next. It has no thread and no clock."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from entrosketch.common.retrying import next_pause
from entrosketch.service.alerts.alert import Alert, Identity, urgency

# This keeps the state file's share for one receiver under about a megabyte.
MAX_WAITING = 512
# A shorter failure leaves the alerts fresh, so they are sent as they are.
OUTAGE_SECONDS = 10.0
# A summary must fit the 50 sections of a chat message, and be read.
MOST_LISTED = 20
# All summaries share it, so that the next one closes any that a crash has left open.
SUMMARY = Identity(0, 0, "summary", "")
_INTERIM = ("update", "repeat")


class DeliveryPolicy(NamedTuple):
    """All that delivery needs to know of a receiver."""

    hears_updates: bool = True
    hears_summaries: bool = True
    keeps_open: bool = False
    """Whether it holds an alert open until it is told of the end."""
    repeat_seconds: float = math.inf
    """How often it must hear of an open episode, if its alerts expire."""
    give_up_seconds: float = 86_400.0


@dataclass(eq=False)
class _Waiting:
    alert: Alert
    since: float
    late: bool = False
    """Whether it has waited through an outage or a restart."""
    tried: bool = False
    """If so it may have arrived, since a failure can be that of the answer alone."""
    failed_at: float = -math.inf


class Outbox:
    """Times are in seconds on any steady clock. `give_up` is told of each alert that is lost."""

    def __init__(self, policy: DeliveryPolicy, give_up: Callable[[Alert, str], None]) -> None:
        self.failing_since = math.inf
        self.not_before = -math.inf
        self._policy = policy
        self._give_up = give_up
        self._waiting: list[_Waiting] = []
        self._in_flight: _Waiting | None = None
        self._open: dict[Identity, Alert] = {}
        self._pause = 0.0
        self._repeated_at = -math.inf

    @property
    def alerts(self) -> list[Alert]:
        """Those that would be missed if they never arrived."""
        return [waiting.alert for waiting in self._waiting if waiting.alert.event != "repeat"]

    def add(self, news: Sequence[Alert], open_now: Sequence[Alert], now: float) -> None:
        self._open = {alert.identity: alert for alert in open_now}
        for alert in news:
            if alert.event != "update" or self._policy.hears_updates:
                self._remove(alert.identity, "repeat", *["update"] * (alert.event == "update"))
                self._waiting.append(_Waiting(alert, now))
        if len(self._waiting) > MAX_WAITING:
            self._condense(now, all_late=True)
        while len(self._waiting) > MAX_WAITING:
            self._make_room()

    def resume(self, alerts: Sequence[Alert], now: float) -> None:
        """Take over what an earlier run left."""
        wanted = [a for a in alerts if a.event != "update" or self._policy.hears_updates]
        self._waiting += [_Waiting(alert, now, late=True, tried=True) for alert in wanted]

    def take(self, now: float) -> Alert | None:
        """The alert to try now, if any. `settle` or `fail` must follow."""
        if now < self.not_before:
            return None
        self._add_repeats(now)
        self._condense(now, all_late=now - self.failing_since >= OUTAGE_SECONDS)
        # A script may block a target at a start and free it at an end, so each target's alerts
        # keep their order. Targets take turns, so that an alert which always fails stops no other.
        first: dict[str, _Waiting] = {}
        for waiting in self._waiting:
            first.setdefault(waiting.alert.identity.target, waiting)
        if not first:
            self.failing_since = math.inf
            return None
        self._in_flight = min(first.values(), key=lambda w: (w.failed_at, not self._is_overdue(w)))
        self._in_flight.tried = True
        return self._in_flight.alert

    def settle(self) -> None:
        """The receiver has accepted the alert, or refused it for good."""
        self._waiting = [waiting for waiting in self._waiting if waiting is not self._in_flight]
        self._in_flight, self.failing_since, self._pause = None, math.inf, 0.0
        for waiting in self._waiting:
            waiting.failed_at = -math.inf

    def fail(self, now: float, cause: str, asked_wait: float) -> None:
        failed, self._in_flight, limit = self._in_flight, None, self._policy.give_up_seconds
        assert failed is not None
        failed.failed_at, self.failing_since = now, min(self.failing_since, now)
        self._pause = next_pause(self._pause)
        self.hold(now, max(self._pause, asked_wait))
        if now - failed.since >= limit and not self._is_open(failed):
            self._waiting.remove(failed)
            self._give_up(failed.alert, f"{cause}, after {limit / 3600:g} h of trying")

    def hold(self, now: float, seconds: float) -> None:
        self.not_before = max(self.not_before, now + min(seconds, self._policy.give_up_seconds))

    def _is_open(self, waiting: _Waiting) -> bool:
        return waiting.alert.identity in self._open

    def _is_overdue(self, waiting: _Waiting) -> bool:
        """After an outage, what is still going on comes first."""
        return waiting.late and self._is_open(waiting)

    def _add_repeats(self, now: float) -> None:
        if self._open and now - self._repeated_at > self._policy.repeat_seconds:
            self._repeated_at = now
            busy = {waiting.alert.identity for waiting in self._waiting}
            idle = [alert for identity, alert in self._open.items() if identity not in busy]
            self._waiting += [_Waiting(alert._replace(event="repeat"), now) for alert in idle]

    def _condense(self, now: float, *, all_late: bool) -> None:
        """Leave of the late alerts only what is still true."""
        ends = {w.alert.identity: w for w in self._waiting if w.alert.event == "end"}
        updated = {w.alert.identity for w in self._waiting if w.alert.event in _INTERIM}
        sending = self._in_flight and self._in_flight.alert.identity
        for waiting in list(self._waiting):
            waiting.late |= all_late
            event, identity = waiting.alert[:2]
            if not waiting.late or identity == sending or event not in ("start", *_INTERIM):
                continue
            end = ends.get(identity)
            latest = end.alert if end else self._open.get(identity, waiting.alert)
            waiting.alert = waiting.alert._replace(episode=latest.episode)
            if identity in updated and (event == "start" or end):
                self._remove(identity, *_INTERIM)
            if event == "start" and end and self._policy.hears_summaries:
                self._remove(identity, "start")
                self._sum_up(end.alert, now)
                end.alert = end.alert._replace(event="withdrawal")
                if not (waiting.tried and self._policy.keeps_open):
                    self._waiting.remove(end)

    def _sum_up(self, end: Alert, now: float) -> None:
        earlier = [w.alert for w in self._remove(SUMMARY, "summary", "withdrawal")]
        listed = sorted(
            [*(episode for alert in earlier for episode in alert.listed), end.episode],
            key=lambda e: (-urgency(e.kind, e.severity), -(e.packets_per_second or 0)),
        )
        total = 1 + sum(alert.total for alert in earlier)
        summary = Alert("summary", SUMMARY, listed[0], tuple(listed[:MOST_LISTED]), total)
        self._waiting.append(_Waiting(summary, now))
        if self._policy.keeps_open and self._policy.repeat_seconds == math.inf:
            self._waiting.append(_Waiting(Alert("withdrawal", SUMMARY, listed[0]), now))

    def _make_room(self) -> None:
        """Give up the episode that is missed least: one that is over and was never told."""
        untold = {
            w.alert.identity for w in self._waiting if w.alert.event in ("start", "withdrawal")
        }

        def worth(alert: Alert) -> tuple[bool, bool, int]:
            needed = alert.identity in self._open or alert.identity == SUMMARY
            gravity = urgency(alert.identity.kind, alert.episode.severity)
            return needed, alert.identity not in untold, gravity

        sending = self._in_flight and self._in_flight.alert.identity
        least = min((w.alert for w in self._waiting if w.alert.identity != sending), key=worth)
        for waiting in self._remove(least.identity):
            self._give_up(waiting.alert, f"{MAX_WAITING} alerts are waiting already")

    def _remove(self, identity: Identity, *events: str) -> list[_Waiting]:
        """With no `events`, all of an episode's. The one in flight stays."""
        removed = [
            w
            for w in self._waiting
            if w.alert.identity == identity
            and (not events or w.alert.event in events)
            and w is not self._in_flight
        ]
        for waiting in removed:
            self._waiting.remove(waiting)
        return removed
