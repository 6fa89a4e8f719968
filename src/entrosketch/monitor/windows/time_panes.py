"""Panes by event time, for streams whose times are untidy.

A pane closes once eight events in a row are later than its end plus the allowance, so a few
stray times close nothing. If a longer run of wrong times does carry the clock away, the stream
goes on in order behind it, and the clock is then set back.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.monitor.reading.events import CLOCK_EVENTS, Events
from entrosketch.monitor.windows.panes import NewPane, Pane, in_pane_order
from entrosketch.sources.base import Tally

LATE = "late events"
STRAY = "events with a stray time"

LATE_PANE = -(2**63)
_SPARE_PANES = 128
# A pane this many steps ahead of the last events holds only strays.
_STRAY_STEPS = 100
# So many late events in a row can show that time has stepped back; the larger number always does.
_FEWEST_BEHIND, _MOST_BEHIND = 32, 1 << 16


class TimePanes:
    def __init__(self, step: int, lateness: int, new_pane: NewPane, skipped: Tally) -> None:
        self.steps_back = 0
        self._step = step
        self._lateness = lateness
        self._new_pane = new_pane
        self._skipped = skipped
        self._open: dict[int, Pane] = {}
        self._clock = _new_clock()
        self._behind: list[Events] = []
        self._behind_times: NDArray[np.int64] = np.empty(0, np.int64)

    @property
    def first_open(self) -> int:
        return int(self._clock[0])

    @property
    def latest(self) -> int | None:
        """The time that the stream has reached: the median of its last few events."""
        recent = sorted(self._recent())
        return recent[len(recent) // 2] if recent else None

    def add(self, events: Events) -> Iterator[Pane]:
        """Count the events, and yield the panes that they close."""
        while events.size:
            before = self._clock.copy()
            starts, panes = self._assign(events)
            cut = self._first_long_late_run(starts, panes, events.size)
            if cut is None:
                self._give_up_behind()
                yield from self._count(events, starts, panes)
                return
            # Go through the events before that run, then the run, then what follows.
            self._clock = before
            start, stop = cut
            if start:
                self._give_up_behind()
                part = events.between(0, start)
                yield from self._count(part, *self._assign(part))
            yield from self._hold(events.between(start, stop))
            events = events.between(stop, events.size)

    def advance(self, time: int) -> Iterator[Pane]:
        """Close the panes whose allowance has run out by `time`."""
        self._clock[0] = max(self.first_open, (time - self._lateness) // self._step)
        yield from self._close_before(self.first_open)

    def flush(self) -> Iterator[Pane]:
        self._give_up_behind()
        if self._open:
            reached = max(self._recent()) // self._step + _STRAY_STEPS
            reached += self._lateness // self._step
            for index in [index for index in self._open if index > reached]:
                self._skipped.add(STRAY, self._open.pop(index).events)
        if self._open:
            self._clock[0] = max(self._open) + 1
            yield from self._close_before(self.first_open)

    def _recent(self) -> list[int]:
        return [int(time) for time in self._clock[2 : 2 + min(self._clock[1], CLOCK_EVENTS)]]

    def _assign(self, events: Events) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        assert events.times is not None
        starts, panes = np.empty((2, events.size), np.int64)
        runs = _native.assign_panes(
            events.times.data, self._step, self._lateness, self._clock.data, starts.data, panes.data
        )
        return starts[:runs], panes[:runs]

    def _count(
        self, events: Events, starts: NDArray[np.int64], panes: NDArray[np.int64]
    ) -> Iterator[Pane]:
        for index, part in in_pane_order(events, starts, panes):
            if index == LATE_PANE:
                self._skipped.add(LATE, part.size)
                continue
            yield from self._close_before(min(index, self.first_open))
            self._pane(index).add(part)
            if len(self._open) > self._lateness // self._step + _SPARE_PANES:
                yield from self._make_room()
        yield from self._close_before(self.first_open)

    def _pane(self, index: int) -> Pane:
        if index not in self._open:
            self._open[index] = self._new_pane(index)
        return self._open[index]

    def _make_room(self) -> Iterator[Pane]:
        oldest, farthest = min(self._open), max(self._open)
        ahead = farthest > (self.latest or 0) // self._step + _STRAY_STEPS
        if ahead and self._open[farthest].events < CLOCK_EVENTS:
            self._skipped.add(STRAY, self._open.pop(farthest).events)
        else:
            # A steady trickle of old times is holding the clock back.
            self._clock[0] = max(self.first_open, oldest + 1)
            yield self._open.pop(oldest)

    def _close_before(self, index: int) -> Iterator[Pane]:
        for closing in sorted(other for other in self._open if other < index):
            yield self._open.pop(closing)

    def _first_long_late_run(
        self, starts: NDArray[np.int64], panes: NDArray[np.int64], size: int
    ) -> tuple[int, int] | None:
        """A run of late events that is long, or may turn out so with the batches around it."""
        late = panes == LATE_PANE
        if not late.any():
            return None
        stops = np.append(starts[1:], size)
        long = stops - starts >= _FEWEST_BEHIND
        long[0] |= bool(self._behind)
        long[-1] = True
        runs = np.flatnonzero(late & long)
        return (int(starts[runs[0]]), int(stops[runs[0]])) if len(runs) else None

    def _hold(self, events: Events) -> Iterator[Pane]:
        assert events.times is not None
        self._behind.append(events.take(np.arange(events.size)))
        self._behind_times = np.concatenate([self._behind_times, events.times])
        if self._has_stepped_back():
            behind, self._behind, self._behind_times = self._behind, [], np.empty(0, np.int64)
            yield from self.flush()
            self._clock = _new_clock()
            self.steps_back += 1
            for part in behind:
                yield from self._count(part, *self._assign(part))
        elif len(self._behind_times) >= _MOST_BEHIND:
            self._give_up_behind()

    def _has_stepped_back(self) -> bool:
        """Whether the late events are a stream of their own, in order and going on."""
        if len(self._behind_times) < _FEWEST_BEHIND:
            return False
        times = self._behind_times.astype(np.float64)
        in_order = np.mean(np.diff(times) >= -self._lateness) >= 0.9
        progress = np.median(times[-CLOCK_EVENTS:]) - np.median(times[:CLOCK_EVENTS])
        needed = 0 if len(times) >= _MOST_BEHIND else 2 * self._step
        return bool(in_order and progress > needed)

    def _give_up_behind(self) -> None:
        if self._behind:
            self._skipped.add(LATE, len(self._behind_times))
            self._behind, self._behind_times = [], np.empty(0, np.int64)


def _new_clock() -> NDArray[np.int64]:
    """A PaneClock of native/monitor/panes.h."""
    return np.array([LATE_PANE + 1, 0, *[0] * CLOCK_EVENTS], np.int64)
