"""What has become of alerts since the state was saved, in few enough letters for a file's name.

Reading a mark that the state already covers can repeat an alert, but cannot lose one.
"""

import base64
import contextlib
import hashlib
from collections.abc import Iterable
from typing import NamedTuple

from entrosketch.service.alerts.alert import Alert, Identity


class AlertMark(NamedTuple):
    name: str
    replaces: str = ""
    """Earlier marks whose names begin with this are needless now."""


def of_news(alert: Alert) -> AlertMark:
    """For a start or an end. Version 0.2.0 wrote the same, and knew no severity."""
    *identity, severity = alert.identity
    event = alert.event if severity == "major" else f"{alert.event}:{severity}"
    return AlertMark(
        base64.urlsafe_b64encode(" ".join(map(str, (event, *identity))).encode()).decode()
    )


def of_receipt(receiver: str, alert: Alert) -> AlertMark:
    digest = hashlib.sha256(ascii(tuple(alert.identity)).encode()).hexdigest()[:16]
    return AlertMark(f"{receiver}.{alert.event}.{digest}")


def of_wait(receiver: str, until: float) -> AlertMark:
    return AlertMark(f"{receiver}.wait.{int(until) + 1}", f"{receiver}.wait.")


def read_news(names: Iterable[str], wanted: str) -> list[Identity]:
    found = []
    for name in names:
        with contextlib.suppress(ValueError):  # a mark of another kind
            text = base64.b64decode(name, b"-_", validate=True).decode()
            word, number, start, kind, target = text.split(" ", 4)
            event, _, severity = word.partition(":")
            if event == wanted:
                found.append(Identity(int(number), int(start), kind, target, severity or "major"))
    return found


def read_wait(names: Iterable[str], receiver: str) -> int:
    times = (name.removeprefix(f"{receiver}.wait.") for name in names)
    return max(map(int, filter(str.isdecimal, times)), default=0)


def is_settled(names: set[str], receiver: str, alert: Alert) -> bool:
    """Whether the receiver has had this alert, or the end that makes it needless."""
    covering = (alert, alert._replace(event="end"))
    return any(of_receipt(receiver, told).name in names for told in covering)
