"""Many sketches of one kind, numbered from 0, that are updated, merged and stored in bulk.

Sketches made of cells lie side by side in native memory. Most groups are small, so their sketches
are still exact tables, and those never become Python objects. A folded sketch holds so many rows
that handling it as a core of its own costs little beside counting them.
"""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.keys.hashing import Hashes
from entrosketch.keys.weights import Weights
from entrosketch.questions.index import Numbers
from entrosketch.sketches.cell_core import SLOT_BYTES
from entrosketch.sketches.core import Core
from entrosketch.sketches.families import load_core
from entrosketch.sketches.frequencies import Frequencies

Floats = NDArray[np.float64]
Bytes = NDArray[np.uint8]

# Stored sketches are made in blocks of about this size, so that they are never all in memory.
_BLOCK_BYTES = 4 << 20
# What the C library's allocator adds to each table.
_ALLOCATION_BYTES = 16


class Runs(NamedTuple):
    """Rows in order of their groups. The next `lengths[g]` go to sketch `g * stride + offset`."""

    lengths: Numbers
    stride: int
    offset: int


class Described(NamedTuple):
    keys: Numbers
    """How many keys each exact table has; -1 for any other sketch."""
    fractional: NDArray[np.bool_]
    totals: Floats


class Bank(ABC):
    def __init__(self, blank: Core) -> None:
        self.blank = blank

    @property
    @abstractmethod
    def memory(self) -> int:
        """In bytes."""

    @property
    @abstractmethod
    def empty_size(self) -> int:
        """The bytes that one more sketch takes."""

    @abstractmethod
    def grow(self, count: int) -> None:
        """Add empty sketches until there are `count`."""

    @abstractmethod
    def keep(self, numbers: Numbers) -> None:
        """Keep only the sketches with these ascending numbers, and renumber them from 0."""

    @abstractmethod
    def absorb(
        self,
        runs: Runs,
        hashes: Hashes,
        weights: Weights | None,
        most_memory: int = sys.maxsize,
        threads: int = 1,
    ) -> None:
        """Add rows. Raises MemoryError, with some left out, if `memory` passes `most_memory`."""

    @abstractmethod
    def add(self, number: int, core: Core, subtract: bool = False) -> None:
        """Add a compatible core to one sketch."""

    @abstractmethod
    def combine(self, numbers: Numbers, other: Self, theirs: Numbers, subtract: bool) -> None:
        """Add another's sketches to distinct ones of these: all or, on an overflow, none."""

    @abstractmethod
    def core(self, number: int) -> Core:
        """One sketch, to be read and not changed."""

    @abstractmethod
    def describe(self, numbers: Numbers) -> Described:
        """What is known of each sketch without reading it."""

    def is_table(self, numbers: Numbers) -> NDArray[np.bool_]:
        return self.describe(numbers).keys >= 0

    def totals(self, numbers: Numbers) -> Floats:
        return self.describe(numbers).totals

    def is_empty(self, numbers: Numbers) -> NDArray[np.bool_]:
        return np.equal(self.describe(numbers).keys, 0)

    def entries(self, tables: Numbers) -> tuple[Numbers, Hashes, Floats]:
        """Where each table starts, with one more for the end; its rising hashes; their weights."""
        starts, weights, hashes = self._read(tables, self.describe(tables), entries=True)
        return starts, hashes.view(np.uint64), weights

    def frequencies(self, tables: Numbers) -> Frequencies:
        """Raises NegativeWeightError, whose `group` counts along `tables`."""
        described = self.describe(tables)
        found = Frequencies(*self._read(tables, described, entries=False))
        return found.checked(described.fractional)

    def _read(
        self, tables: Numbers, described: Described, *, entries: bool
    ) -> tuple[Numbers, Floats, Numbers]:
        """A family that has tables supplies this, `_store_tables` and `_load_tables`."""
        return np.zeros(1, np.int64), np.empty(0), np.empty(0, np.int64)

    def stored_sizes(self, numbers: Numbers) -> Numbers:
        keys, fractional, _ = self.describe(numbers)
        sizes = len(self.blank.to_bytes()) + SLOT_BYTES * keys * (1 + fractional)
        sizes[keys < 0] = [len(self.core(n).to_bytes()) for n in numbers[keys < 0].tolist()]
        return sizes

    def stored(
        self, numbers: Numbers, sizes: Numbers, gap: int = 0
    ) -> Iterator[tuple[Bytes, Numbers]]:
        """Blocks of stored sketches, each after `gap` unset bytes, and where in it each ends."""
        cuts = np.flatnonzero(np.diff(np.cumsum(sizes + gap) // _BLOCK_BYTES)) + 1
        for block, lengths in zip(np.split(numbers, cuts), np.split(sizes, cuts), strict=True):
            if not len(block):
                return
            ends, tables = np.cumsum(lengths + gap), self.is_table(block)
            data, starts = np.empty(ends[-1], np.uint8), ends - lengths
            self._store_tables(block[tables], starts[tables], data)
            for at in np.flatnonzero(~tables):
                data.data[starts[at] : ends[at]] = self.core(block[at]).to_bytes()
            yield data, ends

    def _store_tables(self, tables: Numbers, starts: Numbers, out: Bytes) -> None:  # noqa: B027
        """Write each where it starts."""

    def load(
        self, numbers: Numbers, data: Any, starts: Numbers, ends: Numbers, subtract: bool = False
    ) -> None:
        """Add the sketches stored in `data` from each start to its end. Numbers may repeat."""
        at = 0
        while (
            at := at + self._load_tables(numbers[at:], data, starts[at:], ends[at:], subtract)
        ) < len(numbers):
            core = load_core(memoryview(data)[starts[at] : ends[at]])
            self.blank.check_compatible(core)
            self.add(numbers[at], core, subtract)
            at += 1

    def _load_tables(
        self, numbers: Numbers, data: Any, starts: Numbers, ends: Numbers, subtract: bool
    ) -> int:
        """Add the intact tables at the front, and say how many there were."""
        return 0


class CellBank(Bank):
    def __init__(self, blank: Core) -> None:
        super().__init__(blank)
        self._native = _native.Bank(blank.empty())
        self._head = blank.to_bytes()

    @property
    def memory(self) -> int:
        return self._native.memory + self._native.count * self.empty_size

    @property
    def empty_size(self) -> int:
        return _native.BANK_SKETCH_BYTES + _ALLOCATION_BYTES

    def grow(self, count: int) -> None:
        self._native.grow(count)

    def keep(self, numbers: Numbers) -> None:
        self._native.keep(numbers)

    def absorb(
        self,
        runs: Runs,
        hashes: Hashes,
        weights: Weights | None,
        most_memory: int = sys.maxsize,
        threads: int = 1,
    ) -> None:
        whole, fraction = (None, None) if weights is None else (weights.whole, weights.fraction)
        for_slots = max(0, most_memory - self._native.count * self.empty_size)
        self._native.update(hashes, whole, fraction, *runs, min(for_slots, sys.maxsize), threads)

    def add(self, number: int, core: Core, subtract: bool = False) -> None:
        self._native.take(number, core, subtract)

    def combine(self, numbers: Numbers, other: Self, theirs: Numbers, subtract: bool) -> None:
        self._native.combine(numbers, other._native, theirs, subtract)

    def core(self, number: int) -> Core:
        core = self.blank.empty()
        self._native.give(number, core)
        return core

    def describe(self, numbers: Numbers) -> Described:
        keys, fractional = np.empty((2, len(numbers)), np.int64)
        totals = np.empty(len(numbers))
        self._native.describe(np.ascontiguousarray(numbers), keys, fractional, totals)
        return Described(keys, fractional > 0, totals)

    def _read(
        self, tables: Numbers, described: Described, *, entries: bool
    ) -> tuple[Numbers, Floats, Numbers]:
        starts, room = np.zeros(len(tables) + 1, np.int64), described.keys.clip(0).sum()
        weights, words = np.empty(room), np.empty(room, np.int64)
        self._native.read_tables(np.ascontiguousarray(tables), starts[1:], weights, words, entries)
        return starts, weights[: starts[-1]], words[: starts[-1]]

    def _store_tables(self, tables: Numbers, starts: Numbers, out: Bytes) -> None:
        self._native.store(tables, starts, self._head, out)

    def _load_tables(
        self, numbers: Numbers, data: Any, starts: Numbers, ends: Numbers, subtract: bool
    ) -> int:
        return self._native.load(numbers, starts, ends, self._head, data, subtract)


class CoreBank(Bank):
    """A core for each sketch. It serves Compressed Counting, where variates take all the time."""

    def __init__(self, blank: Core) -> None:
        super().__init__(blank)
        self._cores: list[Core] = []
        self._growth = 0

    @property
    def memory(self) -> int:
        return self._growth + len(self._cores) * self.empty_size

    @property
    def empty_size(self) -> int:
        return sys.getsizeof(self.blank)

    def grow(self, count: int) -> None:
        self._cores += [self.blank.empty() for _ in range(count - len(self._cores))]

    def keep(self, numbers: Numbers) -> None:
        self._cores = [self._cores[number] for number in numbers]

    def absorb(
        self,
        runs: Runs,
        hashes: Hashes,
        weights: Weights | None,
        most_memory: int = sys.maxsize,
        threads: int = 1,
    ) -> None:
        lengths, stride, offset = runs
        ends, room = lengths.cumsum(), most_memory - self.memory + self._growth
        for place in np.flatnonzero(lengths):
            core, rows = (
                self._cores[place * stride + offset],
                slice(ends[place] - lengths[place], ends[place]),
            )
            self._growth -= sys.getsizeof(core)
            core.absorb(hashes[rows], None if weights is None else weights[rows])
            self._growth += sys.getsizeof(core)
            if self._growth > room:
                raise MemoryError

    def add(self, number: int, core: Core, subtract: bool = False) -> None:
        self._cores[number].combine(core, subtract)

    def combine(self, numbers: Numbers, other: Self, theirs: Numbers, subtract: bool) -> None:
        sums = [self._cores[number].copy() for number in numbers]
        for total, number in zip(sums, theirs, strict=True):
            total.combine(other.core(number), subtract)
        for number, total in zip(numbers, sums, strict=True):
            self._cores[number] = total

    def core(self, number: int) -> Core:
        return self._cores[number]

    def describe(self, numbers: Numbers) -> Described:
        totals = np.array([self._cores[number].total for number in numbers], np.float64)
        return Described(np.full(len(numbers), -1), totals % 1 != 0, totals)

    def is_empty(self, numbers: Numbers) -> NDArray[np.bool_]:
        empty = self.blank.body()
        return np.array([self._cores[number].body() == empty for number in numbers], np.bool_)


def bank_of(blank: Core) -> Bank:
    """A bank with no sketches yet."""
    return CellBank(blank) if isinstance(blank, _native.Cells) else CoreBank(blank)
