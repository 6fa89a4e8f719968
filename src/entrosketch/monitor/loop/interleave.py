"""Several streams as one, in order of time, reading each only when its turn comes."""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from entrosketch.monitor.reading.events import CLOCK_EVENTS, Events


def interleaved(streams: Sequence[tuple[int, Iterator[Events]]], step: int) -> Iterator[Events]:
    """Each stream comes with the time of its start. None gets more than one step ahead."""
    waiting = [
        (start // step, number, _Cursor(stream, step))
        for number, (start, stream) in enumerate(streams)
    ]
    heapq.heapify(waiting)
    while waiting:
        _, number, cursor = heapq.heappop(waiting)
        yield from cursor.through(waiting[0][0] if waiting else None)
        if cursor.next_pane is not None:
            heapq.heappush(waiting, (cursor.next_pane, number, cursor))


class _Cursor:
    def __init__(self, stream: Iterator[Events], step: int) -> None:
        self._stream = stream
        self._step = step
        self._rest: Events | None = None
        self._panes: NDArray[np.int64] = np.empty(0, np.int64)

    @property
    def next_pane(self) -> int | None:
        return None if self._rest is None else int(self._panes[0])

    def through(self, last_pane: int | None) -> Iterator[Events]:
        while events := self._rest or next(self._stream, None):
            if self._rest is None and last_pane is not None:
                assert events.times is not None
                self._panes = _reached(events.times) // self._step
            cut = events.size if last_pane is None else self._panes.searchsorted(last_pane, "right")
            self._rest = None
            yield events.between(0, int(cut))
            if cut < events.size:
                self._rest, self._panes = events.between(int(cut), events.size), self._panes[cut:]
                return


def _reached(times: NDArray[np.int64]) -> NDArray[np.int64]:
    """The time that a stream has reached at each event, unmoved by a few strays."""
    if not len(times):
        return times
    padded = np.concatenate([times, np.full(CLOCK_EVENTS - 1, times[-CLOCK_EVENTS:].min())])
    ahead = np.minimum.reduce([padded[i : i + len(times)] for i in range(CLOCK_EVENTS)])
    return np.maximum.accumulate(ahead)
