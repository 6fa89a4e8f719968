"""Commands and webhooks."""

import contextlib
import http.server
import json
import shlex
import threading
import time

import pytest

from entrosketch.errors import InputError
from entrosketch.service import alerts, running
from entrosketch.service.alerts import Command, Courier, DeliveryError, Webhook
from tests.flows.build import Flow, v5
from tests.service.running import PATIENCE, TARGET, InThread, send, wait_for


@contextlib.contextmanager
def web_server(answer):
    """Yields its URL and its requests. `answer(handler)` gives a status, or answers itself."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            requests.append((self.path, self.headers, body))
            if status := answer(self):
                self.send_response(status)
                self.send_header("Location", "/elsewhere")
                self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(alerts, "RETRY_PAUSES", (0.01, 0.01, 0.01))


class AnEpisode:
    def to_dict(self):
        return {"kind": "flood"}


def failures_of(receiver, count=1, seconds=PATIENCE):
    failures = []
    courier = Courier(receiver, lambda _, cause: failures.append(cause))
    for _ in range(count):
        courier.send("start", AnEpisode())
    courier.close(seconds)
    return failures


def test_both_receivers_hear_of_the_start_and_the_end(flood_capture, tmp_path):
    log = tmp_path / "a log; $(with) spaces"
    with web_server(lambda _: 204) as (url, requests):
        command = f"dd of={shlex.quote(str(log))} oflag=append conv=notrunc status=none"
        InThread(flood_capture, on_alarm=command, webhook=f"{url}/hook?to=me").run()
    assert b"".join(body for _, _, body in requests) == log.read_bytes()
    heard = [json.loads(line) for line in log.read_text().splitlines()]
    assert [(alert["event"], alert["kind"], alert["target"]) for alert in heard] == [
        ("start", "flood", TARGET),
        ("end", "flood", TARGET),
    ]
    assert (requests[0][0], requests[0][1]["Content-Type"]) == ("/hook?to=me", "application/json")


def test_a_command_gets_no_shell_and_stays_out_of_the_results(capfd):
    Command("echo $HOME ; *").deliver(b"{}")
    assert capfd.readouterr() == ("", "$HOME ; *\n")


def test_a_failing_or_hanging_command_is_reported(monkeypatch):
    assert failures_of(Command("false")) == ["exit status 1"]
    monkeypatch.setattr(alerts, "COMMAND_SECONDS", 0.05)
    assert failures_of(Command("sleep 30")) == ["ended after 0.05 s"]


def test_waiting_alerts_are_bounded_and_given_up_at_the_end(monkeypatch):
    monkeypatch.setattr(alerts, "MAX_WAITING", 2)
    failures = failures_of(Command("sleep 30"), count=3, seconds=0.2)
    assert failures == ["2 alerts are waiting already", *["not delivered before the end"] * 2]


@pytest.mark.parametrize(
    ("statuses", "failures"),
    [
        ([503, 429, 200], []),
        ([500] * 4, ["HTTP 500"]),
        ([404], ["HTTP 404"]),
        ([307], ["HTTP 307"]),
    ],
)
def test_retries_are_bounded_and_redirects_not_followed(statuses, failures):
    answers = iter(statuses)
    with web_server(lambda _: next(answers, 200)) as (url, requests):
        assert failures_of(Webhook(url)) == failures
    assert [path for path, _, _ in requests] == ["/"] * len(statuses)


def test_an_answer_that_drips_for_ever_is_cut_off(monkeypatch):
    def drip(handler):
        with contextlib.suppress(OSError):
            for _ in range(500):
                handler.wfile.write(b"H")
                time.sleep(0.02)

    monkeypatch.setattr(alerts, "WEBHOOK_SECONDS", 0.2)
    with web_server(drip) as (url, _):
        start = time.monotonic()
        with pytest.raises(DeliveryError):
            Webhook(url).deliver(b"{}")
        assert time.monotonic() - start < 5


def test_a_login_in_the_url_is_sent_and_never_shown():
    with web_server(lambda _: 401) as (url, requests):
        failures = failures_of(Webhook(url.replace("//", "//ops:p%40ss@") + "/token"))
    assert (requests[0][1]["Authorization"], failures) == ("Basic b3BzOnBAc3M=", ["HTTP 401"])


@pytest.mark.parametrize(
    "url", ["file:///tmp/x", "ftp://127.0.0.1/", "127.0.0.1:80", "http://", ""]
)
def test_a_webhook_must_be_http(url):
    with pytest.raises(InputError, match="http:// or https://"):
        Webhook(url)


@pytest.mark.parametrize("line", ["", "no-such-program", "echo 'open"])
def test_a_command_is_checked_at_the_start(line):
    with pytest.raises(InputError, match="--on-alarm"):
        Command(line)


def thirty_flows(window, flooded):
    flows = [Flow(f"192.0.2.{n}", f"198.51.100.{n % 10}", packets=1) for n in range(30)]
    spoofed = [Flow(f"240.0.{window % 256}.{n}", TARGET, packets=1) for n in range(30)]
    return spoofed if flooded else flows


def test_a_receiver_that_hangs_holds_up_nothing(monkeypatch):
    monkeypatch.setattr(running, "LAST_ALERT_SECONDS", 0)
    done = threading.Event()
    with web_server(lambda _: done.wait(PATIENCE) and None) as (url, requests):
        with InThread(window="300events", webhook=url) as service:
            for window in range(30):
                batch = [thirty_flows(10 * window + n, window >= 20 and n < 5) for n in range(10)]
                send(service.urls[0], *map(v5, batch))
                wait_for(lambda: len(service.windows) > window)  # noqa: B023
            wait_for(lambda: requests)
            assert not any("failed" in note for note in service.notes)
        done.set()
    assert json.loads(requests[0][2])["target"] == TARGET
    assert "not delivered before the end" in service.notes[-1]
