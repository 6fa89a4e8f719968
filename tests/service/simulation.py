"""The real ledger, outboxes, couriers and bodies, in a made-up world with a fake clock.

It has no threads. A receiver that hangs lets the clock run on, so windows close meanwhile.
"""

import datetime as dt
import io
import json
import re
from dataclasses import replace
from types import SimpleNamespace

from entrosketch.service.alerts import bodies, couriers
from entrosketch.service.alerts.alert import Identity, bare_episode
from entrosketch.service.alerts.dispatcher import Dispatcher
from entrosketch.service.alerts.ledger import Ledger
from entrosketch.service.alerts.receivers import DeliveryError
from entrosketch.service.alerts.routes import routes_of
from entrosketch.service.backlog import Patience
from entrosketch.service.journal import Journal
from entrosketch.service.settings import WEBHOOK_FORMATS, Hook, Outputs

WINDOW = 10
_EPOCH = 1_700_000_000
_SEVERITIES = {"critical": "major", "warning": "minor"}


class Killed(BaseException):
    pass


class Receiver:
    """Keeps the view that the real one would have. `fault` is None while it is healthy."""

    def __init__(self, world, format):
        self.world, self.format = world, format
        self.fault, self.quiet_until = None, 0
        self.tries, self.heard, self.summed_up = [], [], 0
        self._open = {}

    @property
    def view(self):
        """The target, severity and vector of each open alert."""
        return sorted(facts for facts, until in self._open.values() if until > self.world.now)

    def deliver(self, payload):
        world, body = self.world, json.loads(payload)
        assert world.now >= self.quiet_until, "Retry-After was not obeyed"
        self.tries.append(world.now)
        fault = self.fault(body) if callable(self.fault) else self.fault
        if fault in (None, "loses answers", "kills"):
            getattr(self, f"_take_{self.format}")(body)
        if fault == "kills":
            self.fault = None
            raise Killed
        if fault in ("hangs", "loses answers"):
            world.pass_time(5)
        if isinstance(fault, int):
            self.quiet_until = world.now + fault
        if fault:
            wait = fault if isinstance(fault, int) else 0
            raise DeliveryError(str(fault), retry=fault != "refuses", wait=wait)

    def abandon(self):
        pass

    def _hear(self, key, facts, is_open, until=float("inf")):
        self.heard.append((key, facts[0], is_open))
        self._open.pop(key, None)
        if is_open:
            self._open[key] = facts, until

    def _sum_up(self, text):
        if found := re.match(r"Missed: (\d+)", text):
            self.summed_up += int(found[1])
        return found

    def _take_json(self, body):
        facts = body["target"], body["severity"], body["vector"]
        self._hear((body["id"], body["start"]), facts, body["event"] != "end")

    def _take_slack(self, body):
        """Its readers go by the last word on each target."""
        if self._sum_up(text := body["text"]):
            for target in re.findall(r"flood on ([\d.]+)", text):
                self._hear(target, (target,), False)
        else:
            target, vector = re.search(r"flood on ([\d.]+)(?: \((\w+)\))?", text).groups()
            facts = target, re.search(r"severity: (\w+)", text)[1], vector
            self._hear(target, facts, not text.startswith("Over"))

    def _take_pagerduty(self, body):
        told, triggers = body["payload"], body["event_action"] == "trigger"
        self._sum_up(told["summary"])
        facts = told.get("component", ""), _SEVERITIES[told["severity"]], told["class"]
        self._hear(body["dedup_key"], facts, triggers)

    def _take_alertmanager(self, body):
        for alert in body:
            labels, notes = alert["labels"], alert["annotations"]
            if not self._sum_up(notes["summary"]):
                until = dt.datetime.fromisoformat(alert["endsAt"]).timestamp() - _EPOCH
                facts = labels["target"], _SEVERITIES[labels["severity"]], notes.get("vector")
                self._hear(str(labels), facts, until > self.world.now + 1, until)


class World:
    """`attacks` holds the severity and vector of each target that is under attack now."""

    def __init__(self, monkeypatch, formats=WEBHOOK_FORMATS, **settings):
        self.now, self.attacks, self.disk_is_full = 0.0, {}, False
        self.raised, self.saves, self.log = set(), 0, io.StringIO()
        self.receivers = {format: Receiver(self, format) for format in formats}
        self._settings = settings
        self._state, self._marks = None, set()
        clock = SimpleNamespace(
            monotonic=lambda: self.now - self._started,
            time=lambda: _EPOCH + self.now,
            time_ns=lambda: int((_EPOCH + self.now) * 1e9),
        )
        for module in (couriers, bodies):
            monkeypatch.setattr(module, "time", clock)
        self.restart()

    @property
    def truth(self):
        wanted = ("major", self._settings.get("min_severity", "minor"))
        episodes = [e for e in self._episodes.values() if e.severity in wanted]
        return sorted((e.target, e.severity, e.vector) for e in episodes)

    def restart(self, downtime=0):
        """As after `kill -9`: only the disk is left."""
        self._started = self.now = self.now + downtime
        self._next_window = self.now + WINDOW
        stored, self._count, self._episodes = self._state or (None, 0, {})
        hooks = tuple(Hook("http://127.0.0.1:1", format, "key") for format in self.receivers)
        outputs = Outputs(webhooks=hooks, **self._settings)
        self.journal = Journal(self.log)
        self.couriers = [
            couriers.Courier(route._replace(receiver=end), self.journal, Patience(0), self._leave)
            for route, end in zip(routes_of(outputs, print), self.receivers.values(), strict=True)
        ]
        ledger = Ledger(1, timed=True, min_severity=outputs.min_severity)
        self._dispatcher = Dispatcher(ledger, self.couriers)
        if stored:
            self._dispatcher.restore(json.loads(stored), self._marks, self._episodes.values())
        self._save([])

    def run(self, seconds):
        until = self.now + seconds
        while self.now < until:
            try:
                for courier in self.couriers:
                    while courier.try_next():
                        pass
                self.pass_time(1)
            except Killed:
                self.restart(2)

    def pass_time(self, seconds):
        self.now += seconds
        if self.now >= self._next_window:
            self._next_window += WINDOW
            self._close_window()

    def _close_window(self):
        end = int((_EPOCH + self.now) * 1e9)
        window = SimpleNamespace(start=end - WINDOW * 10**9, end=end, started=[], updated=[])
        before, self._episodes = self._episodes, {}
        window.ended = [
            replace(e, status="ended") for t, e in before.items() if t not in self.attacks
        ]
        for target, (severity, vector) in self.attacks.items():
            if not (old := before.get(target)):
                self._count += 1
                identity = Identity(self._count, window.start, "flood", target, severity)
                old = bare_episode(identity, timed=True, status="open")
            severity = "major" if old.severity == "major" else severity
            new = self._episodes[target] = replace(old, end=end, severity=severity, vector=vector)
            if target not in before:
                window.started.append(new)
            elif (old.severity, old.vector) != (severity, vector):
                window.updated.append(new)
        self.raised.update(target for target, _, _ in self.truth)
        self._dispatcher.publish(window, self._episodes.values(), self._save)

    def _save(self, fallback):
        self.saves += 1
        if self.disk_is_full:
            self._marks |= {mark.name for mark in fallback}
        else:
            self._state = json.dumps(self._dispatcher.snapshot()), self._count, self._episodes
            self._marks = set()

    def _leave(self, mark):
        self._marks.add(mark.name)
