"""Exact counts of millions of keys.

One hash table of them all would wait for memory at every row. So rows are parted by their hashes'
top bits and set aside, and now and then each part is summed in the cache, on all cores. Memory
grows with the keys and not with the rows. This measured 1.8 times as fast as the plain hash table
that counts fewer keys, which is why both exist.
"""

from __future__ import annotations

import sys

import numpy as np

from entrosketch import _native
from entrosketch.common.parallel import ordered_map
from entrosketch.keys.hashing import Hashes
from entrosketch.keys.weights import Weights
from entrosketch.questions.bank import CellBank, Described, Runs
from entrosketch.questions.index import Numbers
from entrosketch.questions.waiting_rows import ByCode
from entrosketch.sketches.cell_core import CellCore, most_total
from entrosketch.sketches.core import Core
from entrosketch.sketches.frequencies import Frequencies

# Up to this many keys, a plain table stays in the cache.
_FEW_KEYS = 1 << 15
_PART_BITS = 8
_ROWS_PARTED_AT_ONCE = 1 << 19
# Summing goes over the old keys again, so it waits for this many rows for each of them, and for
# this many among all the columns.
_ROWS_A_KEY, _FEWEST_ROWS = 6, 1 << 22


class ExactBank(CellBank):
    """For a question without groups. A table that grows large moves out to `PartedCounts`.

    Counting and answering are done there. Anything rarer brings it back first.
    """

    blank: CellCore

    def __init__(self, blank: Core) -> None:
        super().__init__(blank)
        self._parted: dict[int, PartedCounts] = {}
        self._may_part = True

    def absorb(
        self,
        runs: Runs,
        hashes: Hashes,
        weights: Weights | None,
        most_memory: int = sys.maxsize,
        threads: int = 1,
    ) -> None:
        number = runs.offset
        if weights is not None and (weights.fraction is not None or (weights.whole < 0).any()):
            self._may_part = False
        if number in self._parted:
            counts = None if weights is None else weights.whole
            if self._may_part and self._parted[number].add(hashes, counts):
                return
            self.whole_tables()
        super().absorb(runs, hashes, weights, most_memory)
        if self._may_part and super().describe(np.array([number])).keys[0] > _FEW_KEYS:
            core = self._plain_core(number)
            self._native.take(number, core, True)
            slots = core.state().upper
            parted = PartedCounts(_FEWEST_ROWS // runs.stride, most_total(self.blank.cells))
            parted.add(slots[1::2].copy(), slots[::2].astype(np.int64))
            self._parted[number] = parted

    def whole_tables(self) -> _native.Bank:
        self._may_part = False
        while self._parted:
            number, parted = self._parted.popitem()
            for hashes, counts in parted.sums():
                runs = Runs(np.array([len(hashes)]), self._native.count, number)
                super().absorb(runs, hashes, Weights(counts))
        return self._native

    def describe(self, numbers: Numbers) -> Described:
        described = super().describe(numbers)
        for row in np.flatnonzero(np.isin(numbers, list(self._parted))):
            parted = self._parted[numbers[row]]
            described.keys[row] = sum(len(hashes) for hashes, _ in parted.sums())
            described.totals[row] = parted.total
        return described

    def frequencies(self, tables: Numbers) -> Frequencies:
        if not self._parted:
            return super().frequencies(tables)
        each = [
            self._parted[n].frequencies()
            if n in self._parted
            else self._plain_core(n).state().frequencies()
            for n in tables.tolist()
        ]
        _, weights, keys = zip(*each, strict=True)
        starts = np.cumsum([0, *map(len, keys)])
        return Frequencies(starts, np.concatenate(weights), np.concatenate(keys))

    def _plain_core(self, number: int) -> CellCore:
        core = self.blank.empty()
        self._native.give(number, core)
        return core


class PartedCounts:
    """The whole, positive counts of one sketch's keys."""

    def __init__(self, fewest_rows: int, most_total: int) -> None:
        self.total = 0
        self._fewest_rows, self._most_total = fewest_rows, most_total
        self._sums = [(np.empty(0, np.uint64), np.empty(0, np.int64))] * 2**_PART_BITS
        self._keys = self._waiting_rows = self._unparted_rows = 0
        self._unparted: list[tuple[Hashes, Numbers | None]] = []
        self._waiting: list[tuple[list[int], Hashes, Numbers | None]] = []
        """Rows in order of their parts, after a list of where each part starts."""

    def add(self, hashes: Hashes, counts: Numbers | None) -> bool:
        """False, with nothing added, if the total would pass its limit."""
        added = np.count_nonzero(hashes) if counts is None else counts[hashes > 0].sum(dtype=float)
        if self.total + int(added) > self._most_total:
            return False
        self.total += int(added)
        if self._unparted and (self._unparted[0][1] is None) != (counts is None):
            self._part()
        self._unparted.append((hashes, counts))
        self._unparted_rows += len(hashes)
        self._waiting_rows += len(hashes)
        if self._waiting_rows >= max(self._fewest_rows, _ROWS_A_KEY * self._keys):
            self.sums()
        elif self._unparted_rows >= _ROWS_PARTED_AT_ONCE:
            self._part()
        return True

    def _part(self) -> None:
        hashes, counts = zip(*self._unparted, strict=True)
        codes = [(each >> np.uint64(64 - _PART_BITS)).astype(np.uint32) for each in hashes]
        by_part = ByCode(codes, len(self._sums))
        arranged = None if counts[0] is None else by_part.arranged(counts)
        starts = [0, *by_part.lengths.cumsum().tolist()]
        self._waiting.append((starts, by_part.arranged(hashes), arranged))
        self._unparted, self._unparted_rows = [], 0

    def sums(self) -> list[tuple[Hashes, Numbers]]:
        """Each part's distinct hashes, and their counts."""
        if self._unparted:
            self._part()
        if self._waiting:
            self._waiting.sort(key=lambda rows: rows[2] is None)
            for part, sums in enumerate(ordered_map(self._summed, range(len(self._sums)))):
                self._sums[part] = sums
            self._waiting, self._waiting_rows = [], 0
            self._keys = sum(len(hashes) for hashes, _ in self._sums)
        return self._sums

    def _summed(self, part: int) -> tuple[Hashes, Numbers]:
        hashes, known = [self._sums[part][0]], [self._sums[part][1]]
        for starts, more_hashes, more_counts in self._waiting:
            rows = slice(starts[part], starts[part + 1])
            hashes.append(more_hashes[rows])
            known += [] if more_counts is None else [more_counts[rows]]
        joined, weighted = np.concatenate(hashes), sum(map(len, known))
        counts = np.empty(len(joined), np.int64)
        np.concatenate(known, out=counts[:weighted])
        distinct = _native.sum_hashes(joined, counts, weighted)
        return joined[:distinct].copy(), counts[:distinct].copy()

    def frequencies(self) -> Frequencies:
        each = [np.unique(counts, return_counts=True) for _, counts in self.sums()]
        weights, keys = map(np.concatenate, zip(*each, strict=True))
        distinct, places = np.unique(weights, return_inverse=True)
        totals = np.bincount(places, keys).astype(np.int64)
        return Frequencies(np.array([0, len(distinct)]), distinct.astype(np.float64), totals)
