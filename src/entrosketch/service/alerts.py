"""Telling a command or a web server that an episode has started or ended."""

import base64
import contextlib
import http.client
import json
import os
import queue
import shlex
import shutil
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable
from typing import Protocol
from urllib.parse import unquote, urlsplit

from entrosketch import __version__
from entrosketch.errors import InputError
from entrosketch.monitor.results import Episode
from entrosketch.service.endpoints import cause_of

COMMAND_SECONDS = 30.0
WEBHOOK_SECONDS = 5.0
RETRY_PAUSES = (1.0, 4.0, 15.0)
MAX_WAITING = 256
_STANDARD_ERROR = 2


class DeliveryError(Exception):
    def __init__(self, cause: str, *, retry: bool = False) -> None:
        super().__init__(cause)
        self.retry = retry


class Receiver(Protocol):
    name: str

    def deliver(self, payload: bytes) -> None:
        """Returns or raises DeliveryError within a bounded time."""

    def abandon(self) -> None:
        """End whatever a delivery has started."""


class Command:
    """Not tried again, since a command that failed may have done part of its work."""

    name = "command"

    def __init__(self, line: str) -> None:
        try:
            self._words = shlex.split(line)
        except ValueError as error:
            raise InputError(f"--on-alarm: {str(error).lower()}") from None
        if not self._words or not shutil.which(self._words[0]):
            raise InputError(f"--on-alarm: there is no program {''.join(self._words[:1])!r}")
        self._process: subprocess.Popen[bytes] | None = None

    def deliver(self, payload: bytes) -> None:
        try:
            # Its output must stay out of our results, and its children must end with it.
            process = self._process = subprocess.Popen(
                self._words, stdin=subprocess.PIPE, stdout=_STANDARD_ERROR, start_new_session=True
            )
        except OSError as error:
            raise DeliveryError(cause_of(error)) from None
        with process:
            try:
                process.communicate(payload, COMMAND_SECONDS)
            except subprocess.TimeoutExpired:
                self.abandon()
                raise DeliveryError(f"ended after {COMMAND_SECONDS:g} s") from None
        if process.returncode:
            raise DeliveryError(f"exit status {process.returncode}")

    def abandon(self) -> None:
        if self._process and self._process.returncode is None:
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)


class Webhook:
    """Follows no redirect. Its URL often holds a token, so no message quotes it."""

    name = "webhook"

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            kinds: dict[str, type[http.client.HTTPConnection]]
            kinds = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}
            self._connect = kinds[parts.scheme]
            self._host = parts.hostname or ""
            self._port = self._connect.default_port if parts.port is None else parts.port
            if not (self._host and url.isascii() and url.isprintable()) or " " in url:
                raise ValueError
        except (KeyError, ValueError):
            raise InputError("--webhook: expected an http:// or https:// URL, in ASCII") from None
        self._path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        self._headers = {
            "Content-Type": "application/json",
            "User-Agent": f"entrosketch/{__version__}",
        }
        if parts.username is not None:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"

    def deliver(self, payload: bytes) -> None:
        connection = self._connect(self._host, self._port, timeout=WEBHOOK_SECONDS)
        # The time-out above is for each read, which a server that drips its answer never meets.
        deadline = threading.Timer(WEBHOOK_SECONDS, _cut, [connection])
        deadline.daemon = True
        try:
            connection.connect()
            deadline.start()
            connection.request("POST", self._path, payload, self._headers)
            status = connection.getresponse().status
        except (OSError, UnicodeError) as error:
            raise DeliveryError(cause_of(error), retry=True) from None
        except http.client.HTTPException:
            raise DeliveryError("no HTTP answer", retry=True) from None
        finally:
            deadline.cancel()
            connection.close()
        if not 200 <= status < 300:
            raise DeliveryError(f"HTTP {status}", retry=status >= 500 or status in (408, 429))

    def abandon(self) -> None:
        """A connection ends with the process."""


def _cut(connection: http.client.HTTPConnection) -> None:
    with contextlib.suppress(OSError, AttributeError):
        socket.socket.shutdown(connection.sock, socket.SHUT_RDWR)


class Courier:
    """Takes alerts to one receiver, in order, on a thread of its own."""

    def __init__(self, receiver: Receiver, failed: Callable[[str, str], None]) -> None:
        """`failed` gets the receiver's name and the cause, once for each alert given up."""
        self._receiver = receiver
        self._failed = failed
        self._waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._unfinished = 0
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def is_full(self) -> bool:
        return self._unfinished >= MAX_WAITING

    @property
    def is_busy(self) -> bool:
        return self._unfinished > 0

    def send(self, event: str, episode: Episode) -> None:
        if self.is_full:
            self._failed(self._receiver.name, f"{MAX_WAITING} alerts are waiting already")
            return
        with self._lock:
            self._unfinished += 1
        self._waiting.put(json.dumps({"event": event} | episode.to_dict()).encode() + b"\n")

    def close(self, seconds: float) -> None:
        """Wait this long for what is on its way, then give it up."""
        self._waiting.put(None)
        self._thread.join(max(seconds, 0))
        with self._lock:
            unfinished, self._unfinished = self._unfinished, 0
        self._receiver.abandon()
        for _ in range(unfinished):
            self._failed(self._receiver.name, "not delivered before the end")

    def _work(self) -> None:
        while (payload := self._waiting.get()) and self._unfinished:
            cause = self._deliver(payload)
            with self._lock:
                if not self._unfinished:
                    return  # given up already
                self._unfinished -= 1
            if cause:
                self._failed(self._receiver.name, cause)

    def _deliver(self, payload: bytes) -> str | None:
        pauses = list(RETRY_PAUSES)
        while True:
            try:
                self._receiver.deliver(payload)
            except DeliveryError as error:
                if not (error.retry and pauses and self._unfinished):
                    return str(error)
                time.sleep(pauses.pop(0))
            else:
                return None
