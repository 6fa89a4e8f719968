"""The two ways to deliver an alert: to a command, and to a web server."""

import base64
import contextlib
import http.client
import os
import shlex
import shutil
import signal
import socket
import ssl
import subprocess
import threading
from collections.abc import Callable
from subprocess import PIPE, STDOUT
from typing import IO, Protocol
from urllib.parse import unquote, urlsplit

from entrosketch import __version__
from entrosketch.common.printable import printable
from entrosketch.common.retrying import may_pass, retry_after
from entrosketch.errors import InputError
from entrosketch.service.endpoints import cause_of

COMMAND_SECONDS = 30.0
WEBHOOK_SECONDS = 5.0
# EX_DATAERR of sysexits.h, with which a command says that another try is of no use.
_REFUSED = 65
_LONGEST_LINE = 4000
_LAST_LINES_SECONDS = 0.2


class DeliveryError(Exception):
    """`retry` says that it may pass, and `wait` for how many seconds the receiver wants peace."""

    def __init__(
        self, cause: str, *, retry: bool = False, status: int | None = None, wait: float = 0
    ) -> None:
        super().__init__(cause)
        self.retry = retry
        self.status = status
        self.wait = wait


class Receiver(Protocol):
    def deliver(self, payload: bytes) -> None:
        """Returns or raises DeliveryError within a bounded time."""

    def abandon(self) -> None:
        """End whatever a delivery has started."""


class Command:
    """Each line that it prints goes to `relay`, which must not wait, or the command would."""

    def __init__(self, line: str, relay: Callable[[str], None]) -> None:
        self._relay = relay
        try:
            self._words = shlex.split(line)
        except ValueError as error:
            raise InputError(f"--on-alarm: {str(error).lower()}") from None
        if not self._words or not shutil.which(self._words[0]):
            raise InputError(f"--on-alarm: there is no program {''.join(self._words[:1])!r}")
        self._process: subprocess.Popen[bytes] | None = None

    def deliver(self, payload: bytes) -> None:
        try:
            # Its children must end with it.
            process = self._process = subprocess.Popen(
                self._words, stdin=PIPE, stdout=PIPE, stderr=STDOUT, start_new_session=True
            )
        except OSError as error:
            raise DeliveryError(cause_of(error), retry=True) from None
        # A child that it leaves running may keep the pipe open, so a thread takes that over.
        reader = threading.Thread(target=self._read, args=[process.stdout], daemon=True)
        process.stdout = None
        reader.start()
        with process:
            try:
                process.communicate(payload, COMMAND_SECONDS)
            except subprocess.TimeoutExpired:
                self.abandon()
                raise DeliveryError(f"ended after {COMMAND_SECONDS:g} s", retry=True) from None
        reader.join(_LAST_LINES_SECONDS)
        if status := process.returncode:
            raise DeliveryError(f"exit status {status}", retry=status != _REFUSED)

    def _read(self, output: IO[bytes]) -> None:
        with output:
            while line := output.readline(_LONGEST_LINE):
                self._relay(printable(line.decode(errors="replace").rstrip("\r\n").expandtabs()))

    def abandon(self) -> None:
        if self._process and self._process.returncode is None:
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)


class Webhook:
    """Follows no redirect. Its URL often holds a token, so no message quotes it."""

    def __init__(self, url: str, usual_path: str = "/") -> None:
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
        self._path = usual_path if parts.path in ("", "/") else parts.path
        self._path += f"?{parts.query}" if parts.query else ""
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
            with connection.getresponse() as answer:
                status, wait = answer.status, retry_after(answer.headers)
        except ssl.SSLCertVerificationError as error:
            # The error's own text may contain the receiver's host, which is secret.
            cause = "is for another host" if "mismatch" in str(error) else "is not trusted"
            raise DeliveryError(f"the server's certificate {cause}", retry=True) from None
        except (OSError, UnicodeError) as error:
            raise DeliveryError(cause_of(error), retry=True) from None
        except http.client.HTTPException:
            raise DeliveryError("no HTTP answer", retry=True) from None
        finally:
            deadline.cancel()
            connection.close()
        if not 200 <= status < 300:
            raise DeliveryError(f"HTTP {status}", retry=may_pass(status), status=status, wait=wait)

    def abandon(self) -> None:
        """A connection ends with the process."""


def _cut(connection: http.client.HTTPConnection) -> None:
    with contextlib.suppress(OSError, AttributeError):
        socket.socket.shutdown(connection.sock, socket.SHUT_RDWR)
