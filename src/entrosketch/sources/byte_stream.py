"""Bytes from a file, a pipe or another program, with a look ahead."""

from __future__ import annotations

import contextlib
import fcntl
import os
import select
import stat
import sys
import time
from abc import ABC, abstractmethod
from typing import IO, TYPE_CHECKING, cast

from entrosketch.errors import InputError

if TYPE_CHECKING:
    import subprocess

    import pyarrow as pa

BLOCK_SIZE = 2 << 20
STANDARD_INPUT = "-"

# A pipe hands over little at a time. Gathering briefly makes a busy one cheap to read, and
# hardly delays a quiet one.
_GATHER_SECONDS = 0.02
_TAIL_SIZE = 1 << 13
_PIPE_SIZE = 1 << 20


class ByteStream(ABC):
    """Bytes in order, read once."""

    remote = False
    """Whether each read is a request over a network."""
    warning: str | None = None
    """A warning about the bytes themselves."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._ahead = b""

    @abstractmethod
    def _fetch(self, limit: int) -> bytes:
        """At least one byte and at most `limit`; none at the end."""

    @abstractmethod
    def _wait(self, seconds: float) -> bool: ...

    @abstractmethod
    def progress(self) -> float | None:
        """The share read so far, where the size is known."""

    @abstractmethod
    def close(self) -> None: ...

    def random_access(self) -> pa.NativeFile:
        """These bytes as a file to seek in. Unless they are one, they go to a temporary one."""
        import tempfile

        import pyarrow as pa

        with tempfile.NamedTemporaryFile(prefix="entrosketch-") as copy:
            copy.writelines(iter(self.read_some, b""))
            copy.flush()
            return pa.OSFile(copy.name)

    def ready(self, seconds: float) -> bool:
        """Whether more arrives, or the stream ends, within `seconds`."""
        return bool(self._ahead) or self._wait(seconds)

    def read_some(self, limit: int = BLOCK_SIZE) -> bytes:
        """What has arrived, up to `limit`. Waits for one byte; gives none only at the end."""
        if not self._ahead:
            return self._fetch(limit)
        data, self._ahead = self._ahead[:limit], self._ahead[limit:]
        return data

    def read_lines(self) -> bytes:
        """`read_some`, stopping at a line's end where that is cheap. It saves the caller a copy."""
        return self.read_some()

    def readinto(self, buffer: memoryview) -> int:
        """`read_some`, into a buffer of bytes."""
        data = self.read_some(len(buffer))
        memoryview(buffer).cast("B")[: len(data)] = data
        return len(data)

    def head(self, at_least: int) -> bytes:
        """All that has been looked at, after waiting for `at_least` bytes. Consumes nothing."""
        while len(self._ahead) < at_least and (more := self._fetch(BLOCK_SIZE)):
            self._ahead += more
        return self._ahead

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end. Consumes nothing."""
        return self.head(size)[:size]

    def glance(self, size: int) -> bytes:
        """`peek`, for a stream that may well be closed next: it reads no further ahead."""
        while len(self._ahead) < size and (more := self._fetch(size - len(self._ahead))):
            self._ahead += more
        return self._ahead[:size]

    def read(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end."""
        return self.read_some(size) if self.head(size) else b""


class FileStream(ByteStream):
    """A file, a named pipe or standard input."""

    def __init__(self, path: str) -> None:
        piped = path == STANDARD_INPUT
        super().__init__("standard input" if piped else path)
        if piped and sys.stdin is None:
            raise InputError("standard input is closed")
        self._file = open(sys.stdin.fileno() if piped else path, "rb", 0, closefd=not piped)  # noqa: SIM115
        status = os.fstat(self._file.fileno())
        self._on_disk = stat.S_ISREG(status.st_mode)
        self._size = status.st_size if self._on_disk else 0
        self._start = self._file.tell() if self._on_disk else 0
        self._taken = self._start
        self._ended = False
        if stat.S_ISFIFO(status.st_mode):
            _widen_pipe(self._file.fileno())

    def _fetch(self, limit: int) -> bytes:
        parts = [self._read(limit)]
        size = len(parts[0])
        deadline = time.monotonic() + _GATHER_SECONDS
        while size < limit and not self._ended:
            left = deadline - time.monotonic()
            if not self._on_disk and (left <= 0 or not self._wait(left)):
                break
            parts.append(self._read(limit - size))
            size += len(parts[-1])
        return b"".join(parts)

    def _read(self, limit: int) -> bytes:
        if self._ended or not limit:
            return b""
        # A pipe that its writer made non-blocking gives None while it is empty.
        while (data := self._file.read(limit)) is None:
            self._wait(1)
        self._taken += len(data)
        self._ended = not data
        return data

    def read_lines(self) -> bytes:
        if self._ahead or not self._size:
            return self.read_some()
        start = BLOCK_SIZE - _TAIL_SIZE
        tail = os.pread(self._file.fileno(), _TAIL_SIZE, self._taken + start)
        return self._fetch(start + tail.rfind(b"\n") + 1)

    def readinto(self, buffer: memoryview) -> int:
        """Straight into the buffer: large blocks of changing size would fragment the heap."""
        if self._ahead:
            return super().readinto(buffer)
        view = memoryview(buffer).cast("B")
        size = self._read_into(view)
        deadline = time.monotonic() + _GATHER_SECONDS
        while size < len(view) and not self._ended and not self._on_disk:
            left = deadline - time.monotonic()
            if left <= 0 or not self._wait(left):
                break
            size += self._read_into(view[size:])
        return size

    def _read_into(self, view: memoryview) -> int:
        if self._ended or not len(view):
            return 0
        while (size := self._file.readinto(view)) is None:
            self._wait(1)
        self._taken += size
        self._ended = not size
        return size

    def _wait(self, seconds: float) -> bool:
        return self._on_disk or self._ended or bool(select.select([self._file], [], [], seconds)[0])

    def progress(self) -> float | None:
        return min(self._taken / self._size, 1.0) if self._size else None

    def random_access(self) -> pa.NativeFile:
        if self._start or not self._size:
            return super().random_access()
        import pyarrow as pa

        file = pa.OSFile(f"/dev/fd/{self._file.fileno()}")
        file.seek(0)  # on macOS it shares this stream's position
        return file

    def close(self) -> None:
        self._file.close()


def _widen_pipe(descriptor: int) -> None:
    """Let the writer run well ahead, where the system allows it."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_SIZE)


class ProgramOutput(ByteStream):
    """What a process writes to the pipe of its standard output. Closing it ends the process."""

    def __init__(self, name: str, process: subprocess.Popen[bytes]) -> None:
        super().__init__(name)
        self._process = process
        self._output = cast(IO[bytes], process.stdout)

    def _wait(self, seconds: float) -> bool:
        return True

    def progress(self) -> float | None:
        return None

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._output.close()
