"""An alert as each kind of receiver wants it.

The forms are those of Alertmanager's API v2, Slack's incoming webhooks and PagerDuty's Events API
v2. Keys from traffic are only ever JSON strings, and in chat they are kept from being markup.
"""

import hashlib
import socket
import time
from collections.abc import Callable
from typing import Any

from entrosketch.common.printable import printable
from entrosketch.monitor.report.wording import facts, filters, headline, rate
from entrosketch.monitor.results import Episode, iso_time
from entrosketch.service.alerts.alert import Alert, urgency
from entrosketch.sources.times import SECOND

Body = Callable[[Alert], Any]

# Alertmanager resolves an alert that is not sent again within this time. It outlasts a restart.
ALERT_LIFE_SECONDS = 240
_NAMES = {
    "scan": "TrafficScan",
    "shift": "TrafficShift",
    "outage": "ServiceOutage",
    "summary": "EpisodesMissed",
}
_SEVERITIES = ("info", "warning", "critical")  # by urgency
_OPENINGS = {"end": "Over", "update": "Update"}
_CLOSING = ("end", "withdrawal")
_HARMFUL = "HARMFUL: this filter would drop much of the target's ordinary traffic"
_MOST_SUMMARY = 1024  # PagerDuty's limit
_MOST_SECTION = 3000  # Slack's
_MOST_CHAT_VALUE = 300
_SLACK_CONTROLS = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
# A backtick would end the code span, outside which a key could be a link or a mention. Some
# Slack-compatible servers find mentions inside one too.
_CHAT_CONTROLS = str.maketrans({"`": "\\x60", "@": "\\x40"})


def plain(alert: Alert) -> Any:
    return {"event": alert.event} | alert.episode.to_dict()


def alertmanager(alert: Alert) -> Any:
    identity, episode, now = alert.identity, alert.episode, time.time_ns()
    # Labels are what Alertmanager knows an alert by, so only the severity among them may change.
    labels = {
        "alertname": _NAMES.get(identity.kind, "TrafficAttack"),
        "severity": _severity(alert),
        "job": "entrosketch",
        "instance": socket.gethostname(),
        "kind": identity.kind,
        "target": printable(identity.target),
        "episode": str(identity.id),
        "test": "true" if alert.event == "test" else "",
    }
    details = _details(alert)
    description = "\n".join(f"{name}: {text}" for name, text in details.items())
    life = 0 if alert.event in _CLOSING else ALERT_LIFE_SECONDS * SECOND
    # Alertmanager refuses an end before the start, and the traffic's clock may be ahead of ours.
    start = min(episode.start, now) if episode.timed else now
    posted: dict[str, Any] = {
        "labels": {name: value for name, value in labels.items() if value},
        "annotations": {"summary": _summary(alert), "description": description, **details},
        "startsAt": iso_time(start),
        "endsAt": iso_time(now + life),
    }
    if identity.severity == episode.severity or alert.event in ("repeat", "summary"):
        return [posted]
    # With another severity it is another alert, so the one that it was must be resolved.
    before = {"severity": _SEVERITIES[urgency(identity.kind, identity.severity)]}
    return [posted | {"labels": posted["labels"] | before, "endsAt": iso_time(now)}, posted]


def slack(alert: Alert) -> Any:
    parts = _chat_summary(alert) if alert.event == "summary" else _chat_episode(alert)
    return {
        "text": "\n".join(parts),
        # Slack shows these instead, and `verbatim` keeps it from making links of what they hold.
        "blocks": [
            {"type": "section", "text": {"type": "mrkdwn", "text": part, "verbatim": True}}
            for part in parts
        ],
        "unfurl_links": False,
        "unfurl_media": False,
    }


def _chat_summary(alert: Alert) -> list[str]:
    lines = [f"`{_chat_value(line)}`" for line in _listed(alert)]
    return [f"{_caveat(alert)} (seen by {socket.gethostname()})", *lines]


def _chat_episode(alert: Alert) -> list[str]:
    episode = alert.episode
    opening = _caveat(alert) or _OPENINGS.get(alert.event, "Alarm")
    lines = [f"{name}: {_chat_value(text)}" for name, text in _facts(episode).items()]
    parts = [f"{opening}: `{_chat_value(headline(episode))}` (seen by {socket.gethostname()})"]
    parts.append(_code_block("\n".join(lines)))
    harm = " (HARMFUL)" if _is_harmful(episode) else ""
    for name, rules in filters(episode).items():
        part = f"{name}{harm}:\n{_code_block(rules.translate(_SLACK_CONTROLS))}"
        # A filter is never cut short, since part of one would match other packets.
        parts.append(part if len(part) <= _MOST_SECTION else f"{name}: too long for a message")
    return parts


def pagerduty(routing_key: str, alert: Alert) -> Any:
    episode = alert.episode
    payload = {
        "summary": _summary(alert)[:_MOST_SUMMARY],
        "source": socket.gethostname(),
        "severity": _severity(alert),
        "timestamp": iso_time(episode.start) if episode.timed else None,
        "component": printable(alert.identity.target),
        "class": episode.vector or episode.kind,
        "custom_details": _details(alert) | {"episode": episode.to_dict()},
    }
    # The severity is left out, as it was from the keys that version 0.2.0 may have left open.
    known_by = (socket.gethostname(),) if alert.identity.kind == "summary" else alert.identity[:4]
    digest = hashlib.sha256(repr(known_by).encode()).hexdigest()
    return {
        "routing_key": routing_key,
        "event_action": "resolve" if alert.event in _CLOSING else "trigger",
        "dedup_key": f"entrosketch-{digest[:32]}",
        "client": "entrosketch",
        "payload": {name: value for name, value in payload.items() if value},
    }


def _severity(alert: Alert) -> str:
    kind = alert.episode.kind if alert.identity.kind == "summary" else alert.identity.kind
    return _SEVERITIES[urgency(kind, alert.episode.severity)]


def _summary(alert: Alert) -> str:
    return printable(": ".join(filter(None, (_caveat(alert), _gist(alert.episode)))))


def _gist(episode: Episode) -> str:
    return ", ".join(filter(None, (headline(episode), rate(episode))))


def _caveat(alert: Alert) -> str:
    if alert.event == "summary":
        episodes = f"{alert.total:,} episode{'s' * (alert.total > 1)}"
        return f"Missed: {episodes} came and went while alerts could not be delivered"
    if alert.episode.status == "accepted":
        return "Not over, but so long that it now counts as normal"
    return "TEST, not a real alarm" if alert.event == "test" else ""


def _listed(alert: Alert) -> list[str]:
    lines = []
    for episode in alert.listed:
        span = f"{iso_time(episode.start)} to {iso_time(episode.end)}, " if episode.timed else ""
        accepted = ", not over but now counted as normal" * (episode.status == "accepted")
        lines.append(printable(f"{span}{episode.severity} {_gist(episode)}{accepted}"))
    more = alert.total - len(lines)
    return lines + [f"and {more:,} more"] * (more > 0)


def _is_harmful(episode: Episode) -> bool:
    return bool(episode.filter and episode.filter.harmful)


def _facts(episode: Episode) -> dict[str, str]:
    harm = {"harmful": _HARMFUL} if _is_harmful(episode) else {}
    return {"severity": episode.severity} | facts(episode) | harm


def _details(alert: Alert) -> dict[str, str]:
    if alert.event == "summary":
        return {"missed": "\n".join(_listed(alert))}
    told = {name: printable(text) for name, text in _facts(alert.episode).items()}
    return told | {name.lower(): rules for name, rules in filters(alert.episode).items()}


def _chat_value(text: str) -> str:
    escaped = ""
    for character in printable(text):
        if len(escaped) >= _MOST_CHAT_VALUE:
            return escaped + "…"
        escaped += character.translate(_CHAT_CONTROLS | _SLACK_CONTROLS)
    return escaped


def _code_block(text: str) -> str:
    return f"```\n{text}\n```"
