"""Files on the web, by ranges where the server has them, and else as one response."""

from __future__ import annotations

import base64
import io
import re
import time
from collections.abc import Callable
from functools import partial
from http.client import HTTPException, HTTPResponse, InvalidURL
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote_to_bytes, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from entrosketch.common.retrying import may_pass, next_pause, retry_after
from entrosketch.errors import InputError, without_secrets
from entrosketch.sources.byte_stream import ByteStream
from entrosketch.sources.stores.base import Store
from entrosketch.sources.stores.ranged import FIRST_SIZE, RangedStream, broken, changed

if TYPE_CHECKING:
    import pyarrow as pa

Result = TypeVar("Result")

_SILENT_SECONDS = 60
# How long a failure that may pass is tried again. This outlasts a server's restart.
RETRY_SECONDS = 90
# A server that names its wait is worth waiting for. One that never answered is likely misspelt.
_ASKED_SECONDS, _UNKNOWN_SECONDS = 600, 4
_RANGE = re.compile(r"bytes (\d+)-\d+/(\d+)")
_FAILURES = (OSError, HTTPException, ValueError)


class Web(Store):
    """Files behind HTTP URLs. This store has no folders."""

    def stream(self, path: str) -> ByteStream:
        return _retried(path, partial(_open, path))

    def is_folder(self, path: str) -> bool:
        return False

    def exists(self, path: str) -> bool:
        return True

    def entries(self, folder: str) -> dict[str, bool]:
        return {}

    def shown(self, path: str) -> str:
        return without_secrets(path)


def _open(url: str) -> ByteStream:
    try:
        response = _get(url, _range(0, FIRST_SIZE))
    except HTTPError as error:
        if error.code != 416:  # an empty file has no ranges
            raise
        error.close()
        return _Whole(url, _get(url))
    if response.status != 206:
        return _Whole(url, response)
    if _RANGE.match(response.headers.get("Content-Range", "")):
        return _Ranges(url, response)
    response.close()  # the whole size is not known
    return _Whole(url, _get(url))


def _retried(url: str, attempt: Callable[[], Result], *, known: bool = False) -> Result:
    """`known` says that the server has answered before."""
    start, pause = time.monotonic(), 0.0
    while True:
        try:
            return attempt()
        except InputError:
            raise
        except HTTPError as error:
            error.close()
            known, passing, asked = True, may_pass(error.code), retry_after(error.headers)
            answer = " ".join(f"{error.code} {error.reason}".split())
            answer += f", and asked for a wait of {asked:,.0f} s" if asked else ""
            failure = InputError(f"{without_secrets(url)}: the server answered {answer}")
        except _FAILURES as error:
            cause = error.reason if isinstance(error, URLError) else error
            known |= isinstance(cause, ConnectionResetError | HTTPException)
            passing, asked = not isinstance(cause, ValueError | InvalidURL), 0.0
            failure = broken(without_secrets(url), cause)
        pause = next_pause(pause)
        limit = _ASKED_SECONDS if asked else RETRY_SECONDS if known else _UNKNOWN_SECONDS
        if not passing or time.monotonic() - start + max(pause, asked) > limit:
            raise failure
        time.sleep(max(pause, asked))


def _get(url: str, wanted: str | None = None) -> HTTPResponse:
    """`wanted` is the value of the Range header."""
    opener = build_opener(_Redirects)
    response: HTTPResponse = opener.open(_request(url, wanted), timeout=_SILENT_SECONDS)
    return response


def _range(start: int, size: int) -> str:
    return f"bytes={start}-{start + size - 1}"


def _request(url: str, wanted: str | None) -> Request:
    try:
        parts = urlsplit(url)
        _origin(url)
    except ValueError:  # its own words may quote part of a password
        raise InputError(
            f"{without_secrets(url)}: not a valid URL; in a password, write / ? # as %2F %3F %23"
        ) from None
    login, _, host = parts.netloc.rpartition("@")
    path, query = (quote(part, "%/:=&?~+!$,;'@()*[]") for part in (parts.path, parts.query))
    request = Request(parts._replace(netloc=host, path=path, query=query).geturl())
    request.add_header("User-Agent", "entrosketch")
    if wanted:
        request.add_header("Range", wanted)
    if login:
        secret = base64.b64encode(unquote_to_bytes(login if ":" in login else f"{login}:"))
        request.add_header("Authorization", f"Basic {secret.decode()}")
    return request


def _origin(url: str) -> tuple[str, str | None, int]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)


class _Redirects(HTTPRedirectHandler):
    """A login follows a redirect only to the same server, or from its HTTP to its HTTPS."""

    def redirect_request(self, old: Request, *response: Any) -> Request | None:
        url = response[-1]
        if urlsplit(url).scheme not in ("http", "https"):
            return None
        new = _request(url, old.get_header("Range"))
        before, after = _origin(old.full_url), _origin(url)
        secured = (before, after) == (("http", after[1], 80), ("https", before[1], 443))
        if (before == after or secured) and (login := old.get_header("Authorization")):
            new.headers.setdefault("Authorization", login)
        return new


def _version_of(response: HTTPResponse) -> tuple[str | None, ...]:
    headers = response.headers
    whole = headers.get("Content-Range", "").rpartition("/")[2]
    return whole, headers.get("ETag") or headers.get("Last-Modified")


class _Ranges(RangedStream):
    def __init__(self, url: str, first: HTTPResponse) -> None:
        self._url = url
        self.name = without_secrets(url)
        self._version = _version_of(first)
        size = int(self._version[0] or 0)
        super().__init__(self.name, size, self._body(first, 0, min(size, FIRST_SIZE)))

    def _request(self, start: int, size: int) -> bytes:
        data = b""
        # A server may send less than was asked for, or break off: go on from there.
        while len(data) < size:
            rest = partial(self._some, start + len(data), size - len(data))
            data += _retried(self._url, rest, known=True)
        return data

    def _some(self, start: int, size: int) -> bytes:
        if data := self._body(_get(self._url, _range(start, size)), start, size):
            return data
        raise ConnectionError("it broke off")

    def _body(self, response: HTTPResponse, start: int, size: int) -> bytes:
        with response:
            sent = _RANGE.match(response.headers.get("Content-Range", ""))
            if response.status != 206 or not sent or int(sent[1]) != start:
                raise broken(self.name, "the server sent another part than was asked for")
            if _version_of(response) != self._version:
                raise changed(self.name)
            return response.read(size)

    def random_access(self) -> pa.NativeFile:
        import pyarrow as pa

        return pa.PythonFile(_Seekable(self), "r")


class _Seekable(io.RawIOBase):
    def __init__(self, stream: RangedStream) -> None:
        self._stream = stream
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._stream.size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        data = self._stream.read_at(self._position, self._stream.size if size < 0 else size)
        self._position += len(data)
        return data


class _Whole(ByteStream):
    def __init__(self, url: str, response: HTTPResponse) -> None:
        super().__init__(without_secrets(url))
        self._response = response
        self._size = response.length
        self._taken = 0
        if self._size is None and not response.chunked:
            self.warning = "the server gave no length, so a broken transfer could not be noticed"

    def _fetch(self, limit: int) -> bytes:
        try:
            data = self._response.read(limit)
        except _FAILURES as error:
            raise broken(
                self.name, "it broke off" if hasattr(error, "partial") else error
            ) from None
        self._taken += len(data)
        if len(data) < limit and self._taken < (self._size or 0):
            raise broken(self.name, f"{self._taken:,} bytes came of {self._size:,}")
        return data

    def _wait(self, seconds: float) -> bool:
        return True

    def progress(self) -> float | None:
        return self._taken / self._size if self._size else None

    def close(self) -> None:
        self._response.close()
