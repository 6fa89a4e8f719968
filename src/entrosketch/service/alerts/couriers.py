"""Taking alerts to one receiver, on a thread of its own, until they are accepted."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from entrosketch.service.alerts import marks
from entrosketch.service.alerts.alert import Alert
from entrosketch.service.alerts.outbox import MAX_WAITING, Outbox
from entrosketch.service.alerts.receivers import DeliveryError
from entrosketch.service.alerts.routes import Route
from entrosketch.service.backlog import LOOK_SECONDS, GiveUp, Patience
from entrosketch.service.journal import Journal

# When the input has ended, a receiver that fails for this long is not waited for.
LAST_TRIES_SECONDS = 60.0


class Courier:
    def __init__(
        self,
        route: Route,
        journal: Journal,
        patience: Patience,
        leave: Callable[[marks.AlertMark], None],
    ) -> None:
        """`leave` keeps a mark for the next run, and must not wait."""
        self.route = route
        self._journal = journal
        self._patience = patience
        self._leave = leave
        self._outbox = Outbox(route.policy, self._give_up)
        self._changed = threading.Condition()
        self._busy_since = math.inf
        self._closed = False
        self._error: Exception | None = None

    @property
    def waiting(self) -> list[Alert]:
        with self._changed:
            return self._outbox.alerts

    def start(self) -> None:
        threading.Thread(target=self._run, daemon=True).start()

    def send(self, news: Sequence[Alert], open_now: Sequence[Alert]) -> None:
        """Waits for room as long as intake may, unless the receiver is failing."""

        def may_go_on() -> bool:
            stalled = max(time.monotonic() - self._busy_since, 0) >= self._patience.seconds
            failing = self._outbox.failing_since < math.inf
            return (
                stalled or failing or self._patience.stopped or len(self.waiting) < MAX_WAITING / 2
            )

        with self._changed:
            self._wait(may_go_on)
            self._outbox.add(news, open_now, time.monotonic())
            self._changed.notify_all()

    def snapshot(self, unsent: Sequence[Alert]) -> dict[str, Any]:
        with self._changed:
            wait = max(self._outbox.not_before - time.monotonic(), 0)
            stored = [alert.stored() for alert in (*self._outbox.alerts, *unsent)]
            return {"waiting": stored, "not_before": wait and time.time() + wait}

    def resume(self, alerts: Sequence[Alert], not_before: float) -> None:
        """`not_before` is on the system's clock."""
        self._outbox.resume(alerts, time.monotonic())
        self._outbox.hold(time.monotonic(), not_before - time.time())

    def close(self, give_up: GiveUp, *, kept: bool) -> None:
        """`kept` says that what is left will be saved."""

        def is_done() -> bool:
            failed_for = self._outbox.not_before - self._outbox.failing_since
            held_for = self._outbox.not_before - time.monotonic()
            return not self.waiting or give_up() or max(failed_for, held_for) > LAST_TRIES_SECONDS

        with self._changed:
            try:
                self._wait(is_done)
            finally:
                self._closed = True
                self.route.receiver.abandon()
        if kept and (count := len(self.waiting)):
            self._journal.note(
                f"warning: alerts to {self.route.name} kept for the next run: {count}"
            )
        for alert in () if kept else self.waiting:
            self._give_up(alert, "not delivered before the end, and there is no --state")

    def try_next(self) -> bool:
        """False if nothing is due."""
        with self._changed:
            if self._closed or not (alert := self._outbox.take(time.monotonic())):
                return False
            self._busy_since = time.monotonic()
        failure = None
        try:
            self.route.deliver(alert)
        except DeliveryError as error:
            failure = error
        with self._changed:
            if not self._closed:
                self._record(alert, failure)
            self._busy_since = math.inf
            self._changed.notify_all()
        return True

    def _record(self, alert: Alert, failure: DeliveryError | None) -> None:
        route, now = self.route, time.monotonic()
        if failure and failure.retry:
            self._journal.alert_delayed(route.name, str(failure))
            self._outbox.fail(now, str(failure), failure.wait)
            if failure.wait:
                self._leave(marks.of_wait(route.key, time.time() + self._outbox.not_before - now))
            return
        if failure:
            self._give_up(alert, str(failure))
        else:
            self._journal.alert_accepted(route.name)
        self._outbox.settle()
        if alert.event in ("start", "end"):
            self._leave(marks.of_receipt(route.key, alert))

    def _give_up(self, alert: Alert, cause: str) -> None:
        route = self.route
        self._journal.alert_failed(
            route.output, route.name, cause, is_repeat=alert.event == "repeat"
        )

    def _wait(self, done: Callable[[], bool]) -> None:
        while not (self._error or done()):
            self._changed.wait(LOOK_SECONDS)
        if self._error:
            raise self._error

    def _run(self) -> None:
        try:
            while not self._closed:
                if not self.try_next():
                    with self._changed:
                        self._changed.wait(LOOK_SECONDS)
        except Exception as error:  # a fault of ours, which must not pass for an outage
            self._error = error
