"""How an output is kept from holding up intake: it gets a thread and a bounded queue."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")
GiveUp = Callable[[], bool]

# An output that has finished nothing for this long has stalled, and is not merely slow.
STALL_SECONDS = 1.0
LOOK_SECONDS = 0.05
# Waking a thread for each of thousands of small windows would take a fifth of the run.
_GATHER_SECONDS = 0.01


class Patience:
    """How long intake waits for a full output that makes no progress.

    A file can wait for ever, and a socket not at all. A pipe may be a replay, which outruns any
    disk, so it waits for an output that is slow but not for one that has stalled.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._stopped_at = math.inf

    @property
    def stopped(self) -> bool:
        return self._stopped_at < math.inf

    def stop(self) -> None:
        """A signal handler may call this."""
        self._stopped_at = min(self._stopped_at, time.monotonic())

    def once_stopped(self, seconds: float) -> GiveUp:
        """Ends a wait that has gone on for `seconds` after a stop, and no other."""
        start = time.monotonic()
        return lambda: time.monotonic() > max(start, self._stopped_at) + seconds


def after(seconds: float) -> GiveUp:
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() > deadline


class Backlog(Generic[Item]):
    """Hands items to `work` in order, on its own thread, up to a size of `at_once` at a time."""

    def __init__(
        self,
        work: Callable[[list[Item]], None],
        patience: Patience,
        capacity: int,
        at_once: int = 1,
    ) -> None:
        self._work = work
        self._patience = patience
        self._capacity, self._at_once = capacity, at_once
        self._changed = threading.Condition()
        self._items: deque[tuple[Item, int]] = deque()  # those being worked on too
        self._size = 0
        self._busy_since = math.inf
        self._error: Exception | None = None
        self.closed = False
        threading.Thread(target=self._run, daemon=True).start()

    @property
    def is_busy(self) -> bool:
        return bool(self._items)

    def put(self, item: Item, size: int = 1) -> bool:
        """False if there is no room, and the item is dropped."""
        with self._changed:
            if not self._wait(lambda: self._size < self._capacity, self._patience.seconds):
                return False
            self._items.append((item, size))
            self._size += size
            self._changed.notify_all()
        return True

    def catch_up(self) -> None:
        """Wait for the work so far, unless it stalls."""
        with self._changed:
            seconds = max(self._patience.seconds, STALL_SECONDS)
            self._wait(lambda: not self._items, seconds, self._patience.once_stopped(STALL_SECONDS))

    def close(self, give_up: GiveUp) -> list[Item]:
        """Wait for the work so far. Returns the items that were not finished."""
        with self._changed:
            try:
                self._wait(lambda: not self._items, math.inf, give_up)
                return [item for item, _ in self._items]
            finally:
                self.closed = True
                self._items.clear()
                self._changed.notify_all()

    def _wait(self, done: Callable[[], bool], stall: float, give_up: GiveUp | None = None) -> bool:
        while not self._error:
            if done():
                return True
            stalled = max(time.monotonic() - self._busy_since, 0) >= stall
            if stalled or (give_up() if give_up else self._patience.stopped):
                return False
            self._changed.wait(LOOK_SECONDS)
        raise self._error

    def _run(self) -> None:
        try:
            while batch := self._next_batch():
                self._work(batch)
                with self._changed:
                    self._busy_since = math.inf
                    for _ in () if self.closed else batch:
                        self._size -= self._items.popleft()[1]
                    self._changed.notify_all()
        except Exception as error:  # a fault of ours, which must not pass for a stalled output
            self._error = error

    def _next_batch(self) -> list[Item]:
        batch: list[Item] = []
        with self._changed:
            self._changed.wait_for(lambda: self._items or self.closed)
        if self._size < self._at_once:
            time.sleep(_GATHER_SECONDS)
        with self._changed:
            self._busy_since, room = time.monotonic(), self._at_once
            for item, size in self._items:
                if batch and size > room:
                    break
                batch.append(item)
                room -= size
        return batch
