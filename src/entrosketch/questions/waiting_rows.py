"""Rows on their way to their groups' sketches.

Sent one by one, nearly every row would wait for memory. So many are gathered and sorted by group,
keeping their order, and then each sketch takes its own in one run while it is in the cache.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.keys.hashing import Hashes
from entrosketch.keys.weights import Weights
from entrosketch.questions.bank import Bank, Runs
from entrosketch.questions.index import Numbers

# 40 MB with their places and the sorted copy. More were no faster.
_MOST_HASHES = 1 << 21


class ByCode:
    """A counting sort of rows that came in parts. Rows of one code keep their order."""

    def __init__(self, codes: Sequence[NDArray[np.uint32]], code_count: int) -> None:
        self._codes = codes
        self.lengths = np.zeros(code_count, np.int64)
        for part in codes:
            _native.tally_codes(part, self.lengths)

    def arranged(
        self, column: Sequence[NDArray[Any]], space: NDArray[Any] | None = None
    ) -> NDArray[Any]:
        """A column of 64-bit words, in the same parts."""
        rows = self.lengths.sum()
        out = np.empty(rows, column[0].dtype) if space is None else space[:rows]
        next_rows = self.lengths.cumsum() - self.lengths
        for codes, values in zip(self._codes, column, strict=True):
            _native.arrange(codes, values, next_rows, out)
        return out

    def arranged_weights(self, parts: Sequence[Weights]) -> Weights:
        fractions = None
        if any(part.fraction is not None for part in parts):
            fractions = self.arranged(
                [np.zeros(len(p), np.uint64) if p.fraction is None else p.fraction for p in parts]
            )
        return Weights(self.arranged([part.whole for part in parts]), fractions)


class WaitingRows:
    def __init__(self) -> None:
        self._places: list[NDArray[np.uint32]] = []
        self._terms: list[Sequence[Hashes]] = []
        self._weights: list[Weights] = []
        self._hashes = 0
        self._space = np.empty(0, np.uint64)  # kept, since fresh pages cost as much as sorting

    def add(self, places: Numbers, terms: Sequence[Hashes], weights: Weights | None) -> None:
        """`terms` has the hashes for each of a group's sketches. All rows have weights, or none."""
        self._places.append(places.astype(np.uint32))
        self._terms.append(terms)
        self._weights += [] if weights is None else [weights]
        self._hashes += len(places) * len(terms)

    @property
    def full(self) -> bool:
        return self._hashes >= _MOST_HASHES

    def send(
        self, bank: Bank, group_count: int, most_memory: int = sys.maxsize, threads: int = 1
    ) -> Numbers:
        """Returns how many rows each group had. The limits are as for `Bank.absorb`."""
        by_group = ByCode(self._places, group_count)
        lengths, arranged = by_group.lengths, by_group.arranged
        weights = by_group.arranged_weights(self._weights) if self._weights else None
        if len(self._space) < (rows := lengths.sum()):
            self._space = np.empty(rows + rows // 8, np.uint64)
        for offset, hashes in enumerate(zip(*self._terms, strict=True)):
            runs = Runs(lengths, len(self._terms[0]), offset)
            bank.absorb(runs, arranged(hashes, self._space), weights, most_memory, threads)
        self._places, self._terms, self._weights, self._hashes = [], [], [], 0
        return lengths
