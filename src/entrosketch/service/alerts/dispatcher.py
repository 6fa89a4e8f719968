"""From windows to couriers, by way of the disk, so that a restart loses no alert."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from entrosketch.monitor.results import Episode, Window
from entrosketch.service.alerts import marks
from entrosketch.service.alerts.alert import Alert
from entrosketch.service.alerts.ledger import Ledger

if TYPE_CHECKING:
    from entrosketch.service.alerts.couriers import Courier


class Dispatcher:
    def __init__(self, ledger: Ledger, couriers: Sequence["Courier"]) -> None:
        self.couriers = couriers
        self._ledger = ledger
        self._unsent: list[Alert] = []

    def publish(
        self,
        window: Window,
        open_now: Iterable[Episode],
        save: Callable[[list[marks.AlertMark]], None] | None,
    ) -> None:
        """`save` stores the state or, failing that, the marks that it is given."""
        news = self._unsent = self._ledger.news(window, open_now)
        if save and (news or window.started or window.ended):
            # The state goes first, or a crash could leave an alert open that nobody would end.
            save([marks.of_news(alert) for alert in news if alert.event != "update"])
        self._unsent = []
        for courier in self.couriers:
            courier.send(news, self._ledger.open)

    def snapshot(self) -> dict[str, Any]:
        outboxes = {courier.route.key: courier.snapshot(self._unsent) for courier in self.couriers}
        return self._ledger.snapshot() | {"outboxes": outboxes}

    def restore(
        self, snapshot: dict[str, Any] | None, names: set[str], open_now: Iterable[Episode]
    ) -> int:
        """`names` are the marks'. Returns how many alerts were for receivers that are gone."""
        self._ledger.restore(snapshot, open_now)
        were_open = [alert._replace(event="start") for alert in self._ledger.open]
        news = self._ledger.replay(marks.read_news(names, "start"), marks.read_news(names, "end"))
        # Versions up to 0.2.0 kept no outboxes, and took every alert for delivered.
        outboxes = (snapshot or {}).get("outboxes")
        for courier in self.couriers:
            key, alerts, not_before = courier.route.key, [], 0
            if outboxes and (stored := outboxes.get(key)):
                alerts = list(map(Alert.restored, stored["waiting"]))
                not_before = stored["not_before"]
            elif outboxes is not None:  # a new receiver
                alerts = were_open
            known = {alert[:2] for alert in alerts}
            alerts = [*alerts, *(alert for alert in news if alert[:2] not in known)]
            courier.resume(
                [alert for alert in alerts if not marks.is_settled(names, key, alert)],
                max(not_before, marks.read_wait(names, key)),
            )
            courier.send([], self._ledger.open)
        keys = {courier.route.key for courier in self.couriers}
        return sum(len(box["waiting"]) for key, box in (outboxes or {}).items() if key not in keys)
