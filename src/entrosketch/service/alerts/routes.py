"""The receivers that a run's settings name, each with its format."""

import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from entrosketch.errors import EntrosketchError
from entrosketch.monitor.results import Filter, Signature
from entrosketch.service.alerts import bodies
from entrosketch.service.alerts.alert import Alert, Identity, bare_episode
from entrosketch.service.alerts.outbox import DeliveryPolicy
from entrosketch.service.alerts.receivers import Command, DeliveryError, Receiver, Webhook
from entrosketch.service.settings import Hook, Outputs

# Several may fail before Alertmanager takes the alert for over.
REPEAT_SECONDS = bodies.ALERT_LIFE_SECONDS / 8
# A command that fails may have done part of its work, so it is not run again for a whole day.
_COMMAND_GIVE_UP_SECONDS = 3600.0


class Route(NamedTuple):
    output: str
    name: str
    """For messages. It holds nothing of the URL, which is often a secret."""
    key: str
    """What the state knows it by, wherever it stands on the command line."""
    receiver: Receiver
    body: bodies.Body
    policy: DeliveryPolicy

    def deliver(self, alert: Alert) -> None:
        try:
            self.receiver.deliver(json.dumps(self.body(alert)).encode() + b"\n")
        except DeliveryError as error:
            if error.status in (400, 422) and self.body is bodies.plain:
                raise DeliveryError(f"{error}; it may want another --webhook-format") from None
            raise


def routes_of(
    outputs: Outputs, relay: Callable[[str], None], seed: int | None = None
) -> list[Route]:
    """`relay` takes the lines that a command prints. The secret `seed` salts the keys."""
    routes = []
    # Scripts expect a start and an end for each episode, and nothing else.
    script = DeliveryPolicy(hears_updates=outputs.alert_updates, hears_summaries=False)
    if (line := outputs.on_alarm) is not None:
        policy = script._replace(give_up_seconds=_COMMAND_GIVE_UP_SECONDS)
        command = Command(line, relay)
        routes.append(
            Route("command", "the command", _key(seed, line), command, bodies.plain, policy)
        )
    for number, hook in enumerate(outputs.webhooks, 1):
        name = "the webhook" if len(outputs.webhooks) == 1 else f"webhook {number} ({hook.format})"
        twins = outputs.webhooks[:number].count(hook)
        key = _key(seed, hook.url, hook.format, hook.routing_key, twins)
        routes.append(Route("webhook", name, key, *_format_of(hook, script)))
    return routes


def _format_of(hook: Hook, script: DeliveryPolicy) -> tuple[Webhook, bodies.Body, DeliveryPolicy]:
    formats: dict[str, tuple[str, bodies.Body, DeliveryPolicy]] = {
        "json": ("/", bodies.plain, script),
        "slack": ("/", bodies.slack, DeliveryPolicy()),
        "pagerduty": (
            "/",
            partial(bodies.pagerduty, hook.routing_key),
            DeliveryPolicy(keeps_open=True),
        ),
        "alertmanager": (
            "/api/v2/alerts",
            bodies.alertmanager,
            DeliveryPolicy(keeps_open=True, repeat_seconds=REPEAT_SECONDS),
        ),
    }
    usual_path, body, policy = formats[hook.format]
    return Webhook(hook.url, usual_path), body, policy


def _key(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:12]


def send_test_alert(outputs: Outputs, relay: Callable[[str], None]) -> list[tuple[str, str | None]]:
    """One try for each receiver. Returns its name, and the cause if it failed."""
    routes, alert = routes_of(outputs, relay), _test_alert()
    if not routes:
        raise EntrosketchError("--test-alert needs a --webhook, --webhook-file or --on-alarm")
    outcomes: list[tuple[str, str | None]] = []
    for route in routes:
        try:
            route.deliver(alert)
            outcomes.append((route.name, None))
        except DeliveryError as error:
            outcomes.append((route.name, str(error)))
        finally:
            route.receiver.abandon()
    return outcomes


def _test_alert() -> Alert:
    """A made-up flood on an address reserved for examples, so that its filter stops nothing."""
    identity = Identity(0, time.time_ns(), "flood", "192.0.2.1")
    episode = replace(
        bare_episode(identity, timed=True, status="open"),
        windows=1,
        share=0.5,
        vector="NTP reflection",
        targets=(identity.target,),
        signature=Signature(constant={"protocol": ("udp",), "src_port": ("123",)}, forged=()),
        filter=Filter(
            pcap="dst host 192.0.2.1 and udp and src port 123",
            nftables="ip daddr 192.0.2.1 meta l4proto udp udp sport 123 drop",
            flowspec="match { destination 192.0.2.1/32; protocol =17; source-port [ =123 ]; }",
            attack_share=1.0,
            ordinary_share=0.0,
        ),
        packets_per_second=100_000.0,
        bits_per_second=400e6,
        sources=1000,
    )
    return Alert("test", identity, episode)
