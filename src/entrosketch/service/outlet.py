"""Standard output and standard error, written so that their readers hold up nothing."""

import contextlib
import os
import select
import stat
from collections.abc import Callable
from typing import TextIO

from entrosketch.service.backlog import Backlog, GiveUp, Patience
from entrosketch.service.endpoints import cause_of

# Some thousands of windows as JSON: hours of the default length.
MAX_WAITING_BYTES = 4 << 20
_BEHIND = "its reader is not keeping up"


class Outlet:
    """`dropped` is told how many texts were lost, and why."""

    def __init__(
        self, stream: TextIO, patience: Patience, dropped: Callable[[int, str], None]
    ) -> None:
        self.error: OSError | None = None
        """The latest error in writing."""
        self._stream = stream
        self._dropped = dropped
        self._mid_line = False
        self._backlog: Backlog[bytes] | None = None
        # A stream with no descriptor is in memory, and cannot stall.
        with contextlib.suppress(OSError, ValueError):
            # The stream's own buffer is passed by: a thread stuck in it would hang the exit.
            self._descriptor = stream.fileno()
            on_disk = stat.S_ISREG(os.fstat(self._descriptor).st_mode)
            # A pipe takes PIPE_BUF bytes whole or not at all, so no reader is left half a line.
            at_once = MAX_WAITING_BYTES if on_disk else select.PIPE_BUF
            self._backlog = Backlog(self._send, patience, MAX_WAITING_BYTES, at_once)
            stream.flush()

    @property
    def reader_gone(self) -> bool:
        return isinstance(self.error, BrokenPipeError | ConnectionResetError)

    def write(self, text: str) -> None:
        if not text or self.reader_gone:
            return
        if self._backlog is None:
            self._stream.write(text)
            return
        data = text.encode(self._stream.encoding, "backslashreplace")
        if not self._backlog.put(data, len(data)):
            self._dropped(1, _BEHIND)

    def close(self, give_up: GiveUp) -> None:
        if self._backlog and (unwritten := self._backlog.close(give_up)):
            self._dropped(len(unwritten), _BEHIND)

    def _send(self, texts: list[bytes]) -> None:
        data = b"\n" * self._mid_line + b"".join(texts)
        try:
            while data:
                try:
                    written = os.write(self._descriptor, data)
                except BlockingIOError:  # another process made it non-blocking
                    select.select([], [self._descriptor], [])
                    continue
                self._mid_line = not data[:written].endswith(b"\n")
                data = data[written:]
        except OSError as error:
            self.error = error
            if not self.reader_gone:
                self._dropped(min(len(texts), data.count(b"\n")), cause_of(error))
