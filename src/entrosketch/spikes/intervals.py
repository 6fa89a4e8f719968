"""Times as whole nanoseconds, and sets of intervals of them."""

from typing import Any

import numpy as np

from entrosketch.errors import InputError
from entrosketch.sources.times import SECOND
from entrosketch.spikes.reading.recording import Times
from entrosketch.spikes.words import Bins

# Sums and differences of such times still fit in 64 bits.
_FARTHEST = 2**62

Spans = Bins
"""A row for each interval: its start and its stop."""


def nanoseconds(times: Times, tick: float) -> Bins:
    scale = round(tick * SECOND, 9)
    if times.size and max(float(times.max()), -float(times.min())) * scale > _FARTHEST:
        raise InputError("the times span more than a century; check the time unit")
    if times.dtype.kind in "iu" and scale == int(scale):
        return times.astype(np.int64) * int(scale)
    if times.dtype == np.float32:
        times = times.astype(str)  # its own digits, not those of the nearest double
    return np.asarray(np.rint(times.astype(np.float64) * (tick * SECOND)), np.int64)


def intersection(one: Spans, other: Spans) -> Spans:
    """Of two sets of intervals. Those within a set may overlap; those that only touch stay two."""
    times = np.unique(np.concatenate([one.ravel(), other.ravel()]))
    inside, breaks = np.ones(len(times), np.bool_), np.zeros(len(times), np.bool_)
    for spans in (one, other):
        starts, stops = np.sort(spans[:, 0]), np.sort(spans[:, 1])
        ended = stops.searchsorted(times, "right")
        inside &= starts.searchsorted(times, "right") > ended
        breaks |= starts.searchsorted(times) <= ended
    return np.column_stack([times[inside & breaks], times[np.roll(inside, 1) & breaks]])


def complement(spans: Spans) -> Spans:
    """The time outside all of them."""
    spans = spans[spans[:, 0].argsort()]
    starts = np.append(-_FARTHEST, np.maximum.accumulate(spans[:, 1]))
    stops = np.append(spans[:, 0], _FARTHEST)
    return np.column_stack([starts, stops])[starts < stops]


def within(spans: Spans, allowed: Spans) -> Any:
    """Whether each span lies wholly inside one of those allowed."""
    allowed = allowed[allowed[:, 0].argsort()]
    reached = np.append(-_FARTHEST, np.maximum.accumulate(allowed[:, 1]))
    return reached[allowed[:, 0].searchsorted(spans[:, 0], "right")] >= spans[:, 1]
