"""Flow exports from UDP sockets.

Each socket has a thread that only moves datagrams into a bounded queue, in C and without the GIL.
Whatever holds up the rest, the sockets are emptied, and what finds no room is counted.
"""

import contextlib
import math
import queue
import socket
import struct
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from entrosketch import _native
from entrosketch.errors import InputError
from entrosketch.service.endpoints import Endpoint, cause_of
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.listing import Input, is_live
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.network.flows.exports import ExportSource
from entrosketch.sources.network.flows.records import DATAGRAM, Datagrams

SCHEME = "udp://"
MAX_QUEUED_BYTES = 64 << 20
SOCKET_BUFFER_BYTES = 16 << 20
_BATCH_BYTES, _BATCH_DATAGRAMS = 2 << 20, 8192
_BATCH_NANOSECONDS = 50_000_000
_BATCH_OVERHEAD_BYTES = 512
# After a stop, this many batches are enough to empty a socket's buffer.
_LAST_BATCHES = 16
# After a stop, what is queued is decoded for this long, and the rest is only counted.
LAST_DECODING_SECONDS = 2.0
UNREAD = "datagrams unread at the stop"
# Linux's socket options, which Python does not name.
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
_MEMINFO = struct.Struct("32xI")  # the ninth figure counts drops


def watched_inputs(sources: Sequence[str]) -> Sequence[str | Input]:
    """`sources`, with all UDP addresses as one input."""
    urls = [source for source in sources if source.startswith(SCHEME)]
    if 0 < len(urls) < len(sources):
        raise InputError("UDP addresses and files cannot be watched together")
    return [Input(urls[0], partial(Listener, urls), live=True, once=True)] if urls else sources


def any_live(sources: Sequence[str]) -> bool:
    return any(source.startswith(SCHEME) or is_live(source) for source in sources)


class Listener(ExportSource):
    def __init__(self, urls: Sequence[str], options: ReadOptions) -> None:
        super().__init__(", ".join(urls), options)
        self.now = time.time_ns()
        """Everything that arrived before this time has been handed on, or dropped."""
        self.queued_bytes = 0
        self._queued_at = time.monotonic()
        self._give_up_at = math.inf
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._queue: queue.SimpleQueue[tuple[int, int, float, Datagrams] | OSError | None]
        self._queue = queue.SimpleQueue()
        self._clock_offset = self.now - time.clock_gettime_ns(time.CLOCK_MONOTONIC)
        self._threads: list[threading.Thread] = []
        with contextlib.ExitStack() as opened:
            self._sockets = [opened.enter_context(_bind(url)) for url in urls]
            opened.pop_all()

    @property
    def urls(self) -> list[str]:
        return [f"{SCHEME}{Endpoint(*bound.getsockname()[:2])}" for bound in self._sockets]

    @property
    def lag(self) -> float:
        """Seconds since the batch in hand was received. Any thread may ask."""
        return time.monotonic() - self._queued_at

    def arrivals(self) -> Iterator[Datagrams]:
        """A batch about 20 times a second or more, empty if need be, until after `stop`."""
        for index in range(len(self._sockets)):
            self._threads.append(threading.Thread(target=self._receive, args=[index], daemon=True))
            self._threads[-1].start()
        reached, running = [self.now] * len(self._sockets), len(self._sockets)
        while running:
            item = self._queue.get()
            if isinstance(item, OSError):
                raise InputError(f"{self.name}: cannot receive: {cause_of(item)}")
            if item is None:
                running -= 1
                continue
            index, reached[index], self._queued_at, datagrams = item
            with self._lock:
                self.queued_bytes -= _size(datagrams)
            if time.monotonic() > self._give_up_at:
                self.skipped.add(UNREAD, len(datagrams.entries))
                continue
            self.now = min(reached)
            yield datagrams

    def stop(self) -> None:
        self._give_up_at = min(self._give_up_at, time.monotonic() + LAST_DECODING_SECONDS)
        self._stopping.set()

    def close(self) -> None:
        self.stop()
        for thread in self._threads:
            thread.join()
        for bound in self._sockets:
            bound.close()

    def finish(self) -> None:
        self.close()
        while not self._queue.empty():
            if isinstance(item := self._queue.get(), tuple):
                self.skipped.add(UNREAD, len(item[-1].entries))
        super().finish()

    def _receive(self, index: int) -> None:
        bound = self._sockets[index]
        data, entries = memoryview(bytearray(_BATCH_BYTES)), np.empty(_BATCH_DATAGRAMS, DATAGRAM)
        dropped, batches_left = 0, _LAST_BATCHES
        try:
            while batches_left:
                stopping = self._stopping.is_set()
                count, now = _native.receive_datagrams(
                    bound.fileno(), _BATCH_NANOSECONDS, self._offset(), data, entries.data
                )
                end = int(entries["end"][count - 1]) if count else 0
                self._enqueue(index, now, Datagrams(bytes(data[:end]), entries[:count].copy()))
                before, dropped = dropped, _kernel_drops(bound)
                self.skipped.add(Drop.SOCKET_FULL, (dropped - before) % 2**32)
                if stopping:
                    batches_left = batches_left - 1 if count else 0
        except OSError as error:
            self._queue.put(error)
        finally:
            self._queue.put(None)

    def _offset(self) -> int:
        """Follows the system's clock forwards but never back, which would stall the windows."""
        offset = time.time_ns() - time.clock_gettime_ns(time.CLOCK_MONOTONIC)
        self._clock_offset = max(self._clock_offset, offset)
        return self._clock_offset

    def _enqueue(self, index: int, now: int, datagrams: Datagrams) -> None:
        with self._lock:
            if self.queued_bytes + _size(datagrams) > MAX_QUEUED_BYTES:
                self.skipped.add(Drop.QUEUE_FULL, len(datagrams.entries))
                return
            self.queued_bytes += _size(datagrams)
        self._queue.put((index, now, time.monotonic(), datagrams))


def _size(datagrams: Datagrams) -> int:
    return len(datagrams.data) + datagrams.entries.nbytes + _BATCH_OVERHEAD_BYTES


def _bind(url: str) -> socket.socket:
    endpoint = Endpoint.parse(url.removeprefix(SCHEME))
    try:
        family, kind, _, _, address = socket.getaddrinfo(*endpoint, type=socket.SOCK_DGRAM)[0]
        with contextlib.ExitStack() as opened:
            bound = opened.enter_context(socket.socket(family, kind))
            if family == socket.AF_INET6:
                bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            _enlarge_buffer(bound)
            bound.bind(address)
            bound.setblocking(False)
            opened.pop_all()
    except (OSError, UnicodeError) as error:
        raise InputError(f"{url}: cannot listen: {cause_of(error)}") from None
    return bound


def _enlarge_buffer(bound: socket.socket) -> None:
    """Forcing needs privileges. Unforced, Linux cuts the size to its limit; macOS refuses it."""
    forced = [(_SO_RCVBUFFORCE, 0)] if sys.platform == "linux" else []
    # Four halvings come down to about the size that macOS gives unasked.
    for option, halvings in forced + [(socket.SO_RCVBUF, count) for count in range(5)]:
        with contextlib.suppress(OSError):
            bound.setsockopt(socket.SOL_SOCKET, option, SOCKET_BUFFER_BYTES >> halvings)
            return


def _kernel_drops(bound: socket.socket) -> int:
    if sys.platform == "linux":
        with contextlib.suppress(OSError, struct.error):
            figures = bound.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
            return int(_MEMINFO.unpack(figures)[0])
    return 0
