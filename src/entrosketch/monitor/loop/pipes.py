"""Reading a pipe without being held up by it, and telling its time when it falls silent."""

import queue
import statistics
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from entrosketch.monitor.reading.events import UNKNOWN_TIME

Item = TypeVar("Item")

_IDLE_SECONDS = 0.2
_ITEMS_AHEAD = 2
_LAST_SECONDS = 1.0


class Pump(Generic[Item]):
    """Draws items on another thread, and yields None whenever none has come for a moment."""

    def __init__(self, items: Iterator[Item]) -> None:
        self._items = items
        self._queue: queue.Queue[list[Item] | Exception] = queue.Queue(_ITEMS_AHEAD)
        self._deadline: float | None = None

    def stop(self) -> None:
        """End with what has arrived by now."""
        self._deadline = self._deadline or time.monotonic() + _LAST_SECONDS

    def __iter__(self) -> Iterator[Item | None]:
        threading.Thread(target=self._draw, daemon=True).start()
        while self._deadline is None or time.monotonic() < self._deadline:
            try:
                drawn = self._queue.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                if self._deadline is not None:
                    return
                yield None
                continue
            if isinstance(drawn, Exception):
                raise drawn
            if not drawn:
                return
            yield drawn[0]

    def _draw(self) -> None:
        try:
            for item in self._items:
                self._queue.put([item])
            self._queue.put([])
        except Exception as error:
            self._queue.put(error)


class StreamClock:
    """The stream's own time, carried on by ours. So a replay of old data has a clock too."""

    def __init__(self) -> None:
        # The median of three times ignores one stray time.
        self._offsets: deque[int] = deque(maxlen=3)

    def saw(self, times: NDArray[np.int64] | None) -> None:
        if times is not None:
            now = time.monotonic_ns()
            self._offsets.extend(t - now for t in times[-3:].tolist() if t != UNKNOWN_TIME)

    def now(self) -> int | None:
        if not self._offsets:
            return None
        return min(statistics.median_low(self._offsets) + time.monotonic_ns(), 2**63 - 1)
