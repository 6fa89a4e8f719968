"""Cutting a stream into panes, by time or by count, and joining panes into windows."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.keys.weights import as_weights
from entrosketch.monitor.reading.events import UNKNOWN_TIME, Events
from entrosketch.monitor.results import Span
from entrosketch.monitor.sampling.sample import FlowTable, Sample
from entrosketch.monitor.windows.lengths import Length
from entrosketch.sketches.entropy_sketch import EntropyCore, most_total
from entrosketch.sources.base import Tally
from entrosketch.sources.network.headers import Mark

TOO_HEAVY = "events too heavy for their window"


class Pane:
    """The events of one step. A window is one pane, or several when it slides."""

    def __init__(
        self,
        index: int,
        sketches: list[EntropyCore],
        scratch: bool,
        panes: int,
        flows: FlowTable,
        skipped: Tally,
    ) -> None:
        """`panes` make a window, and their sum must still fit a sketch."""
        self._most_total = most_total(sketches[0].cells) // panes
        self._skipped = skipped
        self.index = index
        self.sketches, self.scratch = sketches, scratch
        self.sample = Sample(flows, index << 32, panes)
        self.reach: tuple[int, int] | None = None
        """About the earliest and the latest of its events' times."""
        self.events = 0
        self.total: float = 0
        self.times: tuple[int, int] | None = None
        self.numbers = range(0)
        """A pane by count keeps its first and last event's times, and its events' numbers."""

    def add(self, events: Events) -> None:
        amounts = events.weights
        if amounts is not None and self.total + amounts.sum(dtype=np.float64) > self._most_total:
            events = self._those_that_fit(events, amounts)
        weights = None if events.weights is None else as_weights(events.weights)
        for sketch, hashes in zip(self.sketches, events.features, strict=True):
            sketch.absorb(hashes, weights)
        self.sample.add(events)
        if events.times is not None and events.size:
            ends = int(events.times[0]), int(events.times[-1]), *(self.reach or ())
            self.reach = min(ends), max(ends)
        self.events += events.size
        self.total += events.size if events.weights is None else events.weights.sum().item()

    def _those_that_fit(self, events: Events, weights: NDArray[Any]) -> Events:
        room = self._most_total - self.total
        fit = weights <= room
        fit &= np.cumsum(weights * fit, dtype=np.float64) <= room
        self._skipped.add(TOO_HEAVY, int((~fit).sum()))
        return events.take(np.flatnonzero(fit))


NewPane = Callable[[int], Pane]


class CountPanes:
    """Closes a pane every `step` events."""

    def __init__(self, step: int, new_pane: NewPane) -> None:
        self._step = step
        self._new_pane = new_pane
        self._pane = new_pane(0)
        self._counted = 0
        self._latest: int | None = None

    def add(self, events: Events) -> Iterator[Pane]:
        first_cut = self._step - len(self._pane.numbers)
        for start, stop in pairwise([0, *range(first_cut, events.size, self._step), events.size]):
            pane, part = self._pane, events.between(start, stop)
            pane.add(part)
            self._counted += part.size
            pane.numbers = range(self._counted - part.size - len(pane.numbers), self._counted)
            if part.times is not None:
                self._date(pane, part.times)
            if len(pane.numbers) == self._step:
                yield from self.flush()

    def _date(self, pane: Pane, times: NDArray[np.int64]) -> None:
        if UNKNOWN_TIME in (times[0], times[-1]):
            times = times[times != UNKNOWN_TIME]
        if len(times):
            self._latest = int(times[-1])
            pane.times = pane.times[0] if pane.times else int(times[0]), self._latest
        elif self._latest is not None and not pane.times:
            pane.times = self._latest, self._latest

    def flush(self) -> Iterator[Pane]:
        if self._pane.numbers:
            pane, self._pane = self._pane, self._new_pane(self._pane.index + 1)
            yield pane


class WindowContents(NamedTuple):
    """What one window holds."""

    panes: list[Pane]
    last_index: int
    sketches: list[EntropyCore]
    fresh: bool
    """It shares no pane with the last fresh window, so it is new evidence."""

    @property
    def events(self) -> int:
        return sum(pane.events for pane in self.panes)

    @property
    def total(self) -> float:
        return sum(pane.total for pane in self.panes)

    def has(self, mark: Mark) -> bool:
        return any(pane.sample.marks & mark.value for pane in self.panes)

    def span(self, step: Length, panes: int) -> Span:
        if step.timed:
            end = (self.last_index + 1) * step.amount
            return Span(end - panes * step.amount, end, timed=True)
        first, last = self.panes[0], self.panes[-1]
        if first.times and last.times:
            return Span(first.times[0], last.times[1], timed=True)
        return Span(first.numbers.start, last.numbers.stop, timed=False)


class Slider:
    """Makes a window at each step, by adding the new pane and subtracting the old."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._panes: deque[Pane] = deque()
        self._sums: list[EntropyCore] = []
        self._index = 0
        self._steps = 0

    def push(self, pane: Pane) -> Iterator[WindowContents]:
        if self._length == 1:
            sketches = [s.copy() for s in pane.sketches] if pane.scratch else pane.sketches
            yield WindowContents([pane], pane.index, sketches, fresh=True)
            return
        # After a step back in time, the old panes all slide out first.
        yield from self.slide_to(pane.index if pane.index > self._index else None)
        self._index = pane.index
        self._drop_old()
        if not self._panes:
            self._sums, self._steps = [sketch.empty() for sketch in pane.sketches], 0
        for total, sketch in zip(self._sums, pane.sketches, strict=True):
            total.combine(sketch)
        self._panes.append(pane)
        yield self._window()

    def slide_to(self, index: int | None) -> Iterator[WindowContents]:
        """The windows that end on empty panes before `index`, while they hold any event."""
        while self._panes and (index is None or self._index + 1 < index):
            self._index += 1
            self._drop_old()
            if self._panes:
                yield self._window()

    def _drop_old(self) -> None:
        if self._panes and self._panes[0].index <= self._index - self._length:
            old = self._panes.popleft()
            for place, sketch in enumerate(old.sketches):
                self._sums[place].combine(sketch, subtract=True)
                if self._sums[place].folded:
                    self._make_exact_again(place)

    def _make_exact_again(self, place: int) -> None:
        """Subtraction cannot unfold a sketch, so the panes are added afresh if that might fit."""
        total = self._sums[place].empty()
        for pane in reversed(self._panes):
            total.combine(pane.sketches[place])
            if total.folded:
                return
        self._sums[place] = total

    def _window(self) -> WindowContents:
        self._steps += 1
        sketches = [sketch.copy() for sketch in self._sums]
        return WindowContents(
            list(self._panes), self._index, sketches, self._steps % self._length == 0
        )


def in_pane_order(
    events: Events, starts: NDArray[np.int64], panes: NDArray[np.int64]
) -> Iterator[tuple[int, Events]]:
    """Each pane's events, given the runs of events that share a pane."""
    if len(panes) > 1 and not (panes[1:] > panes[:-1]).all():
        each = np.repeat(panes, np.diff(starts, append=events.size))
        order = np.argsort(each, kind="stable")
        events = events.take(order)
        panes, starts = np.unique(each[order], return_index=True)
    spans = pairwise([*starts.tolist(), events.size])
    for index, (start, stop) in zip(panes.tolist(), spans, strict=True):
        yield index, events.between(start, stop)
