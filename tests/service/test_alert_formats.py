"""Alerts for Alertmanager, Slack and PagerDuty. Nothing here leaves this machine."""

import contextlib
import json
import re
import socket
import subprocess
import time
from dataclasses import replace

import jsonschema
import pytest

from entrosketch.cli.main import main
from entrosketch.monitor import Filter, Signature
from entrosketch.service.alerts import bodies as forms
from entrosketch.service.alerts import routes
from entrosketch.service.alerts.alert import Alert, Identity, bare_episode
from entrosketch.service.alerts.outbox import MOST_LISTED, SUMMARY
from entrosketch.service.alerts.receivers import Webhook
from tests.service.running import (
    END,
    FLOOD,
    TARGET,
    InThread,
    bodies,
    fetch,
    live_traffic,
    wait_for,
    web_server,
)
from tests.support import program

HOSTILE = '/`<!channel> @here <https://evil.example|bank> &amp; ```\n*x* "\x1b[2J\ud800'


def text(most=None):
    return {"type": "string", "minLength": 1} | ({"maxLength": most} if most else {})


def record(required, **optional):
    properties = required | optional
    return {
        "type": "object",
        "required": list(required),
        "properties": properties,
        "additionalProperties": False,
    }


# The fields and limits that each service documents, for the parts that are sent.
PAGERDUTY = record(
    {
        "routing_key": text(),
        "event_action": {"enum": ["trigger", "acknowledge", "resolve"]},
        "dedup_key": text(255),
        "payload": record(
            {
                "summary": text(1024),
                "source": text(),
                "severity": {"enum": ["critical", "error", "warning", "info"]},
            },
            timestamp={"pattern": r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$"},
            custom_details={"type": "object"},
            **dict.fromkeys(("component", "group", "class"), text()),
        ),
    },
    client=text(),
)
_SLACK_TEXT = record({"type": {"const": "mrkdwn"}, "text": text(3000)}, verbatim={"const": True})
SLACK = record(
    {"text": text(40_000)},
    blocks={
        "type": "array",
        "maxItems": 50,
        "items": record({"type": {"const": "section"}, "text": _SLACK_TEXT}),
    },
    unfurl_links={"type": "boolean"},
    unfurl_media={"type": "boolean"},
)


def awkward_alert(kind="flood", target=HOSTILE * 40, start=0, timed=False, **fields):
    episode = replace(bare_episode(Identity(1, start, kind, target), timed=timed), **fields)
    return Alert("start", Identity.of(episode), episode)


def test_slack_and_pagerduty_get_the_vector_the_rates_and_the_filter(flood_capture):
    with web_server() as (url, requests):
        hooks = [(f"{url}/chat", "slack"), (f"{url}/pager", "pagerduty", "k" * 32)]
        (episode,) = InThread(flood_capture, webhooks=hooks).run().watch.engine.episodes
    chat, pager = (bodies(r for r in requests if r[0] == path) for path in ("/chat", "/pager"))
    chat, pager = [chat[0], chat[-1]], [pager[0], pager[-1]]  # updates may come between
    assert [message["text"].split(":")[0] for message in chat] == ["Alarm", "Over"]
    assert [event["event_action"] for event in pager] == ["trigger", "resolve"]
    assert pager[0]["dedup_key"] == pager[1]["dedup_key"]
    for message, event in zip(chat, pager, strict=True):
        jsonschema.validate(message, SLACK)
        jsonschema.validate(event, PAGERDUTY)
        for told in (message["text"], json.dumps(event)):
            assert all(word in told for word in (episode.vector, "packets/s", "bit/s", TARGET))
    assert pager[1]["payload"]["custom_details"]["pcap"] == episode.filter.pcap
    shown = chat[1]["text"].replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
    assert episode.filter.nftables in shown


@pytest.mark.parametrize("kind", ["flood", "scan", "shift"])
def test_keys_stay_text_in_chat_and_within_the_limits(kind):
    rules = Filter("tcp[13] & 2 > 0", "x" * 3000, "", 1.0, None)
    keys = {"source": HOSTILE, "features": (HOSTILE,), "targets": (HOSTILE,) * 30}
    alert = awkward_alert(kind, filter=rules, **keys)
    jsonschema.validate(forms.pagerduty("key", alert), PAGERDUTY)
    jsonschema.validate(message := forms.slack(alert), SLACK)
    said = message["text"]
    assert "evil.example" in said
    assert not re.search("[<>@\x1b\ud800]|&(?!amp;|lt;|gt;)", said)
    assert "evil" not in re.sub("(?s)```.*?```|`[^`\n]*`", "", said)
    assert "tcp[13] &amp; 2 &gt; 0" in said
    assert "nftables: too long for a message" in said


def test_an_attack_that_is_accepted_as_normal_is_not_called_over():
    alert = awkward_alert(target=TARGET, status="accepted")._replace(event="end")
    assert forms.slack(alert)["text"].startswith("Not over")
    assert forms.alertmanager(alert)[0]["annotations"]["summary"].startswith("Not over")


@pytest.mark.parametrize("harmful", [False, True])
def test_a_harmful_filter_is_marked_in_every_format(harmful):
    alert = awkward_alert(target=TARGET, filter=Filter("a", "b", "c", 1.0, 0.9, harmful))
    assert forms.plain(alert)["filter"]["harmful"] is harmful
    notes = forms.alertmanager(alert)[0]["annotations"]
    details = forms.pagerduty("key", alert)["payload"]["custom_details"]
    sections = [block["text"]["text"] for block in forms.slack(alert)["blocks"][-3:]]
    for told in (notes["description"], details.get("harmful", ""), *sections):
        assert ("HARMFUL" in told) is harmful


def awkward_summary():
    episode = awkward_alert(timed=True).episode
    return Alert("summary", SUMMARY, episode, (episode,) * MOST_LISTED, 1020)


def test_a_summary_keeps_within_the_limits_and_its_keys_stay_text():
    jsonschema.validate(forms.pagerduty("key", awkward_summary()), PAGERDUTY)
    jsonschema.validate(message := forms.slack(awkward_summary()), SLACK)
    assert re.match("(?s)Missed: 1,020 episodes.*evil.*and 1,000 more", message["text"])
    assert "evil" not in re.sub("`[^`\n]*`", "", message["text"])


def test_an_alert_is_stored_whole():
    rules, signature = Filter("a", "b", "c", 1.0, None, True), Signature({"a": ("1",)}, ("b",))
    full = awkward_alert(filter=rules, signature=signature, top_sources=(("a", 0.5),))
    for alert in (full, awkward_summary()):
        assert Alert.restored(json.loads(json.dumps(alert.stored()))) == alert


@pytest.fixture(scope="module")
def alertmanager(tmp_path_factory):
    """A real one: its address, and the notifications that it sends on."""
    folder = tmp_path_factory.mktemp("alertmanager")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    with web_server() as (url, requests):
        route = {"receiver": "r", "group_by": ["..."], "group_wait": "0s", "group_interval": "50ms"}
        receivers = [{"name": "r", "webhook_configs": [{"url": url}]}]
        (folder / "config").write_text(json.dumps({"route": route, "receivers": receivers}))
        command = [program("prometheus-alertmanager"), f"--config.file={folder}/config"]
        command += [f"--storage.path={folder}", f"--web.listen-address={address}"]
        command += ["--cluster.listen-address="]  # no clustering

        def is_ready():
            with contextlib.suppress(ConnectionError):
                return fetch(address, "/-/ready")[0] == 200

        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
            try:
                wait_for(is_ready)
                yield address, requests
            finally:
                server.kill()


def firing(address, **labels):
    alerts = json.loads(fetch(address, "/api/v2/alerts")[2])
    return [alert for alert in alerts if labels.items() <= alert["labels"].items()]


def test_alertmanager_fires_is_kept_alive_over_a_restart_and_resolves(
    alertmanager, tmp_path, monkeypatch
):
    address, notifications = alertmanager
    monkeypatch.setattr(routes, "REPEAT_SECONDS", 0.1)
    options = {"webhooks": [(f"http://{address}", "alertmanager")], "state": tmp_path / "state"}

    def told():
        return [n["status"] for n in bodies(notifications) if TARGET in n["commonLabels"].values()]

    with live_traffic(tmp_path, **options) as running:
        running.feed(0, FLOOD[3])
        (first,) = wait_for(lambda: firing(address, target=TARGET))
        wait_for(lambda: firing(address, target=TARGET)[0]["endsAt"] > first["endsAt"])
        assert wait_for(told) == ["firing"]
    assert (first["labels"]["alertname"], first["labels"]["kind"]) == ("TrafficAttack", "flood")
    assert {"summary", "vector", "rate", "pcap", "nftables", "flowspec"} <= set(
        first["annotations"]
    )
    (before,) = firing(address, target=TARGET)
    with live_traffic(tmp_path, **options) as running:
        wait_for(lambda: firing(address, target=TARGET)[0]["endsAt"] > before["endsAt"])
        running.feed(FLOOD[3], END)
        wait_for(lambda: told() == ["firing", "resolved"])
    assert firing(address, target=TARGET) == []
    assert not [note for note in running.notes if "failed" in note]


def test_alertmanager_takes_awkward_alerts_and_the_test_alert(alertmanager):
    address, _ = alertmanager
    hook, tomorrow = Webhook(f"http://{address}/api/v2/alerts"), time.time_ns() + 86_400 * 10**9
    awkward = [awkward_alert("scan"), awkward_alert("shift", "", tomorrow, timed=True)]
    for alert in awkward:
        hook.deliver(json.dumps(forms.alertmanager(alert)).encode())
    assert len(firing(address, severity="warning")) == 2
    assert firing(address, kind="scan")[0]["labels"]["target"].startswith(HOSTILE[:40])
    for alert in awkward:
        hook.deliver(json.dumps(forms.alertmanager(alert._replace(event="end"))).encode())
    assert firing(address, severity="warning") == []
    words = ["--webhook", f"http://{address}", "--webhook-format", "alertmanager"]
    assert main(["watch", *words, "--test-alert"]) == 0
    assert len(firing(address, test="true")) == 1


def test_alertmanager_holds_one_alert_for_an_episode_that_becomes_major(alertmanager):
    address, _ = alertmanager
    hook = Webhook(f"http://{address}/api/v2/alerts")
    start = awkward_alert(target="192.0.2.9", severity="minor")
    update = Alert("update", start.identity, replace(start.episode, severity="major"))
    steps = [(start, ["warning"]), (update, ["critical"]), (update._replace(event="end"), [])]
    for alert, severities in steps:
        hook.deliver(json.dumps(forms.alertmanager(alert)).encode())
        assert [a["labels"]["severity"] for a in firing(address, target="192.0.2.9")] == severities
    hook.deliver(json.dumps(forms.alertmanager(awkward_summary())).encode())
    assert len(firing(address, alertname="EpisodesMissed")) == 1
