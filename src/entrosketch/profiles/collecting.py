"""Gathering one column's contents from its chunks."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from entrosketch.keys.hashing import Hashes
from entrosketch.keys.labels import labels_of, shortened
from entrosketch.profiles.contents import (
    DATE,
    HOUR,
    MOST_GROUPS,
    NUMBER,
    TEXT,
    TIMESTAMP,
    Contents,
    Measures,
    ticks_a_second,
)
from entrosketch.profiles.kinds import ColumnValues
from entrosketch.questions.groups import UNGROUPED
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.histogram import EXACT, MOST_BUCKETS, Histogram

SEARCHED_FOR_REPEATS = 1 << 16
"""How many values, chosen by hash, are kept until one repeats. It is half a megabyte a column."""

# Merging costs as much as counting a chunk, so some chunks' histograms wait and go together.
_MOST_WAITING = 16


class Collected(NamedTuple):
    """What one chunk adds."""

    groups: dict[int, Measures] | None
    """None if there are too many."""
    sample: Hashes | None
    """None if the column cannot be a unique key."""
    repeats: bool
    misfit: str | None


class Collector:
    """Any thread may `look`, and one thread must `take` in order."""

    def __init__(self, name: str, *, grouped: bool) -> None:
        self._name, self._grouped = name, grouped
        self._groups: dict[int, list[Measures]] | None = defaultdict(list)
        self._precision = EXACT
        """It only falls, so a chunk loses nothing by starting from it."""
        self._misfit: str | None = None
        self._unique = None if grouped else True
        self._sample: list[Hashes] = []
        self._bound = np.uint64(2**64 - 1)

    def look(
        self,
        values: ColumnValues,
        hashes: Hashes,
        weights: Floats | None,
        identities: Hashes | None,
    ) -> Collected | None:
        if values.kind is None:
            return None
        live = hashes != 0 if weights is None else (hashes != 0) & (weights != 0)
        rows: slice | np.ndarray = slice(None) if live.all() else np.flatnonzero(live)
        groups = None
        if identities is None:
            groups = {UNGROUPED: self._measure(values, rows, weights)}
        elif self._groups is not None:
            order = np.flatnonzero(live)
            order = order[identities[order].argsort()]
            found, starts = np.unique(identities[order], return_index=True)
            if len(found) <= MOST_GROUPS:
                parts = zip(found.tolist(), np.split(order, starts[1:]), strict=False)
                groups = {at: self._measure(values, part, weights) for at, part in parts}
        misfit = None
        if values.misfits is not None and (misfits := values.misfits & live).any():
            misfit = labels_of(values.array.slice(int(misfits.argmax()), 1))[0]
        # Measurements are unique only by chance, and weights that are not counts cannot say.
        counts = np.ones(1) if weights is None else weights[rows]
        may_be_key = values.kind in (NUMBER, TEXT) and bool((counts >= 1).all())
        sample = None
        if self._unique and may_be_key and groups and not groups[UNGROUPED].fractional:
            sample = hashes[rows][hashes[rows] < self._bound]
        return Collected(groups, sample, bool((counts > 1).any()), misfit)

    def _measure(
        self, values: ColumnValues, rows: slice | np.ndarray, weights: Floats | None
    ) -> Measures:
        weights = None if weights is None else weights[rows]

        def weight_of(chosen: np.ndarray) -> float:
            return float(np.count_nonzero(chosen) if weights is None else weights[chosen].sum())

        misfits, padded = (
            0.0 if mask is None else weight_of(mask[rows])
            for mask in (values.misfits, values.padded)
        )
        if values.numbers is None:
            return Measures(Histogram(), misfits=misfits, padded=padded)
        numbers = values.numbers[rows]
        histogram = Histogram.of(numbers, weights, self._precision)
        ticks, fractional, hours = 1 if values.kind in (TIMESTAMP, DATE) else None, 0.0, None
        if values.kind == NUMBER:
            ticks = ticks_a_second(self._name, histogram)
            fractional = 0.0 if values.whole else weight_of(np.floor(numbers) < numbers)
        if ticks:
            known = np.abs(numbers) < 2.0**62
            hour = np.floor(numbers[known] / (ticks * HOUR)).astype(np.int64)
            hour -= hour // 24 * 24  # NumPy divides much faster than it takes remainders
            hours = np.bincount(hour, None if weights is None else weights[known], 24).astype(float)
        return Measures(histogram, hours, fractional, misfits, padded)

    def take(self, chunk: Collected) -> None:
        self._misfit = self._misfit or (chunk.misfit and shortened(chunk.misfit))
        if self._unique and chunk.sample is None:
            self._unique = None
        elif self._unique and chunk.sample is not None:
            self._sample.append(chunk.sample[chunk.sample < self._bound])
            self._unique = not chunk.repeats
            if len(self._sample) == 1 or sum(map(len, self._sample)) > 2 * SEARCHED_FOR_REPEATS:
                self._search()
        if self._groups is None or chunk.groups is None:
            self._groups = None
            return
        for identity, measures in chunk.groups.items():
            waiting = self._groups[identity]
            waiting.append(measures)
            size = sum(len(part.histogram.buckets) for part in waiting)
            if len(waiting) > _MOST_WAITING or (self._grouped and size > 2 * MOST_BUCKETS):
                waiting[:] = [Measures.merged(waiting)]
            if not self._grouped:
                self._precision = min(self._precision, waiting[-1].histogram.precision)
        if len(self._groups) > MOST_GROUPS:
            self._groups = None

    def _search(self) -> None:
        sample = np.sort(np.concatenate(self._sample))
        if (sample[1:] == sample[:-1]).any():
            self._unique = False
        if len(sample) > SEARCHED_FOR_REPEATS:
            self._bound = sample[SEARCHED_FOR_REPEATS]
        self._sample = [sample[:SEARCHED_FOR_REPEATS].copy()] if self._unique else []

    def contents(self, kind: str | None, declared: str | None, as_spelt: bool) -> Contents:
        if self._unique and self._sample:
            self._search()
        groups = {at: Measures.merged(parts) for at, parts in sorted((self._groups or {}).items())}
        unique = self._unique if kind in (NUMBER, TEXT) else None
        return Contents(kind, declared, groups, unique, self._misfit, as_spelt)
