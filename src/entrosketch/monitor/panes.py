"""Cutting a stream into panes, by time or by count, and joining panes into windows."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.monitor.events import Events
from entrosketch.monitor.sample import Sample
from entrosketch.sketches.entropy_sketch import EntropySketch
from entrosketch.sketches.weights import as_weights


class Pane:
    """The events of one step. A window is one pane, or several when it slides."""

    def __init__(self, index: int, sketches: list[EntropySketch]) -> None:
        self.index = index
        self.sketches = sketches
        self.sample = Sample(first_serial=index << 32)
        self.events = 0
        self.total: float = 0
        self.weighted = False
        self.times: tuple[int, int] | None = None
        """The first and last event's, kept for panes by count."""

    def add(self, events: Events) -> None:
        weights = None if events.weights is None else as_weights(events.weights)
        for sketch, hashes in zip(self.sketches, events.features, strict=True):
            sketch._absorb(hashes, weights)
        self.sample.add(events)
        self.events += events.size
        self.total += events.size if events.weights is None else events.weights.sum().item()
        self.weighted |= weights is not None


NewPane = Callable[[int], Pane]


class CountPanes:
    """Closes a pane every `step` events."""

    def __init__(self, step: int, new_pane: NewPane) -> None:
        self._step = step
        self._new_pane = new_pane
        self._pane = new_pane(0)

    def add(self, events: Events) -> Iterator[Pane]:
        first_cut = self._step - self._pane.events
        for start, stop in pairwise([0, *range(first_cut, events.size, self._step), events.size]):
            pane, part = self._pane, events.between(start, stop)
            pane.add(part)
            if part.times is not None:
                pane.times = (pane.times or (int(part.times[0]),))[0], int(part.times[-1])
            if pane.events == self._step:
                yield from self.flush()

    def flush(self) -> Iterator[Pane]:
        if self._pane.events:
            pane, self._pane = self._pane, self._new_pane(self._pane.index + 1)
            yield pane


class Contents(NamedTuple):
    """What one window holds."""

    panes: list[Pane]
    last_index: int
    sketches: list[EntropySketch]
    fresh: bool
    """It shares no pane with the last fresh window, so it is new evidence."""

    def sample(self) -> Sample:
        samples = [pane.sample for pane in self.panes]
        return samples[0] if len(samples) == 1 else Sample.union(samples)


class Slider:
    """Makes a window at each step, by adding the new pane and subtracting the old."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._panes: deque[Pane] = deque()
        self._sums: list[EntropySketch] = []
        self._index = 0
        self._steps = 0

    def push(self, pane: Pane) -> Iterator[Contents]:
        if self._length == 1:
            yield Contents([pane], pane.index, pane.sketches, fresh=True)
            return
        # After a step back in time, the old panes all slide out first.
        yield from self.slide_to(pane.index if pane.index > self._index else None)
        self._index = pane.index
        self._drop_old()
        pane.sample.shrink()
        if self._panes:
            self._sums = [a + b for a, b in zip(self._sums, pane.sketches, strict=True)]
        else:
            self._sums, self._steps = pane.sketches, 0
        self._panes.append(pane)
        yield self._window()

    def slide_to(self, index: int | None) -> Iterator[Contents]:
        """The windows that end on empty panes before `index`, while they hold any event."""
        while self._panes and (index is None or self._index + 1 < index):
            self._index += 1
            self._drop_old()
            if self._panes:
                yield self._window()

    def _drop_old(self) -> None:
        if self._panes and self._panes[0].index <= self._index - self._length:
            old = self._panes.popleft()
            self._sums = [a - b for a, b in zip(self._sums, old.sketches, strict=True)]

    def _window(self) -> Contents:
        self._steps += 1
        sketches = [sketch.copy() for sketch in self._sums]
        return Contents(list(self._panes), self._index, sketches, self._steps % self._length == 0)


def in_pane_order(
    events: Events, starts: NDArray[np.int64], panes: NDArray[np.int64]
) -> Iterator[tuple[int, Events]]:
    """Each pane's events, given the runs of events that share a pane."""
    if not (panes[1:] > panes[:-1]).all():
        each = np.repeat(panes, np.diff(starts, append=events.size))
        order = np.argsort(each, kind="stable")
        events = events.take(order)
        panes, starts = np.unique(each[order], return_index=True)
    spans = pairwise([*starts.tolist(), events.size])
    for index, (start, stop) in zip(panes.tolist(), spans, strict=True):
        yield index, events.between(start, stop)
