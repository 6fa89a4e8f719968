"""Commands and webhooks."""

import contextlib
import json
import shlex
import threading
import time

import pytest

from entrosketch.cli.main import main
from entrosketch.common import retrying
from entrosketch.errors import InputError
from entrosketch.service import running
from entrosketch.service.alerts import couriers, receivers
from entrosketch.service.alerts.receivers import Command, DeliveryError, Webhook
from tests.service.running import (
    END,
    FLOOD,
    PATIENCE,
    TARGET,
    InThread,
    bodies,
    live_traffic,
    process,
    traffic,
    wait_for,
    web_server,
)


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(retrying, "FIRST_PAUSE", 0.01)


def failure_of(receiver):
    """Its cause, and whether it may pass."""
    with pytest.raises(DeliveryError) as raised:
        receiver.deliver(b"{}")
    return str(raised.value), raised.value.retry


def test_both_receivers_hear_of_the_start_and_the_end(flood_capture, tmp_path):
    log = tmp_path / "a log; $(with) spaces"
    with web_server(lambda _: 204) as (url, requests):
        command = f"dd of={shlex.quote(str(log))} oflag=append conv=notrunc status=none"
        InThread(flood_capture, on_alarm=command, webhooks=[f"{url}/hook?to=me"]).run()
    assert b"".join(body for _, _, body in requests) == log.read_bytes()
    heard = [json.loads(line) for line in log.read_text().splitlines()]
    assert [(alert["event"], alert["kind"], alert["target"]) for alert in heard] == [
        ("start", "flood", TARGET),
        ("end", "flood", TARGET),
    ]
    assert (requests[0][0], requests[0][1]["Content-Type"]) == ("/hook?to=me", "application/json")


def test_a_command_gets_no_shell_and_what_it_prints_is_relayed(capfd):
    lines = []
    Command("echo $HOME ; *", lines.append).deliver(b"{}")
    Command("sh -c 'cat >&2'", lines.append).deliver(b"\x1b[2J\xff\nlast")
    assert (lines, capfd.readouterr()) == (["$HOME ; *", "\\x1b[2J\ufffd", "last"], ("", ""))


def test_a_failing_or_hanging_command_is_reported(monkeypatch):
    assert failure_of(Command("false", print)) == ("exit status 1", True)
    assert failure_of(Command("sh -c 'exit 65'", print)) == ("exit status 65", False)
    monkeypatch.setattr(receivers, "COMMAND_SECONDS", 0.05)
    assert failure_of(Command("sleep 30", print)) == ("ended after 0.05 s", True)


@pytest.mark.parametrize("status", [500, 503, 429, 408, 400, 404, 307])
def test_which_failures_may_pass_and_that_no_redirect_is_followed(status):
    with web_server(lambda _: status) as (url, requests):
        assert failure_of(Webhook(url)) == (f"HTTP {status}", status not in (400, 404, 307))
    assert len(requests) == 1


@pytest.mark.slow
def test_a_page_outlives_a_rate_limit_an_outage_and_kill_9(tmp_path):
    healthy, times = threading.Event(), []

    def answer(handler):
        times.append(time.monotonic())
        if len(times) > 1:
            return 202 if healthy.is_set() else 503
        handler.send_response(429)
        handler.send_header("Retry-After", "1")
        return handler.end_headers()

    state = tmp_path / "state"
    with web_server(answer) as (url, requests):
        flags = ["--webhook", url, "--webhook-format", "pagerduty", "--routing-key", "k"]
        with process("-", "--state", state, "--min-severity", "major", *flags) as child:
            child.stdin.write(traffic(0, FLOOD[3]))
            child.stdin.flush()
            wait_for(lambda: len(times) == 2)
        healthy.set()
        before = len(requests)
        with live_traffic(tmp_path, state=state, webhooks=[(url, "pagerduty", "k")]) as service:
            wait_for(lambda: requests[before:])
            service.feed(FLOOD[3], END)
            wait_for(lambda: bodies(requests)[-1]["event_action"] == "resolve")
    assert times[1] - times[0] >= 1
    actions = [body["event_action"] for body in bodies(requests[before:])]
    assert (actions[0], actions[-1]) == ("trigger", "resolve")
    assert len({body["dedup_key"] for body in bodies(requests)}) == 1


def test_a_reading_of_files_ends_though_its_receiver_is_down(flood_capture, monkeypatch):
    monkeypatch.setattr(couriers, "LAST_TRIES_SECONDS", 0.1)
    with web_server(lambda _: 503) as (url, _):
        notes = InThread(flood_capture, webhooks=[url]).run().notes
    assert sum("not delivered before the end" in note for note in notes) == 2


def test_alerts_kept_for_a_receiver_that_is_gone_are_reported(flood_capture, tmp_path, monkeypatch):
    monkeypatch.setattr(couriers, "LAST_TRIES_SECONDS", 0)
    notes = InThread(flood_capture, on_alarm="false", state=tmp_path / "state").run().notes
    assert "warning: alerts to the command kept for the next run: 2" in notes
    notes = InThread(flood_capture, state=tmp_path / "state").run().notes
    assert "warning: alerts given up, since their receiver is gone: 2" in notes


def test_an_answer_that_drips_for_ever_is_cut_off(monkeypatch):
    def drip(handler):
        with contextlib.suppress(OSError):
            for _ in range(500):
                handler.wfile.write(b"H")
                time.sleep(0.02)

    monkeypatch.setattr(receivers, "WEBHOOK_SECONDS", 0.2)
    with web_server(drip) as (url, _):
        start = time.monotonic()
        with pytest.raises(DeliveryError):
            Webhook(url).deliver(b"{}")
        assert time.monotonic() - start < 5


def test_a_login_in_the_url_is_sent_and_never_shown():
    with web_server(lambda _: 401) as (url, requests):
        cause, _ = failure_of(Webhook(url.replace("//", "//ops:p%40ss@") + "/token"))
    assert (requests[0][1]["Authorization"], cause) == ("Basic b3BzOnBAc3M=", "HTTP 401")


@pytest.mark.parametrize(
    "url", ["file:///tmp/x", "ftp://127.0.0.1/", "127.0.0.1:80", "http://", ""]
)
def test_a_webhook_must_be_http(url):
    with pytest.raises(InputError, match="http:// or https://"):
        Webhook(url)


@pytest.mark.parametrize("line", ["", "no-such-program", "echo 'open"])
def test_a_command_is_checked_at_the_start(line):
    with pytest.raises(InputError, match="--on-alarm"):
        Command(line, print)


def test_a_receiver_that_hangs_holds_up_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "LAST_ALERT_SECONDS", 0)
    monkeypatch.setattr(receivers, "WEBHOOK_SECONDS", PATIENCE)
    done = threading.Event()
    with web_server(lambda _: done.wait(PATIENCE) and None) as (url, requests):
        with live_traffic(tmp_path, webhooks=[url], metrics=0) as service:
            service.feed(0, END)
            wait_for(lambda: requests)
            assert service.metrics()["alerts_waiting the webhook"] == 2
            assert not any("failed" in note for note in service.notes)
        done.set()
    assert json.loads(requests[0][2])["target"] == TARGET
    assert "not delivered before the end" in service.notes[-1]


def try_alerts(capsys, *words, status):
    assert main(["watch", "--test-alert", *map(str, words)]) == status
    output = capsys.readouterr()
    assert output.out == ""
    assert "s3cret" not in output.err
    return output.err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_test_alert_goes_once_to_each_receiver(encoding, tmp_path, capsys):
    with web_server() as (url, requests):
        (tmp_path / "url").write_text(f"{url}/s3cret\r\n", encoding)
        (tmp_path / "key").write_text("s3cret-key\n", encoding)
        words = ["udp://127.0.0.1:0", "--state", tmp_path / "state"]
        words += ["--webhook-file", tmp_path / "url", "--webhook-format", "slack"]
        for format in ("pagerduty", "alertmanager", "json"):
            words += ["--webhook", url, "--webhook-format", format]
        notes = try_alerts(capsys, *words, "--routing-key-file", tmp_path / "key", status=0)
    assert notes.count("took the test alert") == 4
    assert [path for path, _, _ in requests] == ["/s3cret", "/", "/api/v2/alerts", "/"]
    chat, pager, (manager,), plain = bodies(requests)
    assert chat["text"].startswith("TEST")
    assert (pager["routing_key"], pager["payload"]["summary"][:4]) == ("s3cret-key", "TEST")
    assert (manager["labels"]["test"], plain["event"]) == ("true", "test")
    assert not (tmp_path / "state").exists()


def test_a_test_alert_says_which_receiver_failed(capsys):
    with web_server(lambda handler: 400 if "s3cret" in handler.path else 200) as (url, requests):
        notes = try_alerts(capsys, "--webhook", f"{url}/s3cret", "--webhook", url, status=1)
    assert "webhook 1 (json) failed: HTTP 400; it may want another --webhook-format" in notes
    assert ("webhook 2 (json) took" in notes, len(requests)) == (True, 2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "needs a --webhook"),
        ("--webhook-format slack", "there is no webhook"),
        ("--webhook {url} --webhook-format slack --webhook-format json", "not 2 for 1"),
        ("--webhook {url} --webhook-format pagerduty", "needs --routing-key-file"),
        ("--webhook {url} --routing-key s3cret", "there is no pagerduty webhook"),
        ("--webhook-file {url}/s3cret", "--webhook-file: cannot read the file"),
        ("--webhook-file {two_lines}", "must hold one line"),
        ("--webhook {url} --webhook-format pagerduty --routing-key-file s3cret", "cannot read"),
    ],
)
def test_alert_flags_are_checked_and_no_secret_is_quoted(words, message, tmp_path, capsys):
    (tmp_path / "two").write_text("s3cret\ns3cret\n")
    with web_server() as (url, requests):
        words = words.format(url=url, two_lines=tmp_path / "two").split()
        assert message in try_alerts(capsys, *words, status=1)
    assert requests == []
