"""The files that a run keeps writing, each on a thread of its own."""

import contextlib
import errno
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import Generic, NamedTuple, TypeVar

from entrosketch.common.files import replace_file, sync_folder
from entrosketch.monitor.report.rendering import Report, render
from entrosketch.monitor.results import Window, iso_time
from entrosketch.service.alerts.marks import AlertMark
from entrosketch.service.backlog import Backlog, GiveUp, Patience
from entrosketch.service.state import State, encoded

Item = TypeVar("Item")
Failed = Callable[[OSError], None]

_LEAST_REPORT_SECONDS = 2.0
_LEAST_SAVE_SECONDS = 0.25
# Rendering and encoding hold the GIL, so each gets at most this share of the time.
_REPORT_SHARE, _SAVE_SHARE = 0.05, 0.1
_MOST_WAITING_STATES, _MOST_WAITING_MARKS = 4, 1024
_MOST_WAITING_WINDOW_BYTES = 32 << 20


class _Writer(ABC, Generic[Item]):
    def __init__(
        self, path: str, failed: Failed, patience: Patience, capacity: int, at_once: int = 1
    ) -> None:
        self._path = path
        self._failed = failed
        self._last_error: OSError | None = None
        self._finishing = False
        self._backlog = Backlog(self._work, patience, capacity, at_once)

    @abstractmethod
    def _write(self, items: list[Item]) -> None: ...

    def _put(self, item: Item, size: int = 1) -> None:
        if not self._backlog.put(item, size):
            self._fail(self._stalled())

    def _finish(self, last: Item | None, give_up: GiveUp) -> None:
        """Raises unless `last` is written."""
        if last is None:
            for _ in self._backlog.close(give_up):
                self._fail(self._stalled())
            return
        self._finishing = True
        if not self._backlog.put(last) or self._backlog.close(give_up):
            raise self._stalled()
        if self._last_error:
            raise self._last_error

    def _work(self, items: list[Item]) -> None:
        try:
            self._write(items)
            self._last_error = None
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self._last_error = error
        if not self._finishing:
            self._failed(error)

    def _stalled(self) -> OSError:
        return OSError(errno.ETIME, "writing has stalled", self._path)


class WindowWriter(_Writer[tuple[str, bytes]]):
    """Names each window by its start, so that all collectors give it the same name.

    A restart within a window saves it in two parts, and the second gets a suffix.
    """

    def __init__(self, folder: str, weight: str | None, failed: Failed, patience: Patience) -> None:
        from entrosketch.questions.summary import summary_of_sketches

        os.makedirs(folder, 0o700, exist_ok=True)
        super().__init__(folder, failed, patience, _MOST_WAITING_WINDOW_BYTES)
        self._summary_of = summary_of_sketches
        self._weight = weight

    def add(self, window: Window) -> None:
        stem = f"{window.start:015}"
        if window.timed:
            stem = iso_time(window.start).replace("-", "").replace(":", "")
        data = self._summary_of(window.sketches, window.events, self._weight).to_bytes()
        self._put((stem, data), len(data))

    def finish(self, give_up: GiveUp) -> None:
        self._finish(None, give_up)

    def _write(self, items: list[tuple[str, bytes]]) -> None:
        ((stem, data),) = items
        names = (f"{stem}.esk" if part == 1 else f"{stem}-{part}.esk" for part in count(1))
        paths = (os.path.join(self._path, name) for name in names)
        replace_file(next(path for path in paths if not os.path.lexists(path)), data, private=True)


class ReportWriter(_Writer[Report]):
    def __init__(
        self, path: str, contents: Callable[[], Report], failed: Failed, patience: Patience
    ) -> None:
        super().__init__(path, failed, patience, capacity=2)
        self.stale = True
        self._contents = contents
        self._due = 0.0

    def refresh(self) -> None:
        """Rewrite it, if it is stale and its turn has come."""
        if self.stale and not self._backlog.is_busy and time.monotonic() >= self._due:
            self.stale = False
            self._put(self._contents())

    def finish(self, give_up: GiveUp, *, rewrite: bool) -> None:
        self._finish(self._contents() if rewrite else None, give_up)

    def _write(self, items: list[Report]) -> None:
        start = time.monotonic()
        try:
            replace_file(self._path, render(items[-1]))
        finally:
            spent = time.monotonic() - start
            self._due = start + max(_LEAST_REPORT_SECONDS, spent / _REPORT_SHARE)


class _Marks:
    """A mark is an empty file beside the state, which says everything in its name.

    So it needs no room on a full disk, and costs little beside a whole state.
    """

    def __init__(self, state_path: str) -> None:
        self._folder, name = os.path.split(os.path.realpath(state_path))
        self._prefix = f".{name}.mark."
        self.names: set[str] = set()
        with contextlib.suppress(OSError):
            names = [name for name in os.listdir(self._folder) if name.startswith(self._prefix)]
            self.names = {name.removeprefix(self._prefix) for name in names}

    def write(self, marks: Sequence[AlertMark]) -> None:
        for name, replaces in marks:
            with contextlib.suppress(OSError):
                os.close(os.open(self._path(name), os.O_CREAT | os.O_EXCL, 0o600))
                if replaces:
                    self.remove([old for old in self.names.copy() if old.startswith(replaces)])
                self.names.add(name)
                sync_folder(self._folder)

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            self.names.discard(name)
            with contextlib.suppress(OSError):
                os.unlink(self._path(name))

    def _path(self, name: str) -> str:
        return os.path.join(self._folder, self._prefix + name)


class _Saving(NamedTuple):
    data: bytes
    covered: set[str]
    """The marks that it makes needless."""
    fallback: Sequence[AlertMark]


class StateWriter(_Writer[_Saving]):
    """Saves the state, and between saves, or where one fails, leaves marks of what it lacks."""

    def __init__(
        self, path: str, contents: Callable[[], State], failed: Failed, patience: Patience
    ) -> None:
        super().__init__(path, failed, patience, _MOST_WAITING_STATES, _MOST_WAITING_STATES)
        self.stale = False
        self.marks = _Marks(path)
        self._contents = contents
        self._due = 0.0
        self._receipts = Backlog(self.marks.write, Patience(0), _MOST_WAITING_MARKS)

    def begin(self) -> None:
        """A full disk is no reason to stay down, unless the seed is not yet safe on it."""
        if os.path.exists(self._path):
            self.save()
        else:
            self._write([self._encode()])

    def refresh(self) -> None:
        if self.stale and not self._backlog.is_busy and time.monotonic() >= self._due:
            self._put(self._encode())

    def save(self, fallback: Sequence[AlertMark] = ()) -> None:
        """Returns once the state or the marks are on the disk, or the disk has stalled."""
        self._put(self._encode(fallback))
        self._backlog.catch_up()

    def leave(self, mark: AlertMark) -> None:
        """Any thread may call this, and it never waits. A mark that is lost repeats an alert."""
        self._receipts.put(mark)

    def finish(self, give_up: GiveUp) -> None:
        self._backlog.catch_up()
        self._receipts.catch_up()
        self._receipts.close(lambda: True)
        self._finish(self._encode(), give_up)

    def _encode(self, fallback: Sequence[AlertMark] = ()) -> _Saving:
        start, self.stale = time.monotonic(), False
        covered = self.marks.names.copy()  # first, since more may come meanwhile
        data = encoded(self._contents())
        self._due = start + max(_LEAST_SAVE_SECONDS, (time.monotonic() - start) / _SAVE_SHARE)
        return _Saving(data, covered, fallback)

    def _write(self, items: list[_Saving]) -> None:
        try:
            replace_file(self._path, items[-1].data, private=True)
        except OSError:
            self.marks.write([mark for item in items for mark in item.fallback])
            raise
        self.marks.remove(items[-1].covered)
