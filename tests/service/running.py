"""Running the service for a test, and traffic to give it. All of it stays on loopback."""

import contextlib
import functools
import http.client
import http.server
import io
import json
import os
import queue
import re
import socket
import subprocess
import threading
import time
from unittest import mock

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from entrosketch.cli.window_output import json_row
from entrosketch.demo import generator
from entrosketch.monitor.loop.pipes import StreamClock
from entrosketch.service.endpoints import Endpoint
from entrosketch.service.running import Service
from entrosketch.service.settings import Hook, Outputs
from tests.support import COMMAND

PATIENCE = 60
TARGET = "198.18.0.77"
FLOOD = range(32, 38)
END = FLOOD.stop + 16  # enough calm windows to end its episode


@functools.cache
def windows_of_traffic():
    """Generated ten-second windows as pcap records, with a flood in those of FLOOD."""
    site = generator.Site(seed=1, rate=1000, bursts=0, downloads=0)
    records = []
    for index in range(END):
        rows = site.window()
        if index in FLOOD:
            flood = site.flood(15_000, generator.addresses(TARGET, 0))
            rows = np.concatenate([rows, flood])
        records.append(generator.pcap_records(generator.in_time(rows, index, 10**10, site.random)))
    return records


def traffic(start=0, stop=None):
    return generator.PCAP_HEADER + b"".join(windows_of_traffic()[start:stop])


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return result


def send(url, *payloads):
    endpoint = Endpoint.parse(url.removeprefix("udp://"))
    assert endpoint.host in ("127.0.0.1", "::1")
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as sender:
        for payload in payloads:
            sender.sendto(payload, endpoint)


def fetch(address, path, method="GET", **headers):
    """The status, headers and body of the answer."""
    assert address.startswith("127.0.0.1:")
    with contextlib.closing(http.client.HTTPConnection(address, timeout=PATIENCE)) as client:
        client.request(method, path, headers=headers)
        answer = client.getresponse()
        return answer.status, answer.headers, answer.read()


@contextlib.contextmanager
def web_server(answer=lambda _: 200):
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


def bodies(requests):
    return [json.loads(body) for _, _, body in requests]


@contextlib.contextmanager
def live_traffic(folder, **options):
    """A service on a pipe. `feed(start, stop)` sends it those windows of `traffic`.

    Its clock stands still, so that a slow test makes no event late.
    """
    path = folder / f"pipe-{time.monotonic_ns()}"
    os.mkfifo(path)
    no_clock = mock.patch.object(StreamClock, "now", return_value=None)
    with open(os.open(path, os.O_RDWR), "wb") as pipe, no_clock:
        pipe.write(traffic(0, 0))
        pipe.flush()
        running = InThread(path, **options)

        def feed(start, stop):
            pipe.write(traffic(start, stop)[len(generator.PCAP_HEADER) :])
            pipe.flush()
            closed = generator.START + (stop - 1) * 10**10
            wait_for(lambda: running.windows and running.windows[-1].end >= closed)

        running.feed = feed
        with running:
            yield running


class InThread:
    """A service in this process. Leaving the block stops it as SIGTERM would."""

    def __init__(self, *sources, show=None, out=None, log=None, webhooks=(), **options):
        """A webhook is a URL, or the arguments of a Hook."""
        names = set(Outputs.__dataclass_fields__) & set(options)
        hooks = tuple(Hook(h) if isinstance(h, str) else Hook(*h) for h in webhooks)
        outputs = Outputs(webhooks=hooks, **{name: str(options.pop(name)) for name in names})
        self.windows, self._errors = [], []
        self._log = log or io.StringIO()
        sources = [str(source) for source in sources or ["udp://127.0.0.1:0"]]
        self.service = Service(sources, outputs, out or io.StringIO(), self._log, **options)
        self.watch = self.service.watch
        self.urls = self.service.urls
        self._show = show or self.windows.append
        self._thread = threading.Thread(target=self._run, daemon=True)

    @property
    def notes(self):
        return [line.removeprefix("entrosketch: ") for line in self._log.getvalue().splitlines()]

    def run(self):
        """To the end of the input."""
        with self.service:
            self.service.run(lambda window: (self._show(window), json_row(window))[1])
            self.service.conclude()
            self.service.check_results()
        return self

    def _run(self):
        try:
            self.run()
        except Exception as error:
            self._errors.append(error)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.service.stop()
        self._thread.join(PATIENCE)
        assert not self._thread.is_alive()
        for error in self._errors:
            raise error

    def address_of(self, what):
        return re.search(rf"{what} at http://(127\.0\.0\.1:\d+)", "".join(self.notes))[1]

    def scrape(self):
        return fetch(self.address_of("metrics"), "/metrics")[2].decode()

    def metrics(self):
        """By name without its prefix, followed by any label's value."""
        return {
            " ".join(
                [sample.name.removeprefix("entrosketch_"), *sample.labels.values()]
            ): sample.value
            for family in text_string_to_metric_families(self.scrape())
            for sample in family.samples
        }


@contextlib.contextmanager
def process(*arguments):
    """`entrosketch watch --json`, with `next_window()` and `next_note()`."""
    command = [*COMMAND, "watch", "--json", *map(str, arguments)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as child:
        windows, notes = queue.SimpleQueue(), queue.SimpleQueue()
        readers = [
            threading.Thread(target=lambda s, q: [q.put(line) for line in s], args=pair)
            for pair in ((child.stdout, windows), (child.stderr, notes))
        ]
        for reader in readers:
            reader.start()
        child.next_window = lambda: json.loads(windows.get(timeout=PATIENCE))
        child.next_note = lambda: notes.get(timeout=PATIENCE).decode()
        try:
            yield child
        finally:
            child.kill()
            for reader in readers:
                reader.join()
